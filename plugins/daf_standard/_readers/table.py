"""A table's rows as observations: shared by text tables and Parquet."""

import contextlib
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import attrs
import numpy as np

import daframework as daf
from daf_common.faults import fault, shown
from daf_common.numbers import BLANKS, BadCell, Numbers, tidy, ungrouped_number
from daf_standard._readers.dates import Times, named_zone
from daf_standard._readers.delimited import Rows, folded, name_and_units
from daf_standard._readers.layout import Layout
from daframework import Array

_SENTINELS = (-99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0, 9.96921e36)


@attrs.frozen(kw_only=True)
class TableReader(daf.Reader):
    """The options of readers of tables."""

    columns: Mapping[str, str] | None = None
    """Our names and the table's headings for them; by default, headings that are our names.

    Ours are time, value, variable, error_std, units, quality, the geometry's axes and the fields'
    dimensions. In a wide table any other name is a variable, or `<variable>_error_std`; in a long one, which
    has `value`, it is a column for the operator. A time in several columns is "year, month, day".
    """
    missing: tuple[float | str, ...] | None = None
    """Further marks for a missing value. Any numbers, or an empty list, replace -999, -9999 and the like."""
    good_flags: tuple[float | str, ...] = (0,)
    """The entries of the `quality` column under which a row is used. A blank one always is."""
    date_format: str | None = None
    """The form of the dates as `strptime` takes it, such as "%d/%m/%Y"; or "number" for plain numbers."""
    time_zone: str | None = attrs.field(default=None)
    """The zone of dates that state none, such as "Europe/Oslo". By default, UTC."""
    time_units: str | None = None
    """For dates that are written as numbers: "seconds since 1970-01-01"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers in text. By default, the one that the file shows."""

    @time_zone.validator
    def _is_a_zone(self, option: Any, name: str | None) -> None:
        if name is not None and named_zone(name) is None:
            raise ValueError(f'time_zone "{name}" is not a zone\'s name, such as "Europe/Oslo"')
        if self.time_units and (name or self.date_format):
            raise ValueError("time_units goes with neither time_zone nor date_format")


