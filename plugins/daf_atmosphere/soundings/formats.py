"""The file formats. Each reader returns None for a file that is not of its kind."""

import math
import re

import numpy as np

import daframework as daf
from daf_atmosphere.constants import FREEZING_POINT
from daf_atmosphere.soundings.sounding import Sounding
from daf_atmosphere.soundings.table import Table, model_sounding, observed_sounding
from daf_atmosphere.soundings.text import Line, to_number
from daf_common.units import KNOT

SONDE_COLUMNS = ("pressure", "height", "temperature", "dewpoint", "wind direction", "wind speed")

# ARPS reads only the first letter of each quoted name.
_ARPS_NAMES = (
    {"h": "height", "p": "pressure"},
    {"p": "potential temperature", "t": "temperature"},
    {"s": "specific humidity", "m": "mixing ratio", "r": "relative humidity", "d": "dewpoint"},
)
_ARPS_WINDS = {"u": None, "x": None, "d": 1.0, "k": KNOT}  # components, or a direction and this unit of speed
# The headings of the text list and of the CSV download, in the order of SONDE_COLUMNS.
_WYOMING_HEADINGS = (
    "pres$|pressure_hpa",
    "hght$|geopotential height_m",
    "temp$|temperature_c",
    "dwpt$|dew point temperature_c",
    "drct$|wind direction_deg",
    "sknt$|sped$|wind speed_",
)
_WYOMING_HUMIDITY = {"dwpt", "frpt", "relh", "reli", "mixr", "thte"}
_WYOMING_WIND = {"drct", "sknt", "sped"}
_WYOMING_HEAT = {"temp", "thta", "thtv"}


def read_arps(lines: list[Line]) -> Sounding | None:
    """Titles; the names of the variables; height and pressure of the ground; a count; the levels."""
    for index, line in enumerate(lines):
        quote = "'" if "'" in line.text else '"'
        letters = [name.strip()[:1] for name in line.text.lower().split(quote)[1::2]]
        if len(letters) in (3, 4) and all(a in known for a, known in zip(letters, _ARPS_NAMES, strict=False)):
            return _arps(line, [*letters, "u"], [row for row in lines[index + 1 :] if row.numeric])
    return None


def _arps(declaration: Line, letters: list[str], rows: list[Line]) -> Sounding:
    if len(rows) < 3:
        raise declaration.error(
            "must be followed by the ground's height and pressure, a count and the levels"
        )
    altitude, pressure = rows[0].values(("height of the ground", "surface pressure"))
    (count,) = rows[1].values(("number of levels",))
    if count != len(rows) - 2:
        raise rows[1].error(f"announces {count:g} levels, but {len(rows) - 2} follow")
    if letters[3] not in _ARPS_WINDS:
        raise declaration.error(
            "the wind must be 'uv', 'ds' (direction and m/s) or 'kts' (direction and knots)"
        )
    speed_unit = _ARPS_WINDS[letters[3]]
    names = tuple(known[letter] for letter, known in zip(letters, _ARPS_NAMES, strict=False))
    names += ("wind direction", "wind speed") if speed_unit else ("u", "v")
    values = np.array([row.values(names) for row in rows[2:]])
    values[:, 4] *= speed_unit or 1.0
    if names[0] == "pressure":  # ARPS then takes the lowest level for the ground
        pressure = float(np.fmax.reduce(values[:, 0]))
    return model_sounding(_table(rows[2:], names, values), pressure, altitude)


def read_spc(lines: list[Line]) -> Sounding | None:
    """Six columns between %RAW% and %END%, as the Storm Prediction Center and SHARPpy write them."""
    starts = [index for index, line in enumerate(lines) if "%RAW%" in line.text.upper()]
    if not starts:
        return None
    _only_one([lines[index] for index in starts])
    rows: list[Line] = []
    for line in lines[starts[0] + 1 :]:
        if "%END%" in line.text.upper():
            return _sonde(rows, [row.values(SONDE_COLUMNS) for row in rows], KNOT)
        rows.append(line)
    raise lines[-1].error("the file ends without %END%, so it may have been cut short")


def read_wyoming(lines: list[Line]) -> Sounding | None:
    """The University of Wyoming's text list, as text or as a web page, and its CSV download."""
    headers = [i for i, line in enumerate(lines) if None not in _wyoming_columns(line)[:2]]
    if not headers:
        return None
    _only_one([lines[index] for index in headers])
    header, *body = lines[headers[0] :]
    columns = _wyoming_columns(header)
    for name, column in zip(SONDE_COLUMNS, columns, strict=True):
        if column is None:
            raise header.error(f"has no column for the {name}")
    rows = []
    for line in body:
        if "station i" in line.text.lower():
            break
        if line.numeric:
            rows.append(line)
    cells = [_wyoming_cells(header, row) for row in rows]
    values = [[row.value(c[i]) for i in columns if i is not None] for row, c in zip(rows, cells, strict=True)]
    units = " ".join(line.text.lower() for line in (header, *body[:1]))
    return _sonde(rows, values, KNOT if re.search("knot|sknt(?!.*m/s)", units) else 1.0)


