"""Counts of what happened in a window, or in a whole run."""

from typing import Any

import attrs

_MOST_KEPT = 20  # distinct causes, and warnings: a run's record must not grow


@attrs.define
class Tally:
    model_runs: int = 0
    members_failed: int = 0
    failures: list[dict[str, Any]] = attrs.field(factory=list)
    """For each cause: its count, and the cycle and member where it was first seen."""
    rows: dict[str, int] = attrs.field(factory=dict)
    """Observations by status."""
    warnings: list[str] = attrs.field(factory=list)

    def fail(self, cycle: int, member: int, cause: str, count: int = 1) -> None:
        self.members_failed += count
        self._note(cycle, member, cause[:4000], count)

    def _note(self, cycle: int, member: int, cause: str, count: int) -> None:
        known = next((failure for failure in self.failures if failure["cause"] == cause), None)
        if known:
            known["count"] += count
        elif len(self.failures) < _MOST_KEPT:
            self.failures.append({"cycle": cycle, "member": member, "cause": cause, "count": count})

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < _MOST_KEPT:
            self.warnings.append(message)

    def count(self, status: str, rows: int) -> None:
        if rows:
            self.rows[status] = self.rows.get(status, 0) + rows

    def add(self, other: "Tally") -> None:
        self.model_runs += other.model_runs
        self.members_failed += other.members_failed
        for failure in other.failures:
            self._note(**failure)
        for status, rows in other.rows.items():
            self.count(status, rows)
        for message in other.warnings:
            self.warn(message)
