"""Volumes of a known storm and wind are written as ODIM and CfRadial files, and read back."""

import bz2
import datetime
import gzip
import sys

import attrs
import numpy as np
import pytest
import xarray

import daframework as daf
from daf_radar._files import read_sweeps, require
from daf_radar._operator import RadarOperator
from daf_radar._reader import RadarReader, by_elevation
from daf_radar._unfolding import mean_wind, unfold

ELEVATIONS, NYQUIST, WIND = (0.5, 4.0, 2.0), 10.0, (24.0, -8.0)
AZIMUTH, RANGE = np.radians(np.arange(360) + 0.5)[:, None], np.arange(125, 40e3, 250.0)
START = datetime.datetime(2020, 5, 3, 12, tzinfo=datetime.UTC)
AXIS = np.arange(1e3, 60e3, 2e3)
CELLS = daf.Field(dims={"height": np.arange(250, 6e3, 500.0), "y": AXIS, "x": AXIS})


@attrs.frozen
class Box(daf.Model):
    fields = dict.fromkeys(("pressure", "temperature", "qr", "u", "v", "w"), CELLS)
    motion: tuple = (0.0, 0.0)

    def advance(self, state, parameters, start, stop, rng):
        return state


def gates(elevation):
    """A storm 20 km east of the radar, of 30 and 40 dBZ by turns, in a wind that folds."""
    east, north = RANGE * np.sin(AZIMUTH), RANGE * np.cos(AZIMUTH)
    storm = np.hypot(east - 20e3, north) < 12e3
    velocity = np.cos(np.radians(elevation)) * (WIND[0] * np.sin(AZIMUTH) + WIND[1] * np.cos(AZIMUTH))
    folded = (velocity + NYQUIST) % (2 * NYQUIST) - NYQUIST
    return np.where(storm, 30 + 10 * (np.arange(RANGE.size) % 2), np.nan), np.where(storm, folded, np.nan)


def write_odim(path):
    import h5py

    def describe(group, **attributes):
        file.require_group(group).attrs.update(
            {k: np.bytes_(v) if isinstance(v, str) else v for k, v in attributes.items()}
        )

    with h5py.File(path, "w") as file:
        describe("/", Conventions="ODIM_H5/V2_2")
        describe("what", object="PVOL", date="20200503", time="120000", source="NOD:x")
        describe("where", lon=10.0, lat=50.0, height=100.0)
        describe("how", NI=NYQUIST, beamwidth=1.2)
        for number, elevation in enumerate(ELEVATIONS):
            scan, day, minute = f"dataset{number + 1}", "20200503", f"120{number}"
            describe(
                f"{scan}/what", startdate=day, enddate=day, starttime=f"{minute}00", endtime=f"{minute}20"
            )
            describe(
                f"{scan}/where",
                elangle=elevation,
                nbins=RANGE.size,
                nrays=360,
                rscale=250.0,
                rstart=0.0,
                a1gate=0,
            )
            for data, name, values in zip(
                ("data1", "data2"), ("DBZH", "VRADH"), gates(elevation), strict=True
            ):
                describe(
                    f"{scan}/{data}/what", quantity=name, gain=0.25, offset=-15.0, nodata=255.0, undetect=0.0
                )
                raw = np.nan_to_num(np.round((values + 15) * 4)).astype(np.uint8)
                raw[180:270] = 255  # a blocked quadrant
                file[f"{scan}/{data}/data"] = raw


def write_cfradial(path):
    pyart = require("pyart")
    radar = pyart.testing.make_empty_ppi_radar(RANGE.size, 360, 3)
    radar.range["data"], radar.azimuth["data"] = RANGE, np.tile(np.degrees(AZIMUTH[:, 0]), 3)
    radar.fixed_angle["data"], radar.elevation["data"] = np.array(ELEVATIONS), np.repeat(ELEVATIONS, 360)
    radar.time.update(
        data=np.add.outer([0, 60, 120], np.arange(360) / 18).ravel(),
        units="seconds since 2020-05-03T12:00:00Z",
    )
    radar.instrument_parameters = {"nyquist_velocity": {"data": np.full(1080, NYQUIST)}}
    for name, values in zip(("DBZ", "VEL"), zip(*map(gates, ELEVATIONS), strict=True), strict=True):
        radar.add_field(name, {"data": np.ma.masked_invalid(np.concatenate(values)), "_FillValue": -9999.0})
    pyart.io.write_cfradial(str(path), radar, format="NETCDF3_CLASSIC")


