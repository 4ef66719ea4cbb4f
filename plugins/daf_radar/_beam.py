"""The path and the shape of a radar's beam: Doviak and Zrnić (1993), section 2.2.

In a standard atmosphere a ray runs straight above an earth of 4/3 the true radius. Angles are in radians,
heights are above the antenna, and a distance is measured along the ground.
"""

import numpy as np

import daframework as daf
from daf_atmosphere.constants import EARTH_RADIUS

EFFECTIVE_RADIUS = 4 / 3 * EARTH_RADIUS  # m


def ground_distance(slant_range: daf.Array, elevation: daf.Array | float) -> daf.Array:
    """How far from the radar a gate lies."""
    along, up = slant_range * np.cos(elevation), slant_range * np.sin(elevation)
    return EFFECTIVE_RADIUS * np.arctan2(along, EFFECTIVE_RADIUS + up)


def local_elevation(distance: daf.Array, elevation: daf.Array | float) -> daf.Array:
    """The ray's angle to the horizontal where it is, which grows as the earth curves away."""
    return elevation + distance / EFFECTIVE_RADIUS


def beam_height(distance: daf.Array, elevation: daf.Array | float) -> daf.Array:
    """The height of a ray that left the antenna at `elevation`; infinite if it never gets that far."""
    slope = np.cos(local_elevation(distance, elevation))
    return np.where(slope > 0, EFFECTIVE_RADIUS * (np.cos(elevation) / slope - 1), np.inf)


def beam_elevation(distance: daf.Array, height: daf.Array) -> daf.Array:
    """The inverse of `beam_height`."""
    radius, angle = EFFECTIVE_RADIUS + height, distance / EFFECTIVE_RADIUS
    return np.arctan2(radius * np.cos(angle) - EFFECTIVE_RADIUS, radius * np.sin(angle))


def power_gain(offset: daf.Array) -> daf.Array:
    """The two-way gain of a Gaussian beam, `offset` half-power widths from its axis (Xue et al. 2006)."""
    return np.exp(-4 * np.log(4) * offset**2)
