"""The local ensemble transform Kalman filter of Hunt et al. (2007)."""

import functools
import math

import attrs
import numpy as np
from attrs.validators import gt

import daframework as daf
from daf_kalman._lanes import helper, leaf, padded, product, scale_row
from daf_kalman._local_filter import LocalFilter
from daf_kalman._localization import Localization
from daf_kalman._regions import LocalUpdate
from daf_kalman._tapers import Points, Reach, correlated, most_neighbours, squared_distance, taper
from daf_kalman._updates import Solver, square_root_factors, square_root_update, tabulate


@attrs.frozen(kw_only=True)
class Letkf(LocalFilter):
    """The local ensemble transform Kalman filter: one small square-root update at each point."""

    radius: float = attrs.field(validator=gt(0))
    """The horizontal distance at which the taper reaches zero."""

    def _solver(self, window: daf.Window) -> Solver:
        return square_root_update

    def _local_update(
        self, forecast: daf.Forecast, trust: daf.Array | None, localization: Localization, window: daf.Window
    ) -> LocalUpdate:
        return functools.partial(_update_region, trust)


def _update_region(
    trust: daf.Array | None, values: daf.Array, points: Points, reach: Reach, region: daf.Region
) -> None:
    table = tabulate(region.predicted, region.observed)
    if trust is not None:
        table *= trust[region.rows, None]
    _update_points(values, points, reach, table)


@daf.kernel
def _update_points(values: daf.Array, points: Points, reach: Reach, table: daf.Array) -> None:
    """Solve once for each run of points that share a site, a level and a family."""
    most = most_neighbours(reach.starts)
    near, squares, chosen = np.empty((3, most)), np.empty(most), np.empty(most, np.intp)
    local = padded(most, table.shape[1])
    for site in range(len(points.bounds) - 1):
        rows = reach.indices[reach.starts[site] : reach.starts[site + 1]]
        first, stop, family = points.bounds[site], points.bounds[site + 1], -1
        while first < stop:
            if points.family[first] != family:
                family = points.family[first]
                _describe_neighbours(reach, site, family, near)
            last = first + 1 if reach.min_correlation else _end_of_run(points, first, stop)
            columns = points.order[first:last]
            anomalies = _anomalies(values, columns)
            count = _keep_near(near, points.level[first], rows, squares, chosen)
            if count:
                taper(squares, count, reach.gaussian)
                if reach.min_correlation:
                    for i in range(count):
                        squares[i] *= correlated(anomalies[0], table[chosen[i]], reach.min_correlation)
                _weigh(table, chosen, squares, local[:count])
                _transform(values, columns, anomalies, local[:count])
            first = last


@leaf
def _describe_neighbours(reach: Reach, site: int, family: int, near: daf.Array) -> None:
    """For each row near a site: its squared horizontal distance in radii, level and vertical scale."""
    start = reach.starts[site]
    for i in range(reach.starts[site + 1] - start):
        row = reach.indices[start + i]
        kind = reach.kind[row]
        across = reach.distances[start + i] * reach.per_radius[kind]
        near[0, i] = across * across if reach.allowed[family, kind] else 1.0
        near[1, i], near[2, i] = reach.level[row], reach.per_vertical_radius[kind]


@leaf
def _end_of_run(points: Points, first: int, stop: int) -> int:
    level, last = points.level[first], first + 1
    while last < stop and points.family[last] == points.family[first]:
        if points.level[last] != level and not (math.isnan(level) and math.isnan(points.level[last])):
            break
        last += 1
    return last


@leaf
def _keep_near(near: daf.Array, level: float, rows: daf.Array, squares: daf.Array, chosen: daf.Array) -> int:
    """List the rows within one radius and their squared distances, with no branch to mispredict."""
    for i in range(len(rows)):
        squares[i] = squared_distance(near[0, i], level - near[1, i], near[2, i])
    count = np.uintp(0)
    for i in range(len(rows)):
        square = squares[i]
        squares[count], chosen[count] = square, rows[i]
        count += np.uintp(square < 1)
    return int(np.intp(count))


@leaf
def _weigh(table: daf.Array, chosen: daf.Array, weights: daf.Array, local: daf.Array) -> None:
    """Rows of [S d] with their inverse error variances multiplied by the taper."""
    for i in range(len(local)):
        weights[i] = math.sqrt(weights[i])
    for i in range(len(local)):
        scale_row(table, chosen[i], weights[i], local, i)


@helper
def _anomalies(values: daf.Array, columns: daf.Array) -> daf.Array:
    """Shape (columns, members)."""
    members = len(values)
    anomalies = np.empty((len(columns), members))
    for i in range(len(columns)):
        mean, column = 0.0, np.uintp(columns[i])
        for member in range(members):
            anomalies[i, member] = values[member, column] - values[0, column]
            mean += anomalies[i, member]
        for member in range(members):
            anomalies[i, member] -= mean / members
    return anomalies


@helper
def _transform(values: daf.Array, columns: daf.Array, anomalies: daf.Array, table: daf.Array) -> None:
    members = len(values)
    left, right = square_root_factors(table, members)
    if len(right):
        coefficients = padded(len(columns), right.shape[1])
        product(anomalies, right, coefficients, 1.0)
    else:
        coefficients = anomalies
        for member in range(members):
            left[member, member] -= 1
    increments = padded(len(columns), left.shape[1])
    product(coefficients, left, increments, 1.0)
    for i in range(len(columns)):
        for member in range(members):
            values[member, np.uintp(columns[i])] += increments[i, member]
