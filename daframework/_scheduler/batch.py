"""A stream's rows in one window, made ready for its operator."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from daframework._contracts.model import Model
from daframework._contracts.plugin import overrides
from daframework._errors import located
from daframework._experiment.channel import Channel, usable
from daframework._values.observations import Observations
from daframework._values.types import Array


@attrs.define(eq=False)
class Batch:
    channel: Channel
    table: Observations
    """Every row, the rejected ones too."""
    kept: Array | None
    """Which rows of `table` are compared with the model; None for all."""
    active: Observations
    """Those rows. Its `_cache` is the same object for as long as the network stays the same."""
    steps: list[tuple[float, slice, Any]]
    """Each distinct time, with its rows of `active` and the operator's plan for them."""
    truth: Array | None = None
    """For a simulated stream, the values of `table` without their errors."""

    @property
    def part(self) -> Array | None:
        """Each active row's independent part, if there are several."""
        return self.active.part if self.active.parts > 1 else None

    def within(self, after: float, until: float) -> "Batch":
        steps = [step for step in self.steps if after < step[0] <= until]
        first, last = (steps[0][1].start, steps[-1][1].stop) if steps else (0, 0)
        if len(steps) == len(self.steps):
            return self
        rows = self.active.take(slice(first, last))
        shifted = [(time, slice(s.start - first, s.stop - first), plan) for time, s, plan in steps]
        return Batch(self.channel, rows, None, rows, shifted)


def assimilated(batches: Sequence[Batch]) -> dict[str, Observations]:
    return {batch.channel.name: batch.active for batch in batches if batch.channel.assimilate}


class Planner:
    """Makes one stream's batches, and does an operator's preparation again only when the network changes."""

    def __init__(self, channel: Channel, model: Model) -> None:
        self.channel, self.model = channel, model
        self._prepares = overrides(channel.operator, "prepare")
        self._last: tuple[Observations, Batch] | None = None
        self._prepared: tuple[Observations, Any] | None = None

    def batch(self, given: Observations) -> Batch:
        if self._last and _same_network(given, self._last[0]) and _same_times(given.time, self._last[0].time):
            last = self._last[1]
            table = given._with(rejected=last.table.rejected, _cache=last.active._cache)
            active = (
                table if last.kept is None else table.take(last.kept)._with(rejected={}, _cache=table._cache)
            )
            if self._prepares:
                steps = [(float(active.time[rows.start]), rows, plan) for _, rows, plan in last.steps]
            else:
                steps = self._steps(active)
            return Batch(self.channel, table, last.kept, active, steps)
        batch = self.unscreened(self.channel.screened(given, self.model))
        self._last = given, batch
        return batch

    def unscreened(self, table: Observations) -> Batch:
        mask = usable(table)
        kept = None if mask.all() else np.flatnonzero(mask)
        active = (table if kept is None else table.take(kept))._with(rejected={}, _cache={})
        return Batch(self.channel, table, kept, active, self._steps(active))

    def _steps(self, rows: Observations) -> list[tuple[float, slice, Any]]:
        time = rows.time
        if len(time) and time[0] == time[-1]:
            return [(float(time[0]), slice(0, len(time)), self.plan(rows))]
        edges = [0, *(np.flatnonzero(time[1:] != time[:-1]) + 1).tolist(), len(time)] if len(time) else []
        slices = map(slice, edges, edges[1:])
        return [(float(time[some.start]), some, self.plan(rows.take(some))) for some in slices]

    def plan(self, rows: Observations) -> Any:
        """The operator's plan for rows of one time."""
        if not self._prepares:
            return rows
        if not (self._prepared and _same_network(rows, self._prepared[0])):
            operator = self.channel.operator
            with located(f"[observations.{self.channel.name}] {type(operator).__name__}.prepare:"):
                self._prepared = rows, operator.prepare(self.model, rows)
        return self._prepared[1]


def _same(a: Array, b: Array) -> bool:
    return a is b or (a.dtype == b.dtype and a.tobytes() == b.tobytes())


def _same_tables(a: dict[str, Array], b: dict[str, Array]) -> bool:
    return a is b or (a.keys() == b.keys() and all(_same(a[name], b[name]) for name in a))


def _same_network(a: Observations, b: Observations) -> bool:
    return (
        _same(a.variable, b.variable)
        and _same(a.error_std, b.error_std)
        and _same_tables(a.columns, b.columns)
        and _same_tables(a.rejected, b.rejected)
    )


def _same_times(a: Array, b: Array) -> bool:
    """Whether two sorted lists of times differ by a shift, exactly: a restart must find what was cached."""
    return not len(a) or (a[0] == a[-1] and b[0] == b[-1]) or _same(a - a[0], b - b[0])
