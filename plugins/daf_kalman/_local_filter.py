"""The cycle of a localized filter: regions for what has a position, one update for what has none."""

import abc
from collections.abc import Mapping

import attrs
import numpy as np
from attrs.validators import ge, gt, lt, optional

import daframework as daf
from daf_kalman._filter import Filter, trusted
from daf_kalman._localization import Localization, Rule, Taper
from daf_kalman._method import Spaces
from daf_kalman._options import require_known
from daf_kalman._parameters import is_placed
from daf_kalman._regions import LocalAnalysis, LocalUpdate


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
        if self.parameters.update == "averaged" and not problem.state.size:
            raise daf.InputError('has no fields, and so no sites, for parameters.update = "averaged"')
        vertical = self.vertical_radius or any(rule.vertical_radius for rule in self.localization.values())
        if vertical and not _has_levels(problem):
            raise daf.InputError(
                f'has a "vertical_radius", but no variable has a {problem.geometry.vertical}'
            )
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
        steps = LocalAnalysis(
            self._local_update(forecast, trust, localization, window),
            localization,
            self._inflation(forecast, window),
            self._rotation(len(forecast.survivors), window),
        )
        if not spaces.parameters.size:
            return steps.run(forecast, spaces.state, window)[0]

        parameters, geometry = spaces.parameters, window.problem.geometry
        placed = [name for name, variable in parameters.variables.items() if is_placed(variable, geometry)]
        unplaced = parameters.select(name for name in parameters.variables if name not in placed)
        local = spaces.state + parameters.select(placed)
        if self.parameters.update == "averaged" and unplaced.size:
            # A separate ensemble has no state to update, and still needs its sites.
            sites = local if local.size else window.problem.state
            ensemble, estimates = steps.run(forecast, sites, window, unplaced)
        else:
            ensemble = steps.run(forecast, local, window)[0]
            estimates = self._everywhere(forecast, trust, unplaced, localization, window)
        rotate = steps.rotation or np.asarray
        prior, analysis = rotate(parameters.pack(forecast.ensemble)), np.array(parameters.pack(ensemble))
        for name, columns in unplaced.slices.items():
            analysis[:, parameters.slices[name]] = rotate(estimates[:, columns])
        self.parameters.keep_spread(parameters, prior, analysis, steps.inflation, forecast.predicted, window)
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
        families, allowed = localization.families(space.variables)
        family = np.repeat(families, [variable.size for variable in space.variables.values()])
        for code, kinds in enumerate(allowed):
            chosen = kinds[localization.kind] & self.parameters.rows(window)
            rows = slice(None) if chosen.all() else np.flatnonzero(chosen)
            used = np.ascontiguousarray(predicted[:, rows]), observed[rows]
            if len(used[1]):
                columns = family == code
                values[:, columns] = self.parameters.analyse(values[:, columns], *used, solve, None)
        return values


def _has_levels(problem: daf.Problem) -> bool:
    axis, variables = problem.geometry.vertical, (problem.state + problem.parameters).variables.values()
    moving = type(problem.model).levels is not daf.Model.levels
    return moving or any(axis in variable.positions or axis in variable.dims for variable in variables)
