"""netCDF files that follow the Climate and Forecast (CF) conventions."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common import netcdf
from daf_common.faults import fault
from daf_common.units import LENGTH, PRESSURE, geographic_axis, spelling
from daf_standard._readers import arrays
from daf_standard._readers.arrays import Places, attribute, dimensions, gather, is_numeric
from daframework import Array

# For each of our columns: CF's standard names, then the names that files use without one.
_NAMES = {
    "time": ("time", "valid_time", "datetime", "juld"),
    "longitude": ("longitude", "lon"),
    "latitude": ("latitude", "lat"),
    "x": ("projection_x_coordinate", "x"),
    "y": ("projection_y_coordinate", "y"),
    "height": ("height", "altitude", "alt"),
    "depth": ("depth",),
    "pressure": ("air_pressure", "pressure"),
}
_ALWAYS_COORDINATES = ("time", "longitude", "latitude")
_REFERENCES = ("coordinates", "bounds", "climatology", "grid_mapping", "ancillary_variables")
_STRUCTURE = ("cf_role", "sample_dimension", "instance_dimension", "grid_mapping_name")
_BAD_MEANING = re.compile(
    r"bad|fail|suspect|reject|missing|invalid|erron|wrong|doubt|question|poor|worst|no_data|not_good|out_of"
)


@attrs.frozen(kw_only=True)
class NetCdf(daf.Reader):
    """A netCDF file of grids, time series, profiles, trajectories or points, as CF lays them out.

    Coordinates, units, packing, missing values, standard errors and flags are found from the attributes.
    """

    columns: Mapping[str, str] | None = None
    """Our names and the file's, where its attributes do not tell.

    Ours are time, error_std, quality, the geometry's axes and the fields' dimensions. Any other name is a
    variable, and then only those that are named are read.
    """
    good_flags: tuple[float, ...] | None = None
    """The flags under which a row is used. By default all that are not described as bad or suspect, or 0."""
    time_units: str | None = None
    """In place of the file's own units of time: "days since 1950-01-01"."""

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return 0.3 if netcdf.is_netcdf(head) else 0.0

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        with netcdf.opened(path, path) as dataset:
            file = _File(path, dataset, dict(self.columns or {}), model)
            arrays.require_size(path, file.observed.values())
            for name, variable in file.observed.items():
                for numbers, places in arrays.pieces(variable):
                    yield self._piece(file, name, variable, numbers, file.with_features(places))

    def _piece(
        self, file: "_File", name: str, variable: Any, numbers: Array, places: Places
    ) -> daf.Observations:
        count, sources = len(numbers), file.coordinates(variable, places)
        columns = {key: gather(source, places, count) for key, source in sources.items()}
        units = {key: attribute(source, "units") for key, source in (sources | {name: variable}).items()}
        time = np.full(count, np.nan)
        if "time" in sources:
            clock = self.time_units or units["time"]
            time = arrays.times(file.path, sources["time"], columns.pop("time"), clock)
        units.pop("time", None)
        if "depth" in columns and "height" not in columns:
            columns["height"], units["height"] = -columns["depth"], units["depth"]
        columns |= file.other_dimensions(variable, sources, places, count)
        value = gather(variable, places, count)
        errors, flags = file.ancillaries(variable, places)
        if errors is not None and attribute(errors, "units") not in ("", units[name]):
            raise fault(file.path, None, f'has "{errors.name}" in other units than "{variable.name}"')
        bad = np.zeros(count, bool)
        for flag in flags:
            bad |= self._bad(flag, gather(flag, places, count))
        table = daf.Observations(
            variable=name,
            value=value,
            time=time,
            error_std=None if errors is None else gather(errors, places, count),
            columns=columns,
            units={key: unit for key, unit in units.items() if unit},
            rejected={"quality flag": bad},
            line=numbers,
        )
        padding = np.isnan(value) & np.isnan(time) & ("time" in sources)  # of features of unequal length
        return table.take(~padding) if padding.any() else table

    def _bad(self, flag: Any, values: Array) -> Array:
        if values.dtype.kind == "U":  # Argo and others write flags as digits
            values = np.where(np.char.isdecimal(values), values, "nan").astype(float)
        good: Any = self.good_flags
        if good is None:
            meanings = attribute(flag, "flag_meanings").lower().split()
            codes = re.findall(r"-?\d+", attribute(flag, "flag_values"))
            good = [0] if is_numeric(flag) else [0, 1, 2]
            if len(codes) == len(meanings) and any(map(_BAD_MEANING.search, meanings)):
                good = [int(c) for c, m in zip(codes, meanings, strict=True) if not _BAD_MEANING.search(m)]
            elif len(codes) == len(meanings) and any("good" in meaning for meaning in meanings):
                good = [int(c) for c, m in zip(codes, meanings, strict=True) if "good" in m]
        return ~np.isin(values, good) & ~np.isnan(values)


