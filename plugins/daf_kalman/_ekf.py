"""The extended Kalman filter, with its tangent-linear model taken from finite differences."""

import math
from typing import NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_kalman._inflation import moments
from daf_kalman._method import KalmanMethod, Spaces, Values
from daf_kalman._model_error import learn_bias
from daf_kalman._parameters import by_column
from daf_kalman._updates import square_root_update

_LARGEST = 1000  # values: each costs a model run in every window, and the covariance their square
_STEP = {
    8: 1e-4,
    4: 0.1,
}  # of a finite difference in standard deviations, by the bytes of the model's numbers
_DRAWS_A_VALUE = 10  # for a covariance that has to be sampled
_JITTER = 1e-12  # lets a singular matrix of correlations be factored


class _Linearised(NamedTuple):
    """Symmetric points that have exactly the mean and the covariance of the linearised forecast."""

    values: Values
    predicted: daf.Array
    observed: daf.Array
    centre: daf.Ensemble
    """The run from the mean, as one member."""


@attrs.frozen(kw_only=True)
class Ekf(KalmanMethod):
    """The extended Kalman filter, for up to 1000 values. Its members only display its mean and covariance."""

    def check(self, problem: daf.Problem) -> None:
        super().check(problem)
        size = problem.state.size + problem.parameters.size
        if size > _LARGEST:
            raise daf.InputError(
                f"keeps a full covariance and runs the model once for each value, so it takes at most "
                f"{_LARGEST} values, and this problem has {size}. Use letkf or ensrf with a radius"
            )
        treatment = self.parameters
        if (treatment.update, treatment.ensemble) != (
            "global",
            "augmented",
        ) or treatment.inflation == "adaptive":
            raise daf.InputError(
                "has no sampling error to guard against: parameters.update, ensemble and "
                'inflation = "adaptive" are for ensemble filters'
            )
        if any(isinstance(source, daf.Prior) for source in self.additive.values()):
            raise daf.InputError('needs standard deviations in "additive", and not priors')

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        spaces = self._spaces(window)
        background = window.forecast(self._begin(ensemble, spaces, window), background=True)
        mean, covariance = self._start(ensemble, background.survivors, spaces, window)
        forecast = self._linearise(mean, _factor(covariance), ensemble, background.stochastic, spaces, window)
        values = forecast.values
        if len(forecast.observed):
            values = self._update(values, forecast.predicted, forecast.observed, square_root_update)
            self._keep_spread(forecast.values, values, spaces, forecast, window)
        mean, covariance = _mean_and_covariance(np.hstack(values))
        window.memory.update(mean=mean, covariance=covariance)
        members = _split(_display(mean, covariance, self.members, window.rng("members")), spaces)
        analysis = spaces.unpack(members, _copies(forecast.centre, self.members))
        if self.bias and len(forecast.observed):
            learn_bias(self.bias, self.bias_averaged_over, forecast.centre, analysis, window)
        return analysis

    def _start(
        self, ensemble: daf.Ensemble, survivors: daf.Array, spaces: Spaces, window: daf.Window
    ) -> tuple[daf.Array, daf.Array]:
        """The mean and the covariance at the window's start, with the model's error."""
        problem, size = window.problem, spaces.state.size + spaces.parameters.size
        if window.first:
            matrix = np.hstack(spaces.pack(ensemble))[survivors]
            if len(matrix) <= np.count_nonzero(np.ptp(matrix, axis=0)):  # too few for every direction
                count = _DRAWS_A_VALUE * size
                draws = (
                    problem.draw(count, window.rng("prior"))
                    if problem.unknowns.size
                    else np.empty((count, 0))
                )
                matrix = np.hstack(spaces.pack(problem.ensemble(draws)))
            return _mean_and_covariance(matrix)
        mean, covariance = window.memory["mean"], window.memory["covariance"]
        if "bias" in window.memory:
            mean = mean - np.pad(window.memory["bias"], (0, spaces.parameters.size))
        if self.additive or self.parameters.random_walk:
            noise = (
                by_column(self.additive, spaces.state),
                by_column(self.parameters.random_walk, spaces.parameters),
            )
            covariance = covariance + np.diag(np.concatenate(noise) ** 2)
        return mean, covariance

    def _linearise(
        self,
        mean: daf.Array,
        root: daf.Array,
        ensemble: daf.Ensemble,
        stochastic: bool,
        spaces: Spaces,
        window: daf.Window,
    ) -> _Linearised:
        """Carry the mean and each row of the covariance's root through the window."""
        size = len(root)
        step = _STEP[min((field.dtype.itemsize for field in window.problem.model.fields.values()), default=8)]

        def run(starts: daf.Array) -> tuple[daf.Array, daf.Forecast]:
            forecast = window.forecast(
                spaces.unpack(_split(starts, spaces), _copies(ensemble, len(starts))), noise=1
            )
            if len(forecast.survivors) < len(starts):
                raise daf.RunError("ekf cannot linearise the model: a run from beside the mean failed")
            return np.hstack([*spaces.pack(forecast.ensemble), forecast.predicted]), forecast

        starts = np.tile(mean, (max(self.members, _DRAWS_A_VALUE * size) if stochastic else size + 1, 1))
        if stochastic:  # runs from the mean sample the noise; the same noise again gives the differences
            plain = run(starts)[0]
        starts[1 : size + 1] += step * root
        ends, forecast = run(starts)
        if stochastic:
            centre = plain.mean(axis=0)
            noise = (plain - centre) / math.sqrt(len(plain) - 1)
            rows = np.vstack([(ends - plain)[1 : size + 1] / step, noise])
        else:
            centre, rows = ends[0], (ends[1:] - ends[0]) / step
        points = centre + math.sqrt(len(rows) - 0.5) * np.vstack([rows, -rows])
        predicted = np.ascontiguousarray(points[:, size:])
        return _Linearised(
            _split(points[:, :size], spaces), predicted, forecast.observed, forecast.ensemble.take([0])
        )


def _mean_and_covariance(matrix: daf.Array) -> tuple[daf.Array, daf.Array]:
    mean = matrix.mean(axis=0)
    anomalies = matrix - mean
    return mean, anomalies.T @ anomalies / (len(matrix) - 1)


def _factor(covariance: daf.Array) -> daf.Array:
    """R with RᵀR = covariance, whatever the values' units."""
    std = np.sqrt(covariance.diagonal())
    unit = np.where(std > 0, std, 1)
    correlation = covariance / np.outer(unit, unit)
    np.fill_diagonal(correlation, 1 + _JITTER)
    return np.linalg.cholesky(correlation).T * std


def _display(mean: daf.Array, covariance: daf.Array, members: int, rng: np.random.Generator) -> daf.Array:
    """Members with exactly this mean and variance, and this covariance if they outnumber the values."""
    normals = rng.standard_normal((members, len(mean)))
    normals -= normals.mean(axis=0)
    anomalies = (np.linalg.qr(normals)[0] if members > len(mean) else normals) @ _factor(covariance)
    variance = moments(anomalies)[1]
    return mean + anomalies * np.sqrt(covariance.diagonal() / np.where(variance > 0, variance, 1))


def _split(matrix: daf.Array, spaces: Spaces) -> Values:
    fields = spaces.state.size
    return Values(np.ascontiguousarray(matrix[:, :fields]), np.ascontiguousarray(matrix[:, fields:]))


def _copies(ensemble: daf.Ensemble, members: int) -> daf.Ensemble:
    """Copies of the first member, which lend the fields that are not updated."""
    return ensemble.take(np.zeros(members, np.intp))
