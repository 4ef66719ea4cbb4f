"""Square-root updates by one observation at a time (Whitaker and Hamill 2002).

A row with prediction anomalies y′, variance s² and innovation d moves any value's members x by

    x ← x + weight × (x · probe) × shift,    probe = y′ / ((k − 1)(1 + s²)),    shift = d − α y′,

with α = 1 / (1 + 1 / √(1 + s²)). As Anderson and Collins (2007) show, the rows can first be worked through
among themselves, which gives each its probe and shift. After that every point is independent of the others.
"""

import math

import numpy as np

import daframework as daf
from daf_kalman._lanes import WIDTH, add_multiple, leaf, load, multiply, padded, store, zeros
from daf_kalman._tapers import Points, Reach, correlated, squared_distance, taper
from daf_kalman._updates import Update

_TILE = 2 * WIDTH  # points that are updated together


def serial_update(predicted: daf.Array, observed: daf.Array) -> Update:
    """The update without localization, from predictions (members, rows) and observations (rows,)."""
    members, rows = predicted.shape
    misfits = misfits_of(predicted, observed)
    if rows < members:
        return Update(*_as_factors(misfits))
    return Update(_as_matrix(misfits))


def misfits_of(predicted: daf.Array, observed: daf.Array) -> daf.Array:
    """Predictions less observations, as a new array (rows, members)."""
    return np.subtract(predicted.T, observed[:, None], order="C")


@leaf
def _prepare(misfits: daf.Array, row: int, probes: daf.Array) -> None:
    """Turn a row of misfits into its shift, and give it its probe."""
    members = misfits.shape[1]
    mean = variance = residue = 0.0
    for member in range(members):
        mean += misfits[row, member]
    mean /= members
    for member in range(members):
        probes[row, member] = misfits[row, member] - mean
        variance += probes[row, member] ** 2
        residue += probes[row, member]  # rounding, which a value's large mean would magnify
    total = 1 + variance / (members - 1)
    alpha = 1 / (1 + 1 / math.sqrt(total))
    for member in range(members):
        misfits[row, member] = -mean - alpha * probes[row, member]
        probes[row, member] = (probes[row, member] - residue / members) / ((members - 1) * total)


@leaf
def _regress(
    target: daf.Array, i: int, weight: float, probes: daf.Array, shifts: daf.Array, row: int
) -> None:
    """target[i] += weight × (target[i] · probes[row]) × shifts[row]."""
    gain = 0.0
    for member in range(target.shape[1]):
        gain += target[i, member] * probes[row, member]
    gain *= weight
    for member in range(target.shape[1]):
        target[i, member] += gain * shifts[row, member]


@daf.kernel(fastmath=True)
def _as_factors(misfits: daf.Array) -> tuple[daf.Array, daf.Array]:
    """L and R of the `Update`: the shifts, and the probes as they act on the forecast."""
    rows = len(misfits)
    probes = np.empty(misfits.shape)
    for row in range(rows):
        _prepare(misfits, row, probes)
        for later in range(row + 1, rows):
            _regress(misfits, later, 1.0, probes, misfits, row)
    for row in range(rows - 2, -1, -1):
        for later in range(row + 1, rows):
            overlap = 0.0
            for member in range(misfits.shape[1]):
                overlap += probes[later, member] * misfits[row, member]
            for member in range(misfits.shape[1]):
                probes[later, member] += overlap * probes[row, member]
    return misfits, probes


@daf.kernel(fastmath=True)
def _as_matrix(misfits: daf.Array) -> daf.Array:
    """L of the `Update`, found by updating the identity. The cost is linear in the rows."""
    members = misfits.shape[1]
    matrix, probes = np.zeros((members, members)), np.empty(misfits.shape)
    for member in range(members):
        matrix[member, member] = 1.0
    for row in range(len(misfits)):
        for j in range(members):
            probes[row, j], misfits[row, j] = misfits[row, j], 0.0
        for i in range(members):
            for j in range(members):
                misfits[row, j] += probes[row, i] * matrix[i, j]
        _prepare(misfits, row, probes)
        for member in range(members):
            _regress(matrix, member, 1.0, probes, misfits, row)
    return matrix


