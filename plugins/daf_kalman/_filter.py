"""The cycle of an ensemble filter: forecast once, then update the members at the window's end."""

import abc

import attrs
import numpy as np

import daframework as daf
from daf_common.methods import warn_if_impossible
from daf_kalman._inflation import moments
from daf_kalman._method import EnsembleMethod, Spaces
from daf_kalman._model_error import learn_bias
from daf_kalman._nonlinearity import report_nonlinearity
from daf_kalman._updates import Solver

_NOTHING = daf.Space({})


@attrs.frozen(kw_only=True)
class Filter(EnsembleMethod):
    """An ensemble Kalman filter. Observations within a window count at their own times."""

    @abc.abstractmethod
    def _solver(self, window: daf.Window) -> Solver:
        """This filter's update without localization."""

    def check(self, problem: daf.Problem) -> None:
        super().check(problem)
        if self.parameters.delay and not problem.cycled:
            raise daf.InputError('has "parameters.delay", but no window follows another')
        if self.parameters.update == "averaged" and not self._localized:
            raise daf.InputError(
                'has no local estimates for parameters.update = "averaged": use letkf, or ensrf with a radius'
            )

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        spaces = self._spaces(window)
        if window.cycle < self.parameters.delay:
            spaces = spaces._replace(parameters=_NOTHING)
        ensemble = self._begin(ensemble, spaces, window)
        if self.parameters.ensemble == "separate" and spaces.parameters.size:
            return self._assimilate_separately(ensemble, spaces, window)
        forecast = window.forecast(ensemble, background=True)
        report_nonlinearity(ensemble, spaces, forecast, window)
        return self._correct(forecast, spaces, window)

    def _correct(self, forecast: daf.Forecast, spaces: Spaces, window: daf.Window) -> daf.Ensemble:
        if not len(forecast.observed):
            return forecast.ensemble
        warn_if_impossible(forecast, window)
        analysis = self._analyse(forecast, spaces, window)
        if self.bias:
            learn_bias(self.bias, self.bias_averaged_over, forecast.ensemble, analysis, window)
        return analysis

    def _analyse(
        self, forecast: daf.Forecast, spaces: Spaces, window: daf.Window, trust: daf.Array | None = None
    ) -> daf.Ensemble:
        """The analysis of a forecast. `trust` (rows,) divides the observations' errors."""
        prior = spaces.pack(forecast.ensemble)
        analysis = self._update(prior, *trusted(forecast, trust), self._solver(window))
        return spaces.unpack(self._finish(prior, analysis, spaces, forecast, window), forecast.ensemble)

    def _assimilate_separately(
        self, ensemble: daf.Ensemble, spaces: Spaces, window: daf.Window
    ) -> daf.Ensemble:
        """Two ensembles, as in Koyama and Watanabe (2010): each holds the other's unknowns at their mean."""
        parameters = spaces.parameters.pack(ensemble)
        centre = np.broadcast_to(parameters.mean(axis=0), parameters.shape)
        of_state = window.forecast(
            self.parameters.unpack(spaces.parameters, centre, ensemble), background=True
        )
        state = self._correct(of_state, spaces._replace(parameters=_NOTHING), window)
        ensemble = ensemble.take(of_state.survivors)
        if not len(of_state.observed):
            return daf.Ensemble(state.state, ensemble.parameters)
        mean = {name: np.broadcast_to(x.mean(axis=0), x.shape) for name, x in ensemble.state.items()}
        of_parameters = window.forecast(daf.Ensemble(mean, ensemble.parameters), noise=1)
        # To the parameters, the state's uncertainty is one more error in the observations.
        trust = 1 / np.sqrt(1 + moments(of_state.predicted)[1])
        uninflated = attrs.evolve(self, inflation=1.0, rtps=0.0, rtpp=0.0)
        estimate = uninflated._analyse(of_parameters, spaces._replace(state=_NOTHING), window, trust)
        return daf.Ensemble(state.take(of_parameters.survivors).state, estimate.parameters)


def trusted(forecast: daf.Forecast, trust: daf.Array | None) -> tuple[daf.Array, daf.Array]:
    """A forecast's predictions and observations, with their errors divided by `trust`."""
    if trust is None:
        return forecast.predicted, forecast.observed
    return forecast.predicted * trust, forecast.observed * trust
