"""A proposal learned from samples: a mixture of Student distributions, each with a full covariance.

Both of its moves leave the mixture q itself invariant, so a proposal is accepted by the ratio of posterior
to q. A *leap* is a fresh draw from q, which crosses between modes. A *local* move picks the component that
the point belongs to, and takes a Crank-Nicolson step within it (Cotter, Roberts, Stuart and White 2013):
a random walk with that component's covariance when the step is small, and a fresh draw when it is 1.
"""

import math
from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_montecarlo import _quadratic
from daf_montecarlo._weights import log_sum, moments

COMPONENTS = 32
_FREEDOM = 10.0  # at least; tails heavier than a logit's exponential ones keep chains from sticking far out
_GAUSSIAN_FREEDOM = 8  # times more, for a target that has proved to be Gaussian
_ITERATIONS = 12
_SAMPLES_PER_UNKNOWN, _MOST_SAMPLES = 3000, 65536
_POOL = 6  # times the samples that are fitted at once, so that rare places have enough too
_SHRINKAGES = (1e-9, 1e-3, 0.03, 0.2, 0.6, 1.0)  # of a covariance towards its diagonal
_EVEN = 0.6  # a standard deviation of log(target / q) at which most leaps are accepted
_PATCHES = ((0.3, 0.5, 0.35), (0.06, 0.5, 0.15))  # shares of the samples, of the components and of q
_LOCAL_ACCEPTANCE = 0.3
_LONGEST_STEP = 2.0  # steps range from half to twice this, and from 1 on are fresh draws


class Mixture(NamedTuple):
    """Arrays that start with (parts, components). An unused component has the weight 0."""

    weight: daf.Array
    mean: daf.Array
    factor: daf.Array
    """The lower Cholesky factor of the scale matrix."""
    inverse: daf.Array
    log_height: daf.Array
    """log(weight / det factor)."""
    freedom: daf.Array
    """The degrees of freedom, which a part's components share."""

    def saved(self) -> dict[str, daf.Array]:
        return {f"mixture_{name}": values for name, values in self._asdict().items()}

    @classmethod
    def restored(cls, arrays: daf.Arrays) -> "Mixture":
        return cls(*(arrays[f"mixture_{name}"] for name in cls._fields))


def most_samples(size: int) -> int:
    """How many samples a fit uses at most."""
    return min(_SAMPLES_PER_UNKNOWN * (size + 1), _MOST_SAMPLES)


def learn(samples: daf.Array, log_density: daf.Array, components: int, rng: np.random.Generator) -> Mixture:
    """Fit samples (count, parts, size) of a target, whose log density (count, parts) at them is known."""
    kept = rng.permutation(len(samples))[: most_samples(samples.shape[2])]
    samples, log_density = samples[kept], log_density[kept]
    fits = [_choose(samples[:, p], log_density[:, p], components, rng) for p in range(samples.shape[1])]
    most = max(len(fit.weight) for fit in fits)
    stacked = Mixture(*(np.zeros((len(fits), most, *values.shape[1:])) for values in fits[0]))
    stacked.log_height[:] = -np.inf
    for part, fit in enumerate(fits):
        for whole, values in zip(stacked, fit, strict=True):
            whole[part, : len(values)] = values
    return stacked


