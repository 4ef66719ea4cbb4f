"""The lower boundary: what a surface is, and the conditions that it sets at any time of year."""

import attrs
import numpy as np

from ._boundary_layer import land_drag
from ._column import GROUND, MOLAR_RATIO, TRIPLE_POINT, TRIPLE_PRESSURE, WATER_OFFSET, WATER_SLOPE
from ._constants import GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, REFERENCE_PRESSURE, YEAR
from ._lanes import zeros
from ._levels import Levels
from ._sphere import Sphere

MONTHS = 12
SEA_ALBEDO, ICE_ALBEDO = 0.07, 0.60  # snow is as bright as ice
REFERENCE_HUMIDITY = 0.7  # relative
HUMIDITY_EXPONENT = 3  # vapour thins out this many times faster than air


@attrs.frozen(kw_only=True, eq=False)
class Surface:
    """A climatology on the model's grid, (latitude, longitude) or (month, latitude, longitude)."""

    orography: np.ndarray
    """In m, before truncation."""
    land: np.ndarray
    """The fraction of each cell."""
    albedo: np.ndarray
    """Of land without snow."""
    land_temperature: np.ndarray
    sea_temperature: np.ndarray
    """In K; of the ice's surface where there is ice."""
    ice: np.ndarray
    snow: np.ndarray
    """The fractions of sea and of land that they cover."""
    wetness: np.ndarray
    """The soil's evaporation over that of open water."""


def humidity_near_ground(temperature: np.ndarray, pressure: np.ndarray | float) -> np.ndarray:
    """A typical specific humidity, in kg/kg."""
    vapour = TRIPLE_PRESSURE * np.exp(
        WATER_SLOPE * (temperature - TRIPLE_POINT) / (temperature - WATER_OFFSET)
    )
    return REFERENCE_HUMIDITY * MOLAR_RATIO * vapour / (pressure - (1 - MOLAR_RATIO) * vapour)


class Seasons:
    """A surface as the kernels need it, linear in time between the middles of twelve equal months."""

    def __init__(self, sphere: Sphere, levels: Levels, surface: Surface) -> None:
        self.orography = sphere.truncated(surface.orography)
        land, sea = surface.land, 1 - surface.land
        land_temperature = surface.land_temperature + LAPSE_RATE * (surface.orography - self.orography)
        land_albedo = surface.albedo + surface.snow * (ICE_ALBEDO - surface.albedo)
        values = {
            "geopotential": GRAVITY * self.orography,
            "land": land,
            "land_drag": land_drag(surface.orography),
            "land_temperature": land_temperature,
            "sea_temperature": surface.sea_temperature,
            "albedo": land * land_albedo + sea * (SEA_ALBEDO + surface.ice * (ICE_ALBEDO - SEA_ALBEDO)),
            "open_sea": sea * (1 - surface.ice),
            "wetness": surface.wetness,
        }
        self._grounds = zeros((MONTHS, *sphere.blocks), GROUND)
        for name, value in values.items():
            monthly = np.broadcast_to(value, (MONTHS, *sphere.shape))
            self._grounds[name] = np.moveaxis(sphere.blocked(monthly), 2, 0)
        temperature = land * land_temperature + sea * surface.sea_temperature
        self._terrain = _imprint_of_terrain(sphere, levels, self.orography, temperature)

    def at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The `GROUND` records, and the spectra that diffusion leaves alone."""
        month, late = divmod(time / YEAR * MONTHS - 0.5, 1)
        first, second = int(month) % MONTHS, int(month + 1) % MONTHS

        def between(table: np.ndarray) -> np.ndarray:
            out = zeros(table.shape[1:])
            return np.add(table[first], float(late) * (table[second] - table[first]), out=out)

        return between(self._grounds.view(np.float32)).view(GROUND), between(self._terrain)


def _imprint_of_terrain(
    sphere: Sphere, levels: Levels, orography: np.ndarray, temperature: np.ndarray
) -> np.ndarray:
    """The chill and dryness that sigma levels have over mountains, as a spectral state for each month.

    Diffusing them away would pump heat and vapour up the slopes.
    """
    at_sea_level = temperature + LAPSE_RATE * orography
    pressure = REFERENCE_PRESSURE * (temperature / at_sea_level) ** (1 / LAPSE_EXPONENT)
    dryness = humidity_near_ground(temperature, pressure) - humidity_near_ground(
        at_sea_level, REFERENCE_PRESSURE
    )
    n, sigma = levels.count, levels.sigma[1:, None]
    imprint = np.zeros((MONTHS, 4 * n + 1, sphere.size), np.float32)
    monthly = np.broadcast_to(dryness, (MONTHS, *sphere.shape))
    imprint[:, 2 * n + 1 : 3 * n] = sphere.to_spectra(monthly)[:, None] * sigma**HUMIDITY_EXPONENT
    imprint[:, 3 * n + 1 : 4 * n] = sphere.to_spectra(-LAPSE_RATE * orography[None]) * sigma**LAPSE_EXPONENT
    return imprint
