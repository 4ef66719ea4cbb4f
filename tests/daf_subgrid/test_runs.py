"""Whole runs, through the public interface."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daframework as daf

SMALL = {
    "model.size": 8,
    "truth.model.size": 8,
    "assimilator.steps": 100,
    "assimilator.members": 10,
    "assimilator.evidence_draws": 0,
}
WATER = ["vapour", "condensate", "cloud_fraction"]


def run(folder, example="subgrid", **settings):
    return daf.run(daf.Experiment.load(example, settings), folder)


def analysis_of(folder):
    return xr.load_dataset(folder / "cloud_analysis.nc")


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return run(tmp_path_factory.mktemp("twin") / "run", **SMALL)


def test_a_dry_background_gains_the_true_cloud(twin):
    truth, background = (
        model.water(**model.controls)[2].max(axis=1)
        for model in (daf.Model.use("subgrid", size=8, humidity_factor=f).scene(0) for f in (1.0, 0.88))
    )
    found = analysis_of(twin).cloud_fraction[0].max("layer").values
    assert np.abs(found - truth).mean() < np.abs(background - truth).mean() / 2


def test_the_analysis_can_be_the_next_background(twin):
    mode = daf.open_run(twin)["analysis/mode"]["mean_saturation"][0]
    again = daf.Model.use("subgrid", background=twin / "cloud_analysis.nc").initial_state({}, 0.0, 1, None)
    np.testing.assert_allclose(again["mean_saturation"], mode, atol=1e-5)


def test_the_report_has_figures_of_this_model_only(twin):
    tree = daf.open_run(twin)
    assert [len(list(daf.Model.use(name).figures(tree))) for name in ("subgrid", "subgrid-layer")] == [2, 0]


def overpass(path, minute, counts, pressure):
    """Cirrus in some of the columns at 15.1, 15.4 and 15.6°N."""
    latitude, rng = np.repeat([15.1, 15.4, 15.6], counts), np.random.default_rng(minute)
    table = {
        "time": f"2011-07-01 12:{minute:02}",
        "latitude": latitude,
        "longitude": -135,
        "optical_thickness": rng.uniform(0.5, 2, len(latitude)) * (rng.random(len(latitude)) < 0.5),
        "cloud_top_pressure": pressure + rng.normal(0, 15, len(latitude)),
        "brightness_temperature": 260,
    }
    pd.DataFrame(table).to_csv(path, index=False)


def test_the_nearest_overpass_is_used_and_a_column_with_few_pixels_keeps_its_background(tmp_path):
    overpass(tmp_path / "near.csv", 5, (200, 4, 3), 300)
    overpass(tmp_path / "far.csv", 50, (300, 100, 0), 450)
    example = daf.Experiment.load("subgrid", SMALL)
    stream = example.observations["imager"]
    stream = daf.Stream(file=tmp_path / "*.csv", operator=stream.operator, likelihood=stream.likelihood)
    model = daf.Model.use("subgrid", size=3)
    experiment = daf.Experiment(
        model=model, initial=example.initial, observations={"imager": stream}, assimilator=example.assimilator
    )
    folder = daf.run(experiment, tmp_path / "run")
    summary, analysis = daf.summary(folder), analysis_of(folder).isel(time=0)
    assert summary["observations"]["rejected"]["another overpass is nearer in time"] == 2 * 300
    assert summary["observations"]["rejected"]["too few pixels in the column"] == 2 * 7
    assert any("1 of 3" in warning for warning in summary["warnings"])
    assert analysis.analysed.values.tolist() == [1, 1, 0]
    rows = daf.open_run(folder)["observations/imager"]
    used = rows["status"].values == rows.attrs["status_names"].index("used")
    assert set(zip(rows["column"].values[used], rows["delay"].values[used], strict=True)) == {
        (0, 300),
        (1, 3000),
    }
    for name in WATER:
        np.testing.assert_allclose(analysis[name][2], getattr(model.scene(0).profiles, name)[2], rtol=1e-6)


def test_a_cycled_run_that_estimates_the_correlation_length_resumes_to_the_same_numbers(tmp_path):
    prior = {"use": "lognormal", "median": 1e4, "log_std": 0.5}
    settings = SMALL | {"assimilator.steps": 10, "parameters.correlation_length": prior}
    whole = run(tmp_path / "whole", **settings, **{"cycling.cycles": 2})
    halves = daf.resume(run(tmp_path / "halves", **settings), cycles=2)
    xr.testing.assert_identical(analysis_of(whole), analysis_of(halves))
    assert daf.open_run(whole)["parameters"]["correlation_length"].shape == (2, 10, 8)


def test_a_regular_grid_that_changes_in_time_is_analysed_on_the_reduced_one(twin, tmp_path):
    column = analysis_of(twin).isel(time=0, column=0, drop=True).drop_vars("analysed")
    times = np.array(["2011-07-01T09", "2011-07-01T15"], "datetime64[ns]")
    grid = column.assign_coords(lat=[60.0, 61.0], lon=[0.0, 1.0, 2.0, 3.0], time=times)
    grid["vapour"] = grid.vapour * xr.DataArray([1.0, 0.9], dims="time")
    grid["temperature"] = grid.temperature + xr.DataArray([0.0, 2.0], dims="time")
    grid.to_netcdf(tmp_path / "grid.nc")
    model = {"use": "subgrid", "background": str(tmp_path / "grid.nc")}
    settings = {"model": model, "truth.model": model, "cycling.cycles": 2, "assimilator.steps": 20}
    analysis = analysis_of(run(tmp_path / "run", **settings))
    np.testing.assert_allclose(
        (analysis.temperature - column.temperature).mean(["column", "layer"]), [1, 2], 1e-4
    )
    assert analysis.analysed.all()
    assert np.unique(analysis.column_of_grid_point).tolist() == list(range(6))


def test_the_single_layer_finds_the_falling_leg_from_any_start(tmp_path):
    settings = {"assimilator.steps": 1000, "assimilator.members": 100, "assimilator.jump_factor": 0.05}
    tree = daf.open_run(run(tmp_path / "run", "subgrid-layer", **settings))

    def highest(group):
        mean, width, below = (
            tree[group][name][0, :, 0] for name in ("mean_saturation", "width", "below_mode")
        )
        return mean + width * (2 - below) * np.minimum(mean / (1 + below), (1.1 - mean) / (2 - below))

    np.testing.assert_allclose(highest("analysis/mode"), highest("truth"), atol=0.006)
    assert len(list(daf.Model.use("subgrid-layer").figures(tree))) == 1
