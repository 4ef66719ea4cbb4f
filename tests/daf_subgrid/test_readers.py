"""No real cloud granule could be had: these are written to the published layout."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daframework as daf
from daf_common.grids import unit_vectors
from daf_subgrid import _modis, _pixels
from daf_subgrid._model import Subgrid
from daf_subgrid._modis import ModisCloud
from daf_subgrid._pixel_table import PixelTable

MODEL = Subgrid(size=3)  # 15 to 15.75°N, 135.125 to 134.875°W
KILOMETRE = 1 / 111.195  # degrees
NOON = np.datetime64("2011-07-01T12:00:00")
AEROSOL_GRANULE = "data/satellite/MOD04_L2.A2001066.0000.004.2003078090622.he2"


def write_granule(path, minutes=10, **changes):
    """60 × 54 pixels of thick cloud at 300 hPa, which cover the first two columns and 15% of the third."""
    sd = pytest.importorskip("pyhdf.SD")
    row, box = np.indices((12, 10))
    seconds = (NOON - np.datetime64("1993-01-01")) / np.timedelta64(1, "s") + 7 + 60 * minutes
    bands = np.array([250, 230, 251, 252, 253, 254, 255])[:, None, None]
    layout = {  # the value, its shape, type, scale, offset and fill
        "Latitude": (15 + (5 * row + 2.5) * KILOMETRE, (12, 10), "float32", 1, 0, -999.9),
        "Longitude": (-135 + (5 * box - 22.5) * KILOMETRE / 0.965, (12, 10), "float32", 1, 0, -999.9),
        "Scan_Start_Time": (seconds, (12, 10), "float64", 1, 0, -999.0),
        "Solar_Zenith": (30, (12, 10), "int16", 0.01, 0, -32768),
        "Sensor_Zenith": (20, (12, 10), "int16", 0.01, 0, -32768),
        "Cloud_Top_Pressure": (300, (12, 10), "int16", 0.1, 0, -32768),
        "Brightness_Temperature": (bands, (7, 12, 10), "int16", 0.01, -15000, -32768),
        "Cloud_Optical_Thickness": (12.5, (60, 54), "int16", 0.01, 0, -9999),
        "Cloud_Mask_1km": (-55, (60, 54, 2), "int8", 1, 0, 0),  # 0b11001001: determined, cloudy, day, land
    }
    granule = sd.SD(str(path), sd.SDC.WRITE | sd.SDC.CREATE)
    for name, (value, shape, kind, scale, offset, fill) in layout.items():
        if (value := changes.get(name, value)) is not None:
            stored = np.nan_to_num(np.broadcast_to(value, shape) / scale + offset, nan=fill)
            variable = granule.create(name, getattr(sd.SDC, kind.upper()), shape)
            variable[:] = (np.rint(stored) if "int" in kind else stored).astype(kind)
            variable.setfillvalue(fill)
            variable.scale_factor, variable.add_offset = float(scale), float(offset)
            variable.endaccess()
    granule.end()
    return path


def read(reader, path, model=MODEL):
    """The usable rows, their pixels' observables, and the count of rejections by reason."""
    (rows,) = reader.read(path, model)
    kept = rows.take(~np.any([np.zeros(len(rows), bool), *rows.rejected.values()], axis=0))
    kept.time = kept.time.astype(float)
    rejections = Counter({reason: int(mask.sum()) for reason, mask in rows.rejected.items()})
    return kept, _pixels.from_rows(kept).values, rejections


def test_pixels_are_gathered_into_columns_at_the_analysis_time(tmp_path):
    rows, _, rejections = read(ModisCloud(), write_granule(tmp_path / "a.hdf"))
    assert np.bincount(rows.columns["column"]).tolist() == [2 * 28 * 26, 2 * 28 * 26]
    assert rejections == {"outside the domain": 60 * 28, "too little of the column is covered": 4 * 26}
    assert set(rows.time) == {NOON.astype(float)}
    assert set(rows.columns["delay"]) == {600}
    assert set(rows.columns["view_zenith"]) == {20}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (12.5, 300e2, np.nan)),
        ({"Cloud_Optical_Thickness": 150}, (100, 300e2, np.nan)),
        ({"Cloud_Top_Pressure": 800}, (12.5, np.nan, 230)),
        ({"Cloud_Top_Pressure": np.nan}, (12.5, np.nan, 230)),
        ({"Cloud_Mask_1km": 0b1011}, (12.5, 300e2, np.nan)),  # probably cloudy
        ({"Cloud_Mask_1km": 0b1101, "Cloud_Optical_Thickness": np.nan}, (0, 0, np.nan)),  # probably clear
        ({"Solar_Zenith": 85, "Cloud_Mask_1km": 0b111}, (np.nan, 300e2, np.nan)),
        ({"Solar_Zenith": 120, "Cloud_Top_Pressure": 800}, (np.nan, np.nan, 230)),
        ({"Solar_Zenith": 120, "Cloud_Top_Pressure": np.nan}, (np.nan, 0, np.nan)),
        ({"Cloud_Optical_Thickness": np.nan}, "no optical thickness"),
        ({"Cloud_Mask_1km": 0}, "cloud mask undetermined"),
        ({"Cloud_Top_Pressure": 800, "Brightness_Temperature": np.nan}, "no usable cloud top"),
    ],
)
def test_the_papers_quality_control(tmp_path, changes, expected):
    _, values, rejections = read(ModisCloud(), write_granule(tmp_path / "a.hdf", **changes))
    if isinstance(expected, str):
        assert (rejections[expected], values.size) == (60 * 26, 0)
    else:
        np.testing.assert_allclose(values.T, np.tile(expected, (2 * 28 * 26, 1)), rtol=1e-6)


