"""What every format gives: frames of values on a mesh of pixels."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common.times import seconds_of

DEGREES, MODEL = "degrees", "model"

_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[-_T. ]?(\d\d)(?:[-:h]?(\d\d))?(?:[-:]?(\d\d))?(?!\d)"
)


@attrs.frozen(eq=False)
class Mesh:
    """The centres of the pixels, as two arrays (row, column)."""

    east: np.ndarray
    north: np.ndarray
    projection: Any
    """`DEGREES`, `MODEL`, a text or a table of CF attributes for pyproj, or None if the file does not say."""

    @classmethod
    def of_axes(cls, east: np.ndarray, north: np.ndarray, projection: Any) -> "Mesh":
        shape = len(north), len(east)
        return cls(np.broadcast_to(east, shape), np.broadcast_to(north[:, None], shape), projection)

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for frames that share their pixels."""
        corners = np.ix_((0, -1), (0, -1))
        return (
            self.east.shape,
            self.east[corners].tobytes(),
            self.north[corners].tobytes(),
            str(self.projection),
        )


@attrs.frozen(kw_only=True, eq=False)
class Frame:
    """One map. Whatever the file does not say is None."""

    mesh: Mesh
    load: Callable[[], np.ndarray]
    """Gives the values, with NaN where they are missing. Call it before asking for the next frame."""
    time: float | None = None
    """The end of the interval that it stands for, in seconds since 1970."""
    interval: float | None = None
    units: str | None = None


def time_in_name(name: str) -> float | None:
    """The last date with an hour in a name such as RW_20221018-0050.asc."""
    for match in reversed(list(_STAMP.finditer(name))):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        try:
            return seconds_of(datetime.datetime(year, month, day, hour, minute, second))
        except ValueError:
            continue
    return None


def to_degrees(projection: Any) -> Callable[[Any, Any], tuple[Any, Any]]:
    """A function from a mesh's coordinates to longitude and latitude."""
    if projection == DEGREES:
        return lambda east, north: (east, north)
    try:
        import pyproj
    except ImportError:
        raise daf.InputError('a map projection needs pyproj: pip install "daframework[grib]"') from None
    try:
        crs = pyproj.CRS.from_cf(projection) if isinstance(projection, dict) else pyproj.CRS(projection)
        return pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise daf.InputError(f"its projection is not understood: {error}") from None
