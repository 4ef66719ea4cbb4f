import numpy as np
import pytest
import xarray as xr

import daframework as daf
from daf_subgrid._cells import ReducedGrid, ScatteredCells
from daf_subgrid._model import Subgrid


def columns(count=3):
    air = Subgrid(size=count).source.background.at(0)
    layered = {name: (("column", "layer"), getattr(air, name)) for name in air._fields[1:5]}
    places = {"latitude": ("column", np.arange(count) + 10.0), "longitude": ("column", np.zeros(count))}
    surface = {"skin_temperature": ("column", air.skin_temperature)}
    return xr.Dataset({"pressure_edge": (("column", "edge"), air.edges), **layered, **surface, **places})


def model_of(dataset, folder, **options):
    dataset.to_netcdf(folder / "background.nc")
    return Subgrid(background=folder / "background.nc", **options)


def assert_same_controls(first, second):
    for name, values in first.controls.items():
        np.testing.assert_allclose(second.controls[name], values, atol=2e-3)


def test_other_names_units_and_orders_read_the_same(tmp_path):
    data = columns()
    edges = data.pressure_edge.values
    other = xr.Dataset(
        {
            "pfull": (("column", "layer"), (edges[:, 1:] + edges[:, :-1]) / 200, {"units": "hPa"}),
            "T": data.temperature,
            "humidity": (1e3 * data.vapour).assign_attrs(units="g/kg"),
            "ql": data.condensate / 4,
            "qi": data.condensate * 3 / 4,
            "cl": (100 * data.cloud_fraction).assign_attrs(units="%"),
            "lat": data.latitude,
            "lon": data.longitude,
        }
    )
    other = other.isel(layer=slice(None, None, -1)).transpose("layer", "column").expand_dims("member")
    model = model_of(other, tmp_path, names={"vapour": "humidity", "condensate": "ql + qi"})
    assert_same_controls(Subgrid(size=3).scene(0), model.scene(0))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.drop_vars("cloud_fraction"), "has no cloud_fraction"),
        (
            lambda data: data.assign(vapour=data.vapour.where(data.layer != 4)),
            '"vapour" is nan at column 0, layer 4',
        ),
        (lambda data: data.assign(temperature=data.temperature - 273), "should be temperature"),
        (lambda data: data.assign(pressure_edge=data.pressure_edge / 100), "be in Pa"),
        (lambda data: data.assign(condensate=data.latitude * 0), "condensate has 1 levels"),
    ],
)
def test_faults_are_named(tmp_path, spoil, message):
    with pytest.raises(daf.InputError, match=f"background.nc: .*{message}"):
        model_of(spoil(columns()), tmp_path).scene(0)


def test_a_state_keeps_its_departure_from_a_changing_background(tmp_path):
    clear = columns().assign(condensate=lambda data: 0 * data.condensate)
    data = xr.concat(
        [clear.assign(vapour=factor * clear.vapour) for factor in (0.5, 0.7)], "time", data_vars=["vapour"]
    )
    model = model_of(data.assign_coords(time=np.array([0, 6], "datetime64[h]").astype("M8[ns]")), tmp_path)
    state = {name: values[None] for name, values in model.initial_state({}, 0.0, 1, None).items()}
    first = state["mean_saturation"]
    moved = model.advance(state | {"mean_saturation": first + 0.01}, {}, 0.0, 3 * 3600.0, None)
    np.testing.assert_allclose(moved["mean_saturation"], first * 0.6 / 0.5 + 0.01, rtol=1e-5)


def test_the_reduced_grid_has_the_papers_rows_and_covers_the_globe():
    grid = ReducedGrid.of(np.linspace(-90, 90, 361), np.arange(576) * 0.625 - 180)
    assert grid.counts[[0, 60, 120, 180, 240, 360]].tolist() == [1, 333, 576, 576, 576, 1]
    assert grid.area.sum() == pytest.approx(4 * np.pi * 6.371e6**2)
    np.testing.assert_array_equal(grid.locate(grid.latitude, grid.longitude + 360), np.arange(len(grid.area)))


def test_a_regular_grid_across_the_date_line_is_averaged_onto_the_reduced_one(tmp_path):
    data = columns(1).isel(column=0).drop_vars(["latitude", "longitude"])
    data = data.assign_coords(lat=[61.0, 60.0], lon=[177.0, 179.0, -179.0, -177.0])
    data["skin_temperature"] = 200 + data.lat + xr.DataArray([0.0, 1, 2, 3], dims="lon")
    background, cells, _ = model_of(data, tmp_path).source
    np.testing.assert_allclose(
        background.profiles.skin_temperature[0] - 200 - cells.latitude, [0.25, 1.5, 2.75] * 2
    )
    assert cells.locate(
        np.array([60.2, 60.9, 60.0, 62.0]), np.array([180.0, -177.0, 0.0, 180.0])
    ).tolist() == [1, 5, -1, -1]


def test_scattered_columns_hold_only_their_own_footprints():
    cells = ScatteredCells(np.array([0.0, 60.0]), np.array([180.0, 0.0]), 1.0)
    latitude, longitude = np.array([[0.4, -179.6], [0.6, 180], [60, 0.8], [60, 0.9]]).T
    assert cells.locate(latitude, longitude).tolist() == [0, -1, 1, -1]


@pytest.mark.parametrize(("name", "count"), [("ecrad_meridian.nc", 32), ("cosp_input_um_2d.nc", 126)])
def test_real_columns_keep_their_total_water(shared, name, count):
    scene = Subgrid(background=shared(f"data/model_columns/{name}")).scene(0)
    vapour, condensate, fraction = scene.water(**scene.controls)
    given = np.minimum(scene.profiles.vapour, scene.saturated) + scene.profiles.condensate
    assert len(vapour) == count
    np.testing.assert_allclose(
        vapour + condensate, np.minimum(given, scene.ceiling * scene.saturated), rtol=1e-3
    )
    assert np.corrcoef(fraction.ravel(), scene.profiles.cloud_fraction.ravel())[0, 1] > 0.7


def test_units_are_known_however_they_are_spelled(tmp_path):
    data = columns()
    data["condensate"] = (1e3 * data.condensate).assign_attrs(units="g kg^-1")
    data["temperature"] = (data.temperature - 273.15).assign_attrs(units="degC")
    data["pressure_edge"] = (data.pressure_edge / 1e3).assign_attrs(units="kPa")
    assert_same_controls(Subgrid(size=3).scene(0), model_of(data, tmp_path).scene(0))


def test_times_that_cannot_be_decoded_are_a_message(tmp_path):
    data = columns().assign_coords(time=("time", [0.0], {"units": "fortnights since 2000-01-01"}))
    with pytest.raises(daf.InputError, match=r"background\.nc: .*fortnights"):
        model_of(data, tmp_path).scene(0)
