"""Mixing by eddies, whose viscosity K has the prognostic equation of Klemp and Wilhelmson (1978)."""

from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import CP_DRY, EPSILON, GRAVITY, L_VAPORISATION, R_DRY, R_VAPOUR
from daf_atmosphere.microphysics.goddard import Water
from daf_atmosphere.vector_math import inline, interleave_loops_above, like, prefer_wide_vectors
from daf_column._environment import LAYERS, THICKNESS
from daf_column._layout import LANES, stage, water_of

BACKGROUND = 15.0  # m²/s
MOST_VISCOUS = 200.0  # m²/s
_MIXING_CONSTANT = 0.2
_DISSIPATION_CONSTANT = 0.7
_PRODUCTION = (_MIXING_CONSTANT * THICKNESS) ** 2 / 2  # m²
_DISSIPATION = _DISSIPATION_CONSTANT / (2 * _MIXING_CONSTANT * THICKNESS**2)  # 1/m²
_BUOYANCY_WEIGHT = 3.0  # the inverse Prandtl number in the production of eddies
_CLOUDY = 1e-5  # kg/kg
_LIGHTNESS = 1 / EPSILON - 1  # of vapour


class Mixing(NamedTuple):
    """Diffusivity times difference across a face: the downward flux, times Δz/ρ."""

    cloud: float
    rain: float
    ice: float
    snow: float
    graupel: float


class Thermal(NamedTuple):
    """The base state of a layer. It is read before a loop over members: reads inside would keep it scalar."""

    theta: float
    temperature: float
    latent_warming: float  # of θ, for each unit of water condensed


@inline
def thermal_of(layer: np.record) -> Thermal:
    return Thermal(layer.theta, layer.temperature, layer.latent_warming)


@inline
def _saturated_difference(lower: Water, upper: Water, below: Thermal, above: Thermal) -> float:
    """The difference that drives the flux of cloud where both layers are saturated.

    Eddies there mix total water and equivalent potential temperature, and the vapour follows the
    temperature. The flux of cloud is that of total water less that of vapour.
    """
    half = like(above.theta, 0.5)
    theta, warming = half * (below.theta + above.theta), half * (below.latent_warming + above.latent_warming)
    slope = like(half, CP_DRY / R_VAPOUR) * warming / (theta * theta) * half * (lower.vapour + upper.vapour)
    vapour = upper.vapour - lower.vapour
    total = vapour + (upper.cloud - lower.cloud) + (upper.ice - lower.ice)
    return total - slope * (above.theta - below.theta + warming * vapour) / (like(half, 1) + slope * warming)


@inline
def mixing(lower: Water, upper: Water, below: Thermal, above: Thermal, eddy: float) -> Mixing:
    """The mixing between two layers. In cloud, heat and water mix twice as fast as momentum."""
    background, cloudy = like(eddy, BACKGROUND), like(eddy, _CLOUDY)
    saturated = like(eddy, 2) * eddy * _saturated_difference(lower, upper, below, above)
    cloud, ice = upper.cloud - lower.cloud, upper.ice - lower.ice
    return Mixing(
        background * cloud + (saturated if min(lower.cloud, upper.cloud) >= cloudy else eddy * cloud),
        (background + eddy) * (upper.rain - lower.rain),
        background * ice + (saturated if min(lower.ice, upper.ice) >= cloudy else eddy * ice),
        (background + eddy) * (upper.snow - lower.snow),
        (background + eddy) * (upper.graupel - lower.graupel),
    )


@inline
def _stability(lower: Water, q: Water, upper: Water, below: Thermal, here: Thermal, above: Thermal) -> float:
    """N², the square of the buoyancy frequency, of clear or of cloudy air."""
    one = like(q.vapour, 1)
    warming = above.theta - below.theta
    clear = warming + like(one, _LIGHTNESS) * (above.theta * upper.vapour - below.theta * lower.vapour)

    latent = like(one, L_VAPORISATION / R_DRY) / here.temperature * q.vapour
    moist = (one + latent) / (one + like(one, EPSILON * L_VAPORISATION / CP_DRY) / here.temperature * latent)
    equivalent = warming + above.latent_warming * upper.vapour - below.latent_warming * lower.vapour
    loading = (upper.vapour - lower.vapour) + (upper.cloud - lower.cloud) + (upper.ice - lower.ice)
    cloudy = moist * equivalent - here.theta * loading

    difference = clear if q.cloud + q.ice < like(one, _CLOUDY) else cloudy
    return like(one, GRAVITY / (2 * THICKNESS)) / here.theta * difference


@inline
def _spreading(eddy: float, neighbour: float) -> float:
    return like(eddy, 0.5 / THICKNESS**2) * (like(eddy, BACKGROUND) + neighbour + eddy) * (neighbour - eddy)


@stage
def find_eddy_change(column: np.ndarray, updraft: np.ndarray, dt: float) -> None:
    """Eddies grow by buoyancy and by the updraft's stretching, spread, and decay."""
    prefer_wide_vectors()
    for k in range(1, LAYERS + 1):
        below, layer, above = column[k - 1], column[k], column[k + 1]
        thermals = thermal_of(below), thermal_of(layer), thermal_of(above)
        stretching = ((updraft[k] if k < LAYERS else like(dt, 0)) - updraft[k - 1]) * like(dt, 1 / THICKNESS)
        for m in range(LANES):
            eddy = layer.eddy[m]
            stability = _stability(water_of(below, m), water_of(layer, m), water_of(above, m), *thermals)
            forcing = like(dt, 2) * stretching * stretching - like(dt, _BUOYANCY_WEIGHT) * stability
            spreading = _spreading(eddy, below.eddy[m]) + _spreading(eddy, above.eddy[m])
            decay = like(dt, _DISSIPATION) * eddy * eddy
            layer.eddy_change[m] = dt * (like(dt, _PRODUCTION) * forcing + spreading - decay)
    interleave_loops_above()


@inline
def changed_eddy(eddy: float, change: float) -> float:
    return min(max(eddy + change, like(eddy, 0)), like(eddy, MOST_VISCOUS))