class Converter:
    """Turns one table's pieces into observations. `unit` is what messages call a place in it."""

    def __init__(self, reader: TableReader, layout: Layout, unit: str = "line") -> None:
        self.layout, self.path, self.unit = layout, layout.path, unit
        given = [value for mark in reader.missing or () if (value := ungrouped_number(str(mark))) is not None]
        self.sentinels = given if given or reader.missing == () else [float(mark) for mark in _SENTINELS]
        self.numbers = Numbers(reader.decimal, map(str, reader.missing or ()))
        stated = layout.units[layout.time[0]] if layout.time else ""
        units = reader.time_units or (stated if " since " in stated else None)
        self.times = Times(self.numbers, reader.date_format, reader.time_zone, units)
        self.good_flags = reader.good_flags

    def observations(self, pieces: Iterator[Rows]) -> Iterator[daf.Observations]:
        empty = True
        for rows in pieces:
            if empty and "value" not in self.layout.roles:
                self.layout.choose_variables(rows)
            empty = False
            yield from self._piece(rows)
        if empty:
            raise daf.InputError(f"{self.path}: has no rows below its headings")

    def _piece(self, rows: Rows) -> Iterator[daf.Observations]:
        layout = self.layout
        measured = [layout.roles[key] for key in ("value", "error_std") if key in layout.roles]
        measured += [*layout.variables.values(), *layout.errors.values()]
        cells = map(rows.column, (*measured, *layout.positions.values(), *layout.time))
        self.numbers.learn((column for column in cells if isinstance(column, list)), rows.semicolons)
        time, rejected = self._time(rows), self._rejected(rows)
        values = {place: self._values(rows, place) for place in measured}
        columns = {key: self._position(rows, key, place) for key, place in layout.positions.items()}
        units = {key: layout.units[place] for key, place in layout.positions.items() if layout.units[place]}

        for name, place, stated, chosen in self._series(rows):
            errors = layout.errors.get(name, layout.roles.get("error_std"))
            unit = stated or layout.units[place]
            if errors is not None and layout.units[errors] not in ("", unit):
                raise fault(self.path, None, f'has errors in "{layout.units[errors]}" for values in "{unit}"')
            yield daf.Observations(
                variable=name,
                value=values[place][chosen],
                time=time[chosen],
                error_std=None if errors is None else values[errors][chosen],
                columns={key: column[chosen] for key, column in columns.items()},
                units=units | ({name: unit} if unit else {}),
                rejected={why: mask[chosen] for why, mask in rejected.items()},
                line=rows.lines[chosen],
            )

    def _series(self, rows: Rows) -> Iterator[tuple[str, int, str, Any]]:
        """For each variable and each of its units: its name, its column, those units and its rows."""
        layout, roles = self.layout, self.layout.roles
        groups: dict[tuple[str, str], Any] = {("", ""): slice(None)}
        if "variable" in roles or "units" in roles:
            blank = [""] * len(rows.lines)
            names, units = (
                _texts(rows.column(roles[k])) if k in roles else blank for k in ("variable", "units")
            )
            groups = _groups(names, units)
        for (label, unit), chosen in groups.items():
            if "value" not in roles:
                yield from ((name, place, unit, chosen) for name, place in layout.variables.items())
                continue
            if "variable" not in roles:
                heading = name_and_units(layout.headings[roles["value"]])[0]
                label = next(iter(layout.fields)) if len(layout.fields) == 1 else heading
            elif not label:
                raise daf.InputError(f"{self.path}, {self.unit} {rows.lines[chosen[0]]}: names no variable")
            yield layout.spelled(label), roles["value"], unit, chosen

    @contextlib.contextmanager
    def _reading(self, lines: Array, cells: Any, place: int) -> Iterator[None]:
        try:
            yield
        except BadCell as error:
            raise daf.InputError(
                f"{self.path}, {self.unit} {lines[error.row]}: {shown(str(cells[error.row]))} "
                f"in the column {shown(self.layout.headings[place])} {error}"
            ) from None

    def _numbers(self, rows: Rows, place: int) -> Array:
        cells = rows.column(place)
        if isinstance(cells, np.ndarray) and cells.dtype.kind != "M":
            return cells.astype(float)
        cells = _texts(cells)
        with self._reading(rows.lines, cells, place):
            return self.numbers.read(cells)

    def _values(self, rows: Rows, place: int) -> Array:
        values = self._numbers(rows, place)
        return np.where(
            np.isin(values, [*self.sentinels, *np.array(self.sentinels, np.float32)]), np.nan, values
        )

    def _position(self, rows: Rows, key: str, place: int) -> Array:
        labels = next(
            (field.dims[key] for field in self.layout.fields.values() if key in field.dims), np.empty(0)
        )
        if labels.dtype.kind not in "US":
            return self._numbers(rows, place)
        places = {str(index): float(index) for index in range(len(labels))} | {"": np.nan}
        places |= {folded(label): float(index) for index, label in enumerate(labels.astype(str))}
        cells = _texts(rows.column(place))
        known = {cell: places.get(folded(cell), -1.0) for cell in set(cells)}  # -1 is outside the domain
        return np.array([known[cell] for cell in cells])

    def _time(self, rows: Rows) -> Array:
        if not self.layout.time:
            return np.full(len(rows.lines), np.nan)
        cells = rows.column(self.layout.time[0])
        if len(self.layout.time) > 1:
            cells = _joined(
                [[tidy(cell) for cell in _texts(rows.column(place))] for place in self.layout.time]
            )
        with self._reading(rows.lines, cells, self.layout.time[0]):
            return self.times.read(cells, self.layout.headings[self.layout.time[0]])

    def _rejected(self, rows: Rows) -> dict[str, Array]:
        rejected = {}
        if "quality" in self.layout.roles:
            good = BLANKS | {folded(flag) for flag in _texts(np.array(self.good_flags, object))}
            cells = _texts(rows.column(self.layout.roles["quality"]))
            verdicts = {cell: folded(cell).removesuffix(".0") not in good for cell in set(cells)}
            rejected["quality flag"] = np.array([verdicts[cell] for cell in cells])
        if rows.cut_off:
            rejected[f"cut off ({self.path.name}, line {rows.lines[-1]})"] = rows.lines == rows.lines[-1]
        return rejected


def _texts(cells: Any) -> list[str]:
    if isinstance(cells, list):
        return cells
    return [str(cell).removesuffix(".0") for cell in (cells if cells.dtype.kind == "M" else cells.tolist())]


def _groups(names: list[str], units: list[str]) -> dict[tuple[str, str], Any]:
    """The rows of each pair of a name and units, however they are padded."""
    codes: dict[tuple[str, str], int] = {}
    known = {
        (name, unit): codes.setdefault((unicodedata.normalize("NFC", tidy(name)), tidy(unit)), len(codes))
        for name, unit in dict.fromkeys(zip(names, units, strict=True))
    }
    code = np.fromiter(map(known.__getitem__, zip(names, units, strict=True)), int)
    order = np.argsort(code, kind="stable")
    return dict(zip(codes, np.split(order, np.flatnonzero(np.diff(code[order])) + 1), strict=True))


def _joined(columns: list[list[str]]) -> list[str]:
    """Dates from columns of year, month, day and so on, or from one of days and one of times of day."""
    if not all(len(cell) in (0, 4) for cell in columns[0][:100]):
        return [f"{' '.join(parts)}" if all(parts) else "" for parts in zip(*columns, strict=True)]
    marks = ("", "-", "-", " ", ":", ":")
    return [
        "".join(mark + part.zfill(2) for mark, part in zip(marks, parts, strict=False)) if all(parts) else ""
        for parts in zip(*columns, strict=True)
    ]
