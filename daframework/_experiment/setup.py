"""Checks a whole experiment, and reads its observations, before any model runs."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from daframework import _registry
from daframework._contracts.assimilator import Assimilator
from daframework._contracts.plugin import overrides
from daframework._errors import InputError, located, suggest
from daframework._experiment import tables
from daframework._experiment.archive import Archive
from daframework._experiment.channel import Channel
from daframework._experiment.experiment import Experiment
from daframework._experiment.options import Context, options_of, structure
from daframework._experiment.problem import ModelProblem
from daframework._experiment.times import Calendar, Timeline, duration
from daframework._experiment.twin import Network, true_problem
from daframework._values.dates import show
from daframework._values.variables import Field, Parameter

_MOST_CYCLES, _MOST_UNASKED_CYCLES = 10**10, 10**6


class Setup:
    """An experiment that is ready to run."""

    def __init__(self, experiment: Experiment, *, check_method: bool = True) -> None:
        with located(f"{experiment._source.name}:" if experiment._source else ""):
            self.experiment: Experiment = structure(experiment, Experiment, Context(), "")
            self._calendar = Calendar()
            self._read_streams()
            self.timeline = self._timeline()
            self._count_spinup()
            self._check_something_is_observed()
            self._pose_problem()
            self.members = self._members()
            if check_method:
                self._check_method()

    def _read_streams(self) -> None:
        experiment, model = self.experiment, self.experiment.model
        with located("[model]"):
            fields = tables.declared(model, "fields", Field)
            tables.check_together(model, fields, tables.declared(model, "parameters", Parameter))
        if not experiment.observations:
            raise InputError("has no observations: add a table such as [observations.gauge]")
        self.channels: list[Channel] = []
        self.sources: list[Archive | Network] = []
        for name, stream in experiment.observations.items():
            with located(f"[observations.{name}]"):
                channel = Channel(name, stream, model)
                source: Any = Network
                if stream.file is not None or stream.data is not None:
                    source = Archive
                    for key in ("every", "times", "at", "noise"):
                        if getattr(stream, key) is not getattr(attrs.fields(type(stream)), key).default:
                            raise InputError(
                                f"has {key}, which is for simulated streams, and also its own rows"
                            )
                elif experiment.truth is None:
                    raise InputError("needs a file, or a [truth] table to be simulated from")
                self.sources.append(source(stream, channel, model, self._calendar))
                self.channels.append(channel)
                for variable in stream.variables or ():
                    if variable not in channel.variables:
                        theirs = (
                            stream.variables[variable] if isinstance(stream.variables, dict) else variable
                        )
                        raise InputError(f'has no rows of "{theirs}". {suggest(theirs, channel.variables)}')

    def _timeline(self) -> Timeline:
        cycling, calendar = self.experiment.cycling, self._calendar
        spans = [(s.first, s.last) for s in self.sources if isinstance(s, Archive) and s.first <= s.last]
        listed = [
            s.times[-1]
            for s in self.sources
            if isinstance(s, Network) and s.times is not None and len(s.times)
        ]
        if cycling.start is not None:
            start = calendar.number(cycling.start, "[cycling] start")
        elif spans or not calendar.dated:
            start = float(min((first for first, _ in spans), default=0.0))
        else:
            raise InputError("[cycling] needs start")
        if cycling.cycles and cycling.stop is not None:
            raise InputError("[cycling] has both cycles and stop; give one")
        if not cycling.window and (cycling.growing or (cycling.cycles or 1) > 1):
            raise InputError(f"[cycling] needs a window for {'growing' if cycling.growing else 'cycles'}")
        if cycling.stop is not None:
            stop = calendar.number(cycling.stop, "[cycling] stop")
            if not start < stop < math.inf:
                raise InputError("[cycling] stop must be later than start")
        elif cycling.cycles and cycling.window:
            stop = start + cycling.cycles * cycling.window
        elif spans or listed:
            stop = float(max([start, *listed, *(last for _, last in spans)]))
            if cycling.window:
                stop = start + Timeline(start, stop, cycling.window, False).cycles * cycling.window
        elif any(isinstance(source, Network) for source in self.sources):
            raise InputError("[cycling] needs stop, or a window and cycles, to say how long the truth runs")
        else:
            stop = start
        if not math.isfinite(start):
            raise InputError("[cycling] start must be finite")
        if cycling.window and (
            (stop - start) / cycling.window > _MOST_CYCLES or stop + cycling.window / 64 == stop
        ):
            raise InputError(f"[cycling] window, {cycling.window:g}, is too short for times of this size")
        count = (stop - start) / cycling.window if cycling.window and cycling.window < 60 else 1
        if calendar.dated and not cycling.cycles and count > _MOST_UNASKED_CYCLES:
            raise InputError(
                f"[cycling] window is {cycling.window:g} s, which makes {count:,.0f} "
                'cycles. Give it a unit, as in "1d"; or if seconds are meant, give cycles too'
            )
        return Timeline(start, stop, cycling.window, calendar.dated)

    def _count_spinup(self) -> None:
        """A duration becomes the cycles that cover it, which is what the store records."""
        cycling = self.experiment.cycling
        with located("[cycling] spinup"):
            if isinstance(cycling.spinup, str):
                if cycling.window is None:
                    raise InputError("is a duration, which needs a window")
                cycles = math.ceil(duration(cycling.spinup) / cycling.window - 1e-9)
                self.experiment = attrs.evolve(self.experiment, cycling=attrs.evolve(cycling, spinup=cycles))
            elif cycling.spinup < 0:
                raise InputError(f"must not be negative, but is {cycling.spinup}")

    @property
    def spinup(self) -> int:
        return int(self.experiment.cycling.spinup)

    @property
    def series_units(self) -> dict[str, str]:
        """By "stream/variable"."""
        return {
            f"{channel.name}/{variable}": units
            for channel in self.channels
            for variable, units in channel.predicts.items()
            if variable in channel.variables
        }

    def _check_something_is_observed(self) -> None:
        timeline, causes = self.timeline, []
        after, until = (
            timeline.start - timeline.slack(timeline.start),
            timeline.stop + timeline.slack(timeline.stop),
        )
        for channel, source in zip(self.channels, self.sources, strict=True):
            if isinstance(source, Network):
                whole = attrs.evolve(timeline, window=None)
                if (source.every and timeline.start + source.every <= until) or source.moments(whole, 0):
                    return
                causes.append(f'"{channel.name}" has none of its times there')
            elif source.has_usable(after, until, self.experiment.model):
                return
            else:
                span = " to ".join(
                    show(t, timeline.dated) for t in (source.first, source.last) if math.isfinite(t)
                )
                facts = [f"rows from {span}" if span else "no rows with a time"]
                facts += [f"{count} {why}" for why, count in source.rejected.items()]
                causes.append(f'"{channel.name}" has {", ".join(facts)}')
        span = " to ".join(show(time, timeline.dated) for time in (timeline.start, timeline.stop))
        raise InputError(f"has no usable observation from {span}: {'; '.join(causes)}")

    def _pose_problem(self) -> None:
        experiment = self.experiment
        extra = {name: p for channel in self.channels for name, p in channel.parameters.items()}
        priors = {name: p for channel in self.channels for name, p in channel.priors.items()}
        problem = self.problem = ModelProblem(
            experiment.model,
            extra,
            {**experiment.parameters, **priors},
            experiment.initial,
            start=self.timeline.start,
            key=(experiment.seed,),
            block=experiment.execution.block,
        )
        self.stored = tuple(problem.fields if experiment.store.fields is None else experiment.store.fields)
        for name in self.stored:
            if name not in problem.fields:
                raise InputError(
                    f'[store] fields has "{name}", which is no field. {suggest(name, problem.fields)}'
                )
        if not problem.fields and not problem.parameters.size:
            raise InputError("has nothing to estimate: the model has no field, and no parameter has a prior")
        if experiment.cycling.window is None and (self.stored or problem.parameters.size):
            problem.carried = self.stored
        problem.dated = self.timeline.dated
        problem.cycled = experiment.cycling.window is not None and not experiment.cycling.growing
        used = [channel for channel in self.channels if channel.assimilate]
        problem.streams = tuple(channel.name for channel in used)
        problem.observed = {c.name: tuple(v for v in c.variables if v in c.predicts) for c in used}
        without = [p for p in (problem.model, *(c.operator for c in used)) if not overrides(p, "adjoint")]
        gaussian = next(filter(None, (channel.lacks_gaussian() for channel in used)), None)
        lacks = {
            "gaussian": gaussian,
            **problem.priors_lack(),
            "adjoint": f"{type(without[0]).__name__} has no adjoint" if without else gaussian,
        }
        problem.lacks = {need: why for need, why in lacks.items() if why}
        with located("[model]"):
            _ = problem.state, problem.unknowns

        self.truth: ModelProblem | None = None
        self.curves: dict[str, Callable[[float], float]] = {}
        if experiment.truth is not None:
            simulated = [
                c for c, s in zip(self.channels, self.sources, strict=True) if isinstance(s, Network)
            ]
            unused = priors.keys() - {name for channel in simulated for name in channel.priors}
            needed = {name: parameter for name, parameter in extra.items() if name not in unused}
            self.truth, self.curves = true_problem(experiment, problem, needed, self._calendar)
            for channel in simulated if self.truth.model is not problem.model else ():
                with located(f"[truth.model] and [observations.{channel.name}]:"):
                    if missing := set(channel.variables) - set(channel.operator.variables(self.truth.model)):
                        raise InputError(f'the truth has no "{min(missing)}" to observe')

    def _members(self) -> int:
        members = getattr(self.experiment.assimilator, "members", None)
        if not isinstance(members, int) or members < 1:
            raise InputError(f"[assimilator] members must be a positive whole number, not {members}")
        return members

    def _check_method(self) -> None:
        method = self.experiment.assimilator
        if (reason := self._refusal(method)) is None:
            return
        entry = _registry.entry_of("assimilator", type(method))
        others = [
            name
            for name, cls in _registry.working("assimilator").items()
            if cls is not type(method) and self._would_work(cls)
        ]
        advice = (
            f"Methods that would work: {', '.join(others)}." if others else "No other installed method would."
        )
        raise InputError(
            f"[assimilator] {entry.name if entry else type(method).__name__} {reason.rstrip('.')}. {advice}"
        )

    def _refusal(self, method: Assimilator) -> str | None:
        problem = self.problem
        if problem.parts > 1:
            problem = problem.select(slice(0, 2 if method.batched else 1))
        try:
            with located(""):
                method.check(problem)
        except InputError as error:
            return str(error)
        return None

    def _would_work(self, cls: Any) -> bool:
        radius = options_of(cls).get("radius")
        local = {"radius": 1.0} if radius is not None and radius.default is attrs.NOTHING else {}
        try:
            return self._refusal(cls(members=self.members, **local)) is None
        except (TypeError, ValueError):
            return False
