"""The optical depth of condensate, as the Goddard cloud model finds it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from daf_atmosphere.constants import WATER_DENSITY
from daf_atmosphere.microphysics.goddard import SMALLEST_INTERCEPT
from daf_atmosphere.vector_math import inline
from daf_column._environment import AIR_MASS, CENTRES, THICKNESS
from daf_column._radiation.air import extended

KINDS = 4
_DROPLET_RADIUS = 15.0  # µm
_VISIBLE = 1e-6  # kg/kg: less of a species is ignored
_THINNEST = 0.01  # optical depth, of one kind
_THINNEST_LAYER = 0.02  # of all together
CRYSTAL_RADIUS = np.interp(CENTRES.temperature, (223.16, 243.16), (25, 125))[:, None]  # µm

# m²/kg of cloud ice, after Fu and Liou (1993).
_ICE_SHORTWAVE = 1e3 * (-0.006656 + 3.686 / CRYSTAL_RADIUS)
_ICE_LONGWAVE = 1e3 * (-0.0115 + 4.11 / CRYSTAL_RADIUS + 17.3 / CRYSTAL_RADIUS**2)


class Clouds(NamedTuple):
    """Optical depths (kinds, layers, members) through all the `air`.

    The kinds are frozen particles in layers with cloud ice, those in layers without, cloud water, and rain.
    """

    shortwave: np.ndarray
    longwave: np.ndarray


def _per_radius(path: np.ndarray, intercept: np.ndarray, density: np.ndarray | float) -> np.ndarray:
    """The volume that a water path would fill as liquid, over the effective size 3/λ of its particles."""
    content = path / THICKNESS
    slope_times_content = np.sqrt(
        np.sqrt(np.pi * density * np.maximum(intercept, SMALLEST_INTERCEPT) * content**3)
    )
    return slope_times_content * THICKNESS / (3 * WATER_DENSITY)


def _smoothed(depth: np.ndarray, overcast: np.ndarray) -> np.ndarray:
    """A layer shares a fifth of its depth with each neighbour, where it counts only if that has cloud."""
    padded = np.concatenate([depth[:1], depth, depth[-1:]])
    depth = 0.6 * depth + 0.2 * (padded[:-2] + padded[2:])
    return extended(np.where(overcast & (depth > _THINNEST), depth, 0.0))


def clouds(water: Mapping[str, np.ndarray], parameters: Mapping[str, np.ndarray]) -> Clouds:
    """`water` holds mixing ratios (layers, members), and `parameters` arrays (members,)."""
    liquid, frozen = water["qc"] + water["qr"], water["qi"] + water["qs"] + water["qg"]
    overcast = np.maximum(liquid, frozen) >= _VISIBLE
    path = {name: np.where(q >= _VISIBLE, q * AIR_MASS[:, None], 0.0) for name, q in water.items()}

    cloud = _smoothed(1.5 * path["qc"] / (WATER_DENSITY * 1e-6 * _DROPLET_RADIUS), overcast)
    rain = _smoothed(1.5 * _per_radius(path["qr"], parameters["rain_intercept"], WATER_DENSITY), overcast)
    large = _per_radius(path["qs"], parameters["snow_intercept"], parameters["snow_density"])
    large += _per_radius(path["qg"], parameters["graupel_intercept"], parameters["graupel_density"])
    crystals = extended(path["qi"] > 0)

    def by_kind(ice_extinction: np.ndarray, liquid_share: float) -> np.ndarray:
        depth = _smoothed(large + ice_extinction * path["qi"], overcast)
        kinds = np.array([depth * crystals, depth * ~crystals, liquid_share * cloud, liquid_share * rain])
        return kinds * (kinds.sum(axis=0) > _THINNEST_LAYER)

    return Clouds(by_kind(_ICE_SHORTWAVE, 1.0), by_kind(_ICE_LONGWAVE, 0.5))


def property_table(
    ice: ArrayLike, crystal_size: np.ndarray, droplets: ArrayLike, rain: ArrayLike
) -> np.ndarray:
    """(bands, layers, kinds), from a row for each band of polynomial coefficients in the particles' size.

    Snow and graupel take the value of the layer's cloud ice, and where it has none that of size zero.
    """
    sizes = extended(crystal_size)[:, 0]
    kinds = (
        polyval(sizes, np.transpose(ice)),
        polyval([0.0], np.transpose(ice)),
        polyval([_DROPLET_RADIUS], np.transpose(droplets)),
        np.reshape(rain, (-1, 1)),
    )
    return np.stack(np.broadcast_arrays(*kinds), axis=-1)


@inline
def mixture(
    depths: np.ndarray, k: int, m: int, albedo: tuple, asymmetry: tuple
) -> tuple[float, float, float]:
    """τ, ωτ and gωτ of a layer's condensate, given ω and g of each kind."""
    depth = scattered = forward = 0.0
    for kind in range(KINDS):
        depth += depths[kind, k, m]
        scattered += albedo[kind] * depths[kind, k, m]
        forward += asymmetry[kind] * albedo[kind] * depths[kind, k, m]
    return depth, scattered, forward
