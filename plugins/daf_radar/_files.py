"""Radar files as sweeps of gates: NEXRAD Level II through Py-ART, CfRadial and ODIM through xradar."""

import contextlib
import importlib
import io
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common import compression, netcdf

NO_ECHO = -np.inf  # dBZ, where the radar looked and saw nothing; NaN is where it could not look

# Names in the order of preference: quality-controlled before raw.
FIELD_NAMES = {
    "reflectivity": (
        *("DBZH_CLEAN", "corrected_reflectivity", "DBZH", "DBZ", "reflectivity", "reflectivity_horizontal"),
        *("REF", "DZ", "DBZV", "TH", "DBTH"),
    ),
    "radial_velocity": (
        *("VRADDH", "corrected_velocity", "VRADH", "VRAD", "VEL", "velocity", "mean_doppler_velocity", "VR"),
        "VRADV",
    ),
}
STANDARD_NAMES = {
    "reflectivity": "equivalent_reflectivity_factor",
    "radial_velocity": "radial_velocity_of_scatterers_away_from_instrument",
}
CORRELATION_NAMES = ("RHOHV", "cross_correlation_ratio")
LEAST_CORRELATION = 0.8  # between the two polarisations; ground, insects and debris have less
WEAK_ECHO = 10.0  # dBZ, up to which even such targets show that there is no precipitation
UNFOLDED = ("VRADDH", "corrected_velocity")
_NEXRAD_MARKS = (b"AR2V", b"ARCHIVE2")


@attrs.frozen(kw_only=True, eq=False)
class Sweep:
    """One variable on one turn of the antenna."""

    variable: str
    elevation: float  # degrees
    azimuth: daf.Array  # (rays,) degrees clockwise from north
    time: daf.Array  # (rays,) datetime64
    slant_range: daf.Array  # (gates,) m
    values: daf.Array  # (rays, gates)
    nyquist: float = np.nan  # m/s; NaN if unknown, or if the values are unfolded already
    beam_width: float = np.nan  # degrees


def require(module: str) -> Any:
    os.environ.setdefault("PYART_QUIET", "1")  # else Py-ART prints a banner into our output
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise daf.InputError(f'radar files need {error.name}: pip install "daframework[radar]"') from error


def identify(path: Path, head: bytes) -> str | None:
    """The format, told from the content: "nexrad", "odim", "cfradial" or None."""
    compressed, head = compression.is_compressed(head), compression.unpacked_head(path, head)
    if head.startswith(_NEXRAD_MARKS):
        return "nexrad"
    if not netcdf.is_netcdf(head):
        return None
    if not compressed and head.startswith(b"\x89HDF"):  # which may keep its attributes anywhere in the file
        with contextlib.suppress(daf.InputError), netcdf.opened(path, "") as file:
            head = " ".join([str(getattr(file, "Conventions", "")), *file.variables]).encode()
    if b"ODIM_H5" in head:
        return "odim"
    marks = (b"cf/radial", b"sweep_start_ray_index", b"sweep_group_name")
    return "cfradial" if any(mark in head.lower() for mark in marks) else None


def read_sweeps(path: Path, names: dict[str, str]) -> list[Sweep]:
    """Every conical sweep of reflectivity and velocity. `names` chooses among the file's fields."""
    with _unpacked(path) as plain, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries remark on metadata that we do not use
        with plain.open("rb") as file:
            kind = identify(plain, file.read(65536))
        if kind is None:
            raise daf.InputError("is not a NEXRAD Level II, CfRadial or ODIM file, or is damaged")
        sweeps = list(_nexrad(plain, names) if kind == "nexrad" else _tree(plain, kind, names))
    if not sweeps:
        raise daf.InputError(
            "has no sweep in azimuth with reflectivity or radial velocity. If its fields have unusual names, "
            "give them as `columns`."
        )
    return [_in_order(sweep) for sweep in sweeps]


def _in_order(sweep: Sweep) -> Sweep:
    """With its rays clockwise from the widest gap, so that even a sector across north is in one piece."""
    rays = np.flatnonzero(np.isfinite(sweep.azimuth) & ~np.isnat(sweep.time))
    if not rays.size:
        raise daf.InputError(f"the sweep at {sweep.elevation:.1f}° has no ray with an azimuth and a time")
    rays = rays[np.argsort(sweep.azimuth[rays] % 360)]
    azimuth = sweep.azimuth[rays] % 360
    rays = np.roll(rays, -1 - int(np.diff(azimuth, append=azimuth[0] + 360).argmax()))
    return attrs.evolve(sweep, azimuth=sweep.azimuth[rays], time=sweep.time[rays], values=sweep.values[rays])


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    with path.open("rb") as file:
        compressed = compression.is_compressed(file.read(16))
    if not compressed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "volume")
        with compression.unpacked(path) as source, plain.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield plain


