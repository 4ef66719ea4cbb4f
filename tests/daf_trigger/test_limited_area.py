import datetime

import numpy as np
import pytest
import xarray as xr

import daframework as daf
from daf_atmosphere.constants import CP_DRY, L_VAPORISATION
from daf_atmosphere.dynamics.base_state import BaseState
from daf_atmosphere.dynamics.grid import Grid
from daf_trigger._boundary_layer import BoundaryLayer
from daf_trigger._earth import Site
from daf_trigger._front import AFTERNOON
from daf_trigger._levels import stretched_faces

SMALL = {"cells": (20, 20, 14), "relaxation_width": 3, "step": 100}
GFS = {"latitude": 38.5, "longitude": -89.0, **SMALL}
TINY_TWIN = {"model.cells": [16, 16, 14], "model.front": {"position": -20e3}, "assimilator.members": 8}
TINY_TWIN |= {"assimilator.effective_size": 4, "truth.parameters.trigger_offset": 0.0}
TINY_TWIN |= {"cycling.stop": datetime.datetime(2002, 5, 15, 21)}


def run(model, *times, offset=0.0):
    rng = np.random.default_rng(0)
    state = {name: values[None] for name, values in model.initial_state({}, times[0], 1, rng).items()}
    parameters = {n: np.array([offset if "offset" in n else p.default]) for n, p in model.parameters.items()}
    for index in range(len(times) - 1):
        state = model.advance(state, parameters, times[index], times[index + 1], rng)
    return {name: values[0] for name, values in state.items()}


def test_the_map_keeps_distances_from_its_centre_and_inverts():
    site, (x, y) = Site(60.0, 179.0), np.random.default_rng(0).uniform(-5e5, 5e5, (2, 20))
    latitude, longitude = site.to_sphere(x, y)
    np.testing.assert_allclose(site.to_plane(latitude, longitude - 360), (x, y), atol=1e-3)
    ends = {"latitude": 60.0, "longitude": 179.0}, {"latitude": latitude, "longitude": longitude}
    np.testing.assert_allclose(daf.Sphere().distance(*ends), np.hypot(x, y), rtol=1e-6)


def test_the_sun_stands_where_an_almanac_puts_it():
    noon = AFTERNOON - 17 * 60  # at 100.8°W; the declination on 15 May is 18.9°
    assert np.degrees(np.arccos(Site(38.6, -100.8).sunshine(noon))) == pytest.approx(38.6 - 18.9, abs=0.7)
    assert Site(38.6, -100.8).sunshine(noon + 43200) == 0


def test_the_boundary_layer_takes_up_the_fluxes_and_grows_as_encroachment_says():
    grid = Grid(3, 2, 1e4, 1e4, stretched_faces(40))
    base = BaseState.hydrostatic(grid, 1e5, 300 + 4e-3 * grid.z)
    fields = {name: np.zeros(grid.shape(name)) for name in ("u", "v", "theta", "qv")}
    fields["u"] += 5
    layer, mass = BoundaryLayer(grid, base), base.density * grid.dz
    for _ in range(120):
        layer.apply(fields, 200.0, 100.0, 120.0, winds=True)
    warming = fields["theta"][:, 0, 0]
    assert CP_DRY * base.exner[0] * warming @ mass == pytest.approx(200 * 14400, rel=2e-3)
    assert L_VAPORISATION * fields["qv"][:, 0, 0] @ mass == pytest.approx(100 * 14400, rel=1e-4)
    depth = np.sqrt(2 * 1.4 * 200 * 14400 / (1.1 * CP_DRY * 4e-3))  # with the usual 20% of entrainment
    assert grid.z[warming.argmin()] == pytest.approx(depth, rel=0.25) and warming.min() < 0
    assert np.ptp((base.theta + warming)[(grid.z > 100) & (grid.z < 0.6 * depth)]) < 0.5
    assert 0 < fields["u"][0, 0, 0] < fields["u"][3, 0, 0] < 5 and np.ptp(fields["u"][0]) < 1e-5


def test_the_front_rains_on_its_warm_side_and_more_with_an_easier_trigger():
    model = daf.Model.use("limited-area", front={"bearing": 0, "position": 0, "meander": 0}, **SMALL)
    easy, hard = (run(model, 0, 7200, offset=offset)["convective_precipitation"] for offset in (0, -3))
    assert easy.mean() > 0.3 and easy.mean() > 2 * hard.mean()
    assert easy[:, :6].sum() < 0.02 * easy.sum()


def test_heated_air_without_a_front_stays_dry_and_is_not_stirred_by_the_sides():
    model = daf.Model.use("limited-area", front={"bearing": 0, "position": -5e6, "vapour": 0.008}, **SMALL)
    after = run(model, 0, 7200, offset=-2.5)
    assert after["precipitation"].max() == 0 and np.abs(after["w"]).max() < 0.1
    assert 0.5 < after["theta"][0].min() - 305 < after["theta"][0].max() - 305 < 3


def test_hourly_amounts_add_up_and_cutting_a_run_changes_little():
    whole, hourly = (
        daf.Model.use("limited-area", trigger="original", accumulation=a, **SMALL) for a in (None, 3600)
    )
    total = run(whole, 0, 7200)["precipitation"]
    parts = run(hourly, 0, 3600)["precipitation"] + run(hourly, 0, 7200)["precipitation"]
    np.testing.assert_allclose(parts, total, atol=1e-4)
    assert run(whole, 0, 1234, 7200)["precipitation"].mean() == pytest.approx(total.mean(), rel=0.05)


