"""Ensemble forecasts from a run's analyses."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from daframework._contracts.model import Model
from daframework._errors import InputError, located, require_unused, suggest
from daframework._experiment.experiment import Experiment
from daframework._experiment.times import duration
from daframework._experiment.unknowns import fitted
from daframework._scheduler.cycler import draw
from daframework._scheduler.moments import moments
from daframework._scheduler.running import stored_experiment
from daframework._store import results
from daframework._store.snapshot import Snapshot
from daframework._studies.analyses import Analyses, repeated, resampled, study_of
from daframework._studies.scorecard import Scorecard
from daframework._studies.study import Starts, Study, count_of
from daframework._values.ensemble import Ensemble
from daframework._values.types import Arrays

if TYPE_CHECKING:
    import xarray

_WAYS = ("members", "mean", "redraw", "prior")
_STARTS, _WINDOWS = 20, 10


def forecast(
    folder: str | Path,
    out: str | Path | None = None,
    *,
    lead: float | str | None = None,
    every: float | str | None = None,
    starts: Starts | None = None,
    parameters: str | Mapping[str, Any] = "members",
    step: float | str | None = None,
    members: int | None = None,
    from_mean: bool = False,
    thresholds: Sequence[float] = (),
    radius: float | None = None,
    settings: Mapping[str, Any] | None = None,
    experiment: Experiment | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> "xarray.DataTree":
    """Forecast from a run's analyses, and score by lead against the truth and the observations.

    Args:
        out: A new folder to store the result in.
        lead: How far to forecast. By default 10 windows, or the length of a run's only window.
        every: The interval between scored leads. By default the window, or without one `lead`.
        starts: The cycles to start from, counted from 1, or the dates at which they end. By default, up
            to 20 after the spin-up. 0 is the prior state with the run's last parameters.
        parameters: "members" gives each member its own; "mean" gives all their mean; "redraw" draws from
            them again at every `step`; "prior" ignores what was learned; a table sets values.
        step: The interval for "redraw". By default, the window.
        members: The size of the forecast ensemble. By default, the run's.
        from_mean: Start every member from the analysis mean.
        thresholds: Values for the critical success index of the ensemble mean.
        radius: With `thresholds`, the neighbourhood of the fractions skill score.
        settings: Changes to the run's experiment, as for `Experiment.load`. They make it another case, so
            the default start becomes 0.
        experiment: The experiment to use in place of the stored one.
    """
    if experiment and settings:
        raise InputError("give either settings or an experiment, not both")
    snapshot = Snapshot(folder)
    require_unused(out)
    starts = [0] if starts is None and settings else starts
    changed = bool(settings or experiment)
    study = study_of(snapshot, experiment or stored_experiment(snapshot, settings), changed, starts)
    analyses = Analyses(snapshot, study)
    study.outliers = analyses.outliers()
    chosen = analyses.choose(study.cycles_of(starts), not from_mean, _STARTS)
    planned = study.planned
    with located("every" if every else "lead"):
        if lead is None:
            lead = (
                _WINDOWS * duration(every or planned.window)
                if planned.window
                else planned.stop - planned.start
            )
        window = planned.window or duration(every or lead)
    if window <= 0 or (members is not None and members < 1):
        raise InputError("lead, every and members must be positive")
    if radius is not None and not (len(thresholds) and radius > 0):
        raise InputError("radius must be positive, and needs thresholds")
    if not planned.window and len(chosen) > 1:
        raise InputError(f"{folder} has one window: start from 0 or from 1, and not both")
    stride = count_of(every, window, "every", planned.dated) if every else 1
    length = stride * count_of(lead, stride * window, "lead", planned.dated)
    study.extend(window, from_start=chosen == [0])
    starter = _Starter(study, analyses, parameters, members or analyses.members, from_mean)
    if step is not None and parameters != "redraw":
        raise InputError('step is only for parameters = "redraw"')
    with located("step"):
        interval = window if step is None else duration(step)
    if interval <= 0:
        raise InputError("step must be positive")

    card = Scorecard(
        study,
        chosen,
        window * stride * np.arange(1, length // stride + 1),
        starter.members,
        thresholds,
        radius,
    )
    model, ensembles, pools = study.problem.model, {}, {}
    with study.running(workers, scheduler):
        for leg in study.legs(chosen, length):
            for start in leg.starts:
                if start == leg.cycle:
                    ensembles[start], pools[start] = starter.begin(start)
                if parameters == "redraw":
                    study.problem.model = _Redrawing(model, pools[start], interval)
                    study.executor.share("problem", study.problem)
                moved = study.advance(leg, start, ensembles.pop(start))
                study.problem.model, done = model, leg.cycle + 1 - start
                card.add_observations(start, (done - 1) // stride, moved)
                if done % stride == 0:
                    card.add_state(start, done // stride - 1, moved.ensemble, leg.nature)
                if done < length:
                    ensembles[start] = moved.ensemble
    way = parameters if isinstance(parameters, str) else "set"
    tree = card.tree(
        study.attributes("forecast", run=Path(folder).resolve().name, starts=chosen, parameters=way)
    )
    return results.stored(tree, out)


@attrs.frozen
class _Starter:
    study: Study
    analyses: Analyses
    way: Any
    members: int
    from_mean: bool

    def __attrs_post_init__(self) -> None:
        if isinstance(self.way, str) and self.way not in _WAYS:
            raise InputError(f'parameters cannot be "{self.way}". {suggest(self.way, _WAYS)}')
        self._set_values()

    def _set_values(self) -> Arrays:
        declared, values = self.study.problem.declared, {}
        for name, value in () if isinstance(self.way, str) else self.way.items():
            if name not in declared:
                raise InputError(f'"{name}" is no parameter. {suggest(name, declared)}')
            values[name] = repeated(fitted(value, declared[name], name), self.members)
        return values

    def begin(self, start: int) -> tuple[Ensemble, Arrays]:
        """The ensemble to forecast from, and the posterior's parameters to draw from."""
        problem, count = self.study.problem, self.members
        stored = self.analyses.ensemble(
            start or self.analyses.cycles, state=bool(start) and not self.from_mean
        )
        posterior = resampled(stored, count)
        pool = resampled(Ensemble({}, stored.parameters, stored.weights), max(count, 1000)).parameters
        prior = problem.draw_parameters(count, self.study.rng("prior", start))
        values = {**prior, **posterior.parameters, **self._set_values()}
        if self.way == "prior":
            values = dict(prior)
        elif self.way == "mean":
            for name, members in stored.parameters.items():
                values[name] = repeated(moments(members, stored.weights)[0].reshape(members.shape[1:]), count)
        if not start:
            state = draw(problem, count, self.study.executor, values).state
            mean = {name: field.mean(axis=0) for name, field in state.items()} if self.from_mean else {}
        else:
            state, mean = posterior.state, self.analyses.mean(start) if self.from_mean else {}
        return Ensemble(
            {**state, **{name: repeated(field, count) for name, field in mean.items()}}, values
        ), pool


@attrs.frozen
class _Redrawing(Model):
    """A model whose members take new parameters from a pool at every step."""

    model: Model
    pool: Arrays
    step: float

    def advance(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> Arrays:
        times = np.linspace(start, stop, 1 + max(1, math.ceil((stop - start) / self.step - 1e-9))).tolist()
        for begin, end in itertools.pairwise(times):
            size, members = (
                len(next(iter(arrays.values()), [0])) for arrays in (self.pool, state or parameters)
            )
            chosen = rng.integers(size, size=members)
            drawn = {name: values[chosen] for name, values in self.pool.items()}
            state = self.model.advance(state, {**parameters, **drawn}, begin, end, rng)
        return state
