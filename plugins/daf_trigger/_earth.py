"""Where the domain lies on the Earth, and how high the sun stands over it."""

import math
from typing import Any

import attrs
import numpy as np

from daf_atmosphere.constants import EARTH_RADIUS, EARTH_ROTATION

_DAY, _YEAR = 86400.0, 365.2422 * 86400  # s
_OBLIQUITY = math.radians(23.44)
_SOLSTICE = -9.7 * _DAY  # that of December 1969, in seconds since 1970


@attrs.frozen
class Site:
    """An azimuthal equidistant map about the domain's centre. Positions are metres from that centre."""

    latitude: float
    longitude: float

    @property
    def coriolis(self) -> float:
        return 2 * EARTH_ROTATION * math.sin(math.radians(self.latitude))

    def to_plane(self, latitude: Any, longitude: Any) -> tuple[np.ndarray, np.ndarray]:
        own, north = math.radians(self.latitude), np.radians(latitude)
        turn = np.radians(longitude - self.longitude)
        x = np.cos(north) * np.sin(turn)
        y = math.cos(own) * np.sin(north) - math.sin(own) * np.cos(north) * np.cos(turn)
        up = math.sin(own) * np.sin(north) + math.cos(own) * np.cos(north) * np.cos(turn)
        scale = EARTH_RADIUS / np.sinc(np.arctan2(np.hypot(x, y), up) / np.pi)
        return scale * x, scale * y

    def to_sphere(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude, in degrees."""
        own, arc = math.radians(self.latitude), np.hypot(x, y) / EARTH_RADIUS
        scale = np.sinc(arc / np.pi) / EARTH_RADIUS
        north = np.arcsin(math.sin(own) * np.cos(arc) + math.cos(own) * scale * y)
        turn = np.arctan2(scale * x, math.cos(own) * np.cos(arc) - math.sin(own) * scale * y)
        return np.degrees(north), self.longitude + np.degrees(turn)

    def grid_wind(self, east: Any, north: Any, longitude: Any) -> tuple[np.ndarray, np.ndarray]:
        """A wind along the map's axes, which turn from east and north as the meridians converge."""
        angle = np.radians(longitude - self.longitude) * math.sin(math.radians(self.latitude))
        return east * np.cos(angle) - north * np.sin(angle), north * np.cos(angle) + east * np.sin(angle)

    def sunshine(self, time: float) -> float:
        """The cosine of the zenith angle at seconds since 1970, or 0 at night."""
        declination = -_OBLIQUITY * math.cos(2 * math.pi * (time - _SOLSTICE) / _YEAR)
        hour, own = 2 * math.pi * (time / _DAY + self.longitude / 360 - 0.5), math.radians(self.latitude)
        height = math.sin(own) * math.sin(declination)
        return max(height + math.cos(own) * math.cos(declination) * math.cos(hour), 0.0)
