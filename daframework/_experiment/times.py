"""Dates, durations, and the windows that time is cut into."""

import datetime
import math
import numbers
import re
from typing import Any

import attrs
import numpy as np

from daframework._errors import InputError
from daframework._values.dates import EPOCH
from daframework._values.types import Array

EPOCH_UNITS = "seconds since 1970-01-01 00:00:00"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("min", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 604800),
}
_TERM = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)")


def duration(value: Any) -> float:
    """A number as it is; a text such as "6h" or "1h 30min" in seconds."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(np.timedelta64(value) / np.timedelta64(1, "s"))
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    if isinstance(value, str) and len(value) < 100:
        terms = _TERM.findall(value.lower())
        if terms and not _TERM.sub("", value.lower()).strip() and all(unit in _SECONDS for _, unit in terms):
            return sum(float(count) * _SECONDS[unit] for count, unit in terms)
    raise InputError(f'must be a number or a duration such as "90s", "10min", "6h" or "2d", not {value!r}')


def date(value: Any) -> datetime.datetime:
    """A date in UTC, from TOML's own dates or from ISO 8601. One without a time zone is taken as UTC."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, str):
        value = datetime.datetime.fromisoformat(value.strip())
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime.combine(value, datetime.time())
    return value.replace(tzinfo=datetime.UTC) if value.tzinfo is None else value.astimezone(datetime.UTC)


class Calendar:
    """Turns times into numbers, and sees that an experiment uses either dates or numbers throughout."""

    def __init__(self) -> None:
        self.dated = False
        self._decided_by = ""

    def number(self, time: float | datetime.datetime, place: str) -> float:
        self._agree(isinstance(time, datetime.datetime), place)
        return (time - EPOCH).total_seconds() if isinstance(time, datetime.datetime) else float(time)

    def numbers(self, times: Array, place: str) -> Array:
        self._agree(times.dtype.kind == "M", place)
        if not self.dated:
            return times
        return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")

    def _agree(self, dated: bool, place: str) -> None:
        if not self._decided_by:
            self.dated, self._decided_by = dated, place
        elif dated != self.dated:
            dates, plain = (place, self._decided_by) if dated else (self._decided_by, place)
            raise InputError(f"times are dates in {dates} but plain numbers in {plain}; use one kind")


@attrs.frozen
class Timeline:
    """Window `k` holds the times in (edge(k), edge(k + 1)], and the first also its start."""

    start: float
    stop: float
    window: float | None
    dated: bool

    @property
    def cycles(self) -> int:
        if self.window is None:
            return 1
        return max(1, math.ceil((self.stop - self.start - self.slack(self.stop)) / self.window))

    def edge(self, index: int) -> float:
        if self.window is None:
            return self.stop if index else self.start
        time = self.start + index * self.window
        return self.stop if time > self.stop and time > self.stop + self.slack(time) else time

    def is_cut_short(self, cycles: int) -> bool:
        """Whether `stop` ends the last of so many windows early."""
        return self.window is not None and self.start + cycles * self.window > self.stop + self.slack(
            self.stop
        )

    def slack(self, time: float) -> float:
        """How far past an edge a time still counts as on it: 0.1 × 3 is not 0.3 in floating point."""
        return 1e-9 * (self.window or self.stop - self.start) + 4 * math.ulp(max(abs(time), abs(self.start)))