class _File:
    """What each variable of a file is."""

    def __init__(self, path: Path, dataset: Any, given: dict[str, str], model: daf.Model | None) -> None:
        self.path, self.variables, self.model = path, dataset.variables, model
        self.model_dims = {dim for field in model.fields.values() for dim in field.dims} if model else set()
        if absent := [name for name in given.values() if name not in self.variables]:
            raise fault(
                path, None, f'has no variable "{absent[0]}". It has {", ".join(list(self.variables)[:30])}'
            )
        ours = {*_NAMES, "error_std", "quality", *self.model_dims} - set(model.fields if model else ())
        self.given = {key: self.variables[name] for key, name in given.items() if key in ours}
        self.listed = {
            kind: {name for v in (dataset, *self.variables.values()) for name in attribute(v, kind).split()}
            for kind in _REFERENCES
        }
        self.roles = {name: role for name, v in self.variables.items() if (role := self._role(v))}
        self.observed = {key: self.variables[name] for key, name in given.items() if key not in ours}
        self.observed = self.observed or {n: v for n, v in self.variables.items() if self._is_observed(v)}
        for key, variable in (self.observed | self.given).items():
            if not is_numeric(variable) and key not in ("time", "quality"):
                raise fault(path, None, f'has no numbers in "{variable.name}"')
        if not self.observed:
            raise fault(path, None, "has no variable of numbers besides its coordinates")
        self._features = list(self._ragged())

    def _role(self, variable: Any) -> str | None:
        standard, units = attribute(variable, "standard_name"), attribute(variable, "units").lower()
        axis, name = attribute(variable, "axis").upper(), variable.name.lower()
        if variable.name in self.listed["bounds"] | self.listed["climatology"]:
            return None
        role = next((key for key, names in _NAMES.items() if standard in names or name in names), None)
        if geographic := geographic_axis(units):
            role = geographic
        elif axis == "T" or (" since " in units and standard != "forecast_reference_time"):
            role = "time"
        coordinate = (
            axis or variable.dimensions == (variable.name,) or variable.name in self.listed["coordinates"]
        )
        if coordinate and role is None and spelling(units) in PRESSURE:
            role = "pressure"
        elif coordinate and spelling(units) in LENGTH and attribute(variable, "positive"):
            role = "depth" if attribute(variable, "positive").lower() == "down" else "height"
        usable = is_numeric(variable) or role == "time"
        return role if usable and (coordinate or role in _ALWAYS_COORDINATES) else None

    def _is_observed(self, variable: Any) -> bool:
        name = variable.name
        stem, _, ending = name.rpartition("_")
        return (
            is_numeric(variable)
            and variable.ndim > 0
            and variable.dimensions != (name,)
            and name not in self.roles
            and all(other.name != name for other in self.given.values())
            and not any(name in names for names in self.listed.values())
            and not set(_STRUCTURE) & set(variable.ncattrs())
            and not (ending.lower() in ("error", "qc", "bnds", "bounds") and stem in self.variables)
            and not (stem == "qc" and ending in self.variables)
        )

    def _ragged(self) -> Iterator[tuple[str, str, Any]]:
        """Each ragged array's dimension of samples, its dimension of features, and the map between them."""
        for variable in self.variables.values():
            if samples := attribute(variable, "sample_dimension"):
                ends = np.cumsum(np.ma.filled(variable[:], 0))
                yield samples, variable.dimensions[0], lambda rows, e=ends: np.searchsorted(e, rows, "right")
        for variable in self.variables.values():  # the profiles of a time series are found second
            if features := attribute(variable, "instance_dimension"):
                dim = variable.dimensions[0]
                yield dim, features, lambda rows, v=variable, d=dim: gather(v, {d: rows}, len(rows))

    def with_features(self, places: Places) -> Places:
        for samples, features, find in self._features:
            if samples in places and features not in places:
                found = find(places[samples])
                size = len(next(iter(self.variables.values())).group().dimensions[features])
                if not ((found >= 0) & (found < size)).all():
                    raise fault(
                        self.path, None, f'has samples along "{samples}" that belong to no "{features}"'
                    )
                places = places | {features: found.astype(int)}
        return places

    def coordinates(self, variable: Any, places: Places) -> dict[str, Any]:
        """The variable that gives each of our columns: one that this variable lists, before any other."""
        own = [*attribute(variable, "coordinates").split(), *variable.dimensions]
        ranked = sorted(self.roles, key=lambda name: (name in own, name.lower() in _NAMES[self.roles[name]]))
        # A height of 2 m that another variable lists is not this one's.
        shared = [
            n for n in ranked if n in own or self.variables[n].ndim or self.roles[n] in _ALWAYS_COORDINATES
        ]
        found = {
            self.roles[n]: self.variables[n]
            for n in shared
            if set(dimensions(self.variables[n])) <= set(places)
        }
        given = {key: v for key, v in self.given.items() if key not in ("error_std", "quality")}
        return found | {key: v for key, v in given.items() if set(dimensions(v)) <= set(places)}

    def other_dimensions(
        self, variable: Any, sources: Mapping[str, Any], places: Places, count: int
    ) -> dict[str, Array]:
        """Columns for the model's own dimensions, and for those that no coordinate tells apart."""
        covered = {dim for source in sources.values() for dim in source.dimensions}
        covered |= {samples for samples, _, _ in self._features}
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        columns = {}
        for dim, index in places.items():
            if dim not in sources and (
                dim in self.model_dims or (dim not in covered and sizes.get(dim) != 1)
            ):
                scale = self.variables.get(dim)
                by_index = scale is None or not is_numeric(scale) or scale.dimensions != (dim,)
                by_index = by_index or (self.model is not None and dim == self.model.independent)
                labels = np.full(count, np.nan) if by_index else gather(scale, places, count)
                columns[dim] = index.astype(float) if np.isnan(labels).all() else labels
        return columns

    def ancillaries(self, variable: Any, places: Places) -> tuple[Any, list[Any]]:
        """The variable of standard errors, if there is one, and those of flags."""
        errors, flags = self.given.get("error_std"), []
        usual = [f"{variable.name}_{ending}" for ending in ("error", "ERROR", "qc", "QC")] + [
            f"qc_{variable.name}"
        ]
        for name in dict.fromkeys([*attribute(variable, "ancillary_variables").split(), *usual]):
            other = self.variables.get(name)
            if other is None or not set(dimensions(other)) <= set(places):
                continue
            standard = attribute(other, "standard_name")
            if errors is None and (standard.endswith("standard_error") or name in usual[:2]):
                errors = other
            elif standard.endswith("_flag") or name in usual[2:] or "flag_meanings" in other.ncattrs():
                flags.append(other)
        flags = [self.given["quality"]] if "quality" in self.given else flags
        for other in (errors, *flags):
            if other is not None and not set(dimensions(other)) <= set(places):
                raise fault(
                    self.path, None, f'has "{other.name}" along other dimensions than "{variable.name}"'
                )
        return errors, flags
