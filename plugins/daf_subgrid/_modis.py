"""Reads MODIS level-2 cloud granules, MOD06_L2 and MYD06_L2, in HDF4."""

import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere.constants import EARTH_RADIUS
from daf_common.grids import unit_vectors
from daf_subgrid._gathering import PixelReader, Retrievals

BOX = 5  # 1 km pixels along the side of a 5 km one
SCAN = 10  # rows of 1 km pixels in one sweep of the mirror
WINDOW_BAND = 1  # band 31, at 11 µm, among bands 29 and 31 to 36

_COARSE = ("Latitude", "Longitude", "Scan_Start_Time", "Solar_Zenith", "Sensor_Zenith", "Cloud_Top_Pressure")
_VARIABLES = (*_COARSE, "Brightness_Temperature", "Cloud_Optical_Thickness", "Cloud_Mask_1km")
_SIGNATURE = b"\x0e\x03\x13\x01"
_LIBRARY = threading.Lock()  # HDF4 is not thread-safe

# Scan times are atomic seconds since 1993, so they count the leap seconds that came before these months.
_EPOCH = np.datetime64("1993-01-01", "s").astype(float)
_LEAP_MONTHS = "1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
_LEAPS = np.array(_LEAP_MONTHS.split(), "datetime64[s]").astype(float)


@attrs.frozen(kw_only=True)
class ModisCloud(PixelReader):
    """MODIS cloud granules (MOD06_L2, MYD06_L2), as 1 km pixels in the columns of the model `subgrid`."""

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return 0.9 * head.startswith(_SIGNATURE)

    def read(self, path: Path, model: daf.Model | None) -> Iterable[daf.Observations]:
        return self._gather(path, _retrievals(path, _load(path)), model)


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        from pyhdf.error import HDF4Error
        from pyhdf.SD import SD
    except ImportError:
        raise daf.InputError(f'{path}: reading HDF4 needs pyhdf: pip install "daframework[modis]"') from None
    try:
        with path.open("rb") as file:
            if file.read(4) != _SIGNATURE:
                raise daf.InputError(f"{path}: is not an HDF4 file, as a MODIS granule is")
    except OSError as error:
        raise daf.InputError(f"{path}: {error.strerror}") from None
    arrays, reading, granule = {}, "its table of contents", None
    with _LIBRARY:
        try:
            granule = SD(str(path))
            if missing := [name for name in _VARIABLES if name not in granule.datasets()]:
                raise daf.InputError(
                    f"{path}: has no {', '.join(missing)}. Is it a MOD06_L2 or MYD06_L2 granule?"
                )
            for reading in _VARIABLES:
                variable = granule.select(reading)
                stored = variable.get()
                arrays[reading] = (
                    stored if reading == "Cloud_Mask_1km" else _unpack(stored, variable.attributes())
                )
                variable.endaccess()
        except daf.InputError:
            raise
        except (HDF4Error, ValueError) as error:
            raise daf.InputError(
                f"{path}: is truncated or damaged: {reading} cannot be read ({error})"
            ) from None
        finally:
            if granule is not None:
                granule.end()
    return arrays


