"""The serial ensemble square-root filter."""

import functools

import attrs
import numpy as np

import daframework as daf
from daf_kalman import _serial
from daf_kalman._filter import trusted
from daf_kalman._local_filter import LocalFilter
from daf_kalman._localization import Localization
from daf_kalman._regions import LocalUpdate
from daf_kalman._tapers import Points, Reach
from daf_kalman._updates import Solver


@attrs.frozen(kw_only=True)
class Ensrf(LocalFilter):
    """The serial ensemble square-root filter: one observation at a time, with tapered covariances."""

    def _solver(self, window: daf.Window) -> Solver:
        return _serial.serial_update

    def _local_update(
        self, forecast: daf.Forecast, trust: daf.Array | None, localization: Localization, window: daf.Window
    ) -> LocalUpdate:
        geometry, radius = window.problem.geometry, localization.radius
        site, order, bounds, neighbours = window.cached(
            ("ensrf", radius), lambda: _sites_of_rows(window, radius)
        )
        level = geometry.level(window.positions[geometry.vertical])
        reach = localization.reach(neighbours, slice(None), level, localization.among_rows())
        shifts = _serial.misfits_of(*trusted(forecast, trust))
        probes = _serial.work_through_rows(shifts, site, order, bounds, reach)
        return functools.partial(_update_region, probes, shifts)


def _sites_of_rows(
    window: daf.Window, radius: float
) -> tuple[daf.Array, daf.Array, daf.Array, tuple[daf.Array, ...]]:
    """Group rows by horizontal position, since a radar volume has many rows at few, and pair those."""
    geometry = window.problem.geometry
    table = np.nan_to_num([window.positions[axis] for axis in geometry.axes], nan=np.inf)
    order = np.lexsort(table)
    new = np.append(True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0))
    site = np.empty(len(order), np.intp)
    site[order] = np.cumsum(new) - 1
    positions = {axis: window.positions[axis][order[new]] for axis in geometry.axes}
    bounds = np.append(np.flatnonzero(new), len(order))
    return site, order, bounds, geometry.neighbours(positions, positions, radius)


def _update_region(
    probes: daf.Array, shifts: daf.Array, values: daf.Array, points: Points, reach: Reach, region: daf.Region
) -> None:
    _serial.update_points(values, points, reach, probes[region.rows], shifts[region.rows])
