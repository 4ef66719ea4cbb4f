"""DART's observation sequence files."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_common import text
from daf_common.faults import fault, shown
from daf_common.numbers import BadCell, Numbers
from daf_standard._stencil import grid_columns
from daframework import Array

_MISSING = -888888.0
_DAY_ZERO = np.datetime64("1601-01-01", "us")
_FIRST_DATED_DAY = 36_500  # a count of days before 1701 is a model's clock and no date
_LAST_DAY = 3_000_000
_FAILED_INCOMING_CONTROL = 6  # of "DART quality control"
_MOST_NAMES = 100_000  # types, copies or quality fields
_RECORD = re.compile(r"\n[ \t]*OBS[ \t]+(?=\d)")
_COUNTS = re.compile(r"num_copies:\s*(\d+)\s+num_qc:\s*(\d+)\s+num_obs:\s*(\d+)\s+max_num_obs:\s*\d+[ \t]*\n")
# How many numbers each kind of location has.
_LOCATIONS = {"loc1d": 1, "loc2d": 2, "loc2s": 2, "loc3d": 4, "loc3dxyz": 3}
_VERTICAL = {-1: "height", 1: "level", 2: "pressure", 3: "height", 4: "scale_height"}  # -1 is the surface
_NO_VERTICAL = -2


class _Header(NamedTuple):
    types: dict[int, str]
    copies: list[str]
    controls: list[str]
    rows: int


@attrs.frozen(kw_only=True)
class Dart(daf.Reader):
    """A DART observation sequence in ASCII: `obs_seq.in`, `obs_seq.out` or `obs_seq.final`.

    Variables are named for DART's types. Given a model, a negative type is a place in its fields,
    RAW_STATE_VARIABLE is its first field, and DART's unit circle is stretched to its ring.
    """

    copy: str | None = None
    """Which copy to take as the values, such as "truth". By default, the observations."""
    good_flags: tuple[float, ...] | None = None
    """The incoming quality values under which a row is used. By default, up to 3, as in DART."""
    dates: bool | None = None
    """Whether times are dates, or seconds from day 0. By default they are dates if they are after 1700."""

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        start = text.opening(path, head).lstrip()
        return float(start.startswith(("obs_sequence", "num_copies:")) or b"obs_sequence" in head[:24])

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        blocks = text.blocks(path)
        _, start = next(blocks, (1, ""))
        if not text.is_text(start[:100]):
            raise fault(path, None, "is not ASCII. DART's obs_sequence_tool converts a binary sequence")
        header, end = _header(path, start)
        body = itertools.chain([(start.count("\n", 0, end + 1) + 1, start[end + 1 :])], blocks)
        count, dates, copy = 0, self.dates, self._copy(path, header)
        for lines, records, open_ended in _records(path, body):
            table = _Table(path, header, lines, records, open_ended)
            if dates is None:
                dates = bool(table.whole(table.DAYS)[0] >= _FIRST_DATED_DAY)
            count += len(records)
            if count > header.rows:
                raise fault(path, None, f"has more than the {header.rows} observations that it declares")
            yield self._observations(table, copy, dates, model)
        if count < header.rows:
            raise fault(
                path, None, f"is cut off: it has {count} of the {header.rows} observations it declares"
            )

    def _copy(self, path: Path, header: _Header) -> int | None:
        names = [" ".join(name.lower().split()) for name in header.copies]
        if self.copy is None:
            observed = (place for place, name in enumerate(names) if "observation" in name)
            return next(observed, 0 if names else None)
        if (wanted := " ".join(self.copy.lower().split())) not in names:
            raise fault(
                path, None, f'has no copy "{self.copy}", but: {", ".join(header.copies[:8]) or "none"}'
            )
        return names.index(wanted)

    def _observations(
        self, table: "_Table", copy: int | None, dates: bool, model: daf.Model | None
    ) -> daf.Observations:
        seconds, days = table.whole(table.SECONDS), table.whole(table.DAYS)
        table.refuse((seconds < 0) | (seconds > 86400) | (days < 0) | (days > _LAST_DAY), "has no valid time")
        time = days * 86400 + seconds
        variance = table.numbers(table.VARIANCE)
        columns = _positions(table, model)
        names, codes = _variables(table, columns, model)
        return daf.Observations(
            variable=codes,
            variables=names,
            value=np.nan if copy is None else table.numbers(1 + copy),
            time=_DAY_ZERO + time.astype("timedelta64[s]") if dates else time,
            error_std=np.sign(variance) * np.sqrt(np.abs(variance)),  # a negative one stays so, to be refused
            columns=columns,
            units={axis: unit for axis, unit in (("height", "m"), ("pressure", "Pa")) if axis in columns},
            rejected=self._rejected(table),
            line=table.lines,
        )

    def _rejected(self, table: "_Table") -> dict[str, Array]:
        bad, incoming = np.zeros(len(table.lines), bool), True
        for place, name in enumerate(table.header.controls, 1 + len(table.header.copies)):
            flags = table.numbers(place)
            if name.lower() == "dart quality control":
                bad |= (flags == _FAILED_INCOMING_CONTROL) & (self.good_flags is None)
            elif incoming:  # DART too heeds only the first
                bad |= (
                    flags > 3
                    if self.good_flags is None
                    else ~np.isin(flags, self.good_flags) & ~np.isnan(flags)
                )
                incoming = False
        rejected = {"quality flag": bad}
        if table.cut_off:
            rejected[f"cut off ({table.path.name}, line {table.lines[-1]})"] = table.lines == table.lines[-1]
        return rejected


def _header(path: Path, start: str) -> tuple[_Header, int]:
    """The header, and the place of the line end that closes it."""
    counts = _COUNTS.search(start)
    if counts is None or max(map(len, counts.groups())) > 18:
        raise fault(
            path, None, "has no lines with num_copies and num_obs: it is no obs_seq file, or is cut off"
        )
    copies, controls, count = map(int, counts.groups())
    line = start.count("\n", 0, counts.end()) + 1
    if copies + controls > _MOST_NAMES:
        raise fault(path, line - 2, f"declares more than {_MOST_NAMES} copies and quality fields")
    *names, ends, rest = [*start[counts.end() :].split("\n", copies + controls + 1), "", ""][
        : copies + controls + 2
    ]
    if not re.fullmatch(r"\s*first:\s*-?\d+\s+last:\s*-?\d+\s*", ends):
        raise fault(path, line + len(names), f'should be "first: ... last: ...", but is {shown(ends)}')
    words = start[: counts.start()].split()
    words = words[1:] if words[:1] == ["obs_sequence"] else words
    numbers = words[2::2]
    if words and not (
        words[0] in ("obs_type_definitions", "obs_kind_definitions")
        and words[1:2] == [str(len(words) / 2 - 1).removesuffix(".0")]
        and all(re.fullmatch(r"[0-9]{1,9}", number) for number in numbers)
    ):
        raise fault(path, 2, "should begin a table of types: their count, then a number and a name for each")
    types = dict(zip(map(int, numbers), words[3::2], strict=True))
    names = [name.strip() for name in names]
    return _Header(types, names[:copies], names[copies:], count), len(start) - len(rest) - 1


def _records(path: Path, blocks: Iterator[tuple[int, str]]) -> Iterator[tuple[Array, list[str], bool]]:
    """Whole records, each from its number on, with their lines, and whether the last has no line end."""
    held = ""
    for (first, block), following in itertools.pairwise(itertools.chain(blocks, [(0, "")])):
        first -= held.count("\n")
        before, *records = _RECORD.split("\n" + held + block.replace(",", " "))
        if before.strip():
            raise fault(path, first, f'should be "OBS" and a number, but is {shown(before)}')
        lengths = [before.count("\n"), *(record.count("\n") + 1 for record in records)]
        held = "OBS " + records.pop() if records and following[1] else ""
        if len(held) > text.LONGEST_LINE:
            raise fault(
                path, first + sum(lengths[:-1]), f"starts a record of over {text.LONGEST_LINE} characters"
            )
        if records:
            yield first + np.cumsum(lengths[: len(records)]), records, not block[-1].isspace()


class _Table:
    """Records as rows of words, without the metadata that some types have between their kind and time."""

    KIND, SECONDS, DAYS, VARIANCE = range(-4, 0)

    def __init__(
        self, path: Path, header: _Header, lines: Array, records: list[str], open_ended: bool
    ) -> None:
        self.path, self.header, self.lines = path, header, lines
        self._obdef = 1 + len(header.copies) + len(header.controls) + 3  # its number, the values, the links
        marks = records[0].split()[self._obdef : self._obdef + 2]
        self.location = marks[1].lower() if len(marks) == 2 and marks[0] == "obdef" else "loc1d"
        if self.location not in _LOCATIONS and "kind" in records[0]:
            raise fault(
                path, lines[0], f"has a location {shown(marks[1])}; known are {', '.join(_LOCATIONS)}"
            )
        kind = self._obdef + 2 + _LOCATIONS.get(self.location, 0)
        self._width, self._words = kind + 5, []
        for line, record in zip(lines.tolist(), records, strict=True):
            words = record.split()
            if (
                len(words) < self._width
                or words[kind] != "kind"
                or words[self._obdef : self._obdef + 2] != marks
            ):
                raise self._malformed(line)
            if len(words) > self._width:
                ending = [len(each.split()) for each in record.rstrip().rsplit("\n", 2)[1:]]
                if ending != [2, 1] or "obdef" in words[kind:]:
                    raise self._malformed(line)
                del words[kind + 2 : -3]
            self._words += words
        variances = self._words[self._width - 1 :: self._width]
        # Without a final line end, a variance that is written shorter than all others has lost digits.
        self.cut_off = open_ended and len(variances[-1]) < min(map(len, variances[:-1]), default=0)

    def _malformed(self, line: int) -> daf.InputError:
        return fault(
            self.path,
            line,
            f"starts an observation that is cut off or damaged. It needs {self._obdef - 4} values, 3 links, "
            "obdef, a location, a kind, a time and an error variance",
        )

    def numbers(self, place: int) -> Array:
        cells = self._words[place % self._width :: self._width]
        try:
            values = Numbers(".").read(cells)
        except BadCell as error:
            cause = f"starts an observation in which {shown(cells[error.row])} is not a number"
            raise fault(self.path, self.lines[error.row], cause) from None
        return np.where(values == _MISSING, np.nan, values)

    def whole(self, place: int) -> Array:
        values = self.numbers(place)
        self.refuse(~(np.abs(values) < 2**53) | (values != np.round(values)), "lacks a whole number")
        return values.astype(np.int64)

    def coordinates(self) -> list[Array]:
        return [self.numbers(self._obdef + 2 + k) for k in range(_LOCATIONS[self.location])]

    def refuse(self, rows: Array, cause: str) -> None:
        if rows.any():
            raise fault(self.path, self.lines[rows.argmax()], f"starts an observation that {cause}")


def _positions(table: _Table, model: daf.Model | None) -> dict[str, Array]:
    coordinates = table.coordinates()
    if table.location in ("loc1d", "loc2d"):  # fractions of a periodic domain
        periods = model.geometry.periods if model else {}
        return {axis: values * periods.get(axis, 1) for axis, values in zip("xy", coordinates, strict=False)}
    if table.location == "loc3dxyz":
        return dict(zip(("x", "y", "height"), coordinates, strict=True))
    east, north, *vertical = coordinates
    table.refuse((np.abs(east) > 6.2832) | (np.abs(north) > 1.5708), "lies nowhere on the sphere, in radians")
    columns = {"longitude": np.degrees(east), "latitude": np.clip(np.degrees(north), -90, 90)}
    if vertical:
        level, which = vertical
        table.refuse(~np.isin(which, [*_VERTICAL, _NO_VERTICAL]), "has an unknown kind of vertical position")
        for code, axis in _VERTICAL.items():
            if (which == code).any():
                columns[axis] = np.where(which == code, level, columns.get(axis, np.nan))
    return columns


def _variables(table: _Table, columns: dict[str, Any], model: daf.Model | None) -> tuple[list[str], Array]:
    """The variables' names and each row's place among them. Rows of the state vector get their `columns`."""
    kinds, fields = table.whole(table.KIND), dict(model.fields) if model else {}
    types = table.header.types
    if types:  # the oldest files have no table, and only numbers
        table.refuse((kinds >= 0) & ~np.isin(kinds, list(types)), "has a kind that the header does not list")
    names: dict[str, int] = {}
    codes = np.zeros(len(kinds), int)
    for kind in np.unique(np.maximum(kinds, -1)).tolist():
        if kind >= 0 or not fields:
            name = types.get(kind, f"kind_{kind}") if kind >= 0 else "state"
            name = next(iter(fields), name) if name == "RAW_STATE_VARIABLE" else name
            codes[np.maximum(kinds, -1) == kind] = names.setdefault(name, len(names))
    if model is None or not fields:
        if (kinds < 0).any():
            columns["state_index"] = np.where(kinds < 0, -kinds, np.nan)
        return list(names), codes

    index = -kinds - 1
    size = sum(field.size for field in fields.values())
    table.refuse(index >= size, f"is of a place in the state beyond the model's {size} values")
    for name, field in fields.items():
        if (rows := (kinds < 0) & (index >= 0) & (index < field.size)).any():
            codes[rows] = names.setdefault(name, len(names))
            for values in columns.values():
                values[rows] = np.nan
            for key, grid in grid_columns(model, field).items():
                columns.setdefault(key, np.full(len(kinds), math.nan))[rows] = grid.flat[index[rows]]
        index = index - field.size
    for key in [key for key, values in columns.items() if np.isnan(values).all()]:
        del columns[key]
    return list(names), codes
