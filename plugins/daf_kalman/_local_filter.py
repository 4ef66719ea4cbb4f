"""The cycle of a localized filter: regions for what has a position, one update for what has none."""

import abc
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from attrs.validators import ge, gt, lt, optional

import daframework as daf
from daf_kalman._filter import Filter, trusted
from daf_kalman._inflation import Inflation, remembered
from daf_kalman._localization import Localization, Rule, Taper
from daf_kalman._method import Spaces
from daf_kalman._parameters import is_placed, require_known
from daf_kalman._rotation import Rotation
from daf_kalman._tapers import Points, Reach

LocalUpdate: TypeAlias = Callable[[daf.Array, Points, Reach, daf.Region], None]
"""Updates values (members, points) in place. It must pickle."""


@attrs.frozen(kw_only=True)
class LocalFilter(Filter):
    """A filter in which an observation's influence fades with distance."""

    radius: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The horizontal distance at which the taper reaches zero. By default there is no limit."""
    vertical_radius: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The same in the vertical: in m, or in the logarithm of pressure. By default there is no limit."""
    taper: Taper = "gaspari-cohn"
    """The weight as a function of distance. The Gaussian is cut off at 3.65 standard deviations."""
    localization: Mapping[str, Rule] = attrs.field(factory=dict)
    """By stream or by observed variable: its own `radius` and `vertical_radius`, and what it `updates`."""
    min_correlation: float = attrs.field(default=0.0, validator=[ge(0), lt(1)])
    """A row leaves a value alone if the ensemble's correlation between the two is smaller than this."""

    @abc.abstractmethod
    def _local_update(
        self, forecast: daf.Forecast, trust: daf.Array | None, localization: Localization, window: daf.Window
    ) -> LocalUpdate:
        """This filter's update of a region."""

    @property
    def _localized(self) -> bool:
        return bool(self.radius or self.vertical_radius or self.localization or self.min_correlation)

    def check(self, problem: daf.Problem) -> None:
        super().check(problem)
        if self.taper != "gaspari-cohn" and not self._localized:
            raise daf.InputError('has a "taper" but no "radius"')
        variables = [*problem.state.variables, *problem.parameters.variables]
        observed = dict.fromkeys(n for stream in problem.streams for n in (stream, *problem.observed[stream]))
        for key, rule in self.localization.items():
            require_known("localization", key, observed, "an assimilated stream or an observed variable")
            for name in rule.updates or ():
                require_known(
                    f"localization.{key}.updates", name, variables, "a field or parameter that is updated"
                )

    def _analyse(
        self, forecast: daf.Forecast, spaces: Spaces, window: daf.Window, trust: daf.Array | None = None
    ) -> daf.Ensemble:
        if not self._localized:
            return super()._analyse(forecast, spaces, window, trust)
        default = Rule(radius=self.radius, vertical_radius=self.vertical_radius)
        localization = Localization.of(default, self.localization, self.taper, self.min_correlation, window)
        rotation = self._rotation(len(forecast.survivors), window)
        if not spaces.parameters.size:
            return self._in_regions(forecast, trust, spaces.state, None, localization, rotation, window)[0]

        parameters, geometry = spaces.parameters, window.problem.geometry
        placed = [name for name, variable in parameters.variables.items() if is_placed(variable, geometry)]
        unplaced = parameters.select(name for name in parameters.variables if name not in placed)
        local = spaces.state + parameters.select(placed)
        if self.parameters.update == "averaged" and unplaced.size:
            local = local if local.size else window.problem.state  # a separate ensemble borrows its sites
            ensemble, estimates = self._in_regions(
                forecast, trust, local, unplaced, localization, rotation, window
            )
        else:
            ensemble = self._in_regions(forecast, trust, local, None, localization, rotation, window)[0]
            estimates = self._everywhere(forecast, trust, unplaced, localization, window)
        analysis = np.array(parameters.pack(ensemble))
        for name, columns in unplaced.slices.items():
            analysis[:, parameters.slices[name]] = (rotation or np.asarray)(estimates[:, columns])
        prior = parameters.pack(forecast.ensemble)
        self.parameters.keep_spread(parameters, prior, analysis, forecast.predicted, window)
        return self.parameters.unpack(parameters, analysis, ensemble)

    def _everywhere(
        self,
        forecast: daf.Forecast,
        trust: daf.Array | None,
        space: daf.Space,
        localization: Localization,
        window: daf.Window,
    ) -> daf.Array:
        """Update global parameters by rows at any distance, as in Ruiz et al. (2013)."""
        values, solve = np.array(space.pack(forecast.ensemble)), self._solver(window)
        predicted, observed = trusted(forecast, trust)
        names = list(space.variables)
        family = np.repeat(localization.families(names)[0], [v.size for v in space.variables.values()])
        for code in np.unique(family):
            columns = np.flatnonzero(family == code)
            rows = localization.rows_for(next(n for n in names if space.slices[n].start == columns[0]))
            used = (predicted, observed) if rows is None else (predicted.take(rows, axis=1), observed[rows])
            if len(used[1]):
                values[:, columns] = self.parameters.analyse(values[:, columns], *used, solve, None)
        return values

    def _in_regions(
        self,
        forecast: daf.Forecast,
        trust: daf.Array | None,
        space: daf.Space,
        riders: daf.Space | None,
        localization: Localization,
        rotation: Rotation | None,
        window: daf.Window,
    ) -> tuple[daf.Ensemble, daf.Array]:
        """Update `space` locally, and average the local estimates of `riders`, global parameters."""
        carried = riders.pack(forecast.ensemble) if riders else np.empty((0, 0))
        if not space.size:
            return forecast.ensemble, carried
        fields = (
            sum(v.size for v in space.variables.values() if isinstance(v, daf.Field)) if trust is None else 0
        )
        inflation = self._inflation(forecast, window) if fields else Inflation()
        ceiling = remembered(window, "ceiling", fields) if inflation.active else None
        sizes = [variable.size for variable in riders.variables.values()] if riders else []
        families, allowed = localization.families([*space.variables, *(riders.variables if riders else ())])
        analyse = _RegionAnalysis(
            update=self._local_update(forecast, trust, localization, window),
            localization=localization,
            families=families,
            allowed=allowed,
            inflation=inflation,
            ceiling=ceiling,
            rotation=rotation,
            riders=carried,
            rider_families=np.repeat(families[len(space.variables) :], sizes) if riders else families[:0],
        )
        ensemble, results = window.analyse_locally(forecast, space, localization.radius, analyse)
        if ceiling is not None:
            for result in results:
                ceiling[result.columns] = result.ceiling
        if riders:
            sites = np.maximum(sum(result.sites for result in results), 1)
            carried = carried + sum(result.increments for result in results) / sites
        return ensemble, carried


