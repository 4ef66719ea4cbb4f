"""Keeping spread after an analysis: relaxation towards the forecast, and multiplicative inflation."""

import math
from typing import NamedTuple, Protocol

import numpy as np

import daframework as daf

_UNTOUCHED = 1e-12  # a relative change of variance that is only rounding
_WELL_OBSERVED = 0.75  # the share of its variance that a value keeps, at most, if it needs no ceiling

_FIRST_INFLATION = 1.03
_LARGEST_INFLATION = 2.0
# These three are for the logarithm of the variance's inflation, and were chosen on Lorenz-96.
_DOUBT = 0.07  # its standard deviation before each cycle
_LARGEST_GAIN = 0.05  # spread remembers some ten cycles of inflation, so a quicker estimate would oscillate
_LARGEST_STEP = 0.1


class Fit(Protocol):
    """Predictions (members, rows) beside observations (rows,), as a `Forecast` has them."""

    @property
    def predicted(self) -> daf.Array: ...

    @property
    def observed(self) -> daf.Array: ...


class Inflation(NamedTuple):
    """What is done to the anomalies of an analysis."""

    factor: float = 1.0
    rtps: float = 0.0
    rtpp: float = 0.0

    @property
    def active(self) -> bool:
        return self != (1, 0, 0)

    def apply(self, forecast: daf.Array, analysis: daf.Array, ceiling: daf.Array) -> None:
        """Change `analysis` (members, n) in place, and raise `ceiling` (n,) to the forecast's variance.

        Inflation lifts no variance above the ceiling, the largest that its forecasts have had, unless the
        analysis removed a quarter of it. Otherwise a value that no observation restrains would grow for
        ever. A value that the analysis left alone is not inflated at all.
        """
        _keep_spread(forecast, analysis, float(self.factor), float(self.rtps), float(self.rtpp), ceiling)


def remembered(window: daf.Window, name: str, size: int, first: float = 0.0) -> daf.Array:
    """A writable array of the window's memory, which starts again whenever the prior does."""
    known = None if window.first else window.memory.get(name)
    array = window.memory[name] = np.full(size, first) if known is None else known.copy()
    return array


def adaptive_factor(forecast: Fit, window: daf.Window) -> float:
    """The inflation that the innovations so far call for, after Li et al. (2009) and Miyoshi (2011).

    A forecast with the right spread has E[dᵀd] = p + Σs². The relative excess over that measures by how
    much the variance is short, and a scalar Kalman filter weighs it against the estimate so far.
    """
    estimate = remembered(window, "log_inflation", 1, 2 * math.log(_FIRST_INFLATION))
    excess, spread, noise = _innovation_sums(forecast.predicted, forecast.observed)
    step = min(spread * excess / (spread**2 / _LARGEST_GAIN + noise / _DOUBT**2), _LARGEST_STEP)
    estimate[0] = min(max(estimate[0] + step, 0.0), 2 * math.log(_LARGEST_INFLATION))
    return math.exp(estimate[0] / 2)


@daf.kernel
def _innovation_sums(predicted: daf.Array, observed: daf.Array) -> tuple[float, float, float]:
    """dᵀd − p − Σs², then Σs², then the variance of the first if the spread is right."""
    mean, variance = moments(predicted)
    excess = spread = noise = 0.0
    for row in range(len(observed)):
        excess += (observed[row] - mean[row]) ** 2 - 1 - variance[row]
        spread += variance[row]
        noise += 2 * (1 + variance[row]) ** 2
    return excess, spread, noise


@daf.kernel
def moments(values: daf.Array) -> tuple[daf.Array, daf.Array]:
    """The mean and the unbiased variance of each column."""
    members, size = values.shape
    mean, variance = np.zeros(size), np.zeros(size)
    for member in range(members):
        for i in range(size):
            mean[i] += values[member, i] - values[0, i]
    for i in range(size):
        mean[i] = mean[i] / members + values[0, i]
    share = 1 / (members - 1)
    for member in range(members):
        for i in range(size):
            variance[i] += share * (values[member, i] - mean[i]) ** 2
    return mean, variance


@daf.kernel
def _keep_spread(
    forecast: daf.Array, analysis: daf.Array, factor: float, rtps: float, rtpp: float, ceiling: daf.Array
) -> None:
    members, size = analysis.shape
    forecast_mean, before = moments(forecast)
    mean, after = moments(analysis)
    relaxed = after
    if rtpp > 0:  # Zhang et al. (2004)
        for member in range(members):
            for i in range(size):
                gap = forecast[member, i] - forecast_mean[i] - (analysis[member, i] - mean[i])
                analysis[member, i] += rtpp * gap
        relaxed = moments(analysis)[1]
    growth = np.zeros(size)
    for i in range(size):
        ceiling[i] = max(ceiling[i], before[i])
        if relaxed[i] > 0 and abs(after[i] - before[i]) > _UNTOUCHED * before[i]:
            scale = 1 + rtps * (math.sqrt(before[i] / relaxed[i]) - 1)  # Whitaker and Hamill (2012)
            most = math.inf if after[i] <= _WELL_OBSERVED * before[i] else math.sqrt(ceiling[i] / relaxed[i])
            growth[i] = min(scale * factor, most) - 1
    for member in range(members):
        for i in range(size):
            analysis[member, i] += growth[i] * (analysis[member, i] - mean[i])
