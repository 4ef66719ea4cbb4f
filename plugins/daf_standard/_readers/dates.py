"""Times as people and programs write them."""

import contextlib
import datetime
import math
import re
import warnings
import zoneinfo
from collections.abc import Sequence
from typing import Any

import numpy as np

from daf_common.numbers import BLANKS, BadCell, Numbers, is_number, number, tidy
from daframework import Array

_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_NOT_A_TIME = np.iinfo(np.int64).min
_FARTHEST = 3e11  # s: some ten thousand years from 1970
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: k + 1 for k, name in enumerate(_MONTHS.split()) for n in (3, 4, 9)}
# Hours east of UTC. Abbreviations that several zones share (CST, IST, BST) are left out.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11}

_PLAIN_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)++", re.ASCII)
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)?(\d\d)?(Z)?)?", re.ASCII)
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,4}|[a-z]{3,9})"
    r"(?:(?:[-/.,] ?| )(?P<c>\d{1,4}))?"
    r"(?:(?:[T_]|,? +)(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" *(?P<half>[ap]m)?)?"
    r" *(?P<zone>[a-z][a-z_/]*)? *(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)
_SERIAL_DAYS = 10_000, 80_000  # 1927 to 2119 as a spreadsheet counts them


def is_date(cell: str) -> bool:
    found = _SPELLED.fullmatch(tidy(cell))
    if not found or not all(p.isdigit() or p.lower() in _MONTH_NUMBERS for p in found.group("a", "b")):
        return bool(_COMPACT.fullmatch(tidy(cell)))
    return bool(found["c"]) or 4 in (len(found["a"]), len(found["b"]))


def since(numbers: Array, units: str, calendar: str = "standard") -> Array:
    """Dates from CF's "hours since 2001-01-01". A model calendar's dates are taken at face value."""
    import cftime

    known = np.isfinite(numbers)
    if units.lower().startswith("nanosecond"):  # as xarray writes them; cftime has no such unit
        numbers, units = numbers / 1e9, "second" + units[len("nanosecond") :]
    with warnings.catch_warnings(action="ignore"):  # cftime remarks on origins in the year 0
        try:
            if calendar.lower() in ("standard", "gregorian", "proleptic_gregorian"):
                days = [cftime.datetime(1970, 1, day, calendar=calendar.lower()) for day in (1, 2)]
                epoch, next_day = cftime.date2num(days, units, calendar.lower())
                seconds = (np.where(known, numbers, epoch) - epoch) * _snapped(86400 / (next_day - epoch))
            else:
                distinct, places = np.unique(np.where(known, numbers, 0), return_inverse=True)
                dates = cftime.num2date(distinct, units, calendar.lower())
                stamps = [datetime.datetime.fromisoformat(date.isoformat()) for date in dates]
                seconds = np.array([(stamp - _EPOCH).total_seconds() for stamp in stamps])[places]
        except (ValueError, TypeError, OverflowError, AttributeError, IndexError) as error:
            raise ValueError(f'times in "{units}" on the {calendar} calendar are no dates: {error}') from None
    if (np.abs(seconds) > _FARTHEST).any():
        raise ValueError(f'the time {numbers.flat[np.abs(seconds).argmax()]:g} in "{units}" is no date')
    milliseconds = np.round(seconds * 1e3).astype(np.int64)  # a float of days holds nothing finer
    return np.where(known, milliseconds * 1000, _NOT_A_TIME).view("datetime64[us]")


def _snapped(unit: float) -> float:
    """A unit's length in seconds, without the rounding of the difference that it came from."""
    return float(f"{unit:.6g}")


