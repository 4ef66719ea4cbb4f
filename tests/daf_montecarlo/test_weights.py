import numpy as np
import pytest

from daf_montecarlo import _weights


def test_resampling_gives_each_member_its_share_to_within_one():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(50, 0.2)) * (np.arange(50) < 45)
    counts = np.bincount(_weights.resample(weights, 300, rng), minlength=50)
    assert np.abs(counts - 300 * weights / weights.sum()).max() < 1
    assert not counts[45:].any()


def test_the_power_gives_the_wanted_size_in_each_part():
    logs = np.random.default_rng(0).standard_normal((500, 3)) * [0.1, 30, 1e7]
    logs[::7] = -np.inf
    power = _weights.power_for_size(logs, 40)
    assert power[0] == 1
    assert _weights.effective_size(_weights.normalise(power * logs))[1:] == pytest.approx(40, rel=1e-6)


def test_the_square_root_is_accurate_whatever_the_units_and_the_rank():
    factor = np.random.default_rng(0).standard_normal((4, 2)) * np.array([[1e-9], [1.0], [1e9], [0.0]])
    root = _weights.square_root(factor @ factor.T)
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, rtol=1e-9)
