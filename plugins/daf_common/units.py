"""Units as files spell them. Each table gives the scale and the offset to SI, by `spelling`."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, TypeAlias

Conversions: TypeAlias = Mapping[str, tuple[float, float]]

KNOT = 1852 / 3600  # m/s
UNCHANGED = (1.0, 0.0)


def named(names: str, scale: float = 1.0, offset: float = 0.0) -> dict[str, tuple[float, float]]:
    """A table for the spellings of one unit, separated by spaces."""
    return dict.fromkeys(names.split(), (scale, offset))


PRESSURE = named("pa pascal pascals") | named("hpa mb mbar millibar millibars", 100.0) | named("kpa", 1e3)
TEMPERATURE = named("k degk kelvin") | named("c degc °c celsius degree_celsius degrees_celsius", 1.0, 273.15)
LENGTH = named("m metre metres meter meters") | named("km kilometre kilometres kilometer kilometers", 1e3)
SPEED = named("m/s ms-1") | named("knots kt", KNOT)
FRACTION = named("1 fraction 0-1 (0-1)") | named("% percent", 0.01)
MASS_FRACTION = named("1 kg/kg kgkg-1") | named("g/kg gkg-1", 1e-3)
DEGREES = named("degree degrees deg °")


def spelling(stated: Any) -> str:
    """One form for "kg m**-2", "Kg.m^-2" and "kg m⁻²"."""
    return re.sub(r"[\s*^]|\.(?!\d)", "", unicodedata.normalize("NFKC", str(stated)).lower()).replace(
        "−", "-"
    )


def converted(values: Any, stated: Any, conversions: Conversions) -> Any:
    """In SI. Values in a unit that is not in the table stay as they are."""
    scale, offset = conversions.get(spelling(stated), UNCHANGED)
    return values * scale + offset


def geographic_axis(stated: Any) -> str | None:
    """The axis, latitude or longitude, that these units mark in one of CF's spellings."""
    if found := re.fullmatch(r"degrees?_?(?:(e|east)|n|north)", spelling(stated)):
        return "longitude" if found[1] else "latitude"
    return None
