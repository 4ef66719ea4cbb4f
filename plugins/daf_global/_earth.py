"""An idealised Earth: rough outlines of the continents, a few ranges, and a climate from simple formulas."""

from collections.abc import Mapping

import numpy as np

from ._constants import LAPSE_RATE
from ._sphere import Sphere
from ._surface import MONTHS, Surface

# fmt: off
# Corners as (longitude, latitude), sketched to within about five degrees.
CONTINENTS = {
    "Americas": [
        (-165, 62), (-160, 71), (-95, 70), (-93, 58), (-80, 53), (-75, 62), (-56, 51), (-75, 38), (-81, 29),
        (-97, 28), (-95, 19), (-87, 20), (-80, 9), (-70, 12), (-51, 4), (-35, -7), (-41, -22), (-63, -41),
        (-68, -55), (-75, -50), (-70, -19), (-81, -5), (-79, 6), (-105, 19), (-124, 39), (-124, 49),
        (-142, 60),
    ],
    "Greenland": [(-70, 78), (-30, 83), (-20, 72), (-44, 60), (-56, 72)],
    "Africa": [
        (-17, 14), (-15, 26), (-6, 35), (10, 37), (19, 31), (33, 31), (43, 11), (51, 11), (39, -5), (40, -16),
        (30, -33), (19, -35), (12, -17), (9, 4), (-9, 4),
    ],
    "Eurasia": [
        (-9, 37), (-9, 43), (-2, 48), (9, 55), (5, 61), (22, 71), (50, 68), (100, 77), (140, 72), (180, 69),
        (180, 64), (143, 59), (138, 47), (120, 39), (121, 28), (108, 20), (107, 9), (99, 9), (91, 23),
        (80, 15), (78, 8), (70, 23), (58, 25), (56, 18), (44, 13), (34, 30), (36, 37), (24, 38), (9, 44),
    ],
    "Indonesia": [(97, 4), (118, 5), (116, -7), (105, -7)],
    "New Guinea": [(132, -1), (143, -2), (150, -10), (139, -8)],
    "Australia": [
        (114, -22), (131, -12), (144, -13), (153, -27), (148, -39), (132, -32), (115, -34),
    ],
    "Antarctica": [
        (-181, -91), (-181, -78), (-140, -75), (-75, -73), (-62, -66), (-45, -78), (-5, -70), (55, -67),
        (140, -66), (170, -72), (181, -78), (181, -91),
    ],
}
# Longitude, latitude, half widths east and north in degrees, and height in m.
RANGES = {
    "Tibet": (88, 34, 16, 6.5, 4700), "Mongolia": (100, 47, 18, 6, 1200), "Iran": (54, 34, 18, 6, 1100),
    "Rockies": (-110, 40, 9, 14, 1800), "Yukon": (-132, 60, 14, 7, 800), "Andes": (-68, -20, 4.5, 17, 2800),
    "East Africa": (37, 3, 6, 12, 1000), "South Africa": (24, -22, 9, 11, 900),
    "Greenland": (-41, 73, 14, 8, 2600), "Antarctica": (75, -81, 75, 11, 1500),
}
# The same, with the share of the soil's moisture that is missing.
DESERTS = {
    "Sahara": (12, 23, 30, 9, 1.0), "Arabia": (52, 26, 16, 11, 1.0), "Gobi": (88, 41, 25, 7, 0.9),
    "Outback": (131, -25, 14, 8, 0.9), "Kalahari": (19, -25, 7, 7, 0.8), "Sonora": (-111, 33, 9, 8, 0.8),
}
# The same, with an anomaly of the sea's temperature in K.
CURRENTS = {
    "warm pool": (140, -2, 60, 16, 1.6), "cold tongue": (-100, -4, 35, 9, -2.5),
    "Peru": (-80, -20, 14, 14, -2.5), "Benguela": (6, -20, 14, 13, -2.5),
    "California": (-125, 30, 14, 12, -2.5), "North Atlantic": (-5, 65, 30, 14, 6.0),
    "Labrador": (-60, 50, 12, 9, -5.0), "Okhotsk": (148, 50, 18, 9, -5.0),
}
# fmt: on
PLAINS, ICE_SHEET = 300.0, 1900.0  # m
FREEZING_SEA = 271.4  # K
_SAMPLES = 3  # across a cell, for the fraction of land


