"""A few members of a model, and rows that observe them, for the checks to work on."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from daframework._contracts.model import Model
from daframework._contracts.plugin import overrides
from daframework._contracts.prior import Prior
from daframework._errors import InputError
from daframework._experiment import tables
from daframework._experiment.archive import Archive
from daframework._experiment.channel import Channel, of_parts, usable
from daframework._experiment.experiment import Cycling, Experiment, Stream
from daframework._experiment.problem import ModelProblem
from daframework._experiment.setup import Setup
from daframework._experiment.times import Calendar
from daframework._experiment.twin import Network
from daframework._scheduler.batch import assimilated
from daframework._scheduler.feed import Feed
from daframework._testing.common import copies, generator
from daframework._testing.subject import Subject
from daframework._values.geometry import Ring
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays
from daframework._values.variables import Field, Parameter

MEMBERS = 3
_PARTS = 4  # of a model that has many independent ones


@attrs.frozen
class StandIn(Model):
    """For plugins that suit any model: positive levels round a ring, which relax towards 5."""

    fields = {"level": Field(dims={"x": 8})}
    parameters = {"rate": Parameter(0.1)}
    geometry = Ring(8)

    def initial_state(self, parameters: Arrays, time: float, members: int, rng: Any) -> Arrays:
        return {"level": rng.uniform(4, 6, (members, 8))}

    def advance(self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: Any) -> Arrays:
        return {"level": 5 + (state["level"] - 5) * np.exp(-parameters["rate"][:, None] * (stop - start))}


class Scene:
    """It follows the subject's experiment as far as there is one, and makes up the rest."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._experiment = subject, subject.experiment
        self.model = subject.model or StandIn()

    @functools.cached_property
    def stream(self) -> Stream:
        """The one that uses the subject, or else the experiment's first, with the subject put into it."""
        subject, streams = self._subject, self._experiment.observations if self._experiment else {}
        stream = streams.get(subject.place or "") or next(iter(streams.values()), Stream())
        if subject.sample:
            stream = attrs.evolve(stream, file=subject.sample, data=None)
        if subject.kind not in ("operator", "likelihood"):
            return stream
        stream = attrs.evolve(stream, **{subject.kind: subject.plugin})
        if stream.likelihood and not stream.likelihood.uses_errors:
            return attrs.evolve(stream, error_std=None)
        if self._experiment is None or isinstance(stream.error_std, Prior):
            return attrs.evolve(stream, error_std=0.3)
        return stream

    @functools.cached_property
    def channel(self) -> Channel:
        return Channel("checked", self.stream, self.model)

    @functools.cached_property
    def _source(self) -> Archive | Network:
        stream = self.stream
        if stream.file is not None or stream.data is not None:
            return Archive(stream, self.channel, self.model, Calendar())
        if stream.at is None and not overrides(self.channel.operator, "network"):
            stream = attrs.evolve(stream, at={})
        return Network(stream, self.channel, self.model, Calendar())

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """The experiment's start, and its first window or its first stretch without observations."""
        cycling, calendar = self._experiment.cycling if self._experiment else Cycling(), Calendar()
        times = [calendar.number(t, "") for t in (*(self.stream.times or ()), cycling.stop) if t is not None]
        if self.stream.file is not None or self.stream.data is not None:
            archive: Any = self._source
            times += np.unique(rows.time).tolist() if (rows := archive.rows(-np.inf, archive.last)) else []
            start = archive.first
        else:
            start = 0.0
        start = start if cycling.start is None else calendar.number(cycling.start, "")
        first = min((time - start for time in times if time > start), default=None)
        return start, start + (self._subject.interval or cycling.window or self.stream.every or first or 1.0)

    def problem_with(self, priors: Mapping[str, Any]) -> ModelProblem:
        """A few parts only, if the model has many. `priors` replace the experiment's own."""
        model, experiment = self.model, self._experiment
        observing = self._subject.kind in ("operator", "likelihood")
        extra = self.channel.parameters if observing else {}
        declared = {**extra, **tables.declared(model, "parameters", Parameter)}
        fields = tables.declared(model, "fields", Field)
        parameters = _known(experiment.parameters if experiment else {}, declared)
        initial = _known(experiment.initial if experiment else {}, fields)
        for key, prior in priors.items():
            ours = parameters if key in parameters or key.split(",")[0].strip() in declared else initial
            ours[key] = prior
        lacking = [name for name, parameter in declared.items() if parameter.default is None]
        _fill(parameters, {name: declared[name] for name in lacking})
        _fill(initial, {} if overrides(model, "initial_state") else fields)
        problem = ModelProblem(model, extra, parameters, initial, start=self.span[0], key=(0,))
        if experiment and not model.independent:
            problem.first_rows = _FirstRows(attrs.evolve(experiment, model=model))
        return problem.select(slice(0, _PARTS)) if problem.parts > _PARTS else problem

    @functools.cached_property
    def problem(self) -> ModelProblem:
        return self.problem_with({})

    @functools.cached_property
    def members(self) -> dict[str, Array]:
        """Fields and all parameters, each different from member to member."""
        problem, rng = self.problem, generator(2)
        drawn = problem.draw_block(range(MEMBERS), MEMBERS)
        found = {**copies(drawn.state), **problem.complete(drawn.parameters, MEMBERS)}
        variables: dict[str, Any] = {**problem.fields, **problem.declared}
        for name, values in found.items():
            variable = variables[name]
            if getattr(variable, "updated", True) and (values == values[0]).all():
                size = 1e-4 if name in problem.fields else 1e-2
                moved = values * (1 + size * rng.uniform(-1, 1, values.shape))
                values[:] = np.where((variable.lower < moved) & (moved < variable.upper), moved, values)
        return found

    def split(self, arrays: Arrays) -> tuple[dict[str, Array], dict[str, Array]]:
        """The state and the parameters."""
        return {n: arrays[n] for n in self.problem.fields}, {n: arrays[n] for n in self.problem.declared}

    @functools.cached_property
    def advanced(self) -> dict[str, Array]:
        """The members at the end of the span."""
        state, parameters = self.split(copies(self.members))
        state = dict(self.problem.model.advance(state, parameters, *self.span, generator(3)))
        fields = self.problem.fields
        return {**{n: np.array(state[n], field.dtype) for n, field in fields.items()}, **parameters}

    @functools.cached_property
    def rows(self) -> Observations:
        """Usable rows that share one time. Those of a network have no values yet."""
        source, problem = self._source, self.problem
        if isinstance(source, Network):
            rows = source.rows(problem.selection or (slice(0, problem.parts) if problem.parts > 1 else None))
            rows = rows._with(time=np.full(len(rows), self.span[1]))
        elif (found := source.rows(-np.inf, source.last)) is None:
            raise InputError("the observations have no rows")
        else:
            rows = of_parts(found, problem.selection, found.parts) if problem.selection else found
            rows = self.channel.screened(rows, problem.model)
        rows = rows.take(usable(rows))._with(rejected={})
        if not len(rows):
            raise InputError("the observations have no usable row")
        return rows.take(rows.time == rows.time[0])


