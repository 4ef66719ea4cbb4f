"""Densities fitted to simulated subcolumns and evaluated at observed pixels: section 2.6 and Appendix B3.

A set of points is an array (2, count): ln τ, then the cloud top. At night the first row is all zero and
`dimensions` is one. `noise` is the retrievals' error variance in each row: it widens every fit, and keeps one
from a single subcolumn proper. Each density fills `out` with its logarithm at `size` pixels, a `padded`
number. `work` is (3, at least `size` and `count`).
"""

import math

import numpy as np

import daframework as daf
from daf_atmosphere.vector_math import inline, log_positive, polynomial, prefer_wide_vectors
from daf_common.lanes import WIDTH, Lanes, maximum, minimum, uniform, where
from daf_subgrid._lanes import decay, load, padded, store

_f = np.float32
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_RAREST_RANK = 1e-4  # the copula's weight is no evidence about pixels further out than this
_STRONGEST_CORRELATION = 0.98
_fast = daf.kernel(fastmath={"contract", "nnan", "nsz"})
_summing = daf.kernel(fastmath={"contract", "nnan", "nsz", "reassoc"})

# Abramowitz and Stegun (1964), 26.2.17 and 26.2.23.
_TAIL_SCALE = 0.2316419
_TAIL = (0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429)
_SCORE_ABOVE, _SCORE_BELOW = (2.515517, 0.802853, 0.010328), (1.0, 1.432788, 0.189269, 0.001308)


@_summing
def _moments(points: np.ndarray, count: int) -> tuple[float, float, float, float, float]:
    """The two means, then the sample covariance: xx, xy, yy."""
    x = y = xx = xy = yy = 0.0
    for j in range(count):
        x += points[0, j]
        y += points[1, j]
    x, y = x / count, y / count
    for j in range(count):
        dx, dy = points[0, j] - x, points[1, j] - y
        xx += dx * dx
        xy += dx * dy
        yy += dy * dy
    freedom = max(count - 1, 1)
    return x, y, xx / freedom, xy / freedom, yy / freedom


@inline
def _squared(dx: Lanes, dy: Lanes) -> Lanes:
    return dx * dx + dy * dy


