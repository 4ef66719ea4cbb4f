import numpy as np
import pytest
from scipy.special import factorial, lpmv

from daf_global._sphere import Sphere


def test_t30_has_speedys_grid():
    sphere = Sphere(30)
    assert sphere.shape == (48, 96)
    assert sphere.latitude[-1] == pytest.approx(87.159, abs=1e-3)


@pytest.mark.parametrize("truncation", [5, 10, 21, 30, 31, 42])
def test_transforms_round_trip(truncation):
    sphere = Sphere(truncation)
    spectra = np.random.default_rng(0).normal(size=(9, sphere.size)) * sphere.kept
    spectra[:, sphere.size // 2 :] *= sphere.order[sphere.size // 2 :] > 0  # order 0 has no sine
    np.testing.assert_allclose(sphere.to_spectra(sphere.to_grid(spectra)), spectra, atol=5e-6)


@pytest.mark.parametrize(("order", "degree"), [(0, 0), (0, 7), (1, 1), (4, 9), (15, 30), (30, 30), (3, 31)])
def test_a_harmonic_has_one_degree_and_order_unless_it_is_truncated(order, degree):
    sphere = Sphere(30)
    norm = np.sqrt((2 * degree + 1) * factorial(degree - order) / factorial(degree + order))
    field = norm * lpmv(order, degree, sphere.sine)[:, None] * np.cos(order * np.radians(sphere.longitude))
    spectrum = sphere.to_spectra(field[None])[0]
    own = (sphere.order == order) & (sphere.degree == degree)
    assert np.sum(spectrum[own] ** 2) == pytest.approx(float(degree <= 30), abs=1e-5)
    assert np.abs(spectrum[~own]).max() < 1e-6
