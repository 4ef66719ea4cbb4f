import bz2
import datetime
import gzip
import tarfile
import zipfile

import numpy as np
import pytest
import xarray as xr

import daframework as daf
from daf_trigger._earth import Site
from daf_trigger._rainfall.regrid import Regridder

RAIN = np.random.default_rng(0).integers(0, 50, (24, 24)).astype(float)
BLOCKS = RAIN[::-1].reshape(12, 2, 12, 2).mean(axis=(1, 3))
PLAIN = {"projection": "model", "units": "mm", "interval": "1h"}
RADOLAN = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040"
HOURS = np.datetime64("2002-05-15T20", "s") + np.arange(4) * np.timedelta64(1, "h")


def read(path, model=None, **options):
    model = daf.Model.use("limited-area", **{"cells": (12, 12, 12)} | (model or {}))
    return list(daf.Reader.use("rain-grid", **options).read(path, model))


def esri(values=RAIN, corner=0):
    header = f"ncols 24\nnrows 24\nxllcorner {corner}\nyllcorner 0\ncellsize 5000\nNODATA_value -9999\n"
    return header + "".join(" ".join(f"{value:.1f}" for value in row) + "\n" for row in values)


def saved(folder, content, name="rain_20020515-2000.asc"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def netcdf(folder, values, units, times=HOURS):
    axes = {"time": times, "lat": np.arange(40.0, 37, -0.03), "lon": np.arange(257.0, 262, 0.04)}
    shape = [len(axis) for axis in axes.values()]
    field = xr.DataArray(np.broadcast_to(values, shape), axes, attrs={"units": units}, name="rain")
    field.to_netcdf(folder / "rain.nc")
    return folder / "rain.nc"


def test_turned_pixels_keep_their_water_and_cover_each_cell_once():
    rows, columns = np.indices((60, 60)) - 29.5
    east, north, edges = 0.8 * columns - 0.6 * rows, 0.6 * columns + 0.8 * rows, np.linspace(-18, 18, 15)
    values = np.zeros((60, 60))
    values[22:38, 22:38] = RAIN[:16, :16]
    mean, covered = Regridder(east, north, lambda x, y: (x, y), edges, edges)(values, lambda v: v)
    np.testing.assert_allclose(covered, 1, atol=1e-8)
    assert mean.sum() * (36 / 14) ** 2 == pytest.approx(values.sum())


FORMS = {
    "plain": lambda text: text,
    "windows": lambda text: text.upper().replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": lambda text: text.replace(".", ","),
    "tabs and a mark": lambda text: "\ufeff" + text.replace(" ", "\t"),
    "centres": lambda text: text.replace("corner 0", "center 2500"),
    "wrapped": lambda text: text.replace(".0 1", ".0\n1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_esri_grids_are_averaged_with_north_first(tmp_path, form):
    (rows,) = read(saved(tmp_path, FORMS[form](esri())), **PLAIN)
    np.testing.assert_allclose(rows.value, BLOCKS.ravel())
    assert rows.time[0] == HOURS[0] and rows.columns["period"][0] == 3600


def test_missing_pixels_are_left_out_of_the_mean_and_mask_their_cell(tmp_path):
    values = RAIN.copy()
    values[-1, :4] = values[-2, 0] = -9999
    (rows,) = read(saved(tmp_path, esri(values)), **PLAIN)
    assert np.flatnonzero(rows.rejected["no radar coverage"]).tolist() == [0]
    assert rows.value[1] == pytest.approx(RAIN[-2, 2:4].mean())


def test_an_archive_is_summed_over_the_models_periods(tmp_path):
    with zipfile.ZipFile(tmp_path / "rain.zip", "w") as archive:
        archive.writestr("README", "Hourly rain")
        for hour in (22, 20, 21):
            archive.writestr(f"day/20020515{hour}00.asc", esri(RAIN * (hour - 19)))
    options = {"projection": "model", "units": "0.1 mm"}
    (whole,) = read(tmp_path / "rain.zip", **options)
    first, rest = read(tmp_path / "rain.zip", {"accumulation": "2h"}, **options)
    np.testing.assert_allclose([whole.value, first.value], np.outer([0.6, 0.3], BLOCKS))
    assert not first.rejected["incomplete period"].any() and rest.rejected["incomplete period"].all()


@pytest.mark.parametrize(
    ("value", "units", "total"),
    [(2, "mm", 8), (2, "mm h-1", 8), (1e-3, "kg m-2 s-1", 14.4), (40, "dBZ", 4 * (1e4 / 300) ** (1 / 1.4))],
)
def test_netcdf_amounts_rates_and_reflectivity_become_millimetres(tmp_path, value, units, total):
    (rows,) = read(netcdf(tmp_path, value, units))
    np.testing.assert_allclose(rows.value, total)
    assert rows.time[0] == HOURS[-1] and rows.columns["period"][0] == 4 * 3600


def test_pixels_land_at_their_longitude_and_start_and_stop_choose_the_times(tmp_path):
    path, hour = netcdf(tmp_path, np.arange(257.0, 262, 0.04), "mm"), datetime.timedelta(hours=1)
    (rows,) = read(path, start=HOURS[1].item(), stop=HOURS[1].item() + hour, interval="1h")
    longitude = Site(38.6, 259.2).to_sphere(rows.columns["x"] - 60e3, rows.columns["y"] - 60e3)[1]
    np.testing.assert_allclose(rows.value, longitude, atol=0.003)


def test_a_cf_projection_and_time_bounds_are_used(tmp_path):
    pytest.importorskip("pyproj")
    mapping = {"grid_mapping_name": "azimuthal_equidistant", "earth_radius": 6.371e6}
    mapping |= {"latitude_of_projection_origin": 38.6, "longitude_of_projection_origin": -100.8}
    axis = np.arange(-57.5, 60, 5)
    dataset = xr.Dataset(
        {
            "precipitation": (
                ("time", "y", "x"),
                RAIN[None, ::-1],
                {"units": "kg m-2", "grid_mapping": "crs"},
            ),
            "crs": ((), 0, mapping),
            "limits": (("time", "side"), HOURS[None, [0, 3]]),
        },
        {"time": ("time", HOURS[:1], {"bounds": "limits"}), **{a: (a, axis, {"units": "km"}) for a in "xy"}},
    )
    dataset.to_netcdf(tmp_path / "rain.nc", encoding={"time": {"units": "hours since 2002-01-01"}})
    (rows,) = read(tmp_path / "rain.nc")
    np.testing.assert_allclose(rows.value, BLOCKS.ravel(), atol=1e-4)
    assert rows.time[0] == HOURS[3] and rows.columns["period"][0] == 3 * 3600


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (esri(corner=5e6), {}, "misses the model's domain"),
        (esri()[:-30], {}, "line 30 is the first without 24"),
        (esri().replace("\n42.0", "\nabc"), {}, r'line \d+: "abc" is not a number'),
        (esri().replace("cellsize 5000\n", ""), {}, "has no cellsize"),
        (esri(), {"units": None}, "does not state its units"),
        (esri(), {"projection": None}, "Set the reader's `projection`"),
        (esri(), {"interval": None}, "Set the reader's `interval`"),
        ("", {}, "is empty"),
    ],
    ids=range(8),
)
def test_bad_files_are_refused_by_name_and_cause(tmp_path, content, options, message):
    options = {name: value for name, value in (PLAIN | options).items() if value}
    with pytest.raises(daf.InputError, match=rf"rain_20020515-2000\.asc: .*{message}"):
        read(saved(tmp_path, content), **options)


def test_stage_four_agrees_with_its_pixels_and_misses_europe(shared):
    eccodes, path = pytest.importorskip("eccodes"), shared("data/precip/stage4/ST4.2002030112.06h.grb")
    (rows,) = read(path, {"latitude": 30.5, "longitude": -95.0, "cells": (30, 30, 12)})
    message = eccodes.GRIBMessage(eccodes.codes_new_from_message(path.read_bytes()))
    x, y = Site(30.5, -95.0).to_plane(message.get_array("latitudes"), message.get_array("longitudes"))
    pixels = message.get_array("values")[(np.abs(x) < 150e3) & (np.abs(y) < 150e3)]
    assert rows.value.mean() == pytest.approx(pixels.mean(), rel=0.02) and rows.value.mean() > 1
    assert rows.time[0] == np.datetime64("2002-03-01T12") and rows.columns["period"][0] == 6 * 3600
    with pytest.raises(daf.InputError, match="misses the model's domain"):
        read(path, {"latitude": 50.0, "longitude": 10.0})


def test_radolan_lands_where_its_own_formula_puts_it(shared, tmp_path):
    pytest.importorskip("pyproj")
    with tarfile.open(shared("data/precip/radolan/RW-20221018.tar.gz")) as archive:
        path = saved(tmp_path, archive.extractfile(first := archive.next()).read(), first.name)
    model = {"latitude": 50.0, "longitude": 6.0, "cells": (40, 40, 12)}
    (rows,) = read(path, model, projection=RADOLAN, units="0.1 mm", interval="1h")
    north, east = np.radians(Site(50.0, -4.0).to_sphere(rows.columns["x"] - 2e5, rows.columns["y"] - 2e5))
    radius = 6370.04 * (1 + np.sin(np.pi / 3)) / (1 + np.sin(north)) * np.cos(north)  # km from the pole
    row, column = 900 - (4658.645 - radius * np.cos(east)), 523.462 + radius * np.sin(east)
    pixels = np.loadtxt(path, skiprows=6)[row.astype(int), np.maximum(column, 0).astype(int)]
    unseen, seen = rows.rejected["no radar coverage"], (pixels >= 0) & (column > 0)
    assert 0.1 < unseen.mean() < 0.9 and (unseen != seen).mean() > 0.99
    both = seen & ~unseen
    assert np.corrcoef(rows.value[both], pixels[both])[0, 1] > 0.9
    assert rows.value[both].mean() == pytest.approx(0.1 * pixels[both].mean(), rel=0.05)


def test_the_lost_end_of_a_classic_file_is_not_taken_for_dry_weather(tmp_path):
    xr.load_dataset(netcdf(tmp_path, 2.0, "mm")).to_netcdf(
        path := tmp_path / "classic.nc", format="NETCDF3_64BIT", unlimited_dims=["time"]
    )
    (rows,) = read(saved(tmp_path, gzip.compress(path.read_bytes()), "packed.nc.gz"))
    np.testing.assert_allclose(rows.value, 8)
    with pytest.raises(daf.InputError, match=r"cut\.nc: is cut off"):
        read(saved(tmp_path, path.read_bytes()[:-50_000], "cut.nc"))


def test_damaged_compression_and_locked_archives_are_messages(tmp_path):
    with pytest.raises(daf.InputError, match=r"\.asc: cannot be read"):
        read(saved(tmp_path, bz2.compress(esri().encode())[:-20]), **PLAIN)
    with zipfile.ZipFile(tmp_path / "rain.zip", "w") as archive:
        archive.writestr("200205152000.asc", esri())
        archive.infolist()[0].flag_bits |= 1  # as a password does
    with pytest.raises(daf.InputError, match=r"rain\.zip: .*password"):
        read(tmp_path / "rain.zip", **PLAIN)


def test_a_compressed_grid_has_the_projection_beside_it(tmp_path):
    pytest.importorskip("pyproj")
    projection = "+proj=aeqd +lat_0=38.6 +lon_0=-100.8 +R=6371000 +x_0=60000 +y_0=60000"
    saved(tmp_path, projection.encode("utf-8-sig"), "rain_20020515-2000.prj")
    path = saved(tmp_path, gzip.compress(esri().encode()), "rain_20020515-2000.asc.gz")
    (rows,) = read(path, units="mm", interval="1h")
    np.testing.assert_allclose(rows.value, BLOCKS.ravel(), atol=1e-4)
