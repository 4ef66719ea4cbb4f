"""The `[truth]` table, and the networks of the streams that are simulated from it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from daframework._contracts.model import Model
from daframework._contracts.plugin import overrides
from daframework._contracts.prior import Prior
from daframework._errors import InputError
from daframework._experiment.channel import Channel, of_parts, usable
from daframework._experiment.experiment import Experiment, Stream, Varying
from daframework._experiment.problem import ModelProblem
from daframework._experiment.times import Calendar, Timeline
from daframework._experiment.unknowns import fitted, sort_table
from daframework._values.observations import Observations
from daframework._values.variables import Parameter


class Network:
    """What a simulated stream observes, and when."""

    def __init__(self, stream: Stream, channel: Channel, model: Model, calendar: Calendar) -> None:
        for key in ("reader", "columns"):
            if getattr(stream, key) is not None:
                raise InputError(f"has {key}, but no file")
        if stream.every and stream.times:
            raise InputError("has both every and times; give one")
        self.every = stream.every
        self.times = None
        if stream.times is not None:
            self.times = np.unique(
                [calendar.number(t, f"[observations.{channel.name}] times") for t in stream.times]
            )
        self._stream, self._channel, self._model = stream, channel, model
        self._whole: Observations | None = None
        if not model.independent:
            if not usable(rows := self.rows(None)).any():
                raise InputError(
                    f"has a network with nothing to observe: {', '.join(rows.rejected) or 'no rows'}"
                )
        else:
            self.rows(slice(0, 1))

    def rows(self, parts: slice | None) -> Observations:
        """What is observed at one time. A model that can be cut into parts never has it listed whole."""
        if parts and self._stream.at is None and overrides(self._model, "select"):
            return self._listed(self._model.select(parts), parts.stop - parts.start)
        if self._whole is None:
            self._whole = self._listed(self._model, None)
        return of_parts(self._whole, parts, self._whole.parts) if parts else self._whole

    def _listed(self, model: Model, parts: int | None) -> Observations:
        stream, channel = self._stream, self._channel
        rows = channel.operator.network(model) if stream.at is None else _placed(stream, channel)
        if not isinstance(rows, Observations):
            raise InputError(f"{type(channel.operator).__name__}.network must return daf.Observations")
        if stream.variables is not None:
            rows = rows.take(np.array([name in stream.variables for name in rows.variables])[rows.variable])
            present, codes = np.unique(rows.variable, return_inverse=True)
            rows = rows._with(variables=tuple(rows.variables[code] for code in present), variable=codes)
        rows = channel.clean(rows, model, "the network", simulated=True)
        return channel.screened(rows._with(parts=parts or rows.parts), model)

    def moments(self, timeline: Timeline, cycle: int) -> list[tuple[int, float]]:
        """The times of observation in a window, each with a number that keys its errors."""
        start, stop = timeline.edge(cycle), timeline.edge(cycle + 1)
        if self.times is None and self.every in (None, timeline.window):
            return [(cycle + 1, stop)]
        slack = timeline.slack(stop)
        after, until = start + (timeline.slack(start) if cycle else -slack), stop + slack
        if self.times is not None:
            first, last = self.times.searchsorted((after, until), side="right")
            found = [(index + 1, float(self.times[index])) for index in range(first, last)]
        else:
            every = self.every or math.inf
            first, last = (math.floor((time - timeline.start) / every) + 1 for time in (after, until))
            found = [(index, timeline.start + index * every) for index in range(max(1, first), last)]
        return [(index, stop if time > stop - slack else max(time, start)) for index, time in found]


def _placed(stream: Stream, channel: Channel) -> Observations:
    names = list(stream.variables or channel.predicts)
    try:
        at = dict(zip(stream.at or {}, np.broadcast_arrays(*(stream.at or {}).values()), strict=True))
    except ValueError:
        raise InputError("at needs lists of one length") from None
    count = max((values.size for values in at.values()), default=1)
    columns = {axis: np.tile(values.ravel(), len(names)) for axis, values in at.items()}
    return Observations(variable=np.repeat(np.arange(len(names)), count), variables=names, columns=columns)


def true_problem(
    experiment: Experiment, problem: ModelProblem, extra: Mapping[str, Parameter], calendar: Calendar
) -> tuple[ModelProblem, dict[str, Callable[[float], float]]]:
    """The nature run's model and values, and those of its parameters that are functions of time."""
    truth = experiment.truth
    assert truth is not None
    model = truth.model or experiment.model
    start = problem.start if truth.start is None else calendar.number(truth.start, "[truth] start")
    if start > problem.start:
        raise InputError("[truth] start is later than the experiment's start")
    declared = {**extra, **model.parameters}
    given, groups = sort_table(truth.parameters, declared, "truth.parameters", "parameter")
    stated = sort_table(experiment.parameters, problem.declared, "parameters", "parameter")[0]
    drawn = {name for group in groups for name in group.names}
    inherited = {
        name: value
        for name, value in stated.items()
        if name in declared and name not in drawn and declared[name].shape == problem.declared[name].shape
    }
    curves = {
        name: _Curve(value, problem.start, calendar, declared[name], f"[truth.parameters] {name}")
        for name, value in given.items()
        if isinstance(value, Varying)
    }
    parameters: dict[str, Any] = {
        **inherited,
        **given,
        **{name: curve(start) for name, curve in curves.items()},
    }
    parameters.update({", ".join(group.names): group.prior for group in groups})
    initial: Mapping[str, Any] | None = truth.initial
    if initial is None:
        initial = {
            key: value
            for key, value in experiment.initial.items()
            if (key == "*" and (truth.model is None or isinstance(value, Prior)))
            or all(name.strip() in model.fields for name in key.split(","))
        }
    key = (experiment.seed, "truth")
    return ModelProblem(model, extra, parameters, initial, start=start, key=key, table="truth."), dict(curves)


class _Curve:
    def __init__(
        self, varying: Varying, start: float, calendar: Calendar, parameter: Parameter, place: str
    ) -> None:
        self.varying, self.start = varying, start
        self.times = [calendar.number(time, place) for time in varying.times]
        if np.any(np.diff(self.times) <= 0):
            raise InputError(f"{place} needs rising times")
        mean = varying.mean or 0.0
        for extreme in varying.values or (mean - varying.amplitude, mean + varying.amplitude):
            fitted(extreme, parameter, place)

    def __call__(self, time: float) -> float:
        varying = self.varying
        if varying.mean is None or varying.period is None:
            return float(np.interp(time, self.times, varying.values))
        angle = 2 * math.pi * (time - self.start) / varying.period + math.radians(varying.phase)
        return varying.mean + varying.amplitude * math.sin(angle)
