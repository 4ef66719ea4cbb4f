import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daframework as daf

NAN = np.nan
HOURS = {"units": "hours since 2020-01-01 01:00 +01:00"}


def stamps(*hours):
    return [pd.Timestamp("2020-01-01") + pd.Timedelta(hours=hour) for hour in hours]


def grid():
    flags = {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}
    dims, values = ("time", "level", "lon"), np.array([[[280.5, NAN]], [[282, 283]]])
    dataset = xr.Dataset(
        {
            "t": (dims, values, {"units": "K", "ancillary_variables": "sigma status"}),
            "sigma": ("lon", [0.5, 2], {"standard_name": "air_temperature standard_error"}),
            "status": (dims, np.array([[[1, 1]], [[4, 1]]], "i1"), flags),
        },
        {
            "time": ("time", [0.0, 6], HOURS),
            "level": ("level", [850.0], {"units": "hPa"}),
            "lon": [10.0, 20],
            "lat": 60.0,
        },
    )
    dataset.t.encoding = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 200.0, "_FillValue": -1}
    return dataset


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("rows", [1, 3, 100])
def test_a_packed_grid_in_pieces(form, rows, read, tmp_path, monkeypatch):
    monkeypatch.setattr("daf_standard._readers.arrays._ROWS_A_PIECE", rows)
    grid().to_netcdf(tmp_path / "a.nc", format=form)
    found = read("netcdf", tmp_path / "a.nc")
    np.testing.assert_array_equal(
        found[["value", "error_std", "longitude", "latitude", "pressure"]].T,
        [[280.5, NAN, 282, 283], [0.5, 2] * 2, [10, 20] * 2, [60] * 4, [850] * 4],
    )
    assert found.time.tolist() == stamps(0, 0, 6, 6)
    assert found.rejected.tolist() == ["", "", "quality flag", ""]
    assert found.attrs == {"t": "K", "pressure": "hPa"}


@pytest.mark.parametrize(
    "layout",
    [
        {
            "n": ("station", [2, 1], {"sample_dimension": "obs"}),
            "time": ("obs", [0, 1, 2], HOURS),
            "q": ("obs", [5, 6, 7]),
        },
        {
            "n": ("obs", [0, 0, 1], {"instance_dimension": "station"}),
            "time": ("obs", [0, 1, 2], HOURS),
            "q": ("obs", [5, 6, 7]),
        },
        {
            "time": (("station", "obs"), [[0, 1], [2, NAN]], HOURS),
            "q": (("station", "obs"), [[5, 6], [7, NAN]]),
        },
    ],
    ids=["contiguous", "indexed", "padded"],
)
def test_stations_of_unequal_length(layout, read, tmp_path):
    stations = {"lat": ("station", [50.0, 60]), "name": ("station", ["a", "b"], {"cf_role": "timeseries_id"})}
    xr.Dataset(layout | stations).to_netcdf(tmp_path / "a.nc")
    found = read("netcdf", tmp_path / "a.nc", columns={"flow": "q"})
    assert found[["variable", "value", "latitude"]].values.tolist() == [
        ["flow", 5, 50],
        ["flow", 6, 50],
        ["flow", 7, 60],
    ]
    assert found.time.tolist() == stamps(0, 1, 2)


@pytest.mark.parametrize(
    ("number", "attributes"),
    [
        (17698224, {"units": "hours since 1-1-1 00:00:0.0"}),  # Julian until 1582
        (365 * 20, {"units": "days since 2000-01-01", "calendar": "noleap"}),
        (1577836800 * 10**9, {"units": "nanoseconds since 1970-01-01"}),
        (1577836800 * 10**6, {"units": "microseconds since 1970-01-01"}),
    ],
)
def test_calendars_and_units_of_time(number, attributes, read, tmp_path):
    xr.Dataset({"q": ("time", [1.0])}, {"time": ("time", [number], attributes)}).to_netcdf(tmp_path / "a.nc")
    assert read("netcdf", tmp_path / "a.nc").time.tolist() == stamps(0)


