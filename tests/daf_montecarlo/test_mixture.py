import numpy as np
import pytest
from scipy import stats

from daf_montecarlo import _mixture

COVARIANCE, FAR = [[1.0, 0.9], [0.9, 0.9]], [12.0, -5.0]


def two_clouds(rng):
    samples = rng.multivariate_normal([0, 0], COVARIANCE, (3000, 1))
    samples[:90] += FAR
    return samples


def log_density(points):
    near, far = (stats.multivariate_normal(mean, COVARIANCE).logpdf(points) for mean in ([0, 0], FAR))
    return np.logaddexp(near + np.log(0.97), far + np.log(0.03))[:, None]


def leaps_accepted(samples, mixture, rng):
    proposals, log_ratio, local = _mixture.propose(samples, mixture, np.ones(1), rng)
    return np.exp(np.minimum(log_density(proposals) - log_density(samples) + log_ratio, 0))[~local].mean()


def test_a_small_mode_is_fitted_as_well_as_a_large_one():
    rng = np.random.default_rng(0)
    samples = two_clouds(rng)
    mixture = _mixture.learn(samples, log_density(samples), 16, rng)
    assert leaps_accepted(samples[:90], mixture, rng) > 0.6
    assert leaps_accepted(samples[90:], mixture, rng) > 0.6


def test_a_gaussian_gets_one_component():
    rng = np.random.default_rng(0)
    samples = two_clouds(rng)[90:]
    assert _mixture.learn(samples, log_density(samples), 16, rng).weight.shape == (1, 1)


def test_repeated_points_give_a_proposal_that_is_finite():
    rng = np.random.default_rng(0)
    samples = np.full((200, 1, 3), 7.0)
    mixture = _mixture.learn(samples, np.zeros((200, 1)), 4, rng)
    assert all(np.isfinite(values).all() for values in _mixture.propose(samples, mixture, np.ones(1), rng))


@pytest.mark.parametrize("step", [0.2, 1.0])
def test_moves_keep_a_target_that_the_mixture_does_not_fit(step):
    rng = np.random.default_rng(1)
    samples = two_clouds(rng)
    mixture = _mixture.learn(samples / 2, log_density(samples), 8, rng)
    points = rng.standard_normal((20000, 1, 2))
    first = points.copy()
    for _ in range(15):
        proposals, log_ratio, _ = _mixture.propose(points, mixture, np.array([step]), rng)
        odds = log_ratio - 0.5 * (proposals**2 - points**2).sum(axis=2)
        points = np.where((np.log(rng.random(odds.shape)) < odds)[..., None], proposals, points)
    assert (points != first).mean() > 0.5
    assert stats.kstest(points[:, 0], "norm").pvalue.min() > 0.001


def test_a_gaussian_target_is_fitted_exactly_from_its_density():
    rng = np.random.default_rng(3)
    mean, factor = np.array([5.0, -1e3, 0.0]), np.array([[1.0, 0, 0], [90, 40, 0], [0.001, -0.002, 0.001]])
    white = rng.standard_normal((80, 3))
    samples, log_density = (mean + white @ factor.T)[:, None], -0.5 * np.square(white).sum(axis=1)[:, None]
    mixture = _mixture.learn(samples, log_density, 8, rng)
    np.testing.assert_allclose(mixture.mean[0, 0], mean, atol=1e-5)
    np.testing.assert_allclose(mixture.factor[0, 0], factor, rtol=1e-5)


def test_a_gaussian_cut_by_bounds_is_fitted_where_its_samples_are():
    rng = np.random.default_rng(4)
    samples = rng.uniform(3, 3.1, (400, 1, 1))
    mixture = _mixture.learn(samples, -0.5 * samples[:, :, 0] ** 2, 1, rng)
    assert mixture.mean.item() == pytest.approx(3.05, abs=0.01)
