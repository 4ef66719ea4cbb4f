import numpy as np
import pytest

import daframework as daf

OPERATOR = daf.ObservationOperator.use("upper-air")
PACIFIC = {"latitude": 0.0, "longitude": -150.0}


def observe(model, state, variable, **columns):
    rows = daf.Observations(variable=variable, columns=columns)
    return OPERATOR.observe(state, {}, OPERATOR.prepare(model, rows), None)


def test_the_papers_network_has_33408_values():
    assert len(OPERATOR.network(daf.Model.use("global-atmosphere"))) == 33408


def test_the_network_reads_every_other_grid_point(small_model, weather):
    network = OPERATOR.network(small_model)
    assert not any(mask.any() for mask in OPERATOR.screen(small_model, network).values())
    predicted = OPERATOR.observe(weather, {}, OPERATOR.prepare(small_model, network), None)
    for name in OPERATOR.variables(small_model):
        expected = weather[name][..., ::2, ::2].reshape(3, -1)
        np.testing.assert_allclose(predicted[:, network.rows(name)], expected, rtol=1e-12)


def test_a_pressure_is_found_through_each_members_own_levels(small_model):
    sigma = small_model.fields["u"].position("sigma")
    surface = np.reshape([9e4, 1e5], (2, 1, 1)) * np.ones(sigma.shape[1:])
    state = {"surface_pressure": surface, "u": np.log(sigma * surface[:, None])}
    pressure = np.array([1.2e4, 5e4, 8.1e4])
    predicted = observe(small_model, state, "u", pressure=pressure, **PACIFIC)
    np.testing.assert_allclose(predicted, np.log([pressure, pressure]))


def test_longitudes_wrap_round_and_the_poles_are_covered(small_model):
    field = small_model.fields["surface_pressure"]
    state = {
        "surface_pressure": (field.position("latitude") + 1000 * (field.position("longitude") == 0))[None]
    }
    places = {"longitude": [-2.8125, 357.1875, 360, 180], "latitude": [10, -33, 0, 90]}
    predicted = observe(small_model, state, "surface_pressure", **places)
    np.testing.assert_allclose(predicted[0], [510, 467, 1000, field.dims["latitude"][-1]])


def test_surface_pressure_falls_by_about_a_hectopascal_in_nine_metres(small_model, weather):
    low, high = observe(small_model, weather, "surface_pressure", height=[0, 90], **PACIFIC).T
    np.testing.assert_allclose(low - high, 1030, rtol=0.04)


def test_rows_that_cannot_be_predicted_have_a_reason(small_model):
    columns = {
        "latitude": [0, 91, 0, 0, 33, 0],
        "longitude": [-150, 0, -150, -150, 88, -150],
        "pressure": [1e5, 5e4, np.nan, 1e3, 1e5, np.nan],
        "height": [0, 0, 0, 3e4, 0, 2000],
    }
    rows = daf.Observations(variable=["temperature"] * 5 + ["surface_pressure"], columns=columns)
    assert {
        why: np.flatnonzero(mask).tolist() for why, mask in OPERATOR.screen(small_model, rows).items()
    } == {
        "outside the domain": [1],
        "no pressure": [2],
        "above the model's top": [3],
        "below the model's ground": [4],
        "far from the model's ground": [5],
    }


def test_another_kind_of_model_is_refused():
    with pytest.raises(daf.InputError, match="needs a global model"):
        OPERATOR.variables(daf.Model.use("lorenz63"))