def test_an_enormous_sparse_file_is_refused(read, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("n", 10**6)
        dataset.createDimension("m", 10**6)
        dataset.createVariable("q", "f4", ("n", "m"), chunksizes=(10, 10))
    with pytest.raises(daf.InputError, match="the most"):
        read("netcdf", tmp_path / "a.nc")


def write_ioda(path, grouped=True):
    content = {
        ("ObsValue", "radiance"): [[250, 260], [270, 9.96921e36]],
        ("ObsError", "radiance"): [[1, 2], [-3.3687953e38, 2]],
        ("PreQC", "radiance"): [[0, 9], [2, 0]],
        ("MetaData", "latitude"): [10, 20],
        ("MetaData", "zenith"): [30, 40],
    }
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("nlocs", 2)
        dataset.createDimension("nchans", 2)
        dataset.createVariable("nchans", "i4", "nchans")[:] = [7, 11]
        for (group, name), values in content.items():
            dims = ("nlocs", "nchans")[: np.ndim(values)]
            dataset.createVariable(f"{group}/{name}" if grouped else f"{name}@{group}", "f4", dims)[:] = (
                values
            )
        if grouped:
            times = np.array(["2020-01-01T00:00:00Z", "2020-01-01T03:00:00Z"], object)
            dataset.createVariable("MetaData/datetime", str, "nlocs")[:] = times
        else:
            dataset.date_time = 2020010103
            dataset.createVariable("time@MetaData", "f4", "nlocs")[:] = [-3, 0]


@pytest.mark.parametrize("grouped", [True, False])
def test_ioda_with_channels(grouped, read, tmp_path):
    write_ioda(path := tmp_path / "a.nc", grouped)
    assert daf.Reader.use("ioda").recognise(path, path.read_bytes()[:8]) == 1
    found = read("ioda", path, columns={"angle": "zenith"})
    np.testing.assert_array_equal(
        found[["value", "error_std", "latitude", "channel", "angle"]].T,
        [[250, 260, 270, NAN], [1, 2, NAN, 2], [10, 10, 20, 20], [7, 11] * 2, [30, 30, 40, 40]],
    )
    assert found.time.tolist() == stamps(0, 0, 3, 3)
    assert found.rejected.tolist() == ["", "quality flag", "no error", ""]


@pytest.mark.parametrize(
    ("name", "options", "time"),
    [
        ("gdas.t12z.adpupa_bufr.tm00.nc", {}, "2020-11-01 12:00"),
        ("rrfs.t06z.lgycld.bufr.nc", {"time": "2020-01-01T07:00:00+01:00"}, "2020-01-01 06:00"),
    ],
)
def test_public_ioda_files_equal_xarrays_reading(name, options, time, read, shared):
    path = shared(f"data/ioda/{name}")
    found = read("ioda", path, **options)
    with xr.open_dataset(path, group="ObsValue", decode_coords=False) as expected:
        for variable, values in expected.data_vars.items():
            np.testing.assert_array_equal(found.value[found.variable == variable], values.values.ravel())
    assert found.time.min() == pd.Timestamp(time)


def write_parquet(path):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    frame = pd.DataFrame(
        {
            "time": pd.DatetimeIndex(stamps(0, 1, 2), tz="UTC").tz_convert("Asia/Tokyo"),
            "variable": pd.Categorical(["p", "p", "t"]),
            "value": pd.array([1002, None, 3], "Int32"),
            "error_std": [1, 1, 0.5],
            "height": [1.5, 2, 3],
            "units": ["hPa", "hPa", "K"],
            "flag": [0, 0, 3],
            "nested": [[1], [], [2]],
        }
    )
    table = pa.Table.from_pandas(frame)
    schema = table.schema.set(4, table.schema.field("height").with_metadata({"units": "km"}))
    parquet.write_table(table.cast(schema), path, write_page_checksum=True)


def test_parquet(read, tmp_path):
    write_parquet(tmp_path / "a.parquet")
    found = read("parquet", tmp_path / "a.parquet", columns={"quality": "flag"})
    np.testing.assert_array_equal(
        found[["value", "error_std", "height"]].T, [[1002, NAN, 3], [1, 1, 0.5], [1.5, 2, 3]]
    )
    assert found.time.tolist() == stamps(0, 1, 2)
    assert found.rejected.tolist() == ["", "", "quality flag"]
    assert found.attrs == {"p": "hPa", "t": "K", "height": "km"}


WRITERS = [
    ("netcdf", lambda path: grid().to_netcdf(path, format="NETCDF3_CLASSIC")),
    ("netcdf", lambda path: grid().to_netcdf(path)),
    ("ioda", write_ioda),
    ("parquet", write_parquet),
]


@pytest.mark.parametrize(("reader", "write"), WRITERS)
def test_a_truncated_file_is_refused(reader, write, read, tmp_path):
    write(tmp_path / "whole")
    whole = (tmp_path / "whole").read_bytes()
    for end in {len(whole) - 5, *np.random.default_rng(0).integers(0, len(whole) - 4, 25)}:
        (path := tmp_path / f"cut{end}").write_bytes(whole[:end])
        with pytest.raises(daf.InputError, match=path.name):
            read(reader, path)


@pytest.mark.parametrize(("reader", "write"), WRITERS)
def test_a_mangled_file_raises_only_messages(reader, write, read, tmp_path):
    write(tmp_path / "whole")
    whole, rng, refused = (tmp_path / "whole").read_bytes(), np.random.default_rng(0), 0
    for trial, place in enumerate(rng.integers(0, min(len(whole), 2000), 40)):
        (path := tmp_path / f"bad{trial}").write_bytes(whole[:place] + rng.bytes(2) + whole[place + 2 :])
        try:
            read(reader, path)
        except daf.InputError as error:
            refused += 1
            assert path.name in str(error)
    assert refused > 5


def test_a_heap_on_which_hdf5_would_hang_is_refused(read, tmp_path):
    grid().to_netcdf(path := tmp_path / "a.nc")
    content = bytearray(path.read_bytes())
    content[content.index(b"GCOL") + 25] = 4  # the first object now ends among the zeros of the free space
    path.write_bytes(content)
    with pytest.raises(daf.InputError, match="damaged"):
        read("netcdf", path)
