import numpy as np
import pytest
import xarray as xr

import daframework as daf
from daf_global._constants import DAY, YEAR
from daf_global._earth import idealised_earth
from daf_global._levels import Levels
from daf_global._sphere import Sphere
from daf_global._surface import Seasons
from daf_global._surface_file import read_surface

SPHERE = Sphere(10)


def climatology():
    """On a 2° grid from north to south and from 180°W, in Celsius, masked where each value has no meaning."""
    latitude = xr.DataArray(np.arange(89, -90, -2.0), dims="lat")
    longitude = xr.DataArray(np.arange(-179, 180, 2.0), dims="lon")
    month = xr.DataArray(np.arange(12), dims="month")
    land = (abs(longitude - 90) < 45) & (abs(latitude) < 60)
    warmth = month + 20 * np.cos(np.radians(latitude)) + 0 * longitude
    variables = {
        "orog": 1000.0 * land,
        "lsm": 1.0 * land,
        "stl": warmth.where(land) - 5,
        "sst": warmth.where(~land),
    }
    dataset = xr.Dataset(variables, {"lat": latitude, "lon": longitude})
    dataset["sst"].attrs["units"] = dataset["stl"].attrs["units"] = "degC"
    return dataset


def read(dataset, folder):
    dataset.to_netcdf(folder / "surface.nc")
    return read_surface(folder / "surface.nc", SPHERE)


def test_another_grid_is_averaged_over_the_cells(tmp_path):
    surface = read(climatology(), tmp_path)
    assert SPHERE.mean(surface.land) == pytest.approx(np.sin(np.radians(60)) * 88 / 360, rel=5e-3)
    assert surface.orography[8, 8] == pytest.approx(1000)
    assert surface.orography[8, 24] == 0
    expected = 273.15 + 3 + 20 * SPHERE.cosine
    np.testing.assert_allclose(surface.sea_temperature[3, :, 24], expected, atol=0.8)
    assert np.isfinite([surface.land_temperature, surface.sea_temperature]).all()


def test_dated_months_are_put_in_order(tmp_path):
    dates = np.arange("1990-07", "1991-07", dtype="datetime64[M]").astype("datetime64[ns]")
    from_july = climatology().roll(month=-6).assign_coords(month=dates)
    np.testing.assert_equal(
        read(from_july, tmp_path).sea_temperature, read(climatology(), tmp_path).sea_temperature
    )


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda d: d.drop_vars("sst"), r'no variable "sst" \(sea temperature\)'),
        (lambda d: d.sel(lat=slice(60, -60)), "covers only -59 to 59°N"),
        (lambda d: d.isel(month=slice(4)), "at most 12 months"),
        (lambda d: d.rename(lat="y"), "no latitude axis"),
        (lambda d: d.assign(sst=d["sst"].drop_attrs()), "sst runs from .* Check its units"),
        (lambda d: d.assign(sst=d["sst"].assign_attrs(units="F")), 'sst is in "F"'),
        (lambda d: d.assign(stl=d["stl"] * np.nan), "every value of stl is missing"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_with_the_reason(tmp_path, spoil, reason):
    with pytest.raises(daf.InputError, match=rf"surface\.nc.*{reason}"):
        read(spoil(climatology()), tmp_path)


def test_a_file_on_the_models_grid_is_taken_as_it_is(shared):
    path = shared("data/speedy_t30/pyspeedy/example_bc.nc")
    surface = read_surface(path, Sphere(30))
    with xr.open_dataset(path) as dataset:
        np.testing.assert_allclose(surface.orography, dataset["orog"].values.T, atol=1e-6)
        sea = dataset["sst"].values.T
    np.testing.assert_allclose(surface.sea_temperature[sea < 400], sea[sea < 400])
    assert surface.sea_temperature.max() < 310


def test_the_idealised_earth_has_earths_proportions_and_seasons():
    sphere = Sphere(30)
    earth = idealised_earth(sphere)
    assert sphere.mean(earth.land) == pytest.approx(0.29, abs=0.03)
    assert sphere.mean(earth.orography) == pytest.approx(230, abs=60)
    warming = (earth.sea_temperature[7] - earth.sea_temperature[1]).mean(axis=-1)
    assert warming[35] > 3 and warming[12] < -3


def test_seasons_pass_through_the_middle_of_each_month_and_round_the_year():
    earth = idealised_earth(SPHERE)
    seasons = Seasons(SPHERE, Levels(7), earth)

    def sea(time):
        return SPHERE.unblocked(seasons.at(time)[0]["sea_temperature"])

    np.testing.assert_allclose(sea(12 * YEAR + 45.66 * DAY), earth.sea_temperature[1], atol=0.01)
    np.testing.assert_allclose(sea(-11 * YEAR), earth.sea_temperature[[11, 0]].mean(axis=0), atol=0.01)