@pytest.fixture(scope="module")
def volumes(tmp_path_factory):
    xradar = pytest.importorskip("xradar")
    folder = tmp_path_factory.mktemp("radar")
    write_odim(folder / "odim")
    write_cfradial(folder / "cfradial")
    xradar.io.to_cfradial2(xradar.io.open_cfradial1_datatree(folder / "cfradial"), folder / "cfradial2")
    (folder / "gzip").write_bytes(gzip.compress((folder / "odim").read_bytes(), 1))
    (folder / "bzip2").write_bytes(bz2.compress((folder / "cfradial").read_bytes(), 1))
    return folder


def read(path, model=Box(), **options):
    pieces = list(RadarReader(**options).read(path, model))
    table = {key: np.concatenate([p.columns[key] for p in pieces]) for key in pieces[0].columns}
    table |= {key: np.concatenate([getattr(p, key) for p in pieces]) for key in ("value", "time", "variable")}
    return xarray.Dataset({key: ("row", values) for key, values in table.items()})


def split(table):
    return table.isel(row=table["variable"] == 0), table.isel(row=table["variable"] == 1)


@pytest.mark.parametrize("name", ["odim", "cfradial", "cfradial2", "gzip", "bzip2"])
def test_a_volume_gives_the_storm_and_the_unfolded_wind(volumes, name):
    path = volumes / name
    assert RadarReader.recognise(path, path.read_bytes()[:65536]) == 1
    nyquist = NYQUIST if name == "cfradial2" else None  # xradar leaves it out of the file
    reflectivity, velocity = split(read(path, x=20e3, y=30e3, height=30.0, nyquist=nyquist))
    distance = np.hypot(reflectivity.x - 40e3, reflectivity.y - 30e3)
    np.testing.assert_allclose(reflectivity.value[distance < 10e3], 10 * np.log10(5500), atol=0.4)
    assert (reflectivity.value[distance > 14e3] == 0).all()
    assert (reflectivity.time == np.datetime64("2020-05-03T12:00:00")).all()
    assert velocity.row.size > 300
    rows = daf.Observations(
        variable="radial_velocity", columns={key: velocity[key].values for key in velocity}
    )
    values = {"pressure": 9e4, "temperature": 280, "qr": 0, "u": WIND[0], "v": WIND[1], "w": 0}
    state = {key: np.full((1, *CELLS.shape), float(value)) for key, value in values.items()}
    predicted = RadarOperator().observe(state, {}, RadarOperator().prepare(Box(), rows), None)
    np.testing.assert_allclose(velocity.value, predicted[0], atol=0.5)


def test_a_blocked_sector_is_not_clear_air(volumes):
    table = read(volumes / "odim")
    assert not ((table.x < 30e3) & (table.y < 30e3)).any()
    assert ((table.x < 30e3) & (table.y > 30e3)).any()
    assert (table.beam_width == 1.2).all()


def test_options_choose_sweeps_times_and_cells(volumes):
    path = volumes / "cfradial"
    for sweeps, elevations in (("even", [0.5, 4]), ("odd", [2]), ((2,), [4])):
        assert np.unique(read(path, sweeps=sweeps).elevation).tolist() == elevations
    assert (read(path, sweeps="odd", time="sweep").time == np.datetime64("2020-05-03T12:02:00")).all()
    assert (read(path, sweeps="odd", time=START.replace(hour=3)).time == np.datetime64("2020-05-03T03")).all()
    every, thinned, none = (
        split(read(path, sweeps="odd", clear_air_stride=n, unfold=False))[0].value for n in (1, 2, 0)
    )
    assert (every > 0).sum() == (thinned > 0).sum() == none.size
    assert (thinned == 0).sum() / (every == 0).sum() == pytest.approx(0.25, abs=0.03)
    assert np.abs(split(read(path, sweeps="odd", unfold=False))[1].value).max() <= NYQUIST
    assert set(np.diff(np.unique(read(path, sweeps="odd", spacing=4e3).x))) == {4e3}
    alone = read(path, None, sweeps="odd", max_range=15e3)
    assert 13e3 < np.hypot(alone.x, alone.y).max() <= 15e3