@pytest.mark.parametrize(("name", "factor"), [("u", 1e4), ("theta", np.nan), ("pressure", -1)])
def test_a_member_that_blows_up_fails_alone(name, factor):
    model, rng = daf.Model.use("limited-area", trigger="original", **SMALL), np.random.default_rng(0)
    state = {key: np.stack([values] * 2) for key, values in model.initial_state({}, 0, 2, rng).items()}
    state[name][0, 2, 10, 10] *= factor
    with np.errstate(all="ignore"):
        moved = model.advance(state, {}, 0, 600, rng)
    assert not np.isfinite(moved["theta"][0]).all()
    np.testing.assert_array_equal(moved["theta"][1], run(model, 0, 600)["theta"])


def test_plain_times_count_from_the_afternoon():
    model = daf.Model.use("limited-area", **SMALL)
    np.testing.assert_array_equal(
        run(model, 0, 300)["theta"], run(model, AFTERNOON, AFTERNOON + 300)["theta"]
    )


def test_an_analysis_starts_balanced_and_at_its_own_time(shared):
    model = daf.Model.use("limited-area", analysis=shared("data/analyses/GFS_test.nc"), **GFS)
    before, after = run(model, 0), run(model, 0, 1800)
    assert np.abs(after["w"]).max() < 2 and np.abs(after["pressure"] - before["pressure"])[0].max() < 300
    assert 285 < before["theta"][0].mean() < 297 and before["v"][4].mean() > 10
    with pytest.raises(daf.InputError, match=r"starts at 2002-05-15.* is for 2010-10-26T12"):
        run(model, AFTERNOON)


def test_the_sides_follow_analyses_at_several_times(shared, tmp_path):
    with xr.open_dataset(shared("data/analyses/GFS_test.nc")) as first:
        later = first.assign_coords(time=first.time + np.timedelta64(1, "h"))
        later["u-component_of_wind_isobaric"] = later["u-component_of_wind_isobaric"].copy() + 10
        xr.concat([first, later], "time").drop_encoding().to_netcdf(tmp_path / "two.nc")
    model = daf.Model.use("limited-area", analysis=tmp_path / "two.nc", **GFS)
    change = run(model, 0, 1800)["u"] - run(model, 0)["u"]
    assert change[:, :, 0].mean() == pytest.approx(3.5, abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"relaxation_width": 20}, "leaves no cells"), ({"accumulation": 100}, "multiple of the step")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(daf.InputError, match=message):
        daf.Model.use("limited-area", **options)


def test_the_twin_trains_draws_its_maps_and_forecasts(tmp_path):
    experiment = daf.Experiment.load("trigger-quick", TINY_TWIN)
    tree = daf.open_run(daf.run(experiment, tmp_path / "run"))
    weights, members = tree["parameters"]["weight"][-1], tree["analysis/members"]["precipitation"][-1]
    assert 1 / float((weights**2).sum()) == pytest.approx(4, rel=0.02)
    np.testing.assert_allclose(
        tree["analysis/mean"]["precipitation"][-1], np.tensordot(weights, members, 1), atol=1e-4
    )
    ((_, figure),) = experiment.model.figures(tree)
    observed = figure.axes[0].collections[0].get_array()
    np.testing.assert_allclose(
        observed[3:-3, 3:-3], tree["truth"]["precipitation"][-1, 3:-3, 3:-3], rtol=1e-6
    )

    scores = daf.forecast(
        tmp_path / "run", starts=[0], parameters="redraw", step="30min", members=1, thresholds=[1]
    )
    assert scores["likelihood"]["log_likelihood"].item() < 0
    assert 0 <= scores["observations"]["critical_success_index"].item() <= 1


def test_the_twin_runs_hour_by_hour(tmp_path):
    settings = TINY_TWIN | {"model.accumulation": "1h", "cycling.window": "1h"}
    summary = daf.summary(daf.run(daf.Experiment.load("trigger-quick", settings), tmp_path / "run"))
    assert summary["cycles"] == 2 and summary["observations"]["used"] == 200


def test_a_dry_truth_is_reported_and_leaves_the_prior(tmp_path):
    settings = TINY_TWIN | {"truth.parameters.trigger_offset": -50, "cycling.stop": "2002-05-15T19:20:00Z"}
    summary = daf.summary(daf.run(daf.Experiment.load("trigger-quick", settings), tmp_path / "run"))
    assert summary["observations"]["rejected"]["all dry, so there is no pattern to compare"] == 100
    assert np.isfinite(summary["parameters"]["trigger_offset"]["std"])


def test_a_file_of_rain_weights_the_runs(tmp_path):
    header = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 80000\n"
    for minutes in (10, 20):
        (tmp_path / f"rain_20020515_19{minutes}.asc").write_text(header + "-9999 2\n0 1\n")
    (tmp_path / "run.toml").write_text("""
        parameters.trigger_offset = { use = "uniform", lower = -2, upper = 2 }
        assimilator = { use = "importance", members = 4 }
        cycling.start = 2002-05-15T19:00:00Z
        [model]
        use = "limited-area"
        cells = [16, 16, 14]
        accumulation = "10min"
        front = { cap = 0, vapour = 0.014 }
        [observations.radar]
        file = "rain_*.asc"
        reader = { use = "rain-grid", projection = "model", units = "mm", interval = "10min" }
        operator = { use = "rain" }
        likelihood = { use = "neighbourhood", thresholds = [0.2] }
    """)
    folder = daf.run(tmp_path / "run.toml", tmp_path / "run")
    assert daf.summary(folder)["observations"]["used"] == 2 * 48
    assert np.ptp(daf.open_run(folder)["parameters"]["weight"].values) > 0


def test_blocks_share_one_first_state():
    model = daf.Model.use("limited-area", front={"cap": 2}, **SMALL)
    first, second = (model.initial_state({}, 0.0, 1, None) for _ in range(2))
    assert all(np.shares_memory(first[name], second[name]) for name in first)
