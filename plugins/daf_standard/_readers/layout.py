"""Which of a table's columns is what: shared by text tables and Parquet."""

import difflib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_common.faults import shown
from daf_common.numbers import BLANKS, is_number, tidy
from daf_standard._readers.delimited import Rows, folded, name_and_units

TIME_HEADINGS = ("time", "datetime", "date_time", "date time", "timestamp", "valid_time", "date", "year", "t")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_ALIASES = {
    "error_std": ("error",),
    "units": ("unit",),
    "longitude": ("lon",),
    "latitude": ("lat",),
    "height": ("altitude",),
}
_ERROR_ENDINGS = ("_error_std", "_error")
_ROLES = ("time", "value", "variable", "error_std", "units", "quality")


class Layout:
    """One table's headings, matched with our names."""

    def __init__(
        self,
        columns: Mapping[str, str] | None,
        path: Path,
        headings: Sequence[str],
        units: Sequence[str],
        model: daf.Model | None,
    ) -> None:
        self.path, self.headings, self.units, self.model = path, headings, units, model
        self.fields = dict(model.fields) if model else {}
        self._index: dict[str, list[int]] = {}
        for place, heading in enumerate(headings):
            for form in {heading, folded(heading), folded(name_and_units(heading)[0])} - {""}:
                self._index.setdefault(form, []).append(place)

        given = dict(columns or {})
        named = {key: self._require(heading, key) for key, heading in given.items() if key != "time"}
        self.time = self._time_columns(given.get("time"), [*self.fields, *given.values()])
        self._taken = {*self.time, *named.values()}
        self.roles = {key: named.pop(key) for key in _ROLES if key in named}
        wide = any(key not in self._position_names(long=False) for key in named) and "value" not in self.roles
        if not wide or self._find("variable") is not None:
            self._adopt(self.roles, ["value"])
        long = "value" in self.roles
        self._adopt(self.roles, ["error_std", "units", *["variable"] * long])
        axes = self._position_names(long)
        self.positions = {key: named.pop(key) for key in list(named) if long or key in axes}
        self._adopt(self.positions, axes)
        self.errors = {
            k.removesuffix("_error_std"): named.pop(k) for k in list(named) if k.endswith("_error_std")
        }
        self.variables = named
        if "variable" in self.roles and not long:
            raise daf.InputError(f'{path}: has a column for "variable", so `columns` needs one for "value"')

    def _find(self, heading: str) -> int | None:
        places = self._index.get(heading, [])
        places = [p for p in places if self.headings[p] == heading] or self._index.get(folded(heading), [])
        if len(places) > 1:
            raise daf.InputError(f"{self.path}: has {len(places)} columns with the heading {shown(heading)}")
        return places[0] if places else None

    def _require(self, heading: str, key: str) -> int:
        if (place := self._find(heading)) is not None:
            return place
        close = difflib.get_close_matches(heading, self.headings[:1000], n=1)
        hint = (
            f"Did you mean {shown(close[0])}?"
            if close
            else f"It has {', '.join(map(shown, self.headings[:20]))}."
        )
        if self._find(key) is not None:
            hint = f'Our name comes first: {{ {heading} = "{key}" }}.'
        elif not heading.isascii():
            hint += " If the file is neither UTF-8 nor Windows-1252, give the reader's encoding."
        raise daf.InputError(f'{self.path}: has no column "{heading}" for {key}. {hint}')

    def _adopt(self, found: dict[str, int], keys: Sequence[str]) -> None:
        """Add the columns that are headed with one of our names."""
        for key in keys:
            for heading in (key, *_ALIASES.get(key, ())):
                place = (
                    None
                    if key in found or (heading != key and heading in self.fields)
                    else self._find(heading)
                )
                if place is not None and place not in self._taken:
                    found[key] = place
                    self._taken.add(place)

    def _time_columns(self, heading: str | None, others: list[str]) -> list[int]:
        if heading is not None:
            parts = [heading] if self._find(heading) is not None else heading.split(",")
            return [self._require(part.strip(), "time") for part in parts]
        for names in (("date", "time"), *(_CALENDAR[:n] for n in range(6, 1, -1)), *zip(TIME_HEADINGS)):
            if all(name in self._index and name not in map(folded, others) for name in names):
                return [self._require(name, "time") for name in names]
        return []

    def _position_names(self, long: bool) -> list[str]:
        if self.model is None:
            return ["longitude", "latitude", *(["x", "y", "height", "pressure"] if long else [])]
        geometry, fields = self.model.geometry, self.fields.values()
        axes = [
            axis
            for axis in (*geometry.axes, geometry.vertical)
            if long
            or axis in ("longitude", "latitude")
            or any(axis in field.dims or axis in field.positions for field in fields)
        ]
        names = dict.fromkeys([*axes, *(dim for field in fields for dim in field.dims)])
        return [name for name in names if long or name not in self.fields]

    def spelled(self, name: str) -> str:
        """A variable's name, in the letter case of the model's field if there is one."""
        alike = (field for field in self.fields if folded(field) == folded(name))
        return name if name in self.fields else next(alike, name)

    def choose_variables(self, rows: Rows) -> None:
        """In a wide table, every other column of numbers is a variable, or the errors of one."""
        if not self.variables:
            for place, heading in enumerate(self.headings):
                name = self.spelled(unicodedata.normalize("NFC", name_and_units(heading)[0]))
                if (
                    name
                    and place not in self._taken
                    and (name in self.fields or _numeric(rows.column(place)))
                ):
                    if name in self.variables:
                        raise daf.InputError(f"{self.path}: has two columns with the heading {shown(name)}")
                    self.variables[name] = place
        for name, place in list(self.variables.items()):
            stem = name_and_units(self.headings[place])[0]
            for other in (self._find(stem + ending) for ending in _ERROR_ENDINGS):
                if other is not None and other not in self._taken:
                    self.errors.setdefault(name, other)
        self.variables = {n: p for n, p in self.variables.items() if p not in self.errors.values()}
        if unknown := set(self.errors) - set(self.variables):
            raise daf.InputError(f'{self.path}: `columns` has errors for "{min(unknown)}", but no values')
        if not self.variables:
            raise daf.InputError(f"{self.path}: has no column of values. Name one in `columns`")


def _numeric(cells: Any) -> bool:
    if isinstance(cells, np.ndarray):
        return cells.dtype.kind != "M"
    filled = [cell for cell in cells[:1000] if tidy(cell).lower() not in BLANKS]
    return sum(map(is_number, filled)) >= len(filled) / 2
