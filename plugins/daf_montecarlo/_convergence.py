"""Whether Markov chains have converged, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Draws have the shape (steps, chains, ...), and each result has one value for each trailing entry.
"""

import math
from typing import NamedTuple

import numpy as np

import daframework as daf

FEWEST_STEPS = 8
_BINS = 20
_TINY = 1e-12  # a variance of normal scores that means a chain never moved


class Convergence(NamedTuple):
    r_hat: daf.Array
    """Rank-normalised split R-hat: the larger of that for the location and that for the scale."""
    effective_size: daf.Array
    """Of the rank-normalised draws of all chains together."""
    histogram_change: daf.Array
    """Posselt and Bishop's integrated absolute difference between histograms, from 0 to 2.

    They compare random subsets of one chain, which agree even if it drifts. These are its two halves.
    """


def diagnose(draws: daf.Array) -> Convergence:
    from scipy.special import ndtri

    steps, chains, *shape = draws.shape
    half = steps // 2
    halves = np.moveaxis(draws[steps - 2 * half :].reshape(2, half, chains, -1), (3, 1), (0, 3))
    series = np.ascontiguousarray(halves).reshape(-1, 2 * chains * half)  # halves of chains, end to end
    count = series.shape[1]
    lower = ndtri((np.arange(2, count + 2) / 2 - 3 / 8) / (count + 1 / 4))
    quantiles = np.concatenate([lower, -lower[-2::-1]])  # of the ranks 1, 1.5, 2, ...
    found = _diagnose(series, np.argsort(series, axis=1), quantiles, half)
    return Convergence(*(values.reshape(shape) for values in found))


@daf.kernel
def _diagnose(series: daf.Array, orders: daf.Array, quantiles: daf.Array, steps: int) -> daf.Array:
    found, scores = np.empty((3, len(series))), np.empty(series.shape[1])
    chains = scores.reshape(-1, steps)
    for q in range(len(series)):
        rising = series[q][orders[q]]
        distances, order = _from_median(rising, orders[q])
        _score(distances, order, quantiles, scores)
        within, whole = _centre(chains)
        for_scale = whole / within
        _score(rising, orders[q], quantiles, scores)
        within, whole = _centre(chains)
        found[0, q] = math.sqrt(max(for_scale, whole / within))
        found[1, q] = _effective_size(chains, within, whole) if within > _TINY else 1.0
        found[2, q] = _histogram_change(series[q], rising[0], rising[-1])
    return found


@daf.kernel
def _from_median(rising: daf.Array, order: daf.Array) -> tuple[daf.Array, daf.Array]:
    """The distances from the median in rising order, and their places, by merging the two sorted sides."""
    count = len(rising)
    distances, places = np.empty(count), np.empty_like(order)
    below, above = count // 2 - 1, count // 2
    median = (rising[below] + rising[above]) / 2
    for n in range(count):
        down = median - rising[below] if below >= 0 else math.inf
        up = rising[above] - median if above < count else math.inf
        lower = down < up
        distances[n], places[n] = min(down, up), order[below if lower else min(above, count - 1)]
        below, above = below - lower, above + (not lower)
    return distances, places


@daf.kernel
def _score(rising: daf.Array, order: daf.Array, quantiles: daf.Array, scores: daf.Array) -> None:
    """Each draw's rank among all chains as a normal quantile. Repeated draws share their mean rank."""
    first = 0
    for last in range(len(rising)):
        if last + 1 == len(rising) or rising[last + 1] != rising[first]:
            for n in range(first, last + 1):
                scores[order[n]] = quantiles[first + last]
            first = last + 1


@daf.kernel(fastmath={"reassoc"})
def _centre(chains: daf.Array) -> tuple[float, float]:
    """Take each chain's mean out. Returns the variance within chains and the whole variance, neither zero."""
    count, steps = chains.shape
    within, sums, squares = 0.0, 0.0, 0.0
    for c in range(count):
        mean = 0.0
        for n in range(steps):
            mean += chains[c, n] / steps
        for n in range(steps):
            chains[c, n] -= mean
            within += chains[c, n] ** 2
        sums, squares = sums + mean, squares + mean**2
    within = max(within / (count * (steps - 1)), _TINY)
    return within, within * (steps - 1) / steps + max(squares - sums**2 / count, 0.0) / (count - 1)


@daf.kernel(fastmath={"reassoc"})
def _effective_size(chains: daf.Array, within: float, whole: float) -> float:
    """By Geyer's initial monotone sequence of autocorrelations, summed in pairs. The chains are centred."""
    count, steps = chains.shape
    time, least = -1.0, math.inf
    for first in range(0, steps - 1, 2):
        pair = 0.0
        for lag in range(first, first + 2):
            products = 0.0
            for c in range(count):
                early, late = chains[c, : steps - lag], chains[c, lag:]
                for n in range(steps - lag):
                    products += early[n] * late[n]
            pair += 1 - (within - products / chains.size) / whole if lag else 1.0
        least = min(least, pair)
        if least <= 0:
            break
        time += 2 * least
    return chains.size / max(time, 1.0)


@daf.kernel
def _histogram_change(values: daf.Array, low: float, high: float) -> float:
    half, scale = len(values) // 2, _BINS / (high - low) if high > low else 0.0
    excess = np.zeros(_BINS)
    for n in range(len(values)):
        excess[max(min(int((values[n] - low) * scale), _BINS - 1), 0)] += 1 if n < half else -1
    return np.abs(excess).sum() / half