def _nexrad(path: Path, names: dict[str, str]) -> Iterator[Sweep]:
    """From Py-ART's record reader, which unlike its volumes keeps "no echo" apart from "range folded"."""
    if names:
        raise daf.InputError("has one reflectivity and one velocity, so `columns` does not apply")
    file = require("pyart.io.nexrad_level2").NEXRADLevel2File(io.BytesIO(path.read_bytes()))
    for scan in [scan for scan in range(file.nscans) if file.get_nrays(scan) > 1]:
        (layout,) = file.scan_info([scan])
        start, seconds = file.get_times([scan])
        for variable, moment in (("reflectivity", "REF"), ("radial_velocity", "VEL")):
            if moment not in layout["moments"]:
                continue
            index = layout["moments"].index(moment)
            gates, spacing, first = (
                int(layout[key][index]) for key in ("ngates", "gate_spacing", "first_gate")
            )
            if not gates:
                continue
            first = (first + 2**15) % 2**16 - 2**15  # old files start behind the antenna, in 16 bits
            values = file.get_data(moment, gates, [scan]).filled(np.nan)
            if variable == "reflectivity":
                values[file.get_data(moment, gates, [scan], raw_data=True) == 0] = NO_ECHO
                if "RHO" in layout["moments"]:
                    _drop_clutter(values, file.get_data("RHO", gates, [scan]).filled(np.nan))
            yield Sweep(
                variable=variable,
                elevation=float(np.median((file.get_elevation_angles([scan]) + 180) % 360 - 180)),
                azimuth=file.get_azimuth_angles([scan]),
                time=np.datetime64(start, "ms") + np.round(1000 * seconds).astype("m8[ms]"),
                slant_range=first + spacing * np.arange(gates, dtype=float),
                values=values,
                nyquist=float(np.median(file.get_nyquist_vel([scan]))),
                beam_width=0.95,
            )


def _tree(path: Path, kind: str, names: dict[str, str]) -> Iterator[Sweep]:
    import xarray

    with netcdf.opened(path, "") as file:
        grouped = "sweep_group_name" in file.variables and bool(file.groups)
        width, nyquist = _instrument(file)
    if kind == "odim":
        tree = require("xradar.io").open_odim_datatree(path, mask_and_scale=False)
    else:
        tree = xarray.open_datatree(path) if grouped else require("xradar.io").open_cfradial1_datatree(path)
    with tree:
        scans = [node.to_dataset() for node in tree.children.values() if "azimuth" in node.variables]
        for name in names.values():
            if scans and not any(name in scan for scan in scans):
                known = sorted({str(key) for scan in scans for key in scan if scan[key].ndim == 2})
                raise daf.InputError(f'has no field "{name}". It has {", ".join(known)}.')
        for scan in scans:
            if np.ptp(np.nanpercentile(scan["elevation"], [10, 90])) > 1 or scan["elevation"].median() > 85:
                continue  # a vertical section, or pointing straight up
            for variable in FIELD_NAMES:
                name = names.get(variable) or _field_name(scan, variable)
                if name in scan:
                    values = _decode(scan[name], variable)
                    for other in CORRELATION_NAMES:
                        if variable == "reflectivity" and other in scan:
                            _drop_clutter(values, _decode(scan[other], other))
                    stated = _typical(scan.get("nyquist_velocity"), nyquist)
                    yield Sweep(
                        variable=variable,
                        elevation=float(scan["elevation"].median()),
                        azimuth=scan["azimuth"].values,
                        time=scan["time"].values.astype("M8[ms]"),
                        slant_range=scan["range"].values.astype(float),
                        values=values,
                        nyquist=np.nan if name in UNFOLDED else stated,
                        beam_width=width,
                    )


def _drop_clutter(reflectivity: daf.Array, correlation: daf.Array) -> None:
    reflectivity[(correlation < LEAST_CORRELATION) & (reflectivity > WEAK_ECHO)] = np.nan


def _instrument(file: Any) -> tuple[float, float]:
    """The beam's width and the Nyquist velocity, where a file gives them for all its sweeps."""
    found = {**file.variables}
    for name in {"how", "radar_parameters"} & file.groups.keys():
        found |= {**file[name].variables, **file[name].__dict__}
    widths = (found[key] for key in ("radar_beam_width_v", "beamwV", "beamwidth", "beamwH") if key in found)
    return _typical(next(widths, None), np.nan), _typical(found.get("NI"), np.nan)


def _typical(values: Any, default: float) -> float:
    """The median of those values that are positive."""
    numbers: daf.Array = np.ma.filled(np.ma.asarray(np.nan if values is None else values[...], float), np.nan)
    return float(np.median(numbers[numbers > 0])) if (numbers > 0).any() else default


def _field_name(scan: Any, variable: str) -> str:
    standard = (key for key in scan if STANDARD_NAMES[variable] in scan[key].attrs.get("standard_name", ""))
    return next((name for name in (*FIELD_NAMES[variable], *standard) if name in scan), "")


def _decode(field: Any, variable: str) -> daf.Array:
    """ODIM marks gates without echo and gates without data; CfRadial has one mark, taken for no echo."""
    raw, described = field.transpose(..., "range").values, field.attrs
    values = raw.astype(float) * described.get("scale_factor", 1) + described.get("add_offset", 0)
    values[raw == described.get("_FillValue")] = np.nan
    empty = (
        raw == described["_Undetect"]
        if "_Undetect" in described and "_FillValue" in described
        else np.isnan(values)
    )
    values[empty] = NO_ECHO if variable == "reflectivity" else np.nan
    return values