class _FirstRows(Mapping[str, Observations]):
    """The first window's observations. They may cost a nature run, and few priors look at them."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    @functools.cached_property
    def _rows(self) -> Mapping[str, Observations]:
        setup = Setup(self._experiment, check_method=False)
        feed = Feed(setup)
        nature = feed.nature(0, None)
        return assimilated(feed.batches(0, [nature] if nature else [], setup.problem))

    def __getitem__(self, stream: str) -> Observations:
        return self._rows[stream]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _known(table: Mapping[str, Any], variables: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in table.items()
        if key == "*" or all(name.strip() in variables for name in key.split(","))
    }


def _fill(table: dict[str, Any], variables: Mapping[str, Any]) -> None:
    """Give the variables that the table leaves out some values near 1, or well within their bounds."""
    named, rng = {name.strip() for key in table for name in key.split(",")}, generator(4)
    for name, variable in variables.items():
        if name not in named and "*" not in named:
            lower, upper = (
                np.broadcast_to(side, variable.shape) for side in (variable.lower, variable.upper)
            )
            low = np.where(np.isfinite(lower), lower, np.minimum(0, upper - 2))
            high = np.where(np.isfinite(upper), upper, low + 2)
            table[name] = low + (high - low) * rng.uniform(0.4, 0.6, variable.shape)
