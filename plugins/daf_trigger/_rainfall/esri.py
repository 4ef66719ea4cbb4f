"""ESRI's ASCII grids."""

import re

import numpy as np

import daframework as daf
from daf_common.faults import shown
from daf_common.numbers import ungrouped_number
from daf_common.text import decoded, plain
from daf_trigger._rainfall.raster import Frame, Mesh

_KEYS = ("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy")
_NO_DATA = "nodata_value"
_HEADING = re.compile(
    rf'\s*"?({"|".join((*_KEYS, _NO_DATA))})"?[\s,;=:]+"?([^\s;"]+?)"?[\s,;]*$', re.IGNORECASE
)
_FIRST_KEY = re.compile(rb"(^|[\r\n])\W*n(cols|rows)\W+\d", re.IGNORECASE)


def is_esri(head: bytes) -> bool:
    return bool(_FIRST_KEY.search(head[:2048].replace(b"\0", b"")))


def read_esri(data: bytes, projection: str | None) -> Frame:
    """The format has no time, no units and no projection. The last may be in a .prj file beside it."""
    header: dict[str, float] = {}
    body: list[tuple[int, str]] = []
    for number, line in enumerate(plain(decoded(data)).splitlines(), 1):
        if not line.strip(' \t,;"\0') or line.lstrip().startswith("# "):
            continue
        if not body and (match := _HEADING.match(line)):
            header[match[1].lower()] = _number(match[2], number)
        elif header:  # anything before is a title
            body.append((number, line))
    (east, north), missing = (_axis(header, axis) for axis in "xy"), header.get(_NO_DATA, -9999.0)

    def load() -> np.ndarray:
        rows = [_row(line, number) for number, line in body]
        values = np.concatenate([np.empty(0), *rows])
        if values.size != east.size * north.size:
            odd = [number for (number, _), row in zip(body, rows, strict=True) if row.size != east.size]
            where = f"; line {odd[0]} is the first without {east.size}" if odd else ""
            raise daf.InputError(f"has {values.size} values for {north.size} rows of {east.size}{where}")
        return np.where(values == missing, np.nan, values).reshape(north.size, east.size)

    if east.size * north.size > len(data):
        raise daf.InputError(f"is too short for {north.size} rows of {east.size} values")
    return Frame(mesh=Mesh.of_axes(east, north[::-1], projection), load=load)


def _axis(header: dict[str, float], axis: str) -> np.ndarray:
    def given(*keys: str) -> float:
        for key in keys:
            if np.isfinite(header.get(key, np.nan)):
                return header[key]
        raise daf.InputError(f"has no {keys[0]} in its header")

    count, size = given("ncols" if axis == "x" else "nrows"), given("cellsize", f"d{axis}")
    if not 2 <= count <= 1e6 or count % 1 or size <= 0:
        raise daf.InputError(f"has {count:g} cells of size {size:g} along {axis}, but needs two or more")
    first = given(f"{axis}llcorner", f"{axis}llcenter") + size / 2 * (f"{axis}llcorner" in header)
    return first + size * np.arange(count)


def _number(word: str, line: int) -> float:
    """GIS programs write decimal commas where the computer's language has them."""
    value = ungrouped_number(word.strip('" \t'))
    if value is None:
        raise daf.InputError(f"line {line}: {shown(word)} is not a number")
    return value


def _row(line: str, number: int) -> np.ndarray:
    try:
        return np.array(line.split(), float)
    except ValueError:
        line = line.strip()
        commas = ", " in line or len(line.split()) == 1
        words = (
            line.rstrip(";").split(";") if ";" in line else line.rstrip(",").split("," if commas else None)
        )
        return np.array([_number(word, number) for word in words])
