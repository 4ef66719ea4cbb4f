"""Averages of a gridded field across radar beams.

As in Xue et al. (2006), the beam has depth and no breadth. Its depth is covered by rays, each of which
interpolates the field linearly, so a beam that is thinner than a layer still varies smoothly with height.
"""

from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_radar._beam import beam_height, power_gain
from daf_radar._grid import Grid

RAY_OFFSETS = np.linspace(-1, 1, 21)  # half-power widths; the two-way gain at the ends is 0.4%


class Rays(NamedTuple):
    """Heights (rows, rays), and weights that sum to 1 along each row."""

    height: daf.Array
    weight: daf.Array


class Stencil(NamedTuple):
    """For each row, the column of cells around it and the weights of consecutive levels."""

    south: daf.Array
    west: daf.Array
    northward: daf.Array  # fractions of a cell
    eastward: daf.Array
    lowest: daf.Array
    starts: daf.Array  # row i has weights[starts[i]:starts[i + 1]]
    weights: daf.Array


def trace_rays(
    distance: daf.Array, elevation: daf.Array, width: daf.Array, antenna: daf.Array, top: float
) -> Rays:
    """Weight each ray by its gain and its depth. Those in the ground or above `top` count for nothing."""
    angles = elevation[:, None] + width[:, None] * RAY_OFFSETS
    height = antenna[:, None] + beam_height(distance[:, None], angles)
    inside = (height >= 0) & (height <= top)
    inside[:, RAY_OFFSETS.size // 2] = True  # the axis, whatever the rounding
    weight = inside * power_gain(RAY_OFFSETS) / np.cos(angles) ** 2
    return Rays(np.clip(height, 0, top), weight / weight.sum(axis=1, keepdims=True))


def build_stencil(grid: Grid, x: daf.Array, y: daf.Array, rays: Rays) -> Stencil:
    (south, northward), (west, eastward) = _bracket(grid.y, y), _bracket(grid.x, x)
    below, upward = _bracket(grid.height, rays.height)
    above = np.minimum(below + 1, grid.height.size - 1)
    lowest = below.min(axis=1)
    starts = np.append(0, np.cumsum(above.max(axis=1) - lowest + 1))
    first = (starts[:-1] - lowest)[:, None]
    weights = np.bincount((first + below).ravel(), (rays.weight * (1 - upward)).ravel(), starts[-1])
    weights += np.bincount((first + above).ravel(), (rays.weight * upward).ravel(), starts[-1])
    return Stencil(south, west, northward, eastward, lowest, starts, weights.astype(float))


def _bracket(coordinates: daf.Array, positions: daf.Array) -> tuple[daf.Array, daf.Array]:
    """The index before each position and the fraction of the way to the next; constant beyond the ends."""
    exact = np.interp(positions, coordinates, np.arange(coordinates.size))
    index = exact.astype(np.intp)
    return index, exact - index


@daf.kernel
def sample(values: daf.Array, stencil: Stencil) -> daf.Array:
    """The beam's average of `values` (height, y, x) for each row."""
    result = np.empty(stencil.south.size)
    for row in range(result.size):
        south, west = stencil.south[row], stencil.west[row]
        north, east = min(south + 1, values.shape[1] - 1), min(west + 1, values.shape[2] - 1)
        dy, dx = stencil.northward[row], stencil.eastward[row]
        level, total = stencil.lowest[row], 0.0
        for index in range(stencil.starts[row], stencil.starts[row + 1]):
            near = (1 - dx) * values[level, south, west] + dx * values[level, south, east]
            far = (1 - dx) * values[level, north, west] + dx * values[level, north, east]
            total += stencil.weights[index] * ((1 - dy) * near + dy * far)
            level += 1
        result[row] = total
    return result
