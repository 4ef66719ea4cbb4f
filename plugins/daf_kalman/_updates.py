"""Kalman updates without localization, as linear maps between members.

With k members and p observations, S (p, k) holds the predictions' anomalies over √(k − 1) and d (p,) the
innovations, both on the scale where errors have variance 1. Each update works in the smaller of the two
spaces, so no matrix is square in the larger of k and p.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

import daframework as daf
from daf_kalman._lanes import PADDING, WIDTH, helper, leaf, padded, product, scale_row, store, zeros

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 60  # enough for a condition number of 1e40
# Scaling for a smaller bound sends the largest eigenvalue so near to zero that it loses digits.
_LOWEST_SCALED = 0.1
_ROUNDING = 1e-15  # of a Gram matrix, relative to its norm


class Update(NamedTuple):
    """The map X → X + Lᵀ R X on values (members, n), or X → Lᵀ X if there is no R."""

    left: daf.Array
    right: daf.Array | None = None

    def __call__(self, values: daf.Array) -> daf.Array:
        if self.right is None:
            return self.left.T @ values
        # R's rows sum to zero, so any member may be taken off; a large mean then costs no digits.
        result = self.left.T @ (self.right @ (values - values[0]))
        result += values
        return result


Solver: TypeAlias = Callable[[daf.Array, daf.Array], Update]
"""Makes an update from predictions (members, rows) and observations (rows,)."""


def square_root_update(predicted: daf.Array, observed: daf.Array) -> Update:
    """The symmetric square-root update, from predictions (members, rows) and observations (rows,)."""
    members, rows = predicted.shape
    left, right = _global_factors(tabulate(predicted, observed), members)
    return Update(left[:, :members], right[:, :rows].T if len(right) else None)


def perturbed_update(predicted: daf.Array, observed: daf.Array, rng: np.random.Generator) -> Update:
    """Move each member by the Kalman gain towards its own noisy copy of the observations.

    The noise is centred, so the mean moves exactly as in a square-root filter.
    """
    members, rows = predicted.shape
    table, scale = tabulate(predicted, observed), 1 / math.sqrt(members - 1)
    anomalies, misfits = table[:, :members], rng.standard_normal((rows, members))
    misfits += (table[:, members] - misfits.sum(axis=1) / members)[:, None]
    misfits *= scale
    misfits -= anomalies
    if rows < members:
        root = inverse_root(anomalies @ anomalies.T)
        return Update(misfits, root @ root @ anomalies)
    root = inverse_root(anomalies.T @ anomalies)
    weights = root @ (root @ (anomalies.T @ misfits))
    return Update(weights - weights.sum(axis=0) / members + np.eye(members))


@daf.kernel
def tabulate(predicted: daf.Array, observed: daf.Array) -> daf.Array:
    """The table [S d], of shape (rows, members + 1) and padded with zeros."""
    members, rows = predicted.shape
    table = padded(rows, members + 1)
    scale = 1 / math.sqrt(members - 1)
    for row in range(rows):
        mean = 0.0
        for member in range(members):
            mean += predicted[member, row] - predicted[0, row]
        mean = mean / members + predicted[0, row]
        for member in range(members):
            table[row, member] = (predicted[member, row] - mean) * scale
        table[row, members] = observed[row] - mean
        for column in range(members + 1, table.shape[1]):
            table[row, column] = 0.0
    return table


@daf.kernel
def inverse_root(gram: daf.Array) -> daf.Array:
    """(I + gram)^(−1/2) of a positive semidefinite matrix."""
    size = len(gram)
    return _newton_schulz(gram)[:, :size]


@daf.kernel
def _global_factors(table: daf.Array, members: int) -> tuple[daf.Array, daf.Array]:
    """The factors, with W turned into L such that Lᵀ X = mean + Wᵀ X′: that saves two passes over X."""
    left, right = square_root_factors(table, members)
    if not len(right):
        for j in range(members):
            total = 0.0
            for i in range(members):
                total += left[i, j]
            for i in range(members):
                left[i, j] += (1 - total) / members
    return left, right


@helper
def square_root_factors(table: daf.Array, members: int) -> tuple[daf.Array, daf.Array]:
    """L and Rᵀ such that the analysis is X + Lᵀ R X; or W and nothing, such that it is mean + Wᵀ X′."""
    if len(table) < members:
        return _among_observations(table, members)
    return _among_members(table, members), table[:0]


@helper
def _among_members(table: daf.Array, members: int) -> daf.Array:
    """W = A^(−1/2) + A⁻¹ Sᵀd 1ᵀ / √(k − 1) with A = I + SᵀS, as in Hunt et al. (2007)."""
    gram = padded(members, table.shape[1])
    product(table.T, table, gram, 1.0)
    weights = _newton_schulz(gram)
    _shift(weights, gram, members, weights)
    return weights


@helper
def _among_observations(table: daf.Array, members: int) -> tuple[daf.Array, daf.Array]:
    """The same map through B = I + SSᵀ, after Posselt and Bishop (2012), equations (1) and (3).

    A^(−1/2) = I − Sᵀ B⁻¹ (I + B^(−1/2))⁻¹ S, which unlike their form holds when S lacks full rank.
    """
    rows = len(table)
    transposed = padded(members, rows)
    for member in range(members):
        for row in range(transposed.shape[1]):
            transposed[member, row] = table[row, member] if row < rows else 0.0
    gram, square, left = padded(rows, rows), padded(rows, rows), padded(rows, table.shape[1])
    product(table, transposed, gram, 1.0)
    root = _newton_schulz(gram)
    product(root, _newton_schulz(root), gram, 1.0)
    product(gram, gram, square, 1.0)
    product(square, table, left, -1.0)
    _shift(root, table, members, left)
    return left, transposed


@helper
def _shift(root: daf.Array, source: daf.Array, members: int, result: daf.Array) -> None:
    """Add the move of the mean, root² v / √(k − 1), to every column. v follows the members in `source`."""
    size = len(root)
    vectors = np.empty((3, size))
    for i in range(size):
        vectors[0, i] = source[i, members] / math.sqrt(members - 1)
    for power in range(2):
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += root[i, j] * vectors[power, j]
            vectors[power + 1, i] = total
    for i in range(size):
        for member in range(members):
            result[i, member] += vectors[2, i]


@helper
def _newton_schulz(gram: daf.Array) -> daf.Array:
    """(I + gram)^(−1/2), padded, several times faster than by eigenvectors. Further columns are ignored.

    This is the coupled iteration T = a (3 I − a² Z Y) / 2, Y ← Y T, Z ← T Z. The square roots of the
    eigenvalues of Z Y lie in [lowest, 1]; a is chosen to raise that bound fastest, and the bound says when
    to stop.
    """
    size = len(gram)
    work = padded(4 * size, size)
    y, z, step, spare = work[:size], work[size : 2 * size], work[2 * size : 3 * size], work[3 * size :]
    highest = 1 + _copy_square(gram, spare)
    _combine(spare, 1 / highest, max(1 / highest, _ROUNDING), y)
    lowest = 1 / math.sqrt(highest)
    for iteration in range(_MOST_ITERATIONS):
        bound = max(lowest, _LOWEST_SCALED)
        a = math.sqrt(3 / (1 + bound + bound * bound))
        if iteration == 0:  # Z is still I
            _combine(y, -0.5 * a * a * a, 1.5 * a, step)
            _combine(step, 1.0, 0.0, z)
        else:
            product(z, y, step, -0.5 * a * a * a)
            for i in range(size):
                step[i, i] += 1.5 * a
            product(step, z, spare, 1.0)
            z, spare = spare, z
        lowest *= a * (1.5 - 0.5 * a * a * lowest * lowest)
        if lowest > 1 - _TOLERANCE:
            break
        product(y, step, spare, 1.0)
        y, spare = spare, y
    _combine(z, 1 / math.sqrt(highest), 0.0, z)
    return z


@leaf
def _copy_square(gram: daf.Array, result: daf.Array) -> float:
    """Pad a square matrix with zeros, and give its Frobenius norm, which no eigenvalue exceeds."""
    size, squares = len(gram), 0.0
    for i in range(size):
        for column in range(result.shape[1] - PADDING, result.shape[1], WIDTH):
            store(result, i, column, zeros())
        for j in range(size):
            result[i, j] = gram[i, j]
            squares += gram[i, j] * gram[i, j]
    return math.sqrt(squares)


@leaf
def _combine(matrix: daf.Array, factor: float, diagonal: float, result: daf.Array) -> None:
    for i in range(len(result)):
        scale_row(matrix, i, factor, result, i)
    for i in range(len(result)):
        result[i, i] += diagonal