def test_the_radar_drifts_through_a_moving_grid(volumes):
    earlier = START - datetime.timedelta(seconds=400)
    table = split(
        read(volumes / "odim", Box((10.0, -5.0)), sweeps=(0,), position_time=earlier, clear_air_stride=0)
    )[0]
    assert (table.radar_x[0], table.radar_y[0]) == pytest.approx((30e3 - 4100, 30e3 + 2050), abs=10)
    assert (table.x.mean(), table.y.mean()) == pytest.approx((50e3 - 4100, 30e3 + 2050), abs=300)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweeps": (3,)}, r"0 \(0.5°\), 1 \(2.0°\), 2 \(4.0°\)"),
        ({"x": 500e3}, "no observation inside"),
        ({"motion": (1.0, 0.0)}, "needs `position_time`"),
        ({"columns": {"reflectivity": "ZH"}}, 'no field "ZH". It has DBZ, VEL'),
    ],
)
def test_refusals_name_the_file_and_the_cause(volumes, options, cause):
    with pytest.raises(daf.InputError, match=f"cfradial: .*{cause}"):
        read(volumes / "cfradial", **options)


def test_other_and_damaged_files(volumes, tmp_path):
    path = tmp_path / "file"
    xarray.Dataset({"level": ("time", [1.0])}).to_netcdf(path)
    for content in (path.read_bytes(), b"", b"time,value\n", b"\x1f\x8bbroken", gzip.compress(b"a,b")):
        path.write_bytes(content)
        assert RadarReader.recognise(path, content) == 0
    for content in (
        b"AR2V0006." + bytes(99),
        (volumes / "odim").read_bytes()[:9000],
        (volumes / "gzip").read_bytes()[:-900],
    ):
        path.write_bytes(content)
        with pytest.raises(daf.InputError, match=r"file: .*damaged"):
            read(path)


def test_the_missing_extra_is_named(volumes, monkeypatch):
    monkeypatch.setitem(sys.modules, "xradar.io", None)
    with pytest.raises(daf.InputError, match=r"daframework\[radar\]"):
        read(volumes / "odim")


@pytest.mark.parametrize(
    ("file", "time", "elevation"),
    [
        ("cfradial/MLL2217907250U.003.nc", "2022-06-28T07:21:36", 1.0),
        ("nexrad_level2/KTLX19990503_235621.gz", "1999-05-03T23:56:21", 0.44),
        ("nexrad_level2/Level2_KFTG_20150430_1419.ar2v", "2015-04-30T14:19:10", 0.48),
        ("odim/40_20181220_061230.pvol.h5", "2018-12-20T06:12:30", 0.5),
    ],
)
def test_published_files(shared, file, time, elevation):
    pytest.importorskip("xradar")
    path = shared(f"data/radar/{file}")
    assert RadarReader.recognise(path, path.read_bytes()[:65536]) == 1
    reflectivity, velocity = split(read(path, None, sweeps=(0,), max_range=80e3))
    assert (reflectivity.time == np.datetime64(time)).all() and (reflectivity.elevation == elevation).all()
    assert reflectivity.value.min() == 0 and 30 < reflectivity.value.max() < 70
    assert velocity.row.size > 10 and np.abs(velocity.value).max() < 40
    if "KTLX" in file:  # the tornado's debris, 37 km away at 255°
        near = reflectivity.isel(row=np.hypot(reflectivity.x + 36e3, reflectivity.y + 9.5e3) < 2e3)
        assert near.value.max() > 50


def test_unfolding_recovers_a_real_volume_that_was_folded_again(shared):
    pytest.importorskip("xradar")
    cuts = by_elevation(read_sweeps(shared("data/radar/odim/40_20181220_060630.pvol.h5"), {}))
    true = [cut["radial_velocity"] for cut in cuts]
    folded = [attrs.evolve(sweep, values=(sweep.values + 13) % 26 - 13, nyquist=13.0) for sweep in true]
    wind = mean_wind(folded)
    error = np.concatenate([unfold(f, wind).values - t.values for f, t in zip(folded, true, strict=True)])
    before = np.concatenate([f.values - t.values for f, t in zip(folded, true, strict=True)])[
        np.isfinite(error)
    ]
    wrong = np.abs(error[np.isfinite(error)]) > 1
    assert (np.abs(before) > 1).mean() > 0.4 and wrong.mean() < 0.02 and wrong.size > 1e5
