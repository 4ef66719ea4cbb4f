import json

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray

import daframework as daf
from daframework._terminal.main import main
from toys import Sites, base_case

NORMAL = {"use": "normal", "mean": 0, "std": 1}
FORMULA = "=SUM(A1)"


@attrs.frozen
class Lake(daf.Model):
    name: str = "depth"
    parameters = {"rate": daf.Parameter(0.0)}

    @property
    def fields(self):
        return {"level": daf.Field(units="m"), self.name: daf.Field(dims={"bay": ["north", "@south"]})}

    def advance(self, state, parameters, start, stop, rng):
        return {**state, "level": state["level"] + parameters["rate"] * (stop - start) / 86400}


def lake(folder, name="depth", window="1d", **method):
    days = np.datetime64("2020-01-02") + np.arange(3)
    data = daf.Observations(variable="level", time=days, value=[-1, np.nan, -3], error_std=1)
    experiment = daf.Experiment(
        model=Lake(name),
        parameters={"rate": NORMAL},
        initial={"level": 0, name: -2},
        observations={"gauge": daf.Stream(data=data)},
        assimilator={"use": "etkf", "members": 10, **method},
        cycling=daf.Cycling(start="2020-01-01", window=window),
    )
    return daf.run(experiment, folder / "run")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return lake(tmp_path_factory.mktemp("lake"))


def test_netcdf_holds_every_group(run, tmp_path):
    assert main(["export", str(run), "--out", str(tmp_path / "all.nc")]) == 0
    stored = daf.open_run(run)
    with xarray.open_datatree(tmp_path / "all.nc") as written:
        assert sorted(written.groups) == sorted(stored.groups)
        for group in stored.groups:
            for name, variable in stored[group].variables.items():
                np.testing.assert_array_equal(written[group][name].values.tolist(), variable.values.tolist())
        assert written["analysis/mean"]["level"].attrs["units"] == "m"
        assert json.loads(written.attrs["experiment"])["assimilator"]["members"] == 10


def test_csv_holds_the_parameters_by_default(run, tmp_path):
    table = pd.read_csv(daf.export(run, tmp_path / "a.csv"))
    assert list(table) == ["time", "member", "rate"]
    assert table["time"][0] == "2020-01-02T00:00:00"
    assert table["rate"].values == pytest.approx(
        daf.open_run(run)["parameters"]["rate"].values.ravel(), 1e-12
    )


def test_csv_spells_out_the_codes_of_observations(run, tmp_path):
    table = pd.read_csv(daf.export(run, tmp_path / "a.csv", group="observations/gauge"))
    assert table["status"].tolist() == ["used", "missing", "used"]
    assert set(table["variable"]) == {"level"}


def test_names_are_no_formulas_and_negative_numbers_stay_numbers(tmp_path):
    run = lake(tmp_path, FORMULA)
    table = pd.read_csv(daf.export(run, tmp_path / "a.csv", group="analysis/mean"))
    assert table[f"'{FORMULA}"].dropna().tolist() == [-2] * 6
    assert set(table["bay"].dropna()) == {"north", "'@south"}
    assert table["level"].count() == 3
    scores = pd.read_csv(daf.export(run, tmp_path / "b.csv", group="scores"))
    assert set(scores["field"].dropna()) == {"level", f"'{FORMULA}"}
    with pytest.raises(daf.InputError, match="netCDF cannot hold"):
        daf.export(run, tmp_path / "a.nc")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv", "run"]


def test_arviz_gets_the_chains_apart(tmp_path):
    arviz = pytest.importorskip("arviz")
    run = lake(tmp_path, window=None, use="metropolis", members=202, chains=4, steps=100, burn_in=100)
    data = arviz.from_netcdf(daf.export(run, tmp_path / "a.nc", format="arviz"))
    members = daf.open_run(run)["parameters"]["rate"].values[-1]
    assert data.posterior["rate"].shape == (4, 50)
    assert data.posterior["rate"][1].values.tolist() == members[1:200:4].tolist()
    assert data.posterior["level"].values == pytest.approx(3 * data.posterior["rate"].values)
    assert data.observed_data["gauge"].values.tolist() == [-1, -3]
    assert arviz.summary(data, var_names="rate")["r_hat"].item() < 1.2


def test_weights_are_a_column_of_csv_and_are_resampled_for_arviz(tmp_path):
    run = lake(tmp_path, window=None, use="importance", members=2000)
    table = pd.read_csv(daf.export(run, tmp_path / "a.csv"))
    mean = table["rate"] @ table["weight"]
    assert mean == pytest.approx(-10 / 11, abs=0.05)
    with xarray.open_dataset(daf.export(run, tmp_path / "a.nc", format="arviz"), group="posterior") as draws:
        assert draws["rate"].mean() == pytest.approx(mean, abs=0.01)
        assert draws.attrs["effective_size"] == pytest.approx(1 / (table["weight"] ** 2).sum())


def test_each_independent_part_is_resampled_by_its_own_weights(tmp_path):
    data = daf.Observations(variable="level", time=1, value=[-1, 1], error_std=0.5, columns={"site": [0, 1]})
    experiment = daf.Experiment(
        model=Sites(2),
        parameters={"rate": NORMAL},
        initial={"level": 0},
        observations={"gauge": daf.Stream(data=data)},
        assimilator={"use": "importance", "members": 2000},
        cycling=daf.Cycling(start=0),
    )
    path = daf.export(daf.run(experiment, tmp_path / "run"), tmp_path / "a.nc", format="arviz")
    with xarray.open_dataset(path, group="posterior") as draws:
        assert draws["rate"].mean(("chain", "draw")).values == pytest.approx([-0.8, 0.8], abs=0.06)


def test_a_run_without_parameters_gives_its_state(tmp_path):
    run = daf.run(base_case(), tmp_path / "run")
    assert pd.read_csv(daf.export(run, tmp_path / "a.csv"))["value"].item() == pytest.approx(3)
    with xarray.open_dataset(daf.export(run, tmp_path / "a.nc", format="arviz"), group="posterior") as draws:
        assert draws["value"].mean() == pytest.approx(3)


def test_a_stored_forecast_exports_too(run, tmp_path):
    scores = daf.forecast(run, tmp_path / "forecast", lead="1d", starts=[2])["observations"]
    table = pd.read_csv(daf.export(tmp_path / "forecast", tmp_path / "a.csv", group="observations"))
    assert table["rmse"].dropna().values == pytest.approx(scores["rmse"].dropna("lead").values.ravel())
    with xarray.open_dataset(
        daf.export(tmp_path / "forecast", tmp_path / "a.nc"), group="observations"
    ) as data:
        np.testing.assert_array_equal(data["rmse"], scores["rmse"])


def test_bad_requests_are_refused_and_no_file_is_lost(run, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    for to, options, message in [
        ("mine.csv", {}, "exists"),
        ("mine.csv", {"overwrite": True, "group": "analysis/men"}, 'Did you mean "analysis/mean"'),
        ("a.xlsx", {}, "suffix"),
        ("nowhere/a.nc", {}, "no folder"),
    ]:
        with pytest.raises(daf.InputError, match=message):
            daf.export(run, tmp_path / to, **options)
    assert (tmp_path / "mine.csv").read_text() == "mine"
