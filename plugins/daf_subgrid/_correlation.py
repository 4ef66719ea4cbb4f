"""The correlation between layers, (3), and the Gaussian copula that it defines.

The second-order autoregressive function belongs to a Markov process in a value and its slope. Its Cholesky
factor and that factor's inverse are therefore recursions, which cost one step a layer and need no matrix.
"""

import math

import numpy as np

import daframework as daf
from daf_atmosphere.vector_math import prefer_wide_vectors
from daf_common.lanes import WIDTH, uniform, where
from daf_subgrid._lanes import load, store

_fast = daf.kernel(fastmath={"contract"})
_CLOSEST = 1e-4  # correlation lengths: nearer layers would lose the innovation's variance to rounding


@_fast
def recursion(pressure: np.ndarray, length: float) -> np.ndarray:
    """Coefficients (layer, 6) that give each layer's value and slope from the last ones and a normal draw."""
    steps = np.zeros((len(pressure), 6))
    steps[0, 2] = 1.0
    doubt = 1.0  # the slope's variance, given the values so far
    for k in range(1, len(pressure)):
        xi = max(abs(pressure[k] - pressure[k - 1]) / length, _CLOSEST)
        decay = math.exp(-xi)
        a, b, c, d = decay * (1 + xi), decay * xi, -decay * xi, decay * (1 - xi)
        known = 1 - doubt
        std = math.sqrt(1 - a * a - b * b * known)
        gain = -(a * c + b * d * known) / std
        doubt = 1 - c * c - d * d * known - gain * gain
        steps[k, 0], steps[k, 1], steps[k, 2] = a, b, std
        steps[k, 3], steps[k, 4], steps[k, 5] = c, d, gain
    return steps


@_fast
def recursions(pressure: np.ndarray, length: np.ndarray) -> np.ndarray:
    """`recursion` for each column: (column, layer, 6)."""
    steps = np.empty((*pressure.shape, 6))
    for column in range(len(pressure)):
        steps[column] = recursion(pressure[column], length[column])
    return steps


@_fast
def correlate(steps: np.ndarray, normals: np.ndarray, out: np.ndarray) -> None:
    """Multiply independent `normals` (layer, draw) by the Cholesky factor of the correlation."""
    prefer_wide_vectors()
    layers, draws = normals.shape
    value, slope = np.zeros(draws), np.zeros(draws)
    for k in range(layers):
        a, b, std, c, d, gain = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4], steps[k, 5]
        for i in range(draws):
            last, draw = value[i], normals[k, i]
            value[i] = a * last + b * slope[i] + std * draw
            slope[i] = c * last + d * slope[i] + gain * draw
            out[k, i] = value[i]


@_fast
def coloured(steps: np.ndarray, std: np.ndarray, normals: np.ndarray, members: int) -> np.ndarray:
    """Correlated profiles (member, variable, column, layer), times `std`, which has no members.

    `normals` is float32 (variable, column, layer, member), and padded.
    """
    variables, columns, layers, _ = normals.shape
    out, profiles = np.empty((members, variables, columns, layers)), np.empty((layers, WIDTH), np.float32)
    for v in range(variables):
        for c in range(columns):
            for first in range(0, members, WIDTH):
                value, slope = uniform(0), uniform(0)
                for k in range(layers):
                    last, draw = value, load(normals, (v, c, k, first))
                    value = steps[c, k, 2] * draw + steps[c, k, 0] * last + steps[c, k, 1] * slope
                    slope = steps[c, k, 5] * draw + steps[c, k, 3] * last + steps[c, k, 4] * slope
                    store(profiles, (k, 0), std[v, c, k] * value)
                for lane in range(min(WIDTH, members - first)):
                    row = out[first + lane, v, c]
                    for k in range(layers):
                        row[k] = profiles[k, lane]
    return out


@_fast
def whitened_squares(
    steps: np.ndarray, centre: np.ndarray, std: np.ndarray, values: np.ndarray, variable: int
) -> np.ndarray:
    """The squared Mahalanobis distance (member, column) of one variable of what `coloured` makes."""
    members, _, columns, layers = values.shape
    out = np.empty((members, columns))
    departures, sums = np.zeros((layers, WIDTH), np.float32), np.empty(WIDTH, np.float32)
    for c in range(columns):
        for first in range(0, members, WIDTH):
            count = min(WIDTH, members - first)
            for lane in range(count):
                for k in range(layers):
                    departures[k, lane] = values[first + lane, variable, c, k] - centre[c, k]
            last, slope, total = uniform(0), uniform(0), uniform(0)
            for k in range(layers):
                value = load(departures, (k, 0)) * (1 / std[c, k])
                draw = (value - steps[c, k, 0] * last - steps[c, k, 1] * slope) * (1 / steps[c, k, 2])
                slope = steps[c, k, 3] * last + steps[c, k, 4] * slope + steps[c, k, 5] * draw
                last, total = value, total + draw * draw
            store(sums, (0,), total)
            for lane in range(count):
                out[first + lane, c] = sums[lane]
    return out


@_fast
def stratified_ranks(steps: np.ndarray, normals: np.ndarray, roots: np.ndarray) -> None:
    """Fill `roots` (layer, 2, subcolumn) with √u and √(1 − u) for ranks u from the Gaussian copula.

    A subcolumn's rank is its place among the others, so every layer holds each of the ranks (i + ½)/N once
    and its cloud fraction is right to 1/2N.
    """
    prefer_wide_vectors()
    layers, count = normals.shape
    values, below = np.zeros((layers, roots.shape[2]), np.float32), np.empty(roots.shape[2], np.float32)
    correlate(steps, normals, values)
    for k in range(layers):
        for i in range(0, count, WIDTH):
            own, even, odd = load(values, (k, i)), uniform(0.5), uniform(0)
            for j in range(count):  # two sums in turn, so that neither waits for the other
                even, odd = odd + where(values[k, j] < own, 1, 0), even
            store(below, (i,), even + odd)
        for i in range(count):
            rank = below[i] / np.float32(count)
            roots[k, 0, i] = np.sqrt(rank)
            roots[k, 1, i] = np.sqrt(np.float32(1) - rank)
