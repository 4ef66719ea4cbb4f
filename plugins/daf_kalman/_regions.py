"""The part of a local analysis that is done region by region."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

import daframework as daf
from daf_kalman._inflation import Inflation, remembered
from daf_kalman._localization import Localization
from daf_kalman._rotation import Rotation
from daf_kalman._tapers import Points, Reach

LocalUpdate: TypeAlias = Callable[[daf.Array, Points, Reach, daf.Region], None]
"""Updates values (members, points) in place. It must pickle."""

_NO_RIDERS = np.empty((0, 0)), np.empty(0, np.intp)


class LocalAnalysis(NamedTuple):
    """The steps of one window's local analysis."""

    update: LocalUpdate
    localization: Localization
    inflation: Inflation
    """For fields."""
    rotation: Rotation | None

    def run(
        self, forecast: daf.Forecast, space: daf.Space, window: daf.Window, riders: daf.Space | None = None
    ) -> tuple[daf.Ensemble, daf.Array]:
        """Update `space`, and average the local estimates of `riders`, which are global parameters."""
        families, allowed = self.localization.families(
            [*space.variables, *(riders.variables if riders else ())]
        )
        estimates, rider_families = _NO_RIDERS
        if riders:
            sizes = [variable.size for variable in riders.variables.values()]
            estimates = riders.pack(forecast.ensemble)
            rider_families = np.repeat(families[len(space.variables) :], sizes)
        ceiling = remembered(window, "ceiling", window.problem.state.size) if self.inflation.active else None
        in_region = _InRegion(self, families, allowed, ceiling, estimates, rider_families)
        analyse: Callable[[daf.Region], tuple[daf.Array, _Result]] = in_region.__call__
        ensemble, results = window.analyse_locally(forecast, space, self.localization.radius, analyse)
        if ceiling is not None:
            for result in results:
                ceiling[result.columns] = result.ceiling
        if riders:
            sites = np.maximum(sum(result.sites for result in results), 1)
            estimates = estimates + sum(result.increments for result in results) / sites
        return ensemble, estimates


class _Result(NamedTuple):
    """What a region hands back beside its values."""

    columns: daf.Array | None = None
    ceiling: daf.Array | None = None
    increments: daf.Array | float = 0.0
    """Of the global parameters, summed over the sites that changed them."""
    sites: daf.Array | int = 0


class _InRegion(NamedTuple):
    """All that is done to a region, so that its values are touched while they are at hand."""

    steps: LocalAnalysis
    families: daf.Array
    allowed: daf.Array
    ceiling: daf.Array | None
    riders: daf.Array
    rider_families: daf.Array

    def __call__(self, region: daf.Region) -> tuple[daf.Array, _Result]:
        reach = self.steps.localization.reach(region.neighbours, region.rows, region.row_level, self.allowed)
        values = np.array(region.values, order="C")
        self.steps.update(values, self._points(region), reach, region)
        result = self._estimate_riders(reach, region) if self.riders.size else _Result()
        if self.ceiling is not None:
            columns, ceiling = self._inflate(region, values, self.ceiling)
            result = _Result(columns, ceiling, result.increments, result.sites)
        return (self.steps.rotation(values) if self.steps.rotation else values), result

    def _points(self, region: daf.Region) -> Points:
        key = (region.level.tobytes(), self.families.tobytes())
        known = region.cache.get("points")
        if known is None or known[0] != key:
            sites = len(region.neighbours[0]) - 1
            points = Points.sort(region.site, region.level, self.families[region.variable], sites)
            known = region.cache["points"] = key, points
        return known[1]

    def _inflate(
        self, region: daf.Region, values: daf.Array, known: daf.Array
    ) -> tuple[daf.Array, daf.Array]:
        """Inflate the fields, whose columns come before the parameters'. Give their columns and ceilings."""
        if region.columns.max() < len(known):
            ceiling = known[region.columns]
            self.steps.inflation.apply(region.values, values, ceiling)
            return region.columns, ceiling
        points = np.flatnonzero(region.columns < len(known))
        ceiling, fields = known[region.columns[points]], values.take(points, axis=1)
        self.steps.inflation.apply(region.values.take(points, axis=1), fields, ceiling)
        values[:, points] = fields
        return region.columns[points], ceiling

    def _estimate_riders(self, reach: Reach, region: daf.Region) -> _Result:
        """Give every site a copy of the global parameters and update it, as in Aksoy et al. (2006)."""
        (members, count), sites = self.riders.shape, len(reach.starts) - 1
        site, family = np.repeat(np.arange(sites), count), np.tile(self.rider_families, sites)
        copies = np.tile(self.riders, sites).copy()
        self.steps.update(copies, Points.sort(site, np.full(len(site), np.nan), family, sites), reach, region)
        increments = copies.reshape(members, sites, count) - self.riders[:, None]
        return _Result(increments=increments.sum(axis=1), sites=increments.any(axis=0).sum(axis=0))
