import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import daframework as daf
from daf_global._constants import DAY, HOUR
from daf_global._sphere import Sphere

RNG = np.random.default_rng(0)
ERA5 = "data/analyses/era5_tl31_19590102T00.nc"


def member(state, index):
    return {name: values[index : index + 1] for name, values in state.items()}


def test_the_climate_is_earthlike(small_model, defaults, weather):
    sphere, day = Sphere(21), small_model.advance(weather, defaults(3), 0.0, DAY, RNG)
    assert {name: values.shape[1:] for name, values in day.items()} == {
        name: field.shape for name, field in small_model.fields.items()
    }
    assert sphere.mean(day["precipitation"]).mean() * DAY == pytest.approx(2.7, rel=0.3)
    assert sphere.mean(day["outgoing_longwave"]).mean() == pytest.approx(235, rel=0.1)
    assert 15 < day["u"][:, 1].mean(axis=(0, 2)).max() < 60


def test_members_start_with_weather_of_their_own(weather):
    assert weather["u"].std(axis=0).mean() > 2


def test_cycling_every_six_hours_changes_nothing(small_model, defaults, weather):
    state = weather
    for k in range(4):
        state = small_model.advance(state, defaults(3), k * 6 * HOUR, (k + 1) * 6 * HOUR, RNG)
    np.testing.assert_equal(state, small_model.advance(weather, defaults(3), 0.0, DAY, RNG))


def test_stops_at_other_times_change_little(small_model, defaults, weather):
    state = weather
    for start, stop in [(0.0, 1.0), (1.0, 5000.0), (5000.0, 8 * HOUR)]:
        state = small_model.advance(state, defaults(3), start, stop, RNG)
    direct = small_model.advance(weather, defaults(3), 0.0, 8 * HOUR, RNG)
    assert np.std(state["u"] - direct["u"]) < 0.1 * np.std(direct["u"] - weather["u"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "factor"), [("u", 1e3), ("temperature", np.nan), ("surface_pressure", -1)])
def test_a_member_that_blows_up_fails_alone(small_model, defaults, weather, name, factor):
    expected = small_model.advance(weather, defaults(3), 0.0, DAY, RNG)
    broken = weather | {
        name: weather[name] * np.float32([1, factor, 1]).reshape(3, *[1] * (weather[name].ndim - 1))
    }
    found = small_model.advance(broken, defaults(3), 0.0, DAY, RNG)
    assert not np.isfinite(found["surface_pressure"][1]).all()
    for index in (0, 2):
        np.testing.assert_equal(member(found, index), member(expected, index))


def test_threads_and_copies_give_the_same_numbers(small_model, defaults, weather):
    together, copy = (
        small_model.advance(weather, defaults(3), 0.0, DAY, RNG),
        pickle.loads(pickle.dumps(small_model)),
    )
    with ThreadPoolExecutor(3) as pool:
        apart = list(
            pool.map(lambda i: copy.advance(member(weather, i), defaults(1), 0.0, DAY, RNG), range(3))
        )
    np.testing.assert_equal(apart, [member(together, i) for i in range(3)])


@pytest.mark.parametrize(
    ("name", "value"), [("convection_rate", 0.5), ("humidity_threshold", 0.8), ("entrainment", 1.0)]
)
def test_each_parameter_can_strengthen_convection(small_model, defaults, weather, name, value):
    usual, changed = (
        small_model.advance(weather, parameters, 0.0, HOUR / 2, RNG)["convective_precipitation"].mean()
        for parameters in (defaults(3), defaults(3) | {name: np.full(3, value)})
    )
    assert changed > 1.05 * usual


def test_a_start_from_era5_keeps_its_weather(shared, defaults):
    model = daf.Model.use("global-atmosphere", truncation=21, analysis=shared(ERA5))
    first = model.initial_state(defaults(1), 0.0, 1, RNG)
    with xr.open_dataset(shared(ERA5)) as era5:  # which has this model's grid
        wind = era5["u_component_of_wind"].sel(level=200).values.T
    assert np.corrcoef(first["u"][1].ravel(), wind.ravel())[0, 1] > 0.97
    assert Sphere(21).mean(first["surface_pressure"]) == pytest.approx(985e2, abs=8e2)
    later = model.advance({name: values[None] for name, values in first.items()}, defaults(1), 0.0, DAY, RNG)
    assert np.corrcoef(later["u"][0, 1].ravel(), wind.ravel())[0, 1] > 0.8


def test_a_regional_analysis_is_refused(shared, defaults):
    model = daf.Model.use("global-atmosphere", truncation=10, analysis=shared("data/analyses/GFS_test.nc"))
    with pytest.raises(daf.InputError, match="covers only 20 to 65°N and 210 to 310°E"):
        model.initial_state(defaults(1), 0.0, 1, RNG)