def test_one_dark_pixel_makes_its_column_a_night_one(tmp_path):
    zenith = np.full((12, 10), 80.0)
    zenith[1, 5] = 82
    rows, _, _ = read(ModisCloud(), write_granule(tmp_path / "a.hdf", Solar_Zenith=zenith))
    assert set(rows.columns["column"][rows.rows("optical_thickness")]) == {1}


def test_the_time_window(tmp_path):
    path = write_granule(tmp_path / "a.hdf", minutes=100)
    assert set(read(ModisCloud(), path)[0].time) == {NOON.astype(float) + 3 * 3600}
    assert read(ModisCloud(time_tolerance=3600), path)[2]["outside the time window"] == 60 * 26


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.95])
def test_a_truncated_granule_is_named(tmp_path, share):
    path = write_granule(tmp_path / "cut.hdf")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(daf.InputError, match=r"cut.hdf: is (truncated|not an HDF4)"):
        read(ModisCloud(), path)


def test_a_missing_variable_is_named(tmp_path):
    with pytest.raises(daf.InputError, match=r"a.hdf: has no Cloud_Top_Pressure\."):
        read(ModisCloud(), write_granule(tmp_path / "a.hdf", Cloud_Top_Pressure=None))


def test_the_real_aerosol_granule_is_not_taken_for_clouds(shared):
    pytest.importorskip("pyhdf")
    with pytest.raises(daf.InputError, match="has no Cloud_Top_Pressure, Brightness_Temperature"):
        read(ModisCloud(), shared(AEROSOL_GRANULE))


def test_a_real_swaths_times_and_positions_across_the_date_line(shared):
    granule = pytest.importorskip("pyhdf.SD").SD(str(shared(AEROSOL_GRANULE)))
    selected = [granule.select(name) for name in ("Latitude", "Longitude", "Scan_Start_Time", "Solar_Zenith")]
    latitude, longitude, time, zenith = (_modis._unpack(v.get(), v.attributes())[:202] for v in selected)
    assert _modis.utc_seconds(time).min() - np.datetime64("2001-03-07T00:00:00").astype(
        float
    ) == pytest.approx(0.83, abs=0.01)
    assert zenith.min() == pytest.approx(61.5, abs=0.5)

    centres = _modis.mended(unit_vectors(latitude.astype(float), longitude.astype(float)))
    fine = unit_vectors(*_modis.geolocate(centres, 675))
    np.testing.assert_allclose(fine[2::5, 2::5], centres, atol=1e-5)
    assert 6371 * np.linalg.norm(np.diff(fine, axis=1), axis=2).max() < 10  # km: no leap at the date line
    assert _modis.box_area(centres)[:, 67].mean() == pytest.approx(10e3**2, rel=0.06)  # 10 km pixels at nadir


TABLE = pd.DataFrame(
    {
        "time": pd.to_datetime(["2011-07-01 12:20"] * 5),
        "latitude": [15.1, 15.1, 15.2, 15.3, 15.4],
        "longitude": [-135.0, 225.0, -135.0, -135.0, -135.0],
        "optical_thickness": [0, 3.5, 20, np.nan, np.nan],
        "cloud_top_pressure": [np.nan, 300, 850, 400, np.nan],
        "brightness_temperature": [295, 240, 280, 250, 290],
    }
)
NAN = np.nan
TABLE_VALUES = [[0, 3.5, 20, NAN, NAN], [0, 300e2, NAN, 400e2, 0], [NAN, NAN, 280, NAN, NAN]]


@pytest.mark.parametrize("form", ["csv", "spreadsheet", "netcdf"])
def test_pixel_tables(tmp_path, form):
    path, reader = tmp_path / "pixels", PixelTable()
    if form == "csv":
        TABLE.to_csv(path, index=False)
    elif form == "spreadsheet":
        headings = {
            "optical_thickness": "COT",
            "cloud_top_pressure": "Cloud top pressure (hPa)",
            "latitude": "N",
        }
        TABLE.rename(columns=headings).to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")
        reader = PixelTable(columns={"optical_thickness": "COT", "latitude": "N"})
    else:
        data = xr.Dataset({name: ("pixel", values) for name, values in TABLE.items()})
        data["cloud_top_pressure"] = (100 * data.cloud_top_pressure).assign_attrs(units="Pa")
        data.to_netcdf(path)
    rows, values, rejections = read(reader, path)
    np.testing.assert_array_equal(values, TABLE_VALUES)
    assert (set(rows.columns["delay"]), rejections) == ({1200}, {})
    assert PixelTable.recognise(path, path.read_bytes()) > 0.3


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(columns="cloud_top_pressure"), 'no numbers named "cloud_top_pressure"'),
        (TABLE.drop(columns="latitude"), "has no latitude"),
        (TABLE.drop(columns="time"), "has no time"),
        (
            TABLE.assign(brightness_temperature=[22, -30, 7, 0, 17]),
            "record 2: 22 is not a possible brightness",
        ),
    ],
)
def test_a_tables_faults_are_named(tmp_path, table, message):
    table.to_csv(tmp_path / "pixels.csv", index=False)
    with pytest.raises(daf.InputError, match=f"pixels.csv.*{message}"):
        read(PixelTable(), tmp_path / "pixels.csv")


def test_a_table_of_known_pixels_must_cover_half_a_column(tmp_path):
    TABLE.to_csv(tmp_path / "pixels.csv", index=False)
    rejections = read(PixelTable(pixel_size=12e3), tmp_path / "pixels.csv")[2]
    assert rejections == {"too little of the column is covered": 2}
