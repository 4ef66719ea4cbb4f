import numpy as np
import pytest

from daf_kalman._rotation import Rotation
from daf_kalman._serial import serial_update
from daf_kalman._updates import inverse_root, perturbed_update, square_root_update

SHAPES = [(2, 1), (3, 7), (24, 40), (30, 29), (49, 3), (2000, 1)]


def problem(members, rows, scale=1.0):
    rng = np.random.default_rng(members)
    values = rng.normal(1000, 1, (members, 4))
    predicted = scale * (values @ rng.normal(size=(4, rows)) + rng.normal(size=(members, rows)))
    return values, predicted, predicted[0] + rng.normal(size=rows)


def kalman(values, predicted, observed):
    size = values.shape[1]
    joint = np.cov(np.hstack([values, predicted]).T)
    gain = joint[:size, size:] @ np.linalg.inv(joint[size:, size:] + np.eye(len(observed)))
    mean = values.mean(axis=0) + gain @ (observed - predicted.mean(axis=0))
    return mean, joint[:size, :size] - gain @ joint[size:, :size]


@pytest.mark.parametrize("solve", [square_root_update, serial_update])
@pytest.mark.parametrize("scale", [0.01, 1, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_square_roots_give_the_kalman_mean_and_covariance(solve, shape, scale):
    values, predicted, observed = problem(*shape, scale)
    before = predicted.copy()
    analysis = solve(predicted, observed)(values)
    mean, covariance = kalman(values, predicted, observed)
    np.testing.assert_allclose(analysis.mean(axis=0), mean, atol=1e-7, rtol=0)
    np.testing.assert_allclose(np.cov(analysis.T), covariance, atol=1e-7)
    np.testing.assert_array_equal(predicted, before)


@pytest.mark.parametrize("shape", SHAPES)
def test_perturbed_observations_give_the_kalman_mean(shape):
    values, predicted, observed = problem(*shape)
    analysis = perturbed_update(predicted, observed, np.random.default_rng(1))(values)
    np.testing.assert_allclose(
        analysis.mean(axis=0), kalman(values, predicted, observed)[0], atol=1e-8, rtol=0
    )


@pytest.mark.parametrize("shape", [(4000, 3), (60, 70)])
def test_perturbed_observations_give_the_kalman_variance_on_average(shape):
    values, predicted, observed = problem(*shape)
    rng = np.random.default_rng(1)
    found = [perturbed_update(predicted, observed, rng)(values).var(axis=0, ddof=1) for _ in range(100)]
    np.testing.assert_allclose(
        np.mean(found, axis=0), np.diag(kalman(values, predicted, observed)[1]), rtol=0.06
    )


def test_no_factor_is_square_in_the_larger_of_members_and_rows():
    rng = np.random.default_rng(0)
    for members, rows in [(100_000, 2), (3, 100_000)]:  # the square would take 80 GB
        predicted, observed = rng.normal(size=(members, rows)), np.zeros(rows)
        perturbed = perturbed_update(predicted, observed, rng)
        for update in square_root_update(predicted, observed), serial_update(predicted, observed), perturbed:
            assert update.left.size <= members * rows


def test_repeated_rows_count_as_one_more_precise_row():
    values, predicted, observed = problem(20, 1)
    thrice = square_root_update(np.tile(predicted, 4), np.tile(observed, 4))(values)
    np.testing.assert_allclose(thrice, square_root_update(2 * predicted, 2 * observed)(values), rtol=1e-12)


@pytest.mark.parametrize("condition", [1, 1.001, 1e3, 1e8])
def test_inverse_root_equals_that_by_eigenvectors(condition):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(25, 25)))[0]
    values = np.geomspace(1, condition, 25)
    found = inverse_root(vectors * (values - 1) @ vectors.T)
    np.testing.assert_allclose(found, vectors / np.sqrt(values) @ vectors.T, atol=1e-11 + 1e-15 * condition)


def test_an_almost_exact_observation_is_met():
    values, _, _ = problem(5, 8)
    predicted = np.tile(values[:, :1], 8) * 1e9
    analysis = square_root_update(predicted, np.full(8, 1001e9))(values)
    np.testing.assert_allclose(analysis[:, 0], 1001, atol=1e-4)


@pytest.mark.parametrize("members", [2, 7, 64, 131])
def test_rotation_keeps_mean_and_covariance(members):
    values = np.random.default_rng(0).normal(size=(members, 3))
    rotated = Rotation.draw(members, np.random.default_rng(1))(values)
    np.testing.assert_allclose(rotated.mean(axis=0), values.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(np.cov(rotated.T), np.cov(values.T), atol=1e-12)


def test_rotation_prefers_no_direction():
    rng = np.random.default_rng(0)
    mean = np.mean([Rotation.draw(5, rng).matrix for _ in range(2000)], axis=0)
    np.testing.assert_allclose(mean, 1 / 5, atol=0.04)
