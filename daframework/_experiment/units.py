"""Converts observations to the units that their operator predicts."""

import functools
import re
from typing import Any

from daframework._errors import InputError

_SPELLINGS = {
    **dict.fromkeys(("c", "°c", "degc", "deg c", "deg_c", "degrees c", "degrees_c", "celsius"), "degC"),
    **dict.fromkeys(("f", "°f", "degf", "deg f", "fahrenheit"), "degF"),
    **dict.fromkeys(("degk", "deg k", "kelvin"), "K"),
    **dict.fromkeys(("mb", "mbar", "millibar", "millibars", "hpa"), "hPa"),
    **dict.fromkeys(("degrees_north", "degree_north", "degrees_east", "degree_east", "degrees"), "degree"),
    **dict.fromkeys(("kt", "kts", "knots"), "knot"),
    **dict.fromkeys(("1", "-", "none", "unitless"), "dimensionless"),
    "%": "percent",
    "cfs": "ft^3/s",
    "cumecs": "m^3/s",
    "gpm": "m",
    "dbz": "dBZ",
}
_PLAIN = re.compile(r"(?:[^\W\d]|[ */.()%°²³⁻¹]|(?:\^|\*\*)?-?\d{1,2}(?![\d^]|\s*\*\*)){1,60}")


def conversion(source: str, target: str) -> tuple[float, float]:
    """`(scale, offset)` with target = scale × source + offset. An unknown unit ("") converts to any."""
    given, wanted = _spelled(source), _spelled(target)
    if not given or not wanted or given == wanted:
        return 1.0, 0.0
    try:
        if not (_PLAIN.fullmatch(given) and _PLAIN.fullmatch(wanted)):
            raise ValueError("not a plain product of units")
        quantity = _units().Quantity
        zero, one, many = (float(quantity(x, given).to(wanted).magnitude) for x in (0.0, 1.0, 1024.0))
    except Exception as error:  # pint's parser raises many kinds
        unknown = type(error).__name__ == "UndefinedUnitError"
        why = f': "{min(error.unit_names)}" is no unit that we know' if unknown else ""  # type: ignore[attr-defined]
        raise InputError(f'is in "{source}", which cannot be converted to "{target}"{why}') from None
    scale = (many - zero) / 1024
    if not abs(one - zero - scale) <= 1e-9 * abs(scale):
        raise InputError(f'is in "{source}", which is not a multiple of "{target}"')
    return float(f"{scale:.14g}"), zero


def _spelled(unit: str) -> str:
    unit = unit.strip()
    unit = _SPELLINGS.get(unit.lower(), unit)
    return re.sub(r"(?<=[A-Za-z])(-?\d)", r"**\1", unit)  # CF writes m s-1


@functools.cache
def _units() -> Any:
    import pint

    return pint.UnitRegistry()
