"""The iterative ensemble Kalman smoother of Bocquet and Sakov (2014)."""

import math

import attrs
import numpy as np
from attrs.validators import ge

import daframework as daf
from daf_kalman._controls import Controls
from daf_kalman._method import Spaces, Values
from daf_kalman._smoothers import Smoother
from daf_kalman._updates import inverse_root

_CONVERGED = 0.02  # the length of a step, in posterior standard deviations
_RANK_TOLERANCE = 1e-10


@attrs.frozen(kw_only=True)
class Ienks(Smoother):
    """The iterative ensemble Kalman smoother: Gauss-Newton steps in the space that the members span."""

    iterations: int = attrs.field(default=10, validator=ge(1))
    """The most steps in a window. They stop earlier once they are small."""
    lag: int = attrs.field(default=1, validator=ge(1))
    """How many windows before the latest observations the state is updated."""

    def check(self, problem: daf.Problem) -> None:
        super().check(problem)
        if self.parameters.update != "global":
            raise daf.InputError('fits parameters and state as one, so it needs parameters.update = "global"')
        if self.lag > 1 and not problem.cycled:
            raise daf.InputError('has a "lag", but no window follows another')
        if self.lag > 1 and (self.additive or self.bias or self.parameters.random_walk):
            raise daf.InputError(
                "takes the model as perfect over its lag: additive, bias and random_walk need lag = 1"
            )

    def _smooth(
        self, ensemble: daf.Ensemble, spaces: Spaces, background: daf.Forecast, window: daf.Window
    ) -> daf.Ensemble:
        starts, span = [window.start], window
        if not window.first and "starts" in window.memory:
            starts = [*window.memory["starts"].tolist(), window.start]
            ensemble, span = _recall(ensemble, window), window.between(starts[0], window.stop)
        controls = Controls(ensemble, spaces, window, span)
        prior = controls.spaces.pack(ensemble)
        values, alive = self._minimise(controls, prior, background, window)
        values = self._conclude(controls, prior, values, alive, background)
        posterior = controls.posterior(values, alive)
        if self.lag > 1:
            smoothed = controls.runnable(controls.members(values, alive))
            if len(starts) == self.lag:
                smoothed, starts = window.between(*starts[:2]).forecast(smoothed).ensemble, starts[1:]
            window.memory.pop("starts", None)
            if smoothed.members == posterior.members == self.members:  # else the lag starts again
                _remember(smoothed, starts, window)
        return posterior

    def _minimise(
        self, controls: Controls, prior: Values, background: daf.Forecast, window: daf.Window
    ) -> tuple[Values, daf.Array]:
        """The posterior at the start, and which members are left in it."""
        alive, predicted = background.survivors, background.predicted
        search, steps = _Search(prior.take(alive)), 1
        while not search.step(predicted, background.observed) and steps < self.iterations:
            forecast = controls.forecast(search.values(), alive)
            predicted, steps = forecast.predicted, steps + 1
            if len(predicted) < len(alive):  # the members are the search's coordinates: start again without
                alive = alive[forecast.survivors]
                search = _Search(prior.take(alive))
                predicted = background.predicted[np.isin(background.survivors, alive)]
        window.report(iterations=steps)
        return search.values(), alive


class _Search:
    """Members mean + (U T + 1 wᵀ / √(k − 1)) Uᵀ X′, where the columns of U span the prior's anomalies X′.

    The prior of w is N(0, I). T shrinks the members to the posterior, so that the model is linearised over
    the range that matters.
    """

    def __init__(self, prior: Values) -> None:
        matrix, self.fields = np.hstack(prior), prior.state.shape[1]
        self.mean, self.scale = matrix.mean(axis=0), 1 / math.sqrt(len(matrix) - 1)
        anomalies = matrix - self.mean
        self.basis = _span(anomalies)
        self.anomalies = self.basis.T @ anomalies
        self.weights = np.zeros(len(self.anomalies))
        self.shrink = self.stretch = np.eye(len(self.anomalies))
        self.length, self.damping = math.inf, 1.0

    def step(self, predicted: daf.Array, observed: daf.Array) -> bool:
        """One Gauss-Newton step, from the predictions of `values()`. True if it was small."""
        mean = predicted.mean(axis=0)
        slopes = self.stretch @ (self.basis.T @ (predicted - mean)) * self.scale
        gram = slopes @ slopes.T
        self.shrink = inverse_root(gram)
        self.stretch = self.shrink + gram @ self.shrink
        whitened = self.shrink @ (slopes @ (observed - mean) - self.weights)
        length = math.sqrt(whitened @ whitened)
        if length >= self.length:  # full steps are going to and fro
            self.damping /= 2
        self.weights, self.length = self.weights + self.damping * (self.shrink @ whitened), length
        return length < _CONVERGED

    def values(self) -> Values:
        matrix = self.mean + (self.basis @ self.shrink + self.scale * self.weights) @ self.anomalies
        return Values.split(matrix, self.fields)


def _span(anomalies: daf.Array) -> daf.Array:
    """Orthonormal columns that span the anomalies: as many as members, or as unknowns if fewer."""
    members, size = anomalies.shape
    if size >= members - 1:
        return np.eye(members)
    lengths = np.linalg.norm(anomalies, axis=0)
    basis, strengths, _ = np.linalg.svd(anomalies / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return basis[:, strengths > _RANK_TOLERANCE]


def _remember(ensemble: daf.Ensemble, starts: list[float], window: daf.Window) -> None:
    window.memory["starts"] = np.array(starts)
    window.memory.update({f"lagged_{name}": values for name, values in ensemble.state.items()})


def _recall(ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
    """The same members as they were at the start of the lag."""
    return daf.Ensemble(
        {name: window.memory[f"lagged_{name}"] for name in ensemble.state}, ensemble.parameters
    )