def idealised_earth(sphere: Sphere) -> Surface:
    latitude = sphere.latitude[:, None]
    land = _land_fraction(sphere)
    antarctic = 1 / (1 + np.exp((latitude + 71) / 2))
    orography = land * (PLAINS + ICE_SHEET * antarctic) + np.sqrt(land) * _patches(sphere, RANGES)
    desert = np.minimum(1, _patches(sphere, DESERTS))
    land_temperature = _land_temperature(latitude) + 2 * desert - LAPSE_RATE * orography
    water = _sea_temperature(latitude) + _patches(sphere, CURRENTS)
    ice = np.clip((FREEZING_SEA + 1 - water) / 3, 0, 1)
    over_ice = np.minimum(FREEZING_SEA, _land_temperature(latitude))
    return Surface(
        orography=orography,
        land=land,
        albedo=0.15 + 0.17 * desert,
        land_temperature=land_temperature,
        sea_temperature=(1 - ice) * np.maximum(FREEZING_SEA, water) + ice * over_ice,
        ice=ice,
        snow=np.clip((273 - land_temperature) / 10, 0, 1),
        wetness=0.75 * (1 - desert),
    )


def _summer(lag: float) -> np.ndarray:
    """1 in the northern summer and −1 in its winter, so many days after the solstices: (month, 1, 1)."""
    day = (np.arange(MONTHS)[:, None, None] + 0.5) * 365 / MONTHS
    return -np.cos(2 * np.pi * (day + 10 - lag) / 365)


def _sea_temperature(latitude: np.ndarray) -> np.ndarray:
    """Flat in the tropics and steep in middle latitudes, with the warmest water following the sun."""
    shifted = np.radians(latitude - 2 - 6 * _summer(60))
    profile = np.sin(np.minimum(np.pi / 2, 1.2 * np.abs(shifted))) ** 2
    return 300.8 - 32.5 * (0.45 * profile + 0.55 * profile**2)


def _land_temperature(latitude: np.ndarray) -> np.ndarray:
    """At sea level. The wide northern continents have the larger seasons."""
    sine = np.sin(np.radians(latitude))
    seasons = np.where(latitude > 0, 21, 9) * sine * np.sqrt(np.abs(sine))
    return 301 - 30 * sine**2 - 11 * sine**4 + seasons * _summer(28)


def _patches(sphere: Sphere, table: Mapping[str, tuple[float, ...]]) -> np.ndarray:
    """The sum of elliptical bumps with fairly flat tops."""
    total = np.zeros(sphere.shape)
    for east, north, width, breadth, size in table.values():
        across = ((sphere.longitude - east + 180) % 360 - 180) / width
        total += size * np.exp(-(np.hypot(across, (sphere.latitude[:, None] - north) / breadth) ** 3))
    return total


def _land_fraction(sphere: Sphere) -> np.ndarray:
    offsets = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * sphere.longitude[1]
    north = (sphere.latitude[:, None] + offsets).reshape(-1, 1)
    east = ((sphere.longitude[:, None] + offsets).reshape(-1) + 180) % 360 - 180
    inside = np.any([_inside(corners, east, north) for corners in CONTINENTS.values()], axis=0)
    return inside.reshape(sphere.shape[0], _SAMPLES, -1, _SAMPLES).mean(axis=(1, 3))


def _inside(corners: list[tuple[int, int]], east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """A point is in a polygon if an odd number of edges lie due east of it."""
    inside = np.zeros((north.size, east.size), bool)
    for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
        if y0 != y1:
            inside ^= ((y0 > north) != (y1 > north)) & (east < x0 + (north - y0) * (x1 - x0) / (y1 - y0))
    return inside