@daf.kernel
def work_through_rows(
    misfits: daf.Array, site: daf.Array, order: daf.Array, bounds: daf.Array, reach: Reach
) -> daf.Array:
    """Let each row correct the later ones near it. Misfits become shifts, and the probes are returned.

    Here `reach` holds the neighbours among the rows' own sites. The rows at a site are
    `order[bounds[site]:bounds[site + 1]]`, in rising order.
    """
    rows = len(misfits)
    probes, weights, chosen = np.empty(misfits.shape), np.empty(rows), np.empty(rows, np.intp)
    waiting = bounds.copy()
    for row in range(rows):
        waiting[site[row]] += 1
        _prepare(misfits, row, probes)
        if not _has_spread(probes, row):
            continue
        kind, count = reach.kind[row], 0
        for pair in range(reach.starts[site[row]], reach.starts[site[row] + 1]):
            other, across = reach.indices[pair], (reach.distances[pair] * reach.per_radius[kind]) ** 2
            for place in range(waiting[other], bounds[other + 1]):
                later = order[place]
                gap = reach.level[later] - reach.level[row]
                weights[count], chosen[count] = (
                    squared_distance(across, gap, reach.per_vertical_radius[kind]),
                    later,
                )
                count += (weights[count] < 1) & reach.allowed[reach.kind[later], kind]
        taper(weights, count, reach.gaussian)
        for i in range(count):
            if not reach.min_correlation or correlated(
                misfits[chosen[i]], probes[row], reach.min_correlation
            ):
                _regress(misfits, chosen[i], weights[i], probes, misfits, row)
    return probes


@leaf
def _has_spread(probes: daf.Array, row: int) -> bool:
    """False for a row that all members predict alike, such as reflectivity in clear air."""
    found = False
    for member in range(1, probes.shape[1]):
        found |= probes[row, member] != probes[row, 0]
    return found


@daf.kernel
def update_points(
    values: daf.Array, points: Points, reach: Reach, probes: daf.Array, shifts: daf.Array
) -> None:
    """Apply the rows to tiles of neighbouring points of one site, which stay in the fastest cache."""
    tile, weights = padded(len(values), _TILE), padded(1, _TILE)
    useful = np.empty(len(probes), np.bool_)
    for row in range(len(probes)):
        useful[row] = _has_spread(probes, row)
    for site in range(len(points.bounds) - 1):
        first, stop = points.bounds[site], points.bounds[site + 1]
        while first < stop:
            family, last = points.family[first], first + 1
            while last < min(stop, first + _TILE) and points.family[last] == family:
                last += 1
            columns, level, filled = points.order[first:last], points.level[first:last], False
            for pair in range(reach.starts[site], reach.starts[site + 1]):
                row = reach.indices[pair]
                if useful[row] and _weigh_tile(reach, pair, family, level, weights):
                    if not filled:
                        _fill(tile, values, columns)
                        filled = True
                    if reach.min_correlation:
                        for lane in range(len(columns)):
                            weights[0, lane] *= correlated(tile[:, lane], probes[row], reach.min_correlation)
                    _regress_tile(tile, weights, probes, shifts, row, len(columns))
            if filled:
                _empty(tile, values, columns)
            first = last


@leaf
def _weigh_tile(reach: Reach, pair: int, family: int, level: daf.Array, weights: daf.Array) -> bool:
    """A row's weights at a tile's levels, which rise, with any NaN last. False if they are all zero."""
    row = reach.indices[pair]
    kind, height = reach.kind[row], reach.level[row]
    across, stretch = reach.distances[pair] * reach.per_radius[kind], reach.per_vertical_radius[kind]
    nearest = 0.0 if math.isnan(level[-1]) else max(level[0] - height, height - level[-1], 0.0)
    if not reach.allowed[family, kind] or squared_distance(across * across, nearest, stretch) >= 1:
        return False
    for lane in range(len(level)):
        weights[0, lane] = squared_distance(across * across, level[lane] - height, stretch)
    taper(weights[0], len(level), reach.gaussian)
    for lane in range(len(level), _TILE):
        weights[0, lane] = 0.0
    return True


@leaf
def _regress_tile(
    tile: daf.Array, weights: daf.Array, probes: daf.Array, shifts: daf.Array, row: int, width: int
) -> None:
    low = high = zeros()
    for member in range(len(tile)):
        low = add_multiple(low, probes[row, member], load(tile, member, 0))
        high = add_multiple(high, probes[row, member], load(tile, member, WIDTH))
    for column in range(0, width, WIDTH):
        gain = multiply(high if column else low, load(weights, 0, column))
        for member in range(len(tile)):
            store(tile, member, column, add_multiple(load(tile, member, column), shifts[row, member], gain))


@leaf
def _fill(tile: daf.Array, values: daf.Array, columns: daf.Array) -> None:
    """Load values less their first member, so that a large mean costs no digits."""
    for member in range(len(tile)):
        for lane in range(len(columns)):
            tile[member, lane] = values[member, columns[lane]] - values[0, columns[lane]]
        for lane in range(len(columns), _TILE):
            tile[member, lane] = 0.0


@leaf
def _empty(tile: daf.Array, values: daf.Array, columns: daf.Array) -> None:
    for member in range(len(tile) - 1, -1, -1):
        for lane in range(len(columns)):
            values[member, columns[lane]] = values[0, columns[lane]] + tile[member, lane]
