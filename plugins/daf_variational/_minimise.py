"""Minimise J(w) = ½ |w|² + ½ |observed − predict(w)|², and sample the Gaussian that fits its minimum.

Every function of points takes many at once, as rows, so that the model gets them as one ensemble. The
predictions of a point at which the model fails are NaN.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import daframework as daf
from daframework import Array

Predict = Callable[[Array], Array]
Gradient = Callable[[Array], tuple[Array, Array]]
"""Gives J, to within a constant, and its gradient."""

_CONVERGED = 0.02  # the length of a step, in posterior standard deviations
_FRACTIONS = 0.5 ** np.arange(8)  # of a Gauss-Newton step, tried side by side
_LANCZOS_STEPS = 40
_BREAKDOWN = 1e-6


class Minimum(NamedTuple):
    point: Array
    iterations: int
    converged: bool

    def report(self, window: daf.Window) -> None:
        window.report(iterations=self.iterations)
        if not self.converged:
            window.warn('The minimisation had not converged after its "iterations". The mode may be off.')


def difference_step(ensemble: daf.Ensemble) -> float:
    """Of a finite difference, in background standard deviations: well above the model's rounding."""
    return 1e-5 if all(values.itemsize >= 8 for values in ensemble.state.values()) else 0.02


def linearise(predict: Predict, point: Array, directions: Array, step: float) -> tuple[Array, Array]:
    """The predictions at a point, and their slopes (directions, rows)."""
    predicted = predict(np.vstack([point, point + step * directions]))
    if np.isnan(predicted[0]).any():
        raise daf.RunError("The model fails when it starts from the background's mean.")
    slopes = (predicted[1:] - predicted[0]) / step
    if (failed := np.isnan(slopes).any(axis=1)).any():  # at the edge of where the model runs
        slopes[failed] = np.nan_to_num(predicted[0] - predict(point - step * directions[failed])) / step
    return predicted[0], slopes


def posterior_factor(slopes: Array) -> Array:
    """F such that FᵀF is the inverse of the Gauss-Newton Hessian, I + S Sᵀ."""
    from scipy.linalg.lapack import dtrtri

    # QR, since forming S Sᵀ would round the identity away where observations are very precise.
    upper = np.linalg.qr(np.vstack([slopes.T, np.eye(len(slopes))]), mode="r")
    return dtrtri(upper)[0].T


def gauss_newton(
    predict: Predict, observed: Array, size: int, step: float, iterations: int
) -> tuple[Minimum, Array]:
    """The minimum by finite differences, and the slopes there."""
    point, axes = np.zeros(size), np.eye(size)
    for iteration in range(1, iterations + 1):
        predicted, slopes = linearise(predict, point, axes, step)
        factor, misfit = posterior_factor(slopes), observed - predicted
        whitened = factor @ (slopes @ misfit - point)
        if whitened @ whitened < _CONVERGED**2:
            return Minimum(point + whitened @ factor, iteration, True), slopes
        trials = point + np.outer(_FRACTIONS, whitened @ factor)
        costs = np.square(trials).sum(axis=1) + np.square(observed - predict(trials)).sum(axis=1)
        best = np.argmin(np.nan_to_num(costs, nan=np.inf))
        if not costs[best] < point @ point + misfit @ misfit - _CONVERGED**2:
            return Minimum(point, iteration, True), slopes
        point = trials[best]
    return Minimum(point, iterations, False), slopes


def quasi_newton(gradient: Gradient, size: int, factor: Array | None, iterations: int) -> Minimum:
    """The minimum by L-BFGS, searching along the rows of `factor` if there is such a preconditioner."""
    from scipy.optimize import minimize

    worst = -np.inf

    def cost(position: Array) -> tuple[float, Array]:
        nonlocal worst
        (value,), (slope,) = gradient((position if factor is None else position @ factor)[None])
        if not np.isfinite(value):  # a finite wall, from which the line search can step back
            if worst == -np.inf:
                raise daf.RunError("The model fails when it starts from the background's mean.")
            return worst + 1.0, np.zeros(size)
        worst = max(worst, value)
        return value, slope if factor is None else factor @ slope

    options = {"maxiter": iterations, "gtol": _CONVERGED / 2, "ftol": 1e-12}
    found = minimize(cost, np.zeros(size), jac=True, method="L-BFGS-B", options=options)
    return Minimum(found.x if factor is None else found.x @ factor, found.nit, found.status != 1)


def lanczos_draws(gradient: Gradient, point: Array, normals: Array, step: float) -> Array:
    """Each row of `normals` times the Hessian's inverse root, from differences of gradients alone.

    Every row has a Krylov space of its own (Chow and Saad 2014). Curvature below the background's is raised
    to it.
    """
    count, steps = len(normals), min(_LANCZOS_STEPS, len(point))
    lengths, centre = np.linalg.norm(normals, axis=1, keepdims=True), gradient(point[None])[1]
    basis, projected = np.zeros((count, steps, len(point))), np.zeros((count, steps, steps))
    vector = normals / lengths
    for index in range(steps):
        basis[:, index] = vector
        costs, slopes = gradient(point + step * vector)
        product = np.where(np.isfinite(costs)[:, None], (slopes - centre) / step, vector)
        projected[:, index] = np.einsum("mkn,mn->mk", basis, product)
        vector = product - np.einsum("mkn,mk->mn", basis, projected[:, index])
        vector -= np.einsum("mkn,mk->mn", basis, np.einsum("mkn,mn->mk", basis, vector))
        norm = np.linalg.norm(vector, axis=1, keepdims=True)
        vector = np.where(norm > _BREAKDOWN, vector / np.maximum(norm, _BREAKDOWN), 0.0)
    curvatures, axes = np.linalg.eigh(projected, UPLO="L")
    weights = np.einsum("mkj,mj->mk", axes, axes[:, 0] / np.sqrt(np.maximum(curvatures, 1)))
    draws = lengths * np.einsum("mkn,mk->mn", basis, weights)
    return draws - draws.mean(axis=0)