def _choose(samples: daf.Array, log_density: daf.Array, components: int, rng: np.random.Generator) -> Mixture:
    """The mixture of one part, without the parts' axis, from samples in random order.

    One component is enough if it makes the ratio of target to q even. If not, there are as many as the
    samples can pay for: even a rough mixture follows a curved ridge far better than one covariance.
    """
    size, possible = samples.shape[1], np.isfinite(log_density)
    if possible.sum() < max(size + 2, len(samples) / 2):
        return _single(samples, _SHRINKAGES[-2])
    pool, log_density = samples[possible], log_density[possible]
    fitted_at_once = most_samples(size) // _POOL
    samples = pool[:fitted_at_once]
    if (exact := _gaussian(pool, log_density, _single(samples, _SHRINKAGES[0]))) is not None:
        return exact

    def excess(fit: Mixture, count: int = len(samples)) -> daf.Array:
        return log_density[:count] - log_sum(_log_components(pool[:count], fit)[0])

    distinct = len(np.unique(samples[:, 0]))
    shrinkages = _SHRINKAGES if distinct > 2 * size else _SHRINKAGES[-2:]
    shrinkage = min(shrinkages, key=lambda value: excess(_single(samples, value)).std())
    single = _refine(samples, _single(samples, shrinkage), shrinkage, 2)
    count = min(math.ceil(components / 2), 3 * size + 1, distinct // (size * size // 2 + 10))
    if count < 2 or excess(single).std() < _EVEN:
        return single

    def fitted(some: daf.Array, count: int) -> Mixture:
        return _refine(some, _seeded(some, count, _SHRINKAGES[0], rng), _SHRINKAGES[0], _ITERATIONS)

    fit = fitted(samples, count)
    # Chains stick where q is far below the target: in thin tails and small modes. Those get more components.
    for share, fraction, weight in _PATCHES:
        rows = np.argsort(-excess(fit, len(pool)), kind="stable")[: int(share * len(pool))]
        worst = pool[np.sort(rows)[:fitted_at_once]]
        more = min(math.ceil(fraction * count), components - len(fit.weight))
        if more > 0 and len(np.unique(worst[:, 0])) > size + 2:
            fit = _blend(fit, fitted(worst, more), weight)
    return fit


def _gaussian(samples: daf.Array, log_density: daf.Array, rough: Mixture) -> Mixture | None:
    centre, factor = rough.mean[0], rough.factor[0]
    found = _quadratic.gaussian((samples - centre) @ rough.inverse[0].T, log_density)
    if found is None:
        return None
    mean, covariance = centre + factor @ found[0], factor @ found[1] @ factor.T
    fit = _assemble(np.ones(1), mean[None], covariance[None], _SHRINKAGES[0])
    return fit._replace(freedom=_GAUSSIAN_FREEDOM * fit.freedom)


def _blend(first: Mixture, second: Mixture, weight: float) -> Mixture:
    shares = np.repeat([1 - weight, weight], [len(first.weight), len(second.weight)])
    both = Mixture(*map(np.concatenate, zip(first, second, strict=True)))
    return both._replace(weight=shares * both.weight, log_height=np.log(shares) + both.log_height)


def _assemble(weight: daf.Array, mean: daf.Array, scale: daf.Array, shrinkage: float) -> Mixture:
    diagonal = np.arange(mean.shape[1])
    variance = scale[:, diagonal, diagonal]
    scale = (1 - shrinkage) * scale
    scale[:, diagonal, diagonal] = variance + np.square(1e-12 * mean) + 1e-100
    factor = np.linalg.cholesky(scale)
    log_height = np.log(weight) - np.log(factor[:, diagonal, diagonal]).sum(axis=1)
    freedom = np.full(len(weight), max(_FREEDOM, len(diagonal)))
    return Mixture(weight, mean, factor, np.linalg.inv(factor), log_height, freedom)


def _single(samples: daf.Array, shrinkage: float) -> Mixture:
    mean, covariance = moments(samples, np.full(len(samples), 1 / len(samples)))
    return _assemble(np.ones(1), mean[None], covariance[None], shrinkage)


def _seeded(samples: daf.Array, count: int, shrinkage: float, rng: np.random.Generator) -> Mixture:
    """Components about samples that lie far apart, chosen as k-means++ does."""
    scaled = samples / np.maximum(samples.std(axis=0), 1e-50)
    distances = [np.square(scaled - scaled[rng.integers(len(scaled))]).sum(axis=1)]
    for _ in range(count - 1):
        nearest = np.min(distances, axis=0) + 1e-12
        seed = rng.choice(len(scaled), p=nearest / nearest.sum())
        distances.append(np.square(scaled - scaled[seed]).sum(axis=1))
    shares = (np.argmin(distances, axis=0) == np.arange(count)[:, None]).astype(float)
    return _maximise(samples, shares, shares, shrinkage)


def _log_components(samples: daf.Array, fit: Mixture) -> tuple[daf.Array, daf.Array]:
    """Each component's weighted log density (components, samples), and the squared distances."""
    white = fit.inverse @ np.ascontiguousarray(samples.T) - fit.inverse @ fit.mean[:, :, None]
    distance = np.einsum("kds,kds->ks", white, white)
    size, freedom = samples.shape[1], fit.freedom[0]
    decay = (freedom + size) / 2 * np.log1p(distance / freedom)
    return fit.log_height[:, None] - decay, distance


def _refine(samples: daf.Array, fit: Mixture, shrinkage: float, iterations: int) -> Mixture:
    """Expectation and maximisation for Student mixtures (Peel and McLachlan 2000)."""
    size, freedom = samples.shape[1], fit.freedom[0]
    for _ in range(iterations):
        logs, distance = _log_components(samples, fit)
        shares = np.exp(logs - log_sum(logs))
        pulls = shares * ((freedom + size) / (freedom + distance))
        fit = _maximise(samples, shares, pulls, shrinkage)
    return fit


def _maximise(samples: daf.Array, shares: daf.Array, pulls: daf.Array, shrinkage: float) -> Mixture:
    size = samples.shape[1]
    counts = shares.sum(axis=1)
    kept = counts >= min(size + 1, counts.max())
    counts, pulls = counts[kept], pulls[kept]
    mean = pulls @ samples / pulls.sum(axis=1, keepdims=True)
    anomalies = np.ascontiguousarray(samples.T) - mean[:, :, None]
    scatter = (anomalies * pulls[:, None]) @ np.swapaxes(anomalies, 1, 2)
    # A few samples' worth of the mean scale keeps a component from closing on one repeated point.
    common = (size + 2) * scatter.sum(axis=0) / counts.sum()
    scale = (scatter + common) / (counts + size + 2)[:, None, None]
    return _assemble(counts / counts.sum(), mean, scale, shrinkage)


def propose(
    points: daf.Array, mixture: Mixture, step: daf.Array, rng: np.random.Generator
) -> tuple[daf.Array, daf.Array, daf.Array]:
    """Moves from points (count, parts, size), with each part's local `step`.

    Returns the proposals, log q(point) − log q(proposal), and which of the moves are local.
    """
    count, parts, size = points.shape
    uniforms = rng.random((count, parts, 3))
    local = uniforms[:, :, 0] < 0.5
    chi_squares = rng.chisquare(mixture.freedom[:, 0] + size * local)
    normals = rng.standard_normal(points.shape)
    proposals, log_ratio = _move(
        np.ascontiguousarray(points), *mixture, step, local, uniforms, chi_squares, normals
    )
    return proposals, log_ratio, local


def tuned(step: daf.Array, accepted: daf.Array, local: daf.Array, gain: float) -> daf.Array:
    """The local step, moved towards the one that is accepted often enough."""
    excess = ((accepted - _LOCAL_ACCEPTANCE) * local).sum(axis=0) / np.maximum(local.sum(axis=0), 1)
    return np.clip(step * np.exp(gain * excess), 1e-4, _LONGEST_STEP)


@daf.kernel(inline="always")
def _densities(
    point: daf.Array,
    mean: daf.Array,
    inverse: daf.Array,
    log_height: daf.Array,
    freedom: float,
    shares: daf.Array,
    distances: daf.Array,
) -> float:
    """log q at a point. Fills in each component's share of it, and the squared distance from each."""
    size, peak = len(point), -math.inf
    for k in range(len(mean)):
        distance = 0.0
        for i in range(size):
            white = 0.0
            for j in range(i + 1):
                white += inverse[k, i, j] * (point[j] - mean[k, j])
            distance += white * white
        distances[k] = distance
        shares[k] = log_height[k] - (freedom + size) / 2 * math.log(1 + distance / freedom)
        peak = max(peak, shares[k])
    if len(mean) == 1:
        shares[0] = 1.0
        return peak
    total = 0.0
    for k in range(len(mean)):
        shares[k] = math.exp(shares[k] - peak)
        total += shares[k]
    for k in range(len(mean)):
        shares[k] /= total
    return peak + math.log(total)


@daf.kernel
def _pick(shares: daf.Array, uniform: float) -> int:
    for k in range(len(shares)):
        uniform -= shares[k]
        if uniform < 0:
            return k
    return 0


@daf.kernel
def _move(
    points: daf.Array,
    weight: daf.Array,
    mean: daf.Array,
    factor: daf.Array,
    inverse: daf.Array,
    log_height: daf.Array,
    freedom: daf.Array,
    step: daf.Array,
    local: daf.Array,
    uniforms: daf.Array,
    chi_squares: daf.Array,
    normals: daf.Array,
) -> tuple[daf.Array, daf.Array]:
    count, parts, size = points.shape
    proposals, log_ratio = np.empty((count, parts, size)), np.empty((count, parts))
    shares, distances = np.empty(weight.shape[1]), np.empty(weight.shape[1])
    for p in range(parts):
        for c in range(count):
            point, proposal = points[c, p], proposals[c, p]
            before = _densities(point, mean[p], inverse[p], log_height[p], freedom[p, 0], shares, distances)
            if local[c, p]:
                k = _pick(shares, uniforms[c, p, 1])
                # A range of steps serves the narrow and the wide places of a posterior alike.
                length, distance = min(1.0, step[p] * 4.0 ** (uniforms[c, p, 2] - 0.5)), distances[k]
            else:
                k = _pick(weight[p], uniforms[c, p, 1])
                length, distance = 1.0, 0.0
            # A Student is a normal of random width; a local move draws that width given the point.
            width = length * math.sqrt((freedom[p, 0] + distance) / chi_squares[c, p])
            kept = math.sqrt(1 - length * length)
            for i in range(size):
                noise = 0.0
                for j in range(i + 1):
                    noise += factor[p, k, i, j] * normals[c, p, j]
                proposal[i] = mean[p, k, i] + kept * (point[i] - mean[p, k, i]) + width * noise
            log_ratio[c, p] = before - _densities(
                proposal, mean[p], inverse[p], log_height[p], freedom[p, 0], shares, distances
            )
    return proposals, log_ratio
