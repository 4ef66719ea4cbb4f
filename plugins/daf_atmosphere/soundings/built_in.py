"""Soundings that need no file."""

from collections.abc import Callable

import numpy as np

from daf_atmosphere.constants import CP_DRY, GRAVITY
from daf_atmosphere.soundings.sounding import Sounding, balance, vapour_from_humidity

# The Del City storm's environment as distributed with ARPS, at 250, 750, ... 16750 m.
# fmt: off
DEL_CITY_THETA = (
    303, 303, 304, 305, 307, 309, 311.2, 313.5, 315.5, 317.5, 319, 320.5, 321.8, 323.2, 324.6, 326, 327.5,
    329, 331, 333.5, 336, 338.5, 341, 343.6, 346, 351, 358, 366, 374, 382, 390, 398, 406, 414,
)
DEL_CITY_HUMIDITY = (
    0.71, 0.808, 0.855, 0.866, 0.893, 0.877, 0.829, 0.746, 0.769, 0.781, 0.772, 0.719, 0.649, 0.601, 0.632,
    0.63, 0.563, 0.574, 0.586, 0.53, 0.35, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
)
DEL_CITY_U = (
    -12, -10.4, -9.2, -7.8, -6.2, -4.4, -3.5, -0.5, 1.5, 3.6, 6.1, 8.6, 11, 13.4, 16, 18.4, 20.4, 22.4, 23.7,
    24.3, 24.4, 24, 23.4, 22.6, 21.8, 21, 20, 19, 18, 17, 16, 15, 15, 15,
)
DEL_CITY_V = (
    -3, 2, 4.7, 6, 7, 8, 8.8, 9.6, 10.8, 12.5, 13.7, 14.1, 13.5, 11.4, 6.6, 1, -3, -6, -8.5, -10, -11, -11.8,
    -11.7, -11.2, -10.2, -8.8, -7.6, -6.8, -6.3, -6, -5.7, -5.4, -5.4, -5.4,
)
# fmt: on


def del_city() -> Sounding:
    """20 May 1977 (Ray et al. 1981). The storm's motion, (3, 14) m/s, is already subtracted."""
    height = np.append(0.0, 250.0 + 500.0 * np.arange(len(DEL_CITY_THETA)))
    theta, humidity, u, v = (
        np.array((table[0], *table), dtype=float)
        for table in (DEL_CITY_THETA, DEL_CITY_HUMIDITY, DEL_CITY_U, DEL_CITY_V)
    )
    _, vapour = balance(
        height, 965e2, lambda pressure: (theta, vapour_from_humidity(pressure, theta, humidity))
    )
    return Sounding(height, theta, vapour, u, v, 965e2, source="del-city")


def weisman_klemp() -> Sounding:
    """Weisman and Klemp (1982), Eqs. 1 and 2, with the quarter circle of Weisman and Rotunno (2000)."""
    height = np.arange(0.0, 30001.0, 50.0)
    tropopause = 12e3
    shape = np.minimum(height / tropopause, 1) ** 1.25
    theta = (300 + 43 * shape) * np.exp(GRAVITY * np.maximum(height - tropopause, 0) / (CP_DRY * 213.0))
    humidity = 1 - 0.75 * shape
    _, vapour = balance(
        height, 1e5, lambda p: (theta, np.minimum(vapour_from_humidity(p, theta, humidity), 14e-3))
    )
    angle = np.pi / 2 * np.minimum(height / 2e3, 1)
    u = 7 * (1 - np.cos(angle)) + np.interp(height, (2e3, 6e3), (0.0, 24.0))
    return Sounding(height, theta, vapour, u, 7 * np.sin(angle), 1e5, source="weisman-klemp")


BUILT_IN: dict[str, Callable[[], Sounding]] = {"del-city": del_city, "weisman-klemp": weisman_klemp}