@_fast
def _mixture(
    centres: np.ndarray,
    count: int,
    covariance: tuple[float, float, float],
    dimensions: int,
    pixels: np.ndarray,
    size: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """The log density of equal Gaussians at `centres`, summed about the nearest so that none underflows."""
    prefer_wide_vectors()
    xx, xy, yy = covariance
    if dimensions == 1:
        xx, xy = 1.0, 0.0
    rest = yy - xy * xy / xx
    a, b, slope = _f(_ROOT_HALF / math.sqrt(xx)), _f(_ROOT_HALF / math.sqrt(rest)), _f(xy / xx)
    origin = centres[1, 0]
    for j in range(count):
        work[0, j] = a * centres[0, j]
        work[1, j] = b * (centres[1, j] - origin - slope * centres[0, j])
    for i in range(0, size, WIDTH):
        x, y = load(pixels, (0, i)), load(pixels, (1, i))
        x, y = a * x, b * (y - origin - slope * x)
        nearest, total = uniform(1e30), uniform(0)
        for j in range(count):
            nearest = minimum(nearest, _squared(x - work[0, j], y - work[1, j]))
        for j in range(count):
            total += decay(maximum(_squared(x - work[0, j], y - work[1, j]) - nearest, 0))
        store(work, (2, i), nearest)
        store(out, (i,), total)
    constant = _f(0.5 * math.log(xx * rest * count * count) + dimensions * _LOG_ROOT_TWO_PI)
    for i in range(size):
        out[i] = log_positive(max(out[i], _f(1))) - work[2, i] - constant


@inline
def scott_factor_squared(count: int, dimensions: int) -> float:
    """The kernels' covariance over that of the sample: Appendix B3."""
    return count ** (-2 / (dimensions + 4))


@_fast
def kernel_density(
    points: np.ndarray,
    count: int,
    noise: np.ndarray,
    dimensions: int,
    pixels: np.ndarray,
    size: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """A Gaussian on every point, shaped like the whole sample."""
    _, _, xx, xy, yy = _moments(points, count)
    factor = scott_factor_squared(count, dimensions)
    covariance = (factor * xx + noise[0], factor * xy, factor * yy + noise[1])
    _mixture(points, count, covariance, dimensions, pixels, size, work, out)


@_fast
def gaussian(
    points: np.ndarray,
    count: int,
    noise: np.ndarray,
    dimensions: int,
    pixels: np.ndarray,
    size: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """One Gaussian with the sample's mean and covariance. It overwrites the first point."""
    x, y, xx, xy, yy = _moments(points, count)
    points[0, 0], points[1, 0] = x, y
    _mixture(points, 1, (xx + noise[0], xy, yy + noise[1]), dimensions, pixels, size, work, out)


@inline
def _normal_probability(z: Lanes) -> Lanes:
    """Φ(z), to a part in a million."""
    t = 1 / (1 + _TAIL_SCALE * maximum(z, 0 - z))
    series = t * (_TAIL[0] + t * (_TAIL[1] + t * (_TAIL[2] + t * (_TAIL[3] + t * _TAIL[4]))))
    tail = series * decay(0.5 * z * z + _LOG_ROOT_TWO_PI)
    return where(z < 0, tail, 1 - tail)


@inline
def _normal_score(rank: float) -> float:
    """Φ⁻¹(rank), to 5e-4."""
    t = np.sqrt(_f(-2) * log_positive(max(min(rank, _f(1) - rank), _f(_RAREST_RANK))))
    score = t - polynomial(t, _SCORE_ABOVE) / polynomial(t, _SCORE_BELOW)
    return -score if rank < _f(0.5) else score


@_fast
def _scores(centres: np.ndarray, variance: float, values: np.ndarray, out: np.ndarray) -> None:
    """The normal scores of padded `values` under a one-dimensional kernel density."""
    prefer_wide_vectors()
    scale, share = _f(1 / math.sqrt(variance)), _f(1 / len(centres))
    for i in range(0, len(values), WIDTH):
        own, total = load(values, (i,)), uniform(0)
        for centre in centres:
            total += _normal_probability((own - centre) * scale)
        store(out, (i,), total)
    for i in range(len(values)):
        out[i] = _normal_score(out[i] * share)


@_fast
def gaussian_copula(
    points: np.ndarray,
    count: int,
    noise: np.ndarray,
    dimensions: int,
    pixels: np.ndarray,
    size: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """A kernel density for each margin, joined by the correlation of their normal scores."""
    _, _, xx, _, yy = _moments(points, count)
    factor = scott_factor_squared(count, 1)
    variances = (factor * xx + noise[0], factor * yy + noise[1])
    centres, scores = np.zeros((2, padded(count)), np.float32), np.empty((2, padded(count)), np.float32)
    margin, places = np.empty(size, np.float32), np.zeros((2, size), np.float32)
    pixel_scores = np.empty((2, size), np.float32)
    out[:size] = 0
    for row in range(2 - dimensions, 2):
        for j in range(count):
            centres[1, j] = points[row, j]
        for i in range(size):
            places[1, i] = pixels[row, i]
        _mixture(centres, count, (1.0, 0.0, variances[row]), 1, places, size, work, margin)
        for i in range(size):
            out[i] += margin[i]
        _scores(centres[1, :count], variances[row], centres[1], scores[row])
        _scores(centres[1, :count], variances[row], places[1], pixel_scores[row])
    if dimensions == 1 or count < 3:
        return
    _, _, xx, xy, yy = _moments(scores, count)
    rho = min(max(xy / math.sqrt((xx + 1e-3) * (yy + 1e-3)), -_STRONGEST_CORRELATION), _STRONGEST_CORRELATION)
    constant = 0.5 * math.log(1 - rho * rho)
    for i in range(size):
        x, y = pixel_scores[0, i], pixel_scores[1, i]
        out[i] -= rho * (rho * (x * x + y * y) - 2 * x * y) / (2 * (1 - rho * rho)) + constant
