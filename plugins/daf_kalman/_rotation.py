"""Random rotations that mix members and keep their mean and covariance."""

import math
from typing import NamedTuple, Self

import numpy as np

import daframework as daf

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
        matrix = _rotation(rng.standard_normal((size, size)))
        if count == 1:
            return cls(matrix)
        return cls(matrix, rng.permutation(members)[: count * size].reshape(count, size))

    def __call__(self, values: daf.Array) -> daf.Array:
        if self.groups is None:
            return self.matrix @ values
        result = values.copy()
        result[self.groups] = self.matrix @ values[self.groups]
        return result


@daf.kernel(fastmath=True)
def _rotation(normals: daf.Array) -> daf.Array:
    """A uniformly random rotation about the vector of ones, made in place from normal numbers.

    The rows become a random orthonormal basis that starts with that vector. A reflection that swaps it
    with the first axis then makes them a map that keeps it.
    """
    size = len(normals)
    for j in range(size):
        normals[0, j] = 1.0
    for i in range(size):
        for earlier in range(i + 1):
            overlap = 0.0
            for j in range(size):
                overlap += normals[i, j] * normals[earlier, j]
            factor = overlap if earlier < i else 1 - 1 / math.sqrt(overlap)
            for j in range(size):
                normals[i, j] -= factor * normals[earlier, j]
    unit = 1 / math.sqrt(size)
    for j in range(size):
        total = 0.0
        for i in range(size):
            total += normals[i, j]
        overlap = (unit * total - normals[0, j]) / (1 - unit)
        normals[0, j] += overlap
        for i in range(size):
            normals[i, j] -= overlap * unit
    return normals
