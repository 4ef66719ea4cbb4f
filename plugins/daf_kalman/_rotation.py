"""Random rotations that mix members and keep their mean and covariance."""

import math
from typing import NamedTuple, Self

import numpy as np

import daframework as daf
from daf_kalman._lanes import WIDTH, add_multiple, leaf, load, padded, store, zeros

_LARGEST_GROUP = 64  # larger ensembles are rotated in random groups, so that the cost stays linear


class Rotation(NamedTuple):
    """An orthogonal map of the members that leaves the vector of ones alone."""

    matrix: daf.Array
    groups: daf.Array | None = None
    """For a large ensemble, the members (groups, size) that the matrix mixes. A few may be left over."""

    @classmethod
    def draw(cls, members: int, rng: np.random.Generator) -> Self:
        count = math.ceil(members / _LARGEST_GROUP)
        size = members // count
        matrix = _rotation(rng.standard_normal(size * (size - 1) // 2), size)[:, :size]
        if count == 1:
            return cls(matrix)
        return cls(matrix, rng.permutation(members)[: count * size].reshape(count, size))

    def __call__(self, values: daf.Array) -> daf.Array:
        if self.groups is None:
            return self.matrix @ values
        result = values.copy()
        result[self.groups] = self.matrix @ values[self.groups]
        return result


@daf.kernel
def _rotation(normals: daf.Array, size: int) -> daf.Array:
    """A uniformly random rotation about the vector of ones, padded, from size (size − 1) / 2 normal numbers.

    Reflections that send the last axes in turn to random directions make a uniform rotation about the first
    axis (Stewart 1980). One more, before and after, swaps that axis with the vector of ones.
    """
    matrix, ones = padded(size, size), np.ones(size)
    for i in range(size):
        for j in range(matrix.shape[1]):
            matrix[i, j] = i == j
    _reflect(matrix, ones)
    for length in range(1, size):
        first = length * (length - 1) // 2
        _reflect(matrix[size - length :], normals[first : first + length])
    _reflect(matrix, ones)
    return matrix


@leaf
def _reflect(matrix: daf.Array, direction: daf.Array) -> None:
    """Apply to each column the reflection that swaps the first axis with `direction`."""
    rest = 0.0
    for i in range(1, len(direction)):
        rest += direction[i] * direction[i]
    head = direction[0] - math.sqrt(direction[0] * direction[0] + rest)
    if rest == 0 and direction[0] >= 0:
        return
    for column in range(0, matrix.shape[1], WIDTH):
        overlap = zeros()
        for i in range(len(matrix)):
            overlap = add_multiple(overlap, direction[i] if i else head, load(matrix, i, column))
        for i in range(len(matrix)):
            factor = -2 * (direction[i] if i else head) / (head * head + rest)
            store(matrix, i, column, add_multiple(load(matrix, i, column), factor, overlap))
