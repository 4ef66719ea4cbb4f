"""Gathers finished cycles, and writes them to the store many at a time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from daframework._errors import InputError
from daframework._experiment.setup import Setup
from daframework._experiment.tables import check_name
from daframework._experiment.times import EPOCH_UNITS
from daframework._scheduler.analysis import Outcome
from daframework._scheduler.feed import Nature
from daframework._scheduler.moments import moments
from daframework._scheduler.rows import RowRecorder
from daframework._store.scores import (
    STATE_SCORES,
    SUMS,
    Totals,
    area_weights,
    root_mean_square,
    series_of,
    series_scores,
)
from daframework._store.writer import CHUNK_BYTES, Writer, padded
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array, Arrays

_MEMBERS_BYTES = 2**28  # the default bound on full ensembles
_PENDING_BYTES = 2**25
_SCORE_ROWS = 2**14  # to a chunk, which the monitor reads whole
_STAGES = ("forecast", "analysis")


@attrs.define(eq=False)
class _Cycle:
    time: float
    outcome: Outcome
    truth: Arrays
    """Fields and parameters, each with a member axis of length 1."""


class Recorder:
    def __init__(self, setup: Setup, writer: Writer, cycles: int, progress: Mapping[str, Any]) -> None:
        self._setup, self._writer, self._problem, self._written = setup, writer, setup.problem, cycles
        self._store, self._planned = setup.experiment.store, setup.timeline.cycles
        self._time = {"units": EPOCH_UNITS, "calendar": "proleptic_gregorian"} if setup.timeline.dated else {}
        self._pending: list[_Cycle] = []
        self.totals = Totals(setup.spinup, progress.get("totals", {}))
        self.series: list[str] = progress.get("series") or series_of(setup.channels)
        self.streams = [RowRecorder(writer, channel, self._time, self._planned) for channel in setup.channels]
        problem, truth = setup.problem, setup.truth
        self._estimated = problem.parameters.variables
        self._fields = {name: problem.fields[name] for name in setup.stored}
        true: dict[str, Any] = {**truth.fields, **truth.declared} if truth else {}
        ours: dict[str, Any] = {**problem.fields, **self._estimated}
        self._compared = {name for name in ours if name in true and true[name].shape == ours[name].shape}
        self._weights = {name: area_weights(variable, problem.geometry) for name, variable in ours.items()}
        member = sum(field.size * field.dtype.itemsize for field in self._fields.values())
        fitting = _MEMBERS_BYTES // max(1, member * setup.members * len(self._store.members))
        self._last = math.inf if self._store.last == "all" else self._store.last or max(1, fitting)
        self._cycle_bytes = 2000 + 16 * (setup.members + 3) * (
            problem.size + problem.parameters.size * problem.parts
        )
        self._bytes = 0

    def add_prior(self, ensemble: Ensemble) -> None:
        for name, variable in self._estimated.items():
            self._coordinates("prior", variable)
            ends = {"lower": float(np.min(variable.lower)), "upper": float(np.max(variable.upper))}
            attributes = {
                **_described(variable),
                **{side: end for side, end in ends.items() if math.isfinite(end)},
            }
            self._writer.put(
                f"prior/{name}", ensemble.parameters[name], ["member", *variable.dims], attributes
            )

    def add_rows(self, cycle: int, rows: Sequence[Any]) -> None:
        for stream, some in zip(self.streams, rows if self._store.observations else (), strict=False):
            stream.add(cycle + 1, some)
            self._bytes += 100 * len(some.table)

    def add(self, cycle: int, outcome: Outcome, nature: Nature | None) -> None:
        self.add_rows(cycle, outcome.rows)
        for stream in self.streams:
            stream.unfinished = 0
        truth = {**nature.final.state, **nature.parameters} if nature else {}
        self._pending.append(_Cycle(self._setup.timeline.edge(cycle + 1), outcome, truth))
        self._bytes += self._cycle_bytes

    @property
    def full(self) -> bool:
        return self._bytes > _PENDING_BYTES

    def flush(self) -> None:
        for stream in self.streams:
            stream.flush()
        cycles, self._pending, self._bytes = self._pending, [], 0
        if not cycles:
            return
        times = np.array([cycle.time for cycle in cycles])
        found = {
            stage: {
                name: _stacked([getattr(cycle.outcome, f"{stage}_moments")[name] for cycle in cycles])
                for name in self._problem.carried
            }
            for stage in _STAGES
        }
        truth = {name: _stacked([cycle.truth[name][0] for cycle in cycles]) for name in cycles[0].truth}
        for stage in _STAGES:
            for index, kind in enumerate(("mean", "spread")):
                self._append(
                    f"{stage}/{kind}",
                    times,
                    self._fields,
                    {n: found[stage][n][:, index] for n in self._fields},
                )
            if stage in self._store.members:
                self._append_members(stage, cycles)
        if nature := self._setup.truth:
            kept = {n: f for n, f in nature.fields.items() if n in self._fields or self._store.fields is None}
            self._append("truth", times, kept, truth)
            self._append("truth/parameters", times, nature.declared, truth)
        self._append_parameters(times, cycles)
        self._append_modes(cycles)
        self._append_initial(cycles)
        self._append_reports(times, [cycle.outcome.reports for cycle in cycles])
        self._append_scores(times, cycles, found, truth)
        self._written += len(cycles)

    def _append(
        self,
        group: str,
        times: Array,
        variables: Mapping[str, Any],
        arrays: Mapping[str, Any],
        members: bool = False,
    ) -> None:
        writer, count = self._writer, self._setup.members
        expected = self._planned // self._store.every if group.endswith("members") else self._planned
        self._clock(group, expected)
        for name, variable in variables.items():
            if f"{group}/{name}" not in writer.nodes:
                self._coordinates(group, variable)
                writer.define(
                    f"{group}/{name}",
                    ["time", *["member"] * members, *variable.dims],
                    (*[count] * members, *variable.shape),
                    getattr(variable, "dtype", float),
                    _described(variable),
                    expected=int(min(expected, self._last)) if group.endswith("members") else expected,
                    block=len(self._problem.blocks(count)[0]) if members else None,
                )
        writer.append(group, len(times), {**arrays, "time": times})

    def _clock(self, group: str, expected: int) -> None:
        if f"{group}/time" not in self._writer.nodes:
            self._writer.define(f"{group}/time", ["time"], (), float, self._time, expected=expected)

    def _coordinates(self, group: str, variable: Any) -> None:
        for dim, values in variable.dims.items():
            if f"{group}/{dim}" not in self._writer.nodes:
                units = {"units": variable.dim_units[dim]} if dim in variable.dim_units else {}
                self._writer.put(f"{group}/{dim}", values, [dim], units)

    def _append_members(self, stage: str, cycles: Sequence[_Cycle]) -> None:
        every, count, group = self._store.every, self._setup.members, f"{stage}/members"
        cycles = cycles[-(self._written + 1) % every :: every]
        ensembles = [getattr(cycle.outcome, stage) for cycle in cycles]
        large = all(
            2 * count * field.size * field.dtype.itemsize > CHUNK_BYTES for field in self._fields.values()
        )
        if large and len(cycles) == 1 and (writes := getattr(ensembles[0].state, "writer", None)):
            arrays = {name: writes(name) for name in self._fields}
        else:
            arrays = {
                name: _stacked([padded(e.state[name], count) for e in ensembles]) for name in self._fields
            }
        self._append(
            group,
            np.array([c.time for c in cycles]),
            self._fields,
            self._weighted(group, ensembles, arrays),
            True,
        )
        self._writer.group(group, first_kept=int(max(0, self._writer.lengths[group] - self._last)))

    def _weighted(
        self, group: str, ensembles: Sequence[Ensemble], arrays: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        """Add the weights to a group's arrays once a cycle has any. Earlier cycles read as equal."""
        path, count, parts = f"{group}/weight", self._setup.members, self._problem.parts
        shape = (count, parts) if self._problem.model.independent else (count,)
        if path not in self._writer.nodes:
            if all(ensemble.weights is None for ensemble in ensembles):
                return arrays
            dims = ["time", "member", self._problem.model.independent][: len(shape) + 1]
            self._writer.define(path, dims, shape, float, {}, expected=self._planned, fill=1 / count)
        weights = np.full((len(ensembles), count, parts), 1 / count)
        for into, ensemble in zip(weights, ensembles, strict=True):
            if ensemble.weights is not None:
                into[: ensemble.members], into[ensemble.members :] = (
                    ensemble.weights.reshape(ensemble.members, -1),
                    0,
                )
        return {**arrays, "weight": weights}

    def _append_parameters(self, times: Array, cycles: Sequence[_Cycle]) -> None:
        ensembles, count = [cycle.outcome.analysis for cycle in cycles], self._setup.members
        arrays = {
            name: _stacked([padded(e.parameters[name], count) for e in ensembles]) for name in self._estimated
        }
        self._append(
            "parameters", times, self._estimated, self._weighted("parameters", ensembles, arrays), True
        )

    def _append_initial(self, cycles: Sequence[_Cycle]) -> None:
        if known := [cycle for cycle in cycles if cycle.outcome.initial]:
            fields = {name: self._problem.fields[name] for name in known[0].outcome.initial}
            arrays = {
                n: [padded(cycle.outcome.initial[n], self._setup.members) for cycle in known] for n in fields
            }
            self._append("initial", np.array([cycle.time for cycle in known]), fields, arrays, True)

    def _append_modes(self, cycles: Sequence[_Cycle]) -> None:
        known = [(cycle.time, cycle.outcome.mode) for cycle in cycles if cycle.outcome.mode]
        if known:
            variables: dict[str, Any] = {**self._fields, **self._estimated}
            arrays = {n: [{**mode.state, **mode.parameters}[n] for _, mode in known] for n in variables}
            self._append("analysis/mode", np.array([time for time, _ in known]), variables, arrays)

    def _append_reports(self, times: Array, reports: Sequence[Arrays]) -> None:
        self._clock("method", self._planned)
        arrays, part = {}, self._problem.model.independent
        for name in dict.fromkeys(name for report in reports for name in report):
            path = f"method/{name}"
            if path not in self._writer.nodes:
                check_name(name, "reported value")
                shape = next(report[name].shape for report in reports if name in report)
                dims = [part if part and not axis else f"{name}_{axis}" for axis in range(len(shape))]
                self._writer.define(path, ["time", *dims], shape, float, {}, expected=self._planned)
            absent = np.full(self._writer.nodes[path]["shape"][1:], np.nan)
            rows = arrays[name] = [report.get(name, absent) for report in reports]
            if any(row.shape != absent.shape for row in rows):
                raise InputError(f'[assimilator] reported "{name}" with a shape that changes between cycles')
        self._writer.append("method", len(times), {**arrays, "time": times})

    def _append_scores(
        self, times: Array, cycles: Sequence[_Cycle], found: Mapping[str, Arrays], truth: Arrays
    ) -> None:
        count, fields = len(cycles), self._problem.carried
        state = np.full((count, len(STATE_SCORES), len(fields)), np.nan)
        for column, name in enumerate(fields):
            for row, stage in enumerate(("analysis", "forecast")):
                mean, spread = found[stage][name][:, 0], found[stage][name][:, 1]
                state[:, 2 + row, column] = root_mean_square(spread, self._weights[name])
                if name in self._compared:
                    state[:, row, column] = root_mean_square(
                        mean - truth[name].reshape(count, -1), self._weights[name]
                    )
        scores = {name: ("field", state[:, row]) for row, name in enumerate(STATE_SCORES)}

        parameters = np.full((3, count, len(self._estimated)), np.nan)
        for column, name in enumerate(self._estimated):  # one that varies in space is averaged over it
            both = np.array(
                [moments(c.outcome.analysis.parameters[name], c.outcome.analysis.weights) for c in cycles]
            )
            parameters[:2, :, column] = both[:, 0].mean(axis=1), root_mean_square(both[:, 1], None)
            if name in truth:
                parameters[2, :, column] = truth[name].reshape(count, -1).mean(axis=1)
        for name, values in zip(("mean", "std", "truth"), parameters, strict=True):
            scores[f"parameter_{name}"] = ("parameter", values)

        sums = np.zeros((count, len(self.series), len(SUMS)))
        for number, channel in enumerate(self._setup.channels):
            for code, variable in enumerate(channel.variables):
                if (name := f"{channel.name}/{variable}") in self.series:
                    own = [cycle.outcome.sums[number] for cycle in cycles]
                    sums[:, self.series.index(name)] = [
                        s[code] if code < len(s) else np.zeros(len(SUMS)) for s in own
                    ]
        scores.update({name: ("series", values) for name, values in series_scores(sums).items()})
        self.totals.add(self._written, {"state": state, "series": sums})

        self._clock("scores", self._planned)
        labels = {"field": fields, "parameter": self._estimated, "series": self.series}
        arrays = {name: values for name, (dim, values) in scores.items() if labels[dim]}
        for name, values in arrays.items():
            if f"scores/{name}" not in self._writer.nodes:
                dim = scores[name][0]
                if f"scores/{dim}" not in self._writer.nodes:
                    self._writer.put(f"scores/{dim}", np.array(list(labels[dim]), str), [dim], {})
                self._writer.define(
                    f"scores/{name}",
                    ["time", dim],
                    values.shape[1:],
                    float,
                    {},
                    expected=min(self._planned, _SCORE_ROWS),
                )
        if "scores/members_failed" not in self._writer.nodes:
            self._writer.define(
                "scores/members_failed", ["time"], (), np.int64, {}, expected=min(self._planned, _SCORE_ROWS)
            )
        failed = [cycle.outcome.tally.members_failed for cycle in cycles]
        self._writer.append("scores", count, {**arrays, "time": times, "members_failed": failed})

    def prune(self) -> None:
        """After a commit, let old ensembles go. One more stays, in case the last cycle is done again."""
        for stage in self._store.members:
            group = f"{stage}/members"
            if self._writer.lengths.get(group, 0) > self._last + 1:
                self._writer.forget(group, int(self._writer.lengths[group] - self._last - 1))


def _stacked(arrays: list[Array]) -> Any:
    return np.asarray(arrays[0])[None] if len(arrays) == 1 else np.array(arrays)


def _described(variable: Any) -> dict[str, str]:
    return {
        key: text for key, text in (("units", variable.units), ("long_name", variable.description)) if text
    }
