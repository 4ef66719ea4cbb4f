"""The atmosphere on pressure levels, and its interpolation to a model's columns."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere.constants import EPSILON, GRAVITY, R_DRY, STANDARD_LAPSE_RATE
from daf_common import gridded
from daf_common.grids import bracket


@attrs.frozen(kw_only=True, eq=False)
class Analysis:
    """The atmosphere at one time. Fields are (level, latitude, longitude), and every axis rises."""

    path: Path
    time: float | None
    """Seconds since 1970, if the file says."""
    times: list[float]
    """Those of all the file's analyses."""
    pressure: np.ndarray
    """Pa, so the top comes first."""
    latitude: np.ndarray
    longitude: np.ndarray
    """Degrees east, without a jump inside a region: it may run past 360."""
    u: np.ndarray
    v: np.ndarray
    temperature: np.ndarray
    height: np.ndarray
    """Geopotential height, m."""
    humidity: np.ndarray
    """Specific humidity, kg/kg."""

    @property
    def is_global(self) -> bool:
        return gridded.covers_globe(self.latitude, self.longitude)

    def columns(self, latitude: Any, longitude: Any) -> dict[str, np.ndarray]:
        """u, v, temperature, height and humidity, bilinear at points that broadcast: (level, *points)."""
        north, east = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(longitude, float))
        meridians, turned = self.longitude, self.longitude[0] + (east - self.longitude[0]) % 360
        if self.is_global:
            meridians = np.append(meridians, meridians[0] + 360)
        else:
            outside = (north < self.latitude[0]) | (north > self.latitude[-1]) | (turned > meridians[-1])
            if outside.any():
                point = f"{north[outside][0]:g}°N, {east[outside][0]:g}°E"
                raise daf.InputError(
                    f"{self.path} covers {gridded.extent(self.latitude, meridians)}, but not {point}"
                )
        (row, up), (first, right) = bracket(self.latitude, north), bracket(meridians, turned)
        second = (first + 1) % self.longitude.size

        def interpolated(field: np.ndarray) -> np.ndarray:
            lower, upper = (
                (1 - right) * field[:, j, first] + right * field[:, j, second] for j in (row, row + 1)
            )
            return (1 - up) * lower + up * upper

        return {
            name: interpolated(getattr(self, name))
            for name in ("u", "v", "temperature", "height", "humidity")
        }

    def pressure_at(self, columns: Mapping[str, np.ndarray], height: Any) -> np.ndarray:
        """The hydrostatic pressure at one height above sea level in each of `columns`."""
        upper = np.clip((columns["height"] >= height).sum(axis=0) - 1, 0, self.pressure.size - 2)
        pair = np.stack([upper, upper + 1])
        (top, bottom), (cold, warm), (_, humidity) = (
            np.take_along_axis(columns[name], pair, 0) for name in ("height", "temperature", "humidity")
        )
        # With a steady lapse rate, ln p changes with height over the mean temperature on the way.
        share = np.maximum(0, (height - bottom) / (top - bottom))
        share *= (warm + cold) / (2 * warm + np.minimum(1, share) * (cold - warm))
        between = self.pressure[upper + 1] * (self.pressure[upper] / self.pressure[upper + 1]) ** share
        depth = np.maximum(0, bottom - height)
        virtual = (warm + STANDARD_LAPSE_RATE * depth / 2) * (1 + (1 / EPSILON - 1) * humidity)
        return between * np.exp(GRAVITY * depth / (R_DRY * virtual))

    def on_pressures(self, columns: Mapping[str, np.ndarray], pressure: np.ndarray) -> dict[str, np.ndarray]:
        """`columns` at the pressures (new level, *points), linear in ln p.

        Beyond the levels the nearest value holds, but the temperature goes on rising downwards.
        """
        index, weight = bracket(np.log(self.pressure), np.log(pressure))
        found = {
            name: (1 - weight) * np.take_along_axis(field, index, 0)
            + weight * np.take_along_axis(field, index + 1, 0)
            for name, field in columns.items()
        }
        below = np.maximum(1, pressure / self.pressure[-1])
        found["temperature"] *= below ** (R_DRY * STANDARD_LAPSE_RATE / GRAVITY)
        return found
