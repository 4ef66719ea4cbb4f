"""Importance weights. The member axis is first, and any further axes are independent problems."""

import numpy as np

import daframework as daf

_LOWEST_POWER = 1e-12
_BISECTIONS = 28


def log_sum(logs: daf.Array) -> daf.Array:
    """log Σ exp over members; -inf where all are."""
    peak = logs.max(axis=0)
    peak = np.where(np.isfinite(peak), peak, 0.0)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(logs - peak).sum(axis=0))


def log_mean(logs: daf.Array) -> daf.Array:
    return log_sum(logs) - np.log(len(logs))


def normalise(logs: daf.Array) -> daf.Array:
    """Weights that sum to 1, from their logarithms; equal ones where all are zero."""
    peak = logs.max(axis=0)
    possible = np.isfinite(peak)
    weights = np.where(possible, np.exp(logs - np.where(possible, peak, 0.0)), 1.0)
    return weights / weights.sum(axis=0)


def logarithms(weights: daf.Array | None, members: int) -> daf.Array:
    """An ensemble's weights as logarithms (members, parts), with one part if they do not tell."""
    if weights is None:
        return np.full((members, 1), -np.log(members))
    with np.errstate(divide="ignore"):
        return np.log(weights).reshape(members, -1)


def effective_size(weights: daf.Array) -> daf.Array:
    """Kish's 1 / Σ w²: how many equally weighted members would estimate a mean as well."""
    return 1 / np.square(weights).sum(axis=0)


def power_for_size(logs: daf.Array, size: float | daf.Array, highest: float = 1.0) -> daf.Array:
    """The largest power up to `highest` at which weights exp(power × logs) have this effective size."""
    low = np.full(logs.shape[1:], np.log(_LOWEST_POWER * highest))
    high = np.full(logs.shape[1:], np.log(highest))
    enough = effective_size(normalise(highest * logs)) >= size
    for _ in range(0 if enough.all() else _BISECTIONS):
        middle = (low + high) / 2
        holds = effective_size(normalise(np.exp(middle) * logs)) >= size
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return np.where(enough, highest, np.exp(low))


def resample(weights: daf.Array, count: int, rng: np.random.Generator) -> daf.Array:
    """Rising indices by systematic resampling: member i appears count × weights[i] times, to within one."""
    edges = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) * (edges[-1] / count)
    return np.minimum(np.searchsorted(edges, marks, side="right"), np.flatnonzero(weights)[-1])


def moments(values: daf.Array, weights: daf.Array) -> tuple[daf.Array, daf.Array]:
    """The weighted mean and covariance of (members, size)."""
    mean = weights @ values
    anomalies = values - mean
    return mean, (anomalies.T * weights) @ anomalies


def square_root(covariance: daf.Array) -> daf.Array:
    """B with B Bᵀ = covariance (..., size, size), which may be singular. Units do not affect its accuracy."""
    std = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
    unit = np.where(std > 0, std, 1.0)
    variances, directions = np.linalg.eigh(covariance / unit / np.swapaxes(unit, -1, -2))
    return std * directions * np.sqrt(np.maximum(variances, 0))[..., None, :]
