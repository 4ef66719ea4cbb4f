"""Ensemble smoothers: update what a window starts from, and run the model again."""

import abc
import functools
import math

import attrs
import numpy as np
from attrs.validators import ge

import daframework as daf
from daf_common.methods import warn_if_impossible
from daf_kalman._controls import Controls
from daf_kalman._method import EnsembleMethod, Spaces, Values
from daf_kalman._model_error import learn_bias
from daf_kalman._nonlinearity import report_nonlinearity
from daf_kalman._parameters import clipped
from daf_kalman._updates import Solver, perturbed_update, square_root_update


@attrs.frozen(kw_only=True)
class Smoother(EnsembleMethod):
    """A method whose posterior members are runs of the model."""

    @abc.abstractmethod
    def _smooth(
        self, ensemble: daf.Ensemble, spaces: Spaces, background: daf.Forecast, window: daf.Window
    ) -> daf.Ensemble:
        """The posterior at the window's stop, from the members at its start and their forecast."""

    def _solver(self, window: daf.Window, step: int) -> Solver:
        return square_root_update

    def check(self, problem: daf.Problem) -> None:
        super().check(problem)
        if self.parameters.update == "averaged":
            raise daf.InputError('makes no local estimates for parameters.update = "averaged"; letkf does')
        if self.parameters.ensemble == "separate":
            raise daf.InputError('is a smoother, and parameters.ensemble = "separate" is for filters')
        if self.parameters.delay:
            raise daf.InputError("is a smoother, and parameters.delay is for filters")

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        spaces = self._spaces(window)
        ensemble = self._begin(ensemble, spaces, window)
        background = window.forecast(clipped(ensemble, spaces.parameters), background=True)
        if not len(background.observed):
            return background.ensemble
        warn_if_impossible(background, window)
        if background.stochastic:
            # Another run would take its noise from the prior again. An update at the end reaches the noise.
            prior = spaces.pack(background.ensemble)
            analysis = self._update(prior, background.predicted, background.observed, self._solver(window, 0))
            posterior = spaces.unpack(
                self._finish(prior, analysis, spaces, background, window), background.ensemble
            )
        else:
            posterior = self._smooth(ensemble, spaces, background, window)
        report_nonlinearity(ensemble, spaces, background, window)
        if self.bias:
            learn_bias(self.bias, self.bias_averaged_over, background.ensemble, posterior, window)
        return posterior

    def _conclude(
        self, controls: Controls, prior: Values, values: Values, alive: daf.Array, background: daf.Forecast
    ) -> Values:
        """Inflate and rotate the last update of the members `alive`."""
        window = controls.window
        values = self._finish(prior.take(alive), values, controls.spaces, background, window)
        if window.first:
            window.memory.pop("ceiling", None)  # later windows update other fields than the prior has
        return values


@attrs.frozen(kw_only=True)
class _Tempered(Smoother):
    """A smoother that uses the observations n times, with n times their error variance."""

    perturbed: bool

    @property
    def _steps(self) -> int:
        return 1

    def _solver(self, window: daf.Window, step: int) -> Solver:
        if self.perturbed:
            return functools.partial(perturbed_update, rng=window.rng("perturb", step))
        return square_root_update

    def _smooth(
        self, ensemble: daf.Ensemble, spaces: Spaces, background: daf.Forecast, window: daf.Window
    ) -> daf.Ensemble:
        controls, scratch, steps = Controls(ensemble, spaces, window, window), window.scratch, self._steps
        prior, trust = controls.spaces.pack(ensemble), 1 / math.sqrt(steps)
        first, alive, values = 0, np.arange(ensemble.members), prior
        if "step" in scratch:
            first, alive = int(scratch["step"]), scratch["alive"]
            values = Values(scratch["state"], scratch["parameters"])
        for step in range(first, steps):
            forecast = controls.forecast(values, alive) if step else background
            alive, values = alive[forecast.survivors], values.take(forecast.survivors)
            predicted = forecast.predicted if steps == 1 else trust * forecast.predicted
            values = self._update(values, predicted, trust * forecast.observed, self._solver(window, step))
            if step < steps - 1:
                scratch.update(step=np.array(step + 1), alive=alive, **values._asdict())
                window.checkpoint((step + 1) / (steps + 1))
        return controls.posterior(self._conclude(controls, prior, values, alive, background), alive)


@attrs.frozen(kw_only=True)
class Etks(_Tempered):
    """The ensemble transform Kalman smoother of Posselt and Bishop (2012), for any number of members."""

    perturbed: bool = False
    """Perturb the observations for each member, in place of the deterministic square root."""


@attrs.frozen(kw_only=True)
class Esmda(_Tempered):
    """The ensemble smoother with multiple data assimilation of Emerick and Reynolds (2013)."""

    iterations: int = attrs.field(default=4, validator=ge(1))
    """How many equal, partial updates are made, each after a run of the model."""
    perturbed: bool = True
    """Perturb the observations for each member. Otherwise each update is a deterministic square root."""

    @property
    def _steps(self) -> int:
        return self.iterations
