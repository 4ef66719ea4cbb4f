import numpy as np
import pytest
from scipy import stats

import daframework as daf

UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 1500))
GLOBE = {"latitude": np.linspace(-88, 88, 30), "longitude": np.arange(0, 360, 6)}


def chord(geometry, distance):
    circle = 2 * np.pi * geometry.radius if isinstance(geometry, daf.Sphere) else geometry.periods.get("x")
    return circle / np.pi * np.sin(np.pi * distance / circle) if circle else distance


@pytest.mark.parametrize(
    ("geometry", "dims", "length"),
    [
        (daf.Ring(40), {"x": 40}, 3),
        (daf.Ring(2000), {"x": 2000}, 3),
        (daf.Plane(), {"x": 1500}, 5),
        (daf.Plane(), {"x": UNEVEN}, 5),
        (daf.Plane(), {"y": 12, "x": 20}, 3),
        (daf.Sphere(), {"latitude": [-60, 0, 30, 80], "longitude": np.arange(0, 360, 30)}, 3e6),
        (daf.Sphere(), GLOBE, 2e6),
    ],
)
def test_the_covariance_is_gaussian_in_distance(geometry, dims, length, target):
    field = daf.Field(dims=dims)
    asked, prior = (
        target(1500, {"geometry": geometry}, f=field),
        daf.Prior.use("random-field", mean=5, std=2, length=length),
    )
    noise = (prior.draw(asked, np.random.default_rng(1)).reshape(1500, -1) - 5) / 2
    places = {axis: field.position(axis).ravel() for axis in geometry.axes}
    distance = geometry.distance(places, {axis: values[0] for axis, values in places.items()})
    exact = np.exp(-0.5 * (chord(geometry, distance) / length) ** 2)
    np.testing.assert_allclose(noise[:, 0] @ noise / 1500, exact, atol=0.15)
    assert noise.var() == pytest.approx(1, abs=0.04)


def test_density_with_a_vertical_scale(target):
    field = daf.Field(dims={"height": [0, 100, 300], "x": 4})
    asked = target(5, f=field)
    prior = daf.Prior.use("random-field", mean=1, std=2, length=1, vertical_length=100)
    values = prior.draw(asked, np.random.default_rng(0))
    x, z = field.position("x").ravel(), field.position("height").ravel() / 100
    exact = stats.multivariate_normal(
        np.ones(12), 4 * np.exp(-0.5 * ((x[:, None] - x) ** 2 + (z[:, None] - z) ** 2))
    )
    found = prior.log_density(asked, values).sum(axis=(1, 2))
    np.testing.assert_allclose(found, exact.logpdf(values.reshape(5, -1)), rtol=1e-4)


def test_about_the_default_with_all_levels_together():
    model, field = daf.Model.use("lorenz96"), daf.Field(dims={"height": 3, "x": 40})
    default = np.arange(120.0).reshape(1, 3, 40)
    asked = daf.Target({"f": field}, model, members=range(50), defaults=lambda: {"f": default})
    noise = daf.Prior.use("random-field", std=1, length=2).draw(asked, np.random.default_rng(0)) - default
    assert noise.std() == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(noise[:, 0], noise[:, 2], atol=0.01)
