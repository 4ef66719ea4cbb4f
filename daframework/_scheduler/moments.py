"""Means and spreads of ensembles, and the statistics of their fit to observations."""

import math

import numpy as np

from daframework._kernel import kernel
from daframework._store.scores import SUMS
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array, Arrays

ROW_STATISTICS = (
    "forecast_mean",
    "forecast_spread",
    "analysis_mean",
    "analysis_spread",
    "innovation",
    "residual",
)


@kernel
def accumulate(values: Array, seen: int, running: Array) -> None:
    """Welford's update of means and sums of squares (2, n). Member by member, so blocks do not matter."""
    for member in range(values.shape[0]):
        share = 1.0 / (seen + member + 1)
        for column in range(values.shape[1]):
            gap = values[member, column] - running[0, column]
            running[0, column] += gap * share
            running[1, column] += gap * (values[member, column] - running[0, column])


@kernel
def finish(seen: int, running: Array) -> Array:
    for column in range(running.shape[1]):
        running[1, column] = math.sqrt(running[1, column] / (seen - 1))
    return running


@kernel
def _unweighted(values: Array) -> Array:
    running = np.zeros((2, values.shape[1]))
    accumulate(values, 0, running)
    return finish(values.shape[0], running)


def moments(values: Array, weights: Array | None = None, part: Array | None = None) -> Array:
    """The mean and the standard deviation over members, as (2, n), of values (members, ...).

    With weights for each independent part, `part` gives each column's; by default they split evenly.
    """
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    if weights is None:
        return _unweighted(flat)
    weights = weights.reshape(len(flat), -1)
    if weights.shape[1] > 1:
        weights = (
            np.repeat(weights, flat.shape[1] // weights.shape[1], 1) if part is None else weights[:, part]
        )
    mean = (weights * flat).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # unbiased, as n / (n − 1) is for equal weights
        variance = (weights * (flat - mean) ** 2).sum(axis=0) / (1 - (weights**2).sum(axis=0))
    return np.stack([mean, np.sqrt(np.where(np.isfinite(variance) & (variance > 0), variance, 0.0))])


def state_moments(ensemble: Ensemble) -> Arrays:
    if remote := getattr(ensemble.state, "moments", None):
        return remote(ensemble.weights)
    return {name: moments(values, ensemble.weights) for name, values in ensemble.state.items()}


@kernel
def fit_rows(
    variable: Array,
    variables: int,
    value: Array,
    forecast: Array,
    analysis: Array,
    standard_value: Array,
    standard_forecast: Array,
    standard_analysis: Array,
    counted: Array,
) -> tuple[Array, Array]:
    """Each row's `ROW_STATISTICS` (6, rows), and each variable's `SUMS` over the rows that are counted."""
    rows, sums = np.empty((6, len(value))), np.zeros((variables, len(SUMS)))
    for row in range(len(value)):
        departure, spread = standard_value[row] - standard_forecast[0, row], standard_forecast[1, row]
        variance = spread**2 if spread == spread else 0.0  # one member has no spread
        innovation = departure / math.sqrt(1 + variance)
        rows[0, row], rows[1, row] = forecast[0, row], forecast[1, row]
        rows[2, row], rows[3, row], rows[4, row] = analysis[0, row], analysis[1, row], innovation
        rows[5, row] = standard_value[row] - standard_analysis[row]
        if len(counted) and not counted[row]:
            continue
        into = sums[variable[row]]
        into[0] += 1
        into[1] += (value[row] - forecast[0, row]) ** 2
        into[2] += innovation
        into[3] += innovation**2
        into[4] += departure**2
        into[5] += spread**2
        if analysis[0, row] == analysis[0, row]:
            into[6] += 1
            into[7] += (value[row] - analysis[0, row]) ** 2
            into[8] += rows[5, row]
            into[9] += rows[5, row] ** 2
    return rows, sums
