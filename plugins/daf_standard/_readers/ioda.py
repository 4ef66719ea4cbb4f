"""JEDI's IODA files."""

import contextlib
import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common import netcdf
from daf_common.faults import fault
from daf_common.times import instant
from daf_standard._readers import arrays
from daf_standard._readers.arrays import Places, attribute, gather
from daframework import Array

# Where each of our columns may be, the current convention first.
_SOURCES = {
    "time": ("MetaData/dateTime", "MetaData/datetime", "MetaData/time"),
    "longitude": ("MetaData/longitude",),
    "latitude": ("MetaData/latitude",),
    "pressure": ("MetaData/pressure", "MetaData/air_pressure", "ObsValue/pressure"),
    "height": ("MetaData/height", "MetaData/altitude", "MetaData/geopotentialHeight"),
    "depth": ("MetaData/depthBelowWaterSurface", "MetaData/depth"),
}
_FLAG_GROUPS = ("PreQC", "QualityMarker")
_CHANNEL_DIMENSIONS = ("Channel", "nchans")
_MISSING_FLAG = -2e9  # netCDF's and IODA's own marks for a missing integer are below this, declared or not


@attrs.frozen(kw_only=True)
class Ioda(daf.Reader):
    """A JEDI IODA file, with groups such as ObsValue and MetaData or, in the oldest, names with an @."""

    columns: Mapping[str, str] | None = None
    """Further columns, or other sources for ours: `{ zenith = "MetaData/sensorZenithAngle" }`."""
    good_flags: tuple[float, ...] | None = None
    """The values of PreQC or QualityMarker under which a row is used. By default, up to 3."""
    time: float | datetime.datetime | None = None
    """The time of all rows, for a file that has none."""

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        if not netcdf.is_netcdf(head):
            return 0.0
        if b"ObsValue" in head or b"_ioda_layout" in head:
            return 1.0
        with contextlib.suppress(daf.InputError), netcdf.opened(path, path) as dataset:
            return float(any(name.startswith("ObsValue/") for name in _catalogue(dataset)))
        return 0.0

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        with netcdf.opened(path, path) as dataset:
            found = _catalogue(dataset)
            observed = {
                name.partition("/")[2]: variable
                for name, variable in found.items()
                if name.startswith("ObsValue/") and arrays.is_numeric(variable)
            }
            if not observed:
                raise fault(path, None, "has no numbers in a group ObsValue")
            arrays.require_size(path, observed.values())
            sources = self._sources(path, found)
            for name, variable in observed.items():
                usable = {
                    k: v for k, v in sources.items() if set(arrays.dimensions(v)) <= set(variable.dimensions)
                }
                clock = usable.pop("time", None)
                units = {
                    key: attribute(source, "units") for key, source in (usable | {name: variable}).items()
                }
                for numbers, places in arrays.pieces(variable):
                    count = len(numbers)
                    value = _floats(variable, places, count)
                    error_std, rejected = self._quality(found, name, places, value)
                    columns = {key: _floats(source, places, count) for key, source in usable.items()}
                    columns |= _inner_columns(dataset, variable, places, count)
                    yield daf.Observations(
                        variable=name,
                        value=value,
                        time=self._time(path, dataset, clock, places, count),
                        error_std=error_std,
                        columns=columns,
                        units={key: unit for key, unit in units.items() if unit},
                        rejected=rejected,
                        line=next(iter(places.values()), 0) + 1,
                    )

    def _sources(self, path: Path, found: Mapping[str, Any]) -> dict[str, Any]:
        sources = {
            key: found[name] for key, names in _SOURCES.items() for name in reversed(names) if name in found
        }
        for key, name in (self.columns or {}).items():
            source = found.get(name, found.get(f"MetaData/{name}"))
            if source is None or not (key == "time" or arrays.is_numeric(source)):
                raise fault(path, None, f'has no numbers "{name}" for the column {key}')
            sources[key] = source
        if "time" in sources and self.time is not None:
            raise fault(path, None, "has times of its own, so the reader's time does not apply")
        return sources

    def _quality(
        self, found: Mapping[str, Any], name: str, places: Places, value: Array
    ) -> tuple[Array | None, dict[str, Array]]:
        def beside(group: str) -> Array:
            other = found.get(f"{group}/{name}")
            if other is None or not arrays.is_numeric(other) or not set(other.dimensions) <= set(places):
                return np.full(len(value), np.nan)
            return _floats(other, places, len(value))

        bad = np.zeros(len(value), bool)
        for flags in map(beside, _FLAG_GROUPS):
            good = flags <= 3 if self.good_flags is None else np.isin(flags, self.good_flags)
            bad |= ~good & (flags > _MISSING_FLAG)
        error_std = beside("ObsError")
        if not (error_std > 0).any():  # converters fill the group with zeros or blanks when they know none
            return None, {"quality flag": bad}
        return error_std, {"quality flag": bad, "no error": np.isnan(error_std) & ~np.isnan(value)}

    def _time(self, path: Path, dataset: Any, clock: Any, places: Places, count: int) -> Any:
        if clock is None:
            if not isinstance(self.time, datetime.datetime):
                return np.nan if self.time is None else self.time
            return instant(self.time)
        units, origin = attribute(clock, "units"), attribute(dataset, "date_time")
        if " since " not in units and len(origin) == 10:  # the oldest files count hours from YYYYMMDDHH
            units = f"hours since {origin[:4]}-{origin[4:6]}-{origin[6:8]} {origin[8:]}:00"
        return arrays.times(path, clock, gather(clock, places, count), units)


def _catalogue(dataset: Any) -> dict[str, Any]:
    """Variables by "Group/name"."""
    found = {"/".join(name.split("@")[::-1]): variable for name, variable in dataset.variables.items()}
    for group in dataset.groups.values():
        found |= {f"{group.name}/{name}": variable for name, variable in group.variables.items()}
    return found


def _floats(variable: Any, places: Places, count: int) -> Array:
    return netcdf.without_fill(gather(variable, places, count))


def _inner_columns(dataset: Any, variable: Any, places: Places, count: int) -> dict[str, Array]:
    """The channel, level or layer of each row, where a location has several."""
    columns = {}
    for dim, size in zip(variable.dimensions[1:], variable.shape[1:], strict=True):
        scale = dataset.variables.get(dim)
        if dim in _CHANNEL_DIMENSIONS and scale is not None and arrays.is_numeric(scale):
            columns["channel"] = _floats(scale, places, count)
        elif size > 1:
            columns[dim.lower()] = places[dim].astype(float)
    return columns
