import numpy as np
import pytest
import xarray as xr

import daframework as daf
from daf_atmosphere.analysis_file import read_analysis

SCALE_HEIGHT = 287.04 * 250 / 9.81
NOON = 1288094400.0  # on 26 October 2010


def isothermal():
    """Dry air at 250 K, whose eastward wind is its latitude and whose northward wind is its longitude."""
    axes = {"level": [1000, 850, 500, 200, 50], "lat": [60.0, 50, 40], "lon": [-20.0, -10, 0, 10]}
    dataset = xr.Dataset(coords=axes)
    dataset["level"].attrs["units"] = "hPa"
    zero = (0.0 * dataset["level"] * dataset["lat"] * dataset["lon"]).drop_attrs()
    values = {"t": 250, "u": dataset["lat"], "v": dataset["lon"], "q": 0}
    values["gh"] = -SCALE_HEIGHT * np.log(dataset["level"] / 1000)
    return dataset.assign({name: (zero.dims, (zero + value).values) for name, value in values.items()})


def read(dataset, folder, time=None):
    dataset.to_netcdf(folder / "analysis.nc")
    return read_analysis(folder / "analysis.nc", time)


def test_columns_are_bilinear_across_greenwich_and_hydrostatic(tmp_path):
    analysis = read(isothermal(), tmp_path)
    columns = analysis.columns([42.5, 60], [355, 7])
    np.testing.assert_allclose([columns["u"][0], columns["v"][0]], [[42.5, 60], [-5, 7]])
    heights = np.array([-50, 1200])
    pressure = analysis.pressure_at(columns, heights)
    np.testing.assert_allclose(pressure, 1e5 * np.exp(-heights / SCALE_HEIGHT), rtol=1e-4)
    assert analysis.on_pressures(columns, pressure[None])["height"][0, 1] == pytest.approx(1200, abs=1)
    with pytest.raises(daf.InputError, match="but not 50°N, 11°E"):
        analysis.columns(50, 11)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda d: d.transpose("lon", "level", "lat").isel(level=slice(None, None, -1)),
        lambda d: d.assign_coords(lon=d["lon"] % 360).sortby("lon"),
        lambda d: d.assign_coords(level=("level", d["level"].values * 100, {"units": "Pa"})),
        lambda d: d.assign(t=(d["t"] - 273.15).assign_attrs(units="degC")),
        lambda d: d.assign(gh=(d["gh"] * 9.81).assign_attrs(units="m**2 s**-2")).rename(gh="z"),
        lambda d: d.assign(t=d["t"].assign_attrs(standard_name="air_temperature")).rename(t="var130"),
        lambda d: d.rename(q="r", lat="Latitude").expand_dims(number=[0]),
    ],
)
def test_other_ways_to_write_a_file_read_the_same(tmp_path, rewrite):
    clean, other = read(isothermal(), tmp_path), read(rewrite(isothermal()), tmp_path)
    for name in ("pressure", "latitude", "longitude", "u", "v", "temperature", "height", "humidity"):
        np.testing.assert_allclose(getattr(other, name), getattr(clean, name), atol=1e-9)


def test_levels_masked_under_the_ground_are_continued(tmp_path):
    dataset = isothermal()
    analysis = read(dataset.where(dataset["level"] < 900), tmp_path)
    np.testing.assert_allclose(analysis.temperature[-1], 250 + 6.5 * 1.2, atol=0.2)
    np.testing.assert_allclose(analysis.height[-1], 0, atol=200)


def test_one_of_several_times_is_chosen(tmp_path):
    dates = np.array(["2010-10-26T06", "2010-10-26T12"], "datetime64[ns]")
    both = xr.concat([isothermal(), isothermal().assign(t=lambda d: d["t"] + 1)], xr.Variable("time", dates))
    analysis = read(both, tmp_path, NOON)
    assert (analysis.time, analysis.temperature.max()) == (NOON, 251)
    assert analysis.times == [NOON - 6 * 3600, NOON]
    with pytest.raises(daf.InputError, match="no analysis at 2010-10-26T13:00"):
        read(both, tmp_path, NOON + 3600)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda d: d.drop_vars("q"), "no specific or relative humidity"),
        (lambda d: d.isel(level=0), "no temperature on pressure levels"),
        (lambda d: d.assign(t=d["t"] - 273.15), "t runs from -23.15"),
        (lambda d: d.expand_dims(number=[0, 1]), "further dimension number"),
        (lambda d: d.assign(u=d["u"].where(d["level"] > 50)), "u has missing values"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_with_the_reason(tmp_path, spoil, reason):
    with pytest.raises(daf.InputError, match=rf"analysis\.nc.*{reason}"):
        read(spoil(isothermal()), tmp_path)


def test_what_is_not_netcdf_is_refused(tmp_path):
    (tmp_path / "analysis.grib").write_bytes(b"GRIB" + bytes(100))
    with pytest.raises(daf.InputError, match="cannot be read as netCDF"):
        read_analysis(tmp_path / "analysis.grib")
    with pytest.raises(daf.InputError, match="does not exist"):
        read_analysis(tmp_path / "absent.nc")


def test_the_gfs_file_gives_its_own_sea_level_pressure(shared):
    path = shared("data/analyses/GFS_test.nc")
    analysis = read_analysis(path)
    assert (analysis.time, analysis.is_global) == (NOON, False)
    assert 0.015 < analysis.humidity.max() < 0.025
    ours = analysis.pressure_at(analysis.columns(analysis.latitude[:, None], analysis.longitude), 0)
    with xr.open_dataset(path) as dataset:
        theirs = dataset["Pressure_reduced_to_MSL_msl"].values[0, ::-1]
    assert np.abs(ours - theirs).mean() < 50  # Pa; the two reduce through mountains differently


def test_the_era5_file_is_global(shared):
    analysis = read_analysis(shared("data/analyses/era5_tl31_19590102T00.nc"))
    assert analysis.is_global
    assert analysis.height[analysis.pressure == 5e4].mean() == pytest.approx(5500, abs=150)


def test_a_classic_file_that_is_cut_off_is_refused(tmp_path):
    isothermal().to_netcdf(path := tmp_path / "analysis.nc", format="NETCDF3_64BIT")
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(daf.InputError, match=r"analysis\.nc: is cut off"):
        read_analysis(path)


def test_a_fraction_without_units_is_not_taken_for_a_percentage(tmp_path):
    dataset = isothermal().rename(q="r")
    with pytest.raises(daf.InputError, match='give it the units "1"'):
        read(dataset.assign(r=dataset["r"] + 0.8), tmp_path)
    fraction = read(dataset.assign(r=(dataset["r"] + 0.8).assign_attrs(units="1")), tmp_path)
    np.testing.assert_allclose(
        read(dataset.assign(r=dataset["r"] + 80), tmp_path).humidity, fraction.humidity
    )
