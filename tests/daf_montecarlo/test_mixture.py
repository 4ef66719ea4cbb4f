import numpy as np
import pytest
from scipy import stats

from daf_montecarlo import _mixture


def two_clouds(rng, count=3000):
    samples = rng.standard_normal((count, 1, 2)) @ np.array([[1.0, 0.9], [0.0, 0.3]])
    samples[: count // 4] += [12.0, -5.0]
    return samples


def test_learns_as_many_components_as_there_are():
    rng = np.random.default_rng(0)
    samples = two_clouds(rng)
    both = _mixture.learn(samples, np.arange(3000), 16, rng)
    assert np.sort(both.weight[0]) == pytest.approx([0.25, 0.75], abs=0.01)
    assert _mixture.learn(samples[750:], np.arange(2250), 16, rng).weight.shape == (1, 1)


def test_repeated_points_give_a_proposal_that_is_finite():
    rng = np.random.default_rng(0)
    samples = np.full((200, 1, 3), 7.0)
    mixture = _mixture.learn(samples, np.arange(200), 4, rng)
    assert all(np.isfinite(values).all() for values in _mixture.propose(samples, mixture, np.ones(1), rng))


@pytest.mark.parametrize("step", [0.2, 1.0])
def test_moves_keep_a_target_that_the_mixture_does_not_fit(step):
    rng = np.random.default_rng(1)
    mixture = _mixture.learn(two_clouds(rng) / 5, np.arange(3000), 4, rng)
    points = rng.standard_normal((20000, 1, 2))
    first = points.copy()
    for _ in range(15):
        proposals, log_ratio, _ = _mixture.propose(points, mixture, np.array([step]), rng)
        odds = log_ratio - 0.5 * (proposals**2 - points**2).sum(axis=2)
        points = np.where((np.log(rng.random(odds.shape)) < odds)[..., None], proposals, points)
    assert (points != first).mean() > 0.5
    assert stats.kstest(points[:, 0], "norm").pvalue.min() > 0.001
