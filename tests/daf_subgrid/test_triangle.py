import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from daf_subgrid import _initialisation as initialisation
from daf_subgrid._triangle import Triangle, widest_base

skews = st.floats(0.1, 0.9)
triangles = st.builds(Triangle, st.floats(0.8, 1.2), st.floats(0.02, 0.6), skews)


def straddling(count=2000):
    """Partly cloudy triangles of every skew and cloud fraction."""
    rng = np.random.default_rng(0)
    base, below = rng.uniform(0.02, 0.38, count), rng.uniform(0.1, 0.9, count)
    lowest = 1 - base * rng.uniform(0.05, 0.95, count)
    return Triangle(lowest + base * (1 + below) / 3, base, below)


@given(triangles)
def test_closed_forms_equal_quadrature(triangle):
    reference = stats.triang(triangle.below_mode, triangle.lowest, triangle.base)

    def mean_of(function):
        corners = np.unique(
            np.clip([triangle.lowest, triangle.mode, 1, 9], triangle.lowest, triangle.highest)
        )
        pieces = itertools.pairwise(corners)
        return sum(integrate.fixed_quad(lambda s: function(s) * reference.pdf(s), a, b)[0] for a, b in pieces)

    assert triangle.mean == pytest.approx(mean_of(lambda s: s))
    assert triangle.cloud_fraction == pytest.approx(mean_of(lambda s: s > 1), abs=1e-10)
    assert triangle.condensate == pytest.approx(mean_of(lambda s: np.maximum(s - 1, 0)), abs=1e-12)
    assert triangle.vapour == pytest.approx(mean_of(lambda s: np.minimum(s, 1)))
    places, ranks = np.linspace(0.3, 1.7, 57), np.linspace(0, 1, 21)
    np.testing.assert_allclose(triangle.probability_below(places), reference.cdf(places), atol=1e-12)
    np.testing.assert_allclose(triangle.quantile(ranks), reference.ppf(ranks))


@given(st.floats(0.01, 1.09), skews)
def test_the_widest_triangle_touches_a_bound(mean, below):
    widest = Triangle(mean, widest_base(mean, below, 1.1), below)
    assert min(widest.lowest, 1.1 - widest.highest) == pytest.approx(0, abs=1e-12)


def test_partly_cloudy_triangles_survive_the_round_trip():
    given = straddling()
    found = initialisation.initialise(given.vapour, given.condensate, given.cloud_fraction, 1.4)
    np.testing.assert_allclose(found, given, atol=1e-8)


@pytest.mark.parametrize("margin", [0.1, 0.3])
def test_the_range_of_fractions_ends_at_the_most_skewed_triangles(margin):
    for side, below in enumerate((margin, 1 - margin)):
        place = np.linspace(0.02, 0.98, 49)
        edge = Triangle(1 - place + (1 + below) / 3, np.ones(49), np.full(49, below))
        fraction = edge.cloud_fraction
        ratio = (edge.condensate / fraction) / ((1 - edge.vapour) / (1 - fraction))
        np.testing.assert_allclose(initialisation.fraction_range(ratio, margin)[side], fraction, atol=1e-9)


def test_the_whole_range_is_the_papers():
    assert initialisation.fraction_range(np.array(1.0), 1e-12) == pytest.approx((0.382, 0.618), abs=1e-3)


@pytest.mark.parametrize(("fraction", "place"), [(0.0, 0.01), (1.0, 0.99)])
def test_an_impossible_fraction_moves_and_the_water_stays(fraction, place):
    given = straddling(200)
    deficit = 1 - given.vapour
    moved = initialisation.attainable_fraction(deficit, given.condensate, np.full(200, fraction))
    found = initialisation.partly_cloudy_triangle(deficit, given.condensate, moved)
    np.testing.assert_allclose(found.condensate, given.condensate, rtol=1e-7)
    np.testing.assert_allclose(found.vapour, given.vapour)
    assert np.abs(found.below_mode - 0.5).max() < 0.4
    ends = initialisation.fraction_range(given.condensate / deficit * (1 / moved - 1))
    np.testing.assert_allclose((moved - ends[0]) / (ends[1] - ends[0]), place, atol=1e-5)


def test_any_layer_gets_a_triangle_in_bounds_with_its_total_water():
    rng = np.random.default_rng(1)
    vapour = np.minimum(rng.uniform(0.001, 1.3, 5000), 1)
    condensate = np.where(rng.random(5000) < 0.3, 1e-24, 10 ** rng.uniform(-8, -1.01, 5000))
    found = initialisation.initialise(vapour, condensate, rng.uniform(-0.2, 1.2, 5000).clip(0, 1), 1.1)
    np.testing.assert_allclose(found.mean, vapour + condensate, atol=3e-6)
    assert found.lowest.min() > -1e-9
    assert found.highest.max() < 1.1 + 1e-9
    assert found.base.min() > 0
    assert np.abs(found.below_mode - 0.5).max() < 0.4 + 1e-6
    assert found.cloud_fraction[condensate < 1e-20].max() < 1e-9
    assert found.cloud_fraction[(vapour == 1) & (condensate > 1e-5)].min() > 1 - 1e-9


@pytest.mark.parametrize(
    ("vapour", "condensate", "corners"),
    [
        (0.5, 0, (0.3, 0.5, 0.7)),  # nominal
        (0.15, 0, (0, 0.125, 0.325)),  # (A26): the upper leg stays 0.2
        (0.055, 0, (0, 0.015, 0.15)),  # (A30)
        (0.85, 0, (0.675, 0.875, 1)),  # (A31)
        (0.945, 0, (0.85, 0.985, 1)),  # (A34)
        (1.02, 0.045, (1, 1.035, 1.1)),  # A6, after supersaturated vapour is clipped
        (1, 0.011, (1, 1.003, 1.03)),  # (A36)
        (1, 0.089, (1.07, 1.097, 1.1)),  # (A37)
        (0.45, 0.05, (0, 0.4, 1.1)),  # A4.3: the exact triangle would leave the bounds
    ],
)
def test_the_special_cases(vapour, condensate, corners):
    found = initialisation.initialise(np.array([vapour]), np.array([condensate]), np.array([0.5]), 1.1)
    assert (found.lowest[0], found.mode[0], found.highest[0]) == pytest.approx(corners, abs=1e-9)