class _Result(NamedTuple):
    """What a region hands back beside its values."""

    columns: daf.Array | None = None
    ceiling: daf.Array | None = None
    increments: daf.Array | float = 0.0
    """Of the global parameters, summed over the sites that changed them."""
    sites: daf.Array | int = 0


class _RegionAnalysis(NamedTuple):
    """All that is done to a region, so that its values are touched while they are at hand."""

    update: LocalUpdate
    localization: Localization
    families: daf.Array
    allowed: daf.Array
    inflation: Inflation
    ceiling: daf.Array | None
    rotation: Rotation | None
    riders: daf.Array
    rider_families: daf.Array

    def __call__(self, region: daf.Region) -> tuple[daf.Array, _Result]:
        reach = self.localization.reach(region.neighbours, region.rows, region.row_level, self.allowed)
        values = np.array(region.values, order="C")
        self.update(values, self._points(region), reach, region)
        result = self._estimate_riders(reach, region) if self.riders.size else _Result()
        if self.ceiling is not None:
            columns, ceiling = self._inflate(region, values, self.ceiling)
            result = _Result(columns, ceiling, result.increments, result.sites)
        return (self.rotation(values) if self.rotation else values), result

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
            self.inflation.apply(region.values, values, ceiling)
            return region.columns, ceiling
        points = np.flatnonzero(region.columns < len(known))
        ceiling, fields = known[region.columns[points]], values.take(points, axis=1)
        self.inflation.apply(region.values.take(points, axis=1), fields, ceiling)
        values[:, points] = fields
        return region.columns[points], ceiling

    def _estimate_riders(self, reach: Reach, region: daf.Region) -> _Result:
        """Give every site a copy of the global parameters and update it, as in Aksoy et al. (2006)."""
        (members, count), sites = self.riders.shape, len(reach.starts) - 1
        site, family = np.repeat(np.arange(sites), count), np.tile(self.rider_families, sites)
        copies = np.tile(self.riders, sites).copy()
        self.update(copies, Points.sort(site, np.full(len(site), np.nan), family, sites), reach, region)
        increments = copies.reshape(members, sites, count) - self.riders[:, None]
        return _Result(increments=increments.sum(axis=1), sites=increments.any(axis=0).sum(axis=0))
