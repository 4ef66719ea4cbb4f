import numpy as np
import pytest

from daf_montecarlo._network import Network


def test_the_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    network = Network.random((3, 8, 8, 2), rng)
    inputs = rng.standard_normal((20, 3)).astype(np.float32)
    targets = (network(inputs) + rng.uniform(-0.03, 0.03, (20, 2))).astype(np.float32)
    direction = rng.standard_normal(len(network.weights)).astype(np.float32)

    def loss(step):
        return (
            0.5
            * np.square(Network(network.widths, network.weights + step * direction)(inputs) - targets).sum()
        )

    slope = (loss(1e-3) - loss(-1e-3)) / 2e-3
    assert network.gradient(inputs, targets) @ direction == pytest.approx(slope, rel=0.01)


def test_it_learns_a_smooth_function():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-2, 2, (2000, 2))
    targets = (np.sin(inputs[:, 0]) * inputs[:, 1])[:, None]
    network = Network.random((2, 32, 32, 1), rng)
    network.train(inputs[:1000], targets[:1000], np.full(1000, 1e-3), 2000, rng)
    assert np.std(network(inputs[1000:]) - targets[1000:]) < 0.03
