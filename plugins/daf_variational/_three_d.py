"""Three-dimensional variational analysis, with the first guess at the observations' own times."""

import contextlib
import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_common.methods import warn_if_impossible
from daf_variational._background import StaticMethod, adapted_scale
from daf_variational._controls import Controls, covariance_factor
from daf_variational._minimise import difference_step, gauss_newton, linearise
from daframework import Array

_LINEAR = 1e-2  # the relative error with which a linear operator must give the members' predictions
_STRETCHED = 1e3  # an adaptive scale beyond which a nonlinear operator is seen far from where it was sampled


class _Gain(NamedTuple):
    """The Kalman gain for any scale of the background, along the axes that make its algebra diagonal."""

    factor: Array
    slopes: Array
    variances: Array

    @classmethod
    def of(cls, factor: Array, slopes: Array) -> "_Gain":
        axes, strengths, rows = np.linalg.svd(slopes, full_matrices=False)
        return cls(axes.T @ factor, strengths[:, None] * rows, strengths**2)

    def increments(self, innovations: Array, scale: float) -> Array:
        return (innovations @ self.slopes.T * (scale / (1 + scale * self.variances))) @ self.factor


@attrs.frozen(kw_only=True)
class ThreeDVar(StaticMethod):
    """3D-Var: a static covariance corrects each window's end. Members are an ensemble of such analyses."""

    def check(self, problem: daf.Problem) -> None:
        if not problem.cycled and "gaussian" not in problem.lacks:  # which no window would mend
            raise daf.InputError(
                "ignores the dynamics within a window, so it needs short ones that follow each other: "
                "[cycling] window, without growing"
            )
        super().check(problem)

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        problem, background = window.problem, window.forecast(ensemble)
        space = problem.parameters + problem.state if problem.parameters.size else problem.state
        if window.first:
            draws = self._prior_forecast(window)
            factor = covariance_factor(space.pack(draws))
            window.memory["factor"] = self._static_factor(draws, space, window)
        else:
            factor = window.memory["factor"]
        values = space.pack(background.ensemble)
        if not len(factor):
            window.warn(
                "The background covariance is zero, so 3dvar changes nothing. Give [initial] a prior."
            )
        elif len(background.observed):
            warn_if_impossible(background, window)
            values = self._analyse(values, space, factor, background, window)
        analysis = space.unpack(values, background.ensemble)
        window.record_mode(space.unpack(values.mean(axis=0, keepdims=True), analysis.take(slice(1))))
        return analysis

    def _analyse(
        self, values: Array, space: daf.Space, factor: Array, background: daf.Forecast, window: daf.Window
    ) -> Array:
        mean, expected = values.mean(axis=0), background.predicted.mean(axis=0)
        anomalies, deviations = values - mean, background.predicted - expected
        innovation, memory = background.observed - expected, window.memory

        if linear := _explains(memory.get("operator"), anomalies, deviations):
            gain = _Gain(*(memory[f"gain_{name}"] for name in _Gain._fields))
        else:
            controls = Controls(space, mean, factor, background.ensemble.take([0]))
            step = difference_step(background.ensemble)
            first_guess, operator = _tangent(controls, step, window)
            gain, linear = _Gain.of(factor, factor @ operator), _explains(operator, anomalies, deviations)
            if not window.first:  # the first window's factor is its own
                memory.update({f"gain_{name}": x for name, x in gain._asdict().items()}, operator=operator)

        scale = 1.0 if window.first else self.scale
        if scale == "adaptive":
            scale = adapted_scale(window, innovation, gain.variances.sum())
            if scale > _STRETCHED and not linear:
                window.warn(
                    f"3dvar's covariance is over {_STRETCHED:g} times too small for the innovations, so its "
                    'shape is unlikely to fit them. Do not trust the analysis: try "climatology", or etkf.'
                )
        if linear:
            mean = mean + gain.increments(innovation, scale)
            window.report(iterations=1)
        else:
            controls = attrs.evolve(controls, factor=math.sqrt(scale) * factor)
            predict = functools.partial(_predict, controls, window)
            minimum, slopes = gauss_newton(
                predict, first_guess + innovation, len(factor), step, self.iterations
            )
            minimum.report(window)
            mean, gain, scale = controls.values(minimum.point), _Gain.of(controls.factor, slopes), 1.0
        errors = window.rng("errors").standard_normal(deviations.shape)
        return mean + anomalies + gain.increments(errors - errors.mean(axis=0) - deviations, scale)


def _explains(operator: Array | None, anomalies: Array, deviations: Array) -> bool:
    """Whether a matrix (values, rows) turns the members' anomalies into those of their predictions."""
    if operator is None or operator.shape[1] != deviations.shape[1]:
        return False
    errors = anomalies @ operator - deviations
    return bool(np.vdot(errors, errors) < _LINEAR**2 * np.vdot(deviations, deviations))


def _tangent(controls: Controls, step: float, window: daf.Window) -> tuple[Array, Array]:
    """The predictions of the background's mean, and their slopes (values, rows)."""
    std = np.linalg.norm(controls.factor, axis=0)
    std[std == 0] = 1.0
    predict = functools.partial(_predict, attrs.evolve(controls, factor=np.diag(std)), window)
    predicted, slopes = linearise(predict, np.zeros(len(std)), np.eye(len(std)), step)
    return predicted, slopes / std[:, None]


def _predict(controls: Controls, window: daf.Window, points: Array) -> Array:
    """Every row as seen in these states, whatever its time. NaN where the operator fails."""
    predicted = np.full((len(points), sum(map(len, window.observations.values()))), np.nan)
    with contextlib.suppress(daf.RunError):  # too few trial points survived
        seen = window.observe(controls.members(points))
        predicted[seen.survivors] = seen.predicted
    return predicted
