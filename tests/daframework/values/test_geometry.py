import numpy as np
import pytest

import daframework as daf


def test_distances_over_the_pole_and_across_the_seam():
    a, b = {"latitude": [89.5, 0], "longitude": [0, 359.5]}, {"latitude": [89.5, 0], "longitude": [180, 0.5]}
    np.testing.assert_allclose(daf.Sphere(radius=6371).distance(a, b), 111.195, atol=1e-3)


def test_rings_and_planes():
    assert daf.Ring(40).distance({"x": 0}, {"x": [1, 39, 20, -1e-17]}).tolist() == [
        1,
        1,
        20,
        pytest.approx(0),
    ]
    assert daf.Plane(period_y=10).distance({"x": 0, "y": 1}, {"x": 3, "y": 7}) == 5


@pytest.mark.parametrize(
    ("geometry", "radius"),
    [
        (daf.Ring(50), 9),
        (daf.Plane(), 40),
        (daf.Plane(period_x=70), 30),
        (daf.Sphere(1), 0.7),
        (daf.Sphere(1), np.inf),
    ],
)
def test_neighbours_equal_a_search_of_all_pairs(geometry, radius):
    rng = np.random.default_rng(1)
    a, b = ({axis: rng.uniform(-90, 90, count) for axis in geometry.axes} for count in (30, 60))
    for index, axis in enumerate(geometry.axes):
        a[axis][[0, 1 + index]] = b[axis][[2, 3 + index]] = np.nan
        b[axis][10:14] = b[axis][20]
    everything = geometry.distance({axis: values[:, None] for axis, values in a.items()}, b)
    starts, indices, distances = geometry.neighbours(a, b, radius)
    rows, columns = np.nonzero(everything <= radius)
    np.testing.assert_array_equal(np.repeat(np.arange(30), np.diff(starts)), rows)
    np.testing.assert_array_equal(indices, columns)
    np.testing.assert_allclose(distances, everything[rows, columns], atol=1e-7)