def _unpack(stored: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """scale × (stored − offset), which is not the CF convention, and NaN for fills."""
    lowest, highest = attributes.get("valid_range", (-np.inf, np.inf))
    valid = (stored >= lowest) & (stored <= highest)
    if "_FillValue" in attributes:
        valid &= stored != np.asarray(attributes["_FillValue"]).astype(stored.dtype)
    precision = np.float64 if stored.dtype == np.float64 else np.float32
    values = attributes.get("scale_factor", 1.0) * (stored.astype(float) - attributes.get("add_offset", 0.0))
    return np.where(valid, values, np.nan).astype(precision)


def _retrievals(path: Path, arrays: dict[str, np.ndarray]) -> Retrievals:
    _check_shapes(path, arrays)
    rows, width = arrays["Cloud_Optical_Thickness"].shape
    box_of = np.minimum(np.arange(width) // BOX, arrays["Latitude"].shape[1] - 1)

    def fine(coarse: np.ndarray) -> np.ndarray:
        return coarse[np.ix_(np.arange(rows) // BOX, box_of)].ravel()

    mask = arrays["Cloud_Mask_1km"].reshape(rows * width, -1)[:, 0].astype(np.uint8)
    determined, confidence_of_clear = mask & 1, mask >> 1 & 3
    centres = mended(unit_vectors(arrays["Latitude"].astype(float), arrays["Longitude"].astype(float)))
    latitude, longitude = geolocate(centres, width)
    tops = 100 * arrays["Cloud_Top_Pressure"], arrays["Brightness_Temperature"][WINDOW_BAND]
    return Retrievals(
        values=np.stack([arrays["Cloud_Optical_Thickness"].ravel(), *map(fine, tops)]),
        cloudy=np.where(determined, confidence_of_clear < 2, np.float32(np.nan)),
        time=fine(utc_seconds(arrays["Scan_Start_Time"])),
        latitude=latitude.ravel(),
        longitude=longitude.ravel(),
        solar_zenith=fine(arrays["Solar_Zenith"]),
        view_zenith=fine(arrays["Sensor_Zenith"]),
        area=fine(box_area(centres).astype(np.float32) / BOX**2),
    )


def _check_shapes(path: Path, arrays: dict[str, np.ndarray]) -> None:
    coarse = arrays["Latitude"].shape
    if len(coarse) != 2 or coarse[0] % 2 or min(coarse) < 2:
        raise daf.InputError(f"{path}: Latitude has the shape {coarse}, and not whole scans of 5 km pixels")
    fine = arrays["Cloud_Optical_Thickness"].shape
    fits = {name: arrays[name].shape == coarse for name in _COARSE}
    bands = arrays["Brightness_Temperature"].shape
    fits["Brightness_Temperature"] = bands[1:] == coarse and bands[0] > WINDOW_BAND
    fits["Cloud_Optical_Thickness"] = len(fine) == 2 and (fine[0] / BOX, fine[1] // BOX) == coarse
    fits["Cloud_Mask_1km"] = arrays["Cloud_Mask_1km"].shape[:2] == fine
    for name in (name for name, good in fits.items() if not good):
        raise daf.InputError(f"{path}: {name} has the shape {arrays[name].shape}, but Latitude has {coarse}")


def utc_seconds(atomic: np.ndarray) -> np.ndarray:
    """Scan times as seconds since 1970."""
    return _EPOCH + atomic - np.searchsorted(_LEAPS, _EPOCH + atomic)


def mended(centres: np.ndarray) -> np.ndarray:
    """Puts stray positions back between their neighbours: real granules have longitude 0 at the date line."""
    left, own, right = centres[:, :-2], centres[:, 1:-1], centres[:, 2:]
    middle = (left + right) / 2
    stray = np.linalg.norm(own - middle, axis=2) > np.linalg.norm(right - left, axis=2)
    centres = centres.copy()
    centres[:, 1:-1][stray] = middle[stray]
    return centres


def geolocate(centres: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The 1 km pixels' latitudes and longitudes, from the unit vectors of the 5 km ones.

    Scans overlap towards the swath's edges, so each is extended from its own two rows alone.
    """
    across = (np.arange(width) - BOX // 2) / BOX
    left = np.clip(across.astype(int), 0, centres.shape[1] - 2)
    along = ((np.arange(SCAN) - BOX // 2) / BOX)[:, None]

    def refined(component: np.ndarray) -> np.ndarray:
        lines = component[:, left] + (across - left) * (component[:, left + 1] - component[:, left])
        first, second = lines[0::2, None], lines[1::2, None]
        return (first + along * (second - first)).reshape(-1, width).astype(np.float32)

    x, y, z = (refined(centres[..., axis]) for axis in range(3))
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def box_area(centres: np.ndarray) -> np.ndarray:
    """The ground in m² that each 5 km pixel adds. Differences over a whole scan leave out the overlap."""
    along, across = np.gradient(centres, axis=(0, 1))
    area = EARTH_RADIUS**2 * np.linalg.norm(np.cross(along, across), axis=-1)
    return np.where(np.isnan(area), (BOX * 1e3) ** 2, area)  # beside a gap in the positions