def read_input_sounding(lines: list[Line]) -> Sounding | None:
    """WRF's and CM1's: pressure (hPa), θ and vapour (g/kg) at the ground; then height, θ, vapour, u, v."""
    numeric = [index for index, line in enumerate(lines) if _only_numbers(line)]
    if len(numeric) < 2:
        return None
    rows = [line for line in lines[numeric[0] :] if line.numeric]
    if len(rows[0].cells) != 3 and len(rows[-1].cells) == 3:
        rows.reverse()
    surface, *rows = rows
    if len(surface.cells) != 3:
        if all(len(row.cells) == 5 for row in rows):
            raise surface.error(
                "an input_sounding begins with three values: pressure, θ and vapour at the ground"
            )
        return None
    pressure, theta, vapour = surface.values(("pressure", "potential temperature", "mixing ratio"))
    names = ("height", "potential temperature", "mixing ratio", "u", "v")
    values = np.array([row.values(names) for row in rows])
    if not (values[:, 0] <= 0).any():  # the first line gives no wind, so the lowest level's is carried down
        at = 0 if values[0, 0] <= values[-1, 0] else len(rows)
        values = np.insert(values, at, [0.0, theta, vapour, math.nan, math.nan], axis=0)
        rows.insert(at, surface)
    values[:, 2] /= 1000
    return model_sounding(_table(rows, names, values), 100 * pressure, 0.0)


def _only_numbers(line: Line) -> bool:
    return line.numeric and len(line.cells) >= 3 and all(to_number(cell) is not None for cell in line.cells)


def _table(rows: list[Line], names: tuple[str, ...], values: daf.Array) -> Table:
    return Table(np.array([row.number for row in rows]), dict(zip(names, values.T, strict=True)))


def _sonde(rows: list[Line], values: list[list[float]], speed_unit: float) -> Sounding:
    """From SONDE_COLUMNS in hPa, m, °C and degrees."""
    table = np.reshape(values, (-1, 6)) * (100, 1, 1, 1, 1, speed_unit)
    table[:, 2:4] += FREEZING_POINT
    return observed_sounding(_table(rows, SONDE_COLUMNS, table))


def _only_one(headers: list[Line]) -> None:
    if len(headers) > 1:
        raise headers[1].error(f"a second sounding begins here. Keep only one of the file's {len(headers)}.")


def _headings(header: Line) -> list[str]:
    cells = [cell.lower() for cell in header.cells]
    return cells[0].split() if len(cells) == 1 else cells


def _wyoming_columns(header: Line) -> list[int | None]:
    names = _headings(header)
    return [
        next((index for index, name in enumerate(names) if re.match(pattern, name)), None)
        for pattern in _WYOMING_HEADINGS
    ]


def _wyoming_cells(header: Line, row: Line) -> list[str]:
    """One cell for each heading. Missing values are blank, so a short row has to be lined up."""
    names, cells = _headings(header), row.cells
    if len(cells) > len(names):
        raise row.error(f"has {len(cells)} values under {len(names)} headings")
    if len(cells) == len(names):
        return cells
    if "" in cells or re.search("[,;|]", header.text):
        return cells + [""] * (len(names) - len(cells))
    columns = [word.end() for word in re.finditer(r"\S+", header.text.expandtabs())]
    ends = [word.end() for word in re.finditer(r"\S+", row.text.expandtabs())]
    if min(np.diff(columns)) > 5 and "\t" not in header.text.strip():
        placed = {end - ends[0] + columns[0]: cell for end, cell in zip(ends, cells, strict=False)}
        if placed.keys() <= set(columns):
            return [placed.get(column, "") for column in columns]
        if "  " in row.text.strip():
            raise row.error("has missing values, and the others do not line up with the headings")
    # The spacing is lost, but values go missing in groups, and each choice of groups leaves another count.
    dry, calm = _WYOMING_HUMIDITY, _WYOMING_WIND
    bare = dry | _WYOMING_HEAT
    for absent in (calm, dry, dry | calm, bare, bare | {"hght"}, bare | calm):
        present = [name for name in names if name not in absent]
        if len(present) == len(cells):
            return [cells[present.index(name)] if name in present else "" for name in names]
    raise row.error("has missing values, and nothing shows which they are")
