"""Whether Markov chains have converged, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Draws have the shape (steps, chains, ...), and each result has one value for each trailing entry.
"""

from typing import NamedTuple

import numpy as np

import daframework as daf

FEWEST_STEPS = 8
_BINS = 20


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
    steps, chains, *shape = draws.shape
    half = steps // 2
    halves = np.moveaxis(draws[steps - 2 * half :].reshape(2, half, chains, -1), (3, 1), (0, 3))
    series = halves.reshape(-1, 2 * chains, half)  # (quantities, halves of chains, steps)
    located = _normal_scores(series)
    scaled = _normal_scores(np.abs(series - np.median(series, axis=(1, 2), keepdims=True)))
    r_hat = np.maximum(_r_hat(located), _r_hat(scaled))
    found = r_hat, _effective_size(located), _histogram_change(series.reshape(len(series), 2, -1))
    return Convergence(*(values.reshape(shape) for values in found))


def _normal_scores(series: daf.Array) -> daf.Array:
    """Each draw's rank among all chains as a normal quantile. Repeated draws share their mean rank."""
    from scipy.special import ndtri

    flat = series.reshape(len(series), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    rising = np.take_along_axis(flat, order, axis=1)
    fresh = np.ones(flat.shape, bool)
    fresh[:, 1:] = rising[:, 1:] != rising[:, :-1]
    starts = np.flatnonzero(fresh)
    lengths = np.diff(starts, append=flat.size)
    ranks = starts % count + (lengths + 1) / 2
    scores = np.empty(flat.shape)
    quantiles = np.repeat(ndtri((ranks - 3 / 8) / (count + 1 / 4)), lengths)
    np.put_along_axis(scores, order, quantiles.reshape(flat.shape), axis=1)
    return scores.reshape(series.shape)


def _variances(series: daf.Array) -> tuple[daf.Array, daf.Array]:
    """The variance within chains, and the estimate of the whole variance. Neither is zero."""
    steps = series.shape[2]
    within = np.maximum(series.var(axis=2, ddof=1).mean(axis=1), 1e-12)
    return within, within * (steps - 1) / steps + series.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(series: daf.Array) -> daf.Array:
    within, whole = _variances(series)
    return np.sqrt(whole / within)


def _effective_size(series: daf.Array) -> daf.Array:
    """By Geyer's initial monotone sequence of autocorrelations, summed in pairs."""
    from scipy import fft

    _, chains, steps = series.shape
    length = fft.next_fast_len(2 * steps, real=True)
    spectra = fft.rfft(series - series.mean(axis=2, keepdims=True), length)
    covariance = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1), length)[:, :steps] / steps
    within, whole = _variances(series)
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, : steps // 2 * 2].reshape(len(series), -1, 2).sum(axis=2)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    return np.where(within > 1e-12, chains * steps / np.maximum(time, 1), 1.0)


def _histogram_change(halves: daf.Array) -> daf.Array:
    quantities, _, count = halves.shape
    low = halves.min(axis=(1, 2), keepdims=True)
    span = halves.max(axis=(1, 2), keepdims=True) - low
    bins = np.minimum(((halves - low) / np.where(span > 0, span, 1) * _BINS).astype(np.intp), _BINS - 1)
    bins += _BINS * np.arange(2 * quantities).reshape(-1, 2, 1)
    counts = np.bincount(bins.ravel(), minlength=2 * quantities * _BINS).reshape(-1, 2, _BINS)
    return np.abs(counts[:, 0] - counts[:, 1]).sum(axis=1) / count
