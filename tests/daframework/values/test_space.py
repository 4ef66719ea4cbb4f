import numpy as np
import pytest

import daframework as daf

BOUNDS = [
    ("none", -np.inf, np.inf),
    ("log", 2, np.inf),
    ("log", -np.inf, 9),
    ("decibel", 0, np.inf),
    ("logit", 2, 9),
    ("tanh", 2, 9),
    ("reflect", 2, 9),
]


@pytest.mark.parametrize(("transform", "lower", "upper"), BOUNDS)
def test_transforms_invert_keep_bounds_and_know_their_slope(transform, lower, upper):
    space = daf.Space({"a": daf.Parameter(lower=lower, upper=upper, transform=transform)})
    values = np.array([2.5, 4.0, 8.9])
    matrix = space.pack(daf.Ensemble({}, {"a": values}))
    np.testing.assert_allclose(space.values(matrix)["a"], values)
    slope = (space.values(matrix + 1e-6)["a"] - space.values(matrix - 1e-6)["a"]) / 2e-6
    np.testing.assert_allclose(space.log_jacobian(matrix)[:, 0], np.log(np.abs(slope)), atol=1e-7)
    wild = space.unpack(np.array([[-1e5], [1e5]]), daf.Ensemble({})).parameters["a"]
    assert np.isfinite(wild).all() and lower <= wild.min() and wild.max() <= upper


def test_decibels_are_ten_times_the_common_logarithm():
    space = daf.Space({"a": daf.Parameter(lower=4, upper=4e6, transform="decibel")})
    assert space.pack(daf.Ensemble({}, {"a": np.array([1e3])})).item() == pytest.approx(30)


def test_fields_are_clipped_and_an_untransformed_parameter_is_not():
    space = daf.Space({"q": daf.Field(lower=0), "a": daf.Parameter(lower=0)}).transformed({"a": "none"})
    found = space.unpack(np.array([[-1.0, -1.0]]), daf.Ensemble({}))
    assert (found.state["q"].item(), found.parameters["a"].item()) == (0, -1)


def test_each_part_has_its_own_run_of_columns():
    space = daf.Space(
        {"u": daf.Field(dims={"site": 2, "k": 2}), "a": daf.Parameter(dims={"site": 2})}, parts=2
    )
    ensemble = daf.Ensemble({"u": np.array([[[1, 2], [4, 5]]])}, {"a": np.array([[3, 6]])})
    assert space.pack(ensemble).tolist() == [[1, 2, 3, 4, 5, 6]]
    assert space.unpack(space.pack(ensemble), ensemble).state["u"].tolist() == [[[1, 2], [4, 5]]]
