"""Two standard tests of a dry dynamical core."""

import numpy as np

from daf_common.lanes import WIDTH

from ._constants import DAY, GAS_CONSTANT, GRAVITY, KAPPA, RADIUS, REFERENCE_PRESSURE, ROTATION
from ._core import Fields
from ._levels import Levels
from ._sphere import Sphere

# Jablonowski and Williamson (2006)
JET_SPEED = 35.0  # m/s
JET_SIGMA = 0.252
TROPOPAUSE_SIGMA = 0.2
STRATOSPHERIC_WARMING = 4.8e5  # K
BUMP_LATITUDE, BUMP_LONGITUDE = np.radians(40), np.radians(20)

# Held and Suarez (1994)
BOUNDARY_LAYER_TOP = 0.7
AIR_TIME, SURFACE_TIME, FRICTION_TIME = 40 * DAY, 4 * DAY, DAY


def _jet_shapes(sphere: Sphere) -> tuple[np.ndarray, np.ndarray]:
    """The geopotential that balances the curvature and the Coriolis force, per u² and per u."""
    sine, cosine = sphere.sine[:, None], sphere.cosine[:, None]
    curvature = 10 / 63 - 2 * sine**6 * (cosine**2 + 1 / 3)
    return curvature, (1.6 * cosine**3 * (sine**2 + 2 / 3) - np.pi / 4) * RADIUS * ROTATION


def jet_orography(sphere: Sphere) -> np.ndarray:
    """The surface height under which the jet has uniform surface pressure."""
    curvature, coriolis = _jet_shapes(sphere)
    speed = JET_SPEED * np.cos((1 - JET_SIGMA) * np.pi / 2) ** 1.5
    return np.broadcast_to(speed * (curvature * speed + coriolis) / GRAVITY, sphere.shape)


def baroclinic_jet(sphere: Sphere, levels: Levels, bump: float) -> Fields:
    """A steady but unstable jet in each hemisphere, with a bump of so many m/s to set off a wave."""
    sigma, sine, cosine = levels.sigma[:, None, None], sphere.sine[:, None], sphere.cosine[:, None]
    phase = (sigma - JET_SIGMA) * np.pi / 2
    speed = JET_SPEED * np.cos(phase) ** 1.5
    curvature, coriolis = _jet_shapes(sphere)
    mean = 288 * sigma ** (0.005 * GAS_CONSTANT / GRAVITY)
    mean += STRATOSPHERIC_WARMING * np.maximum(0, TROPOPAUSE_SIGMA - sigma) ** 5
    shear = 0.75 * np.pi * sigma * JET_SPEED * np.sin(phase) * np.sqrt(np.cos(phase))
    along = cosine * np.cos(BUMP_LATITUDE) * np.cos(np.radians(sphere.longitude) - BUMP_LONGITUDE)
    angle = np.arccos(np.clip(sine * np.sin(BUMP_LATITUDE) + along, -1, 1))
    calm = np.zeros((levels.count, *sphere.shape))
    return {
        "u": speed * (2 * sine * cosine) ** 2 + bump * np.exp(-((10 * angle) ** 2)),
        "v": calm,
        "temperature": calm + mean + shear * (2 * curvature * speed + coriolis) / GAS_CONSTANT,
        "humidity": calm,
        "surface_pressure": np.full(sphere.shape, REFERENCE_PRESSURE),
    }


def _depth_in_boundary_layer(levels: Levels) -> np.ndarray:
    return np.maximum(0, (levels.sigma - BOUNDARY_LAYER_TOP) / (1 - BOUNDARY_LAYER_TOP))


def rayleigh_friction(levels: Levels) -> np.ndarray:
    """Held and Suarez's friction, as a rate of damping for each row of the spectral state."""
    rates = np.tile(_depth_in_boundary_layer(levels) / FRICTION_TIME, 2)
    return np.pad(rates, (0, 2 * levels.count + 1))[:, None]


class NewtonianCooling:
    """Held and Suarez's relaxation of temperature: a `Forcing`."""

    def __init__(self, sphere: Sphere, levels: Levels) -> None:
        cosine_squared = sphere.cosine.reshape(-1, 1, WIDTH) ** 2
        near_surface = _depth_in_boundary_layer(levels)[:, None] * cosine_squared**2
        self._rate = (1 / AIR_TIME + (1 / SURFACE_TIME - 1 / AIR_TIME) * near_surface).astype(np.float32)
        self._cosine_squared = cosine_squared.astype(np.float32)
        self._log_sigma = np.log(levels.sigma[:, None]).astype(np.float32)

    def __call__(self, grid: np.ndarray, forcing: np.ndarray, step: int) -> None:
        log_pressure = grid["old_log_pressure"][:, :, None] + self._log_sigma
        potential = 315 - 60 * (1 - self._cosine_squared) - 10 * log_pressure * self._cosine_squared
        equilibrium = np.maximum(200, potential * np.exp(KAPPA * log_pressure))
        forcing["heating"] = self._rate * (equilibrium - grid["old_temperature"])
