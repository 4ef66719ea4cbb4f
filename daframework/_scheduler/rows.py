"""Writes one stream's observations to the store, with their predictions and status."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from daframework._experiment.channel import Channel
from daframework._scheduler.analysis import Rows
from daframework._scheduler.moments import ROW_STATISTICS
from daframework._store.writer import Writer
from daframework._values.types import Array

_OWN = ("row", "time", "cycle", "variable", "value", "error_std", "status", "truth", *ROW_STATISTICS)
_STATUSES = ["used", "scored", "missing", "duplicate", "outlier", "before the start", "after the end"]


class RowRecorder:
    def __init__(
        self, writer: Writer, channel: Channel, time_attributes: Mapping[str, Any], cycles: int
    ) -> None:
        self._writer, self._channel, self._cycles = writer, channel, cycles
        self._time_attributes = time_attributes
        self.group = f"observations/{channel.name}"
        self._pending: list[tuple[int, Rows]] = []
        self.unfinished = 0
        """Rows of a cycle that has not ended. A commit keeps them, but does not show them."""

    def add(self, cycle: int, rows: Rows) -> None:
        """`cycle` counts from 1, and is 0 for rows outside the run."""
        if len(rows.table):
            self._pending.append((cycle, rows))
            self.unfinished += len(rows.table)

    def flush(self) -> None:
        if not self._pending:
            return
        cycles, pending = zip(*self._pending, strict=True)
        tables, self._pending = [rows.table for rows in pending], []
        counts = [len(table) for table in tables]
        self._codes("status", _STATUSES)
        variables = self._codes("variable", self._channel.variables)
        arrays: dict[str, Array] = {
            name: np.concatenate([getattr(table, name) for table in tables])
            for name in ("time", "value", "error_std")
        }
        arrays["time"] = np.where(np.isfinite(arrays["time"]), arrays["time"], np.nan)
        arrays["cycle"] = np.repeat(np.array(cycles, np.int32), counts)
        arrays["variable"] = np.array(variables, np.int16)[
            np.concatenate([table.variable for table in tables])
        ]
        if self._channel.priors or not self._channel.likelihood.uses_errors:
            del arrays["error_std"]
        if self._channel.pointwise:
            arrays.update(
                zip(ROW_STATISTICS, np.concatenate([r.statistics for r in pending], axis=1), strict=True)
            )
        if pending[0].truth is not None:
            arrays["truth"] = np.concatenate([rows.truth for rows in pending])
        for name in dict.fromkeys(name for table in tables for name in table.columns):
            columns = [t.columns[name] if name in t.columns else np.full(len(t), np.nan) for t in tables]
            arrays[f"column_{name}" if name in _OWN else name] = np.concatenate(columns, dtype=float)

        status = arrays["status"] = np.full(sum(counts), 0 if self._channel.assimilate else 1, np.int8)
        for table, last in zip(tables, np.cumsum(counts).tolist(), strict=True):
            for why, mask in reversed(table.rejected.items()):  # the first reason wins
                if mask.any():
                    status[last - len(table) : last][mask] = self._codes("status", [why])[0]

        expected = len(status) * self._cycles // len(set(cycles))
        for name, values in arrays.items():
            if f"{self.group}/{name}" not in self._writer.nodes:
                attributes = self._time_attributes if name == "time" else {}
                self._writer.define(
                    f"{self.group}/{name}", ["row"], (), values.dtype, attributes, expected=expected
                )
        for name in ("variable", "status"):
            names = self._writer.nodes[self.group]["attributes"][f"{name}_names"]
            meanings = " ".join("_".join(word.split()) for word in names)
            self._writer.annotate(
                f"{self.group}/{name}", flag_values=list(range(len(names))), flag_meanings=meanings
            )
        self._writer.group(
            self.group, variable_units={n: self._channel.predicts.get(n, "") for n in self._channel.variables}
        )
        self._writer.append(self.group, len(status), arrays)

    def _codes(self, array: str, names: list[str]) -> list[int]:
        """The numbers that stand for names in an array. New names are added to the group's list."""
        self._writer.group(self.group)
        known = self._writer.nodes[self.group]["attributes"].get(f"{array}_names", [])
        known = list(dict.fromkeys([*known, *names]))
        self._writer.group(self.group, **{f"{array}_names": known})
        return [known.index(name) for name in names]