class Times:
    """Reads one file's column of times, which are all numbers or all dates."""

    def __init__(
        self,
        numbers: Numbers,
        date_format: str | None = None,
        time_zone: str | None = None,
        time_units: str | None = None,
    ) -> None:
        self.numbers, self.format, self.units = numbers, date_format, time_units
        self.zone = zoneinfo.ZoneInfo(time_zone) if time_zone else None
        self.dated: bool | None = False if time_units or date_format == "number" else None
        self.day_first: bool | None = None

    def read(self, cells: Sequence[str] | Array, heading: str = "") -> Array:
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            return self._dates(_written(cells)) if self.zone else cells.astype("datetime64[us]")
        if self.dated is None:
            self.dated = self._are_dates(_written(cells[:1000]), heading)
        if self.dated:
            return self._dates(_written(cells))
        numbers = cells if isinstance(cells, np.ndarray) else self.numbers.read(cells)
        try:
            return since(numbers, self.units) if self.units else numbers
        except ValueError as error:
            raise BadCell(0, f"cannot be read: {error}") from None

    def _are_dates(self, cells: Sequence[str], heading: str) -> bool:
        sample = [cell for cell in map(tidy, cells) if cell.lower() not in BLANKS]
        if self.format or not sample:
            return bool(self.format)
        if sum(map(is_number, sample)) < len(sample) / 2:
            return True
        dated_heading = "date" in heading.lower()
        if all(map(_COMPACT.fullmatch, sample)):
            with contextlib.suppress(BadCell):
                return len(self._dates(sample)) > 0
            return dated_heading  # then the bad one is reported
        first = number(sample[0], ".") or number(sample[0], ",") or 0
        if dated_heading and _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1]:
            raise BadCell(
                0,
                "looks like a spreadsheet's count of days. If so, set the reader's time_units to "
                '"days since 1899-12-30"; if not, set its date_format to "number"',
            )
        if self.zone:
            raise BadCell(0, "is a number and not a date, so the reader's time_zone does not apply")
        return False

    def _dates(self, cells: Sequence[str]) -> Array:
        if not (self.format or self.zone):
            text = ("\n".join(cells) + "\n").replace("Z\n", "\n").replace("+00:00\n", "\n")
            if _PLAIN_ISO.fullmatch(text) and text.count("\n") == len(cells):
                with contextlib.suppress(ValueError):
                    return np.array(text.split("\n")[:-1], "datetime64[us]")
        distinct = dict.fromkeys(cells, 0)
        if self.day_first is None and not self.format:
            self.day_first = _day_comes_first(list(distinct))
        for cell in distinct:
            try:
                distinct[cell] = self._microseconds(tidy(cell))
            except (ValueError, OverflowError) as error:
                raise BadCell(cells.index(cell), str(error)) from None
        return np.array([distinct[cell] for cell in cells], np.int64).view("datetime64[us]")

    def _microseconds(self, text: str) -> int:
        if text.lower() in BLANKS:
            return _NOT_A_TIME
        if self.format:
            try:
                stamp = datetime.datetime.strptime(text, self.format)
            except (ValueError, re.error):
                raise ValueError(f'is not a date of the form "{self.format}"') from None
            local, offset = stamp.replace(tzinfo=None), stamp.utcoffset()
            return (
                local - (_offset(local, self.zone) if offset is None else offset) - _EPOCH
            ) // _MICROSECOND
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second, zone = compact.groups("00")
            text = f"{year}-{month}-{day} {hour}:{minute}:{second}{zone.strip('0')}"
        found = _SPELLED.fullmatch(text)
        if not found or not is_date(text):
            raise ValueError(
                "is not a date that can be recognised. Give its form as the reader's date_format"
            )
        local = self._day(found) + _clock(found)
        return (local - self._stated_offset(found, local) - _EPOCH) // _MICROSECOND

    def _day(self, found: re.Match[str]) -> datetime.datetime:
        a, b, c = found.group("a", "b", "c")
        if len(a) == 4 and a.isdigit():
            year, month, day = a, b, c or "1"
        elif c is None:
            year, month, day = b, a, "1"
        elif len(c) != 4:
            raise ValueError('has no four-digit year. Give the reader\'s date_format, such as "%d/%m/%y"')
        elif not (a.isdigit() and b.isdigit()):
            year, month, day = (c, b, a) if a.isdigit() else (c, a, b)
        elif self.day_first is None and found["mark"] != "." and int(a) != int(b):
            forms = (f"%{x}{found['mark']}%{y}{found['mark']}%Y" for x, y in ("dm", "md"))
            clock = " %H:%M" * bool(found["hour"]) + ":%S" * bool(found["second"])
            choice = " or ".join(f'"{form}{clock}"' for form in forms)
            raise ValueError(f"may have the day or the month first. Set the reader's date_format to {choice}")
        else:
            year, month, day = (c, a, b) if self.day_first is False else (c, b, a)
        try:
            return datetime.datetime(int(year), _MONTH_NUMBERS.get(month.lower()) or int(month), int(day))
        except ValueError:
            raise ValueError("is not a day of the calendar") from None

    def _stated_offset(self, found: re.Match[str], local: datetime.datetime) -> datetime.timedelta:
        name = found["zone"]
        if found["sign"] and found["hour"] and (not name or _ZONES.get(name.upper()) == 0):
            offset = datetime.timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
            if offset <= datetime.timedelta(hours=14):
                return offset if found["sign"] == "+" else -offset
        if found["sign"]:
            raise ValueError("has an offset from UTC that cannot be understood")
        if not name:
            return _offset(local, self.zone)
        for fold in (0, 1) if self.zone else ():
            if (stamp := local.replace(tzinfo=self.zone, fold=fold)).tzname() == name.upper():
                return stamp.utcoffset() or datetime.timedelta()
        if name.upper() in _ZONES:
            return datetime.timedelta(hours=_ZONES[name.upper()])
        if "/" in name and (zone := named_zone(name)):
            return _offset(local, zone)
        raise ValueError(f'is in "{name}", which is no single time zone. Name it as the reader\'s time_zone')


def _written(cells: Sequence[str] | Array) -> Sequence[str]:
    return (
        [cell.removesuffix(".0") for cell in cells.astype(str).tolist()]
        if isinstance(cells, np.ndarray)
        else cells
    )


def named_zone(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _day_comes_first(cells: list[str]) -> bool | None:
    for cell in cells:
        if found := re.match(r"\s*(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?\d{4}", cell):
            first, second = int(found[1]), int(found[2])
            if max(first, second) > 12:
                return first > 12
    return None


def _clock(found: re.Match[str]) -> datetime.timedelta:
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    latest = 12 if found["half"] else 23 if minute or second else 24
    if hour > latest or minute > 59 or math.floor(second) > 60:
        raise ValueError("is not a time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    return datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(local: datetime.datetime, zone: Any) -> datetime.timedelta:
    if zone is None:
        return datetime.timedelta()
    if zone.utcoffset(local) != zone.utcoffset(local.replace(fold=1)):
        raise ValueError(f"occurs twice or not at all in {zone}, as the clocks change. Write its UTC offset")
    return zone.utcoffset(local)
