"""Every bundled plugin passes `daf check`."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import daframework as daf
from daframework import _registry

TESTS = Path(__file__).parent
BUNDLED = [
    (kind, name)
    for kind in _registry.KINDS
    for name, (entry, *_) in _registry.entries(kind).items()
    if entry.dist.name == "daframework"
]

# The options that have no default, and those that make a costly plugin small.
OPTIONS = {
    ("model", "dry-atmosphere"): {"truncation": 10},
    ("model", "global-atmosphere"): {"truncation": 10, "spinup": "6h"},
    ("model", "limited-area"): {"interval": "10min"},
    ("prior", "climatology"): {"spinup": 2},
    ("prior", "log-uniform"): {"lower": 1, "upper": 300},
    ("prior", "lognormal"): {"median": 2, "log_std": 0.5},
    ("prior", "multivariate-normal"): {"mean": [1, 2], "covariance": [[1, 0.8], [0.8, 4]]},
    ("prior", "normal"): {"mean": 1, "std": 2},
    ("prior", "random-field"): {"std": 1, "length": 1},
    ("prior", "truncated-normal"): {"mean": 1, "std": 2, "lower": 0},
    ("prior", "uniform"): {"lower": 1, "upper": 3},
    ("assimilator", "emulator"): {"members": 300, "runs": 2000},
    ("assimilator", "metropolis"): {"members": 400},
    ("assimilator", "multiple-try"): {"members": 400, "chains": 40, "steps": 50, "burn_in": 100},
    ("operator", "upper-air"): {"model": {"use": "global-atmosphere", "truncation": 10, "spinup": "6h"}},
    ("reader", "cloud-pixels"): {"model": {"use": "subgrid", "size": 3}},
    ("reader", "rain-grid"): {"experiment": "trigger-quick", "projection": "model", "units": "mm"},
    ("reader", "modis-cloud"): {"model": {"use": "subgrid", "size": 3}},
}
GAUGE = pd.DataFrame({"time": np.arange(20.0), "level": np.linspace(4, 6, 20)})
PIXELS = pd.DataFrame(
    {
        "time": "2011-07-01T12:00:00",
        "latitude": np.linspace(15.01, 15.7, 20),
        "longitude": -135.0,
        "cloud_top_pressure": 30000,
        "brightness_temperature": 230,
    }
)
OBS_SEQ = """\
obs_sequence
obs_kind_definitions
1
7 LEVEL
num_copies: 1 num_qc: 0
num_obs: 1 max_num_obs: 1
observations
first: 1 last: 1
OBS 1
4.5
-1 -1 -1
obdef
loc1d
0.25
kind
7
3600 0
0.04
"""


def write_ioda(path):
    groups = {
        "MetaData": {"dateTime": ("Location", [0, 60], {"units": "seconds since 2020-01-01T00:00:00Z"})},
        "ObsValue": {"airTemperature": ("Location", [280.0, 281.0])},
    }
    xarray.DataTree.from_dict({name: xarray.Dataset(group) for name, group in groups.items()}).to_netcdf(path)


def write_rain(path):
    axis, times = np.arange(1e4, 4e5, 2e4), pd.date_range("2002-05-15T20:00", periods=3, freq="h")
    rain = xarray.DataArray(np.ones((3, 20, 20)), {"time": times, "y": axis, "x": axis}, name="rain")
    rain.to_netcdf(path)


def borrowed(module, function, *needs):
    """A writer of sample files from a reader's own tests."""

    def write(path):
        for name in needs:
            pytest.importorskip(name)
        runpy.run_path(TESTS / module)[function](path)

    return write


def write_parquet(path):
    pytest.importorskip("pyarrow")
    GAUGE.to_parquet(path)


SAMPLES = {
    "cloud-pixels": lambda path: PIXELS.to_csv(path, index=False),
    "csv": lambda path: GAUGE.to_csv(path, index=False),
    "dart": lambda path: path.write_text(OBS_SEQ),
    "ioda": write_ioda,
    "modis-cloud": borrowed("daf_subgrid/test_readers.py", "write_granule"),
    "netcdf": lambda path: GAUGE.set_index("time").to_xarray().to_netcdf(path),
    "parquet": write_parquet,
    "rain-grid": write_rain,
    "radar": borrowed("daf_radar/test_reader.py", "write_odim", "h5py", "xradar"),
}


@pytest.mark.parametrize(("kind", "name"), BUNDLED)
def test_a_bundled_plugin_keeps_its_contract(tmp_path, kind, name):
    options = dict(OPTIONS.get((kind, name), {}))
    if kind == "reader":
        options["sample"] = tmp_path / "sample"
        SAMPLES[name](options["sample"])
    if (kind, name) == ("prior", "members"):
        options |= {"file": tmp_path / "members.csv", "smooth": True}
        pd.DataFrame({"rate": np.random.default_rng(0).gamma(3, size=50)}).to_csv(
            options["file"], index=False
        )
    daf.check(name, kind=kind, **options)
