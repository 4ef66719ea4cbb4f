"""The standard normal distribution between bounds `low` and `high`, accurate far into its tails."""

import math
from typing import Any

import numpy as np

from daframework import Array

_FARTHEST = 10.0  # standard deviations between a mean and its bounds, beyond which one of them is a mistake
_REACH = 40.0  # standard deviations that hold all but e^-40 of a log-concave distribution


def _mirrored(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Log probabilities below each bound, reflected into the lower tail where they keep their digits."""
    from scipy.special import log_ndtr

    flip = low > -high
    return flip, log_ndtr(np.where(flip, -high, low)), log_ndtr(np.where(flip, -low, high))


def log_mass(low: Array, high: Array) -> Array:
    _, below, above = _mirrored(low, high)
    return above + np.log(-np.expm1(below - above))


def quantile(share: Array, low: Array, high: Array) -> Array:
    from scipy.special import ndtri_exp

    flip, below, above = _mirrored(low, high)
    found = ndtri_exp(above + np.log1p(share * np.expm1(below - above)))
    return np.where(flip, -found, found)


def require_mass(mean: Any, std: Any, lower: Any, upper: Any) -> None:
    gap = np.max(np.maximum(np.subtract(lower, mean), np.subtract(mean, upper)) / std)
    if gap > _FARTHEST:
        raise ValueError(f"has no probability between its bounds: the mean is {gap:.3g} std outside them")


def normal_with_moments(mean: float, std: float, lower: float, upper: float) -> tuple[float, float]:
    """The mean and standard deviation of the normal distribution that has these once it is cut.

    In units of the wanted moments the density is exp(a z + b z²), and the (a, b) that give z mean 0 and
    variance 1 minimise a convex function. No normal has them if b turns out not to be negative.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    refusal = ValueError(
        f"cannot have mean {mean:g} and std {std:g} between {lower:g} and {upper:g}: "
        "no truncated normal distribution does. Move the mean from the bounds, or lower std"
    )
    if not (lower < mean < upper and std**2 < (mean - lower) * (upper - mean)):
        raise refusal
    low, high = max((lower - mean) / std, -_REACH), min((upper - mean) / std, _REACH)
    nodes, weights = np.polynomial.legendre.leggauss(300)
    z = low + (nodes + 1) * (high - low) / 2
    powers, log_weights = np.array([z, z * z - 1]), np.log(weights)

    def cost(natural: Array) -> tuple[float, Array]:
        exponent = natural @ powers + log_weights
        return logsumexp(exponent), powers @ softmax(exponent)

    fitted = minimize(cost, [0.0, -0.5], jac=True, method="BFGS", options={"gtol": 1e-10})
    a, b = fitted.x
    if b > -1e-4 or np.abs(fitted.jac).max() > 1e-6:
        raise refusal
    return mean - std * a / (2 * b), std / math.sqrt(-2 * b)
