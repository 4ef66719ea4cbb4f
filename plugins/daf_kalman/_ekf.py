"""The extended Kalman filter, with its tangent-linear model taken from finite differences."""

import math
from typing import NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_common.methods import copies, warn_if_impossible
from daf_kalman._method import KalmanMethod, Spaces, Values
from daf_kalman._model_error import learn_bias
from daf_kalman._nonlinearity import report_nonlinearity
from daf_kalman._parameters import by_column
from daf_kalman._updates import square_root_update

_LARGEST = 1000  # values: each costs a model run in every window, and the covariance their square
_STEP = {8: 1e-4, 4: 0.1}  # of a finite difference, in standard deviations, by the bytes of a model's number
_DRAWS_A_VALUE = 10  # for a covariance that has to be sampled
_JITTER = 1e-12  # lets a singular matrix of correlations be factored


class _Linearised(NamedTuple):
    """Points that have exactly the mean and the covariance of the linearised forecast."""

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
        if treatment.delay:
            raise daf.InputError("keeps one covariance of all unknowns, so it takes no parameters.delay")
        plain = treatment.update == "global" and treatment.ensemble == "augmented"
        if not plain or treatment.inflation == "adaptive":
            raise daf.InputError(
                "has no sampling error to guard against: parameters.update, ensemble and "
                'inflation = "adaptive" are for ensemble filters'
            )
        if any(isinstance(source, daf.Prior) for source in self.additive.values()):
            raise daf.InputError('needs standard deviations in "additive", and not priors')

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        spaces = self._spaces(window)
        background = window.forecast(self._begin(ensemble, spaces, window), background=True)
        warn_if_impossible(background, window)
        report_nonlinearity(ensemble, spaces, background, window)
        mean, root = self._start(ensemble, background.survivors, spaces, window)
        forecast = self._linearise(mean, root, ensemble, background.stochastic, spaces, window)
        values = forecast.values
        if len(forecast.observed):
            values = self._update(values, forecast.predicted, forecast.observed, square_root_update)
            self._keep_spread(forecast.values, values, spaces, forecast, window)
        mean, root = _mean_and_root(np.concatenate(values, axis=1))
        window.memory.update(mean=mean, root=root)
        members = Values.split(mean + _display(root, self.members, window.rng("members")), spaces.state.size)
        analysis = spaces.unpack(members, copies(forecast.centre, self.members))
        if self.bias and len(forecast.observed):
            learn_bias(self.bias, self.bias_averaged_over, forecast.centre, analysis, window)
        return analysis

    def _start(
        self, ensemble: daf.Ensemble, survivors: daf.Array, spaces: Spaces, window: daf.Window
    ) -> tuple[daf.Array, daf.Array]:
        """The mean and the covariance's root at the window's start, with the model's error."""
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
            return _mean_and_root(matrix)
        mean, root = window.memory["mean"], window.memory["root"]
        if "bias" in window.memory:
            mean = mean - np.pad(window.memory["bias"], (0, spaces.parameters.size))
        if self.additive or self.parameters.random_walk:
            noise = (
                by_column(self.additive, spaces.state),
                by_column(self.parameters.random_walk, spaces.parameters),
            )
            root = _factor(root.T @ root + np.diag(np.concatenate(noise) ** 2))
        return mean, root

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
            values = Values.split(starts, spaces.state.size)
            forecast = window.forecast(spaces.unpack(values, copies(ensemble, len(starts))), noise=1)
            if len(forecast.survivors) < len(starts):
                raise daf.RunError("ekf cannot linearise the model: a run from beside the mean failed")
            return np.concatenate([*spaces.pack(forecast.ensemble), forecast.predicted], axis=1), forecast

        starts = mean[None].repeat(
            max(self.members, _DRAWS_A_VALUE * size) if stochastic else size + 1, axis=0
        )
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
        points = _simplex(centre, rows)
        predicted = np.ascontiguousarray(points[:, size:])
        values = Values.split(points[:, :size], spaces.state.size)
        return _Linearised(values, predicted, forecast.observed, forecast.ensemble.take(slice(1)))


def _mean_and_root(matrix: daf.Array) -> tuple[daf.Array, daf.Array]:
    mean = matrix.sum(axis=0) / len(matrix)
    anomalies = matrix - mean
    return mean, _factor(anomalies.T @ anomalies / (len(matrix) - 1))


def _factor(covariance: daf.Array) -> daf.Array:
    """R with RᵀR = covariance, whatever the values' units. `covariance` is overwritten."""
    variance = covariance.diagonal()
    varies = variance > 0
    covariance.flat[:: len(covariance) + 1] = np.where(varies, variance * (1 + _JITTER), 1)
    return np.multiply(np.linalg.cholesky(covariance).T, varies, order="C")


def _simplex(centre: daf.Array, rows: daf.Array) -> daf.Array:
    """The fewest points with this mean and the covariance rowsᵀ rows.

    The reflection that swaps the first axis with the vector of ones sends the other axes to orthonormal
    directions that sum to zero.
    """
    unit, total = 1 / math.sqrt(len(rows) + 1), rows.sum(axis=0, keepdims=True)
    return centre + math.sqrt(len(rows)) * np.concatenate([unit * total, rows - unit**2 / (1 - unit) * total])


def _display(root: daf.Array, members: int, rng: np.random.Generator) -> daf.Array:
    """Anomalies with exactly the root's variances, and its covariance if they outnumber the values."""
    normals = rng.standard_normal((members, len(root)))
    normals -= normals.sum(axis=0) / members
    anomalies = (np.linalg.qr(normals)[0] if members > len(root) else normals) @ root
    squares = np.vecdot(anomalies.T, anomalies.T)
    return anomalies * np.sqrt((members - 1) * np.vecdot(root.T, root.T) / np.where(squares > 0, squares, 1))
