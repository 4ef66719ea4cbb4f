"""What the column is given: its grid, its base state, and the updraft and moistening that drive it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from daf_atmosphere.clock import steps
from daf_atmosphere.constants import FREEZING_POINT, GRAVITY, L_VAPORISATION, R_VAPOUR
from daf_atmosphere.thermodynamics import saturation_vapour_pressure

LAYERS = 60
THICKNESS = 250.0  # m
STEP = 5.0  # s
HEIGHTS = (np.arange(LAYERS) + 0.5) * THICKNESS

SURFACE_TEMPERATURE = 300.0  # K
SURFACE_PRESSURE = 1e5  # Pa
SURFACE_HUMIDITY = 18e-3  # kg/kg
DRY_LAPSE_RATE = 9.77e-3  # K/m

# The authors' values. One layer lies 0.06 K below freezing, so hundredths of a degree matter.
_R_DRY = 287.06  # J/(kg K)
_CP_DRY = 1004.5  # J/(kg K)
_EPSILON = 0.622

# Posselt and Vukicevic (2010). Each profile is a bump; its peak, height and half-width vary linearly in time.
_TIMES = 3600.0 * np.arange(4)
_UPDRAFT = ((2.5, 5.0, 2.5, 0.0), (2500, 5000, 7500, 7500), (1000, 5000, 2500, 2500))  # m/s, m, m
_MOISTENING = (np.array([5, 5, 5, 0]) * 1e-3 / 3600, (2000, 7000, 5000, 5000), (1000, 7000, 5000, 5000))
DURATION = float(_TIMES[-1])


class Profile(NamedTuple):
    """The base state at a set of heights."""

    temperature: np.ndarray
    pressure: np.ndarray
    vapour: np.ndarray
    density: np.ndarray


class Forcing(NamedTuple):
    """The steps that span an interval. The profiles have the shape (steps, layers)."""

    seconds: np.ndarray
    updraft: np.ndarray  # m/s, through the floor of each layer
    moistening: np.ndarray  # 1/s


def _saturation(temperature: np.ndarray | float, pressure: np.ndarray | float) -> np.ndarray:
    """Specific humidity at saturation, over ice where it freezes."""
    partial = saturation_vapour_pressure(temperature) * np.minimum(temperature / FREEZING_POINT, 1) ** 2.66
    return _EPSILON * partial / (pressure - (1 - _EPSILON) * partial)


def _profile(temperature: np.ndarray, pressure: np.ndarray) -> Profile:
    vapour = np.minimum(_saturation(temperature, pressure), SURFACE_HUMIDITY)
    return Profile(temperature, pressure, vapour, pressure / (_R_DRY * temperature * (1 + 0.61 * vapour)))


def _one_layer_up(temperature: float, pressure: float, lapse_rate: float) -> tuple[float, float]:
    cooling = lapse_rate * THICKNESS
    scale_height = _R_DRY * (temperature - cooling / 2) / GRAVITY
    return temperature - cooling, pressure * math.exp(-THICKNESS / scale_height)


def _adiabat() -> Profile:
    """Surface air lifted to each boundary between layers: dry at first, then saturated."""
    path = [(SURFACE_TEMPERATURE, SURFACE_PRESSURE)]
    for _ in range(LAYERS):
        lifted = _one_layer_up(*path[-1], DRY_LAPSE_RATE)
        saturation = float(_saturation(*lifted))
        if saturation < SURFACE_HUMIDITY:
            middle = (path[-1][0] + lifted[0]) / 2
            latent = L_VAPORISATION * saturation / middle
            slowing = (1 + latent / _R_DRY) / (1 + latent * L_VAPORISATION / (_CP_DRY * R_VAPOUR * middle))
            lifted = _one_layer_up(*path[-1], DRY_LAPSE_RATE * slowing)
        path.append(lifted)
    return _profile(*np.transpose(path))


FACES = _adiabat()
CENTRES = _profile(
    (FACES.temperature[:-1] + FACES.temperature[1:]) / 2, np.sqrt(FACES.pressure[:-1] * FACES.pressure[1:])
)
AIR_MASS = CENTRES.density * THICKNESS  # kg/m², of each layer


def _bump(times: np.ndarray, table: tuple, power: int) -> np.ndarray:
    peak, centre, half_width = (np.interp(times, _TIMES, row)[:, None] for row in table)
    distance = np.abs(HEIGHTS - centre) / half_width
    return np.where(distance < 1, peak * np.cos(np.pi / 2 * distance) ** power, 0.0)


@functools.lru_cache(maxsize=32)
def forcing(start: float, stop: float, precision: str) -> Forcing:
    """Steps end at multiples of `STEP`, so an interval that is cut at one of them gives the same result."""
    edges = np.array(steps(start, stop, STEP), float)
    updraft = _bump(edges[:-1], _UPDRAFT, 4)
    updraft[:, 0] = 0
    parts = np.diff(edges), updraft, _bump(edges[:-1], _MOISTENING, 2)
    return Forcing(*(part.astype(precision) for part in parts))
