"""Finds the frames in a file, whatever its format and packing."""

import re
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import daframework as daf
from daf_common.compression import unpacked_bytes
from daf_common.faults import blamed_on
from daf_common.netcdf import is_netcdf
from daf_common.text import decoded
from daf_trigger._rainfall.esri import is_esri, read_esri
from daf_trigger._rainfall.grib import is_grib, read_grib
from daf_trigger._rainfall.netcdf import read_netcdf
from daf_trigger._rainfall.raster import Frame

_HEAD = 2048  # bytes


def frames_in(path: Path, variable: str | None) -> Iterator[tuple[str, Frame]]:
    """Each frame, with the name of the archive's member that holds it, or "" if the file is no archive."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    frames: Iterator[tuple[str, Frame]]
    if is_netcdf(head):
        frames = (("", frame) for frame in read_netcdf(path, variable))
    elif head.startswith(b"PK\x03\x04") or (
        not is_grib(head) and not is_esri(head) and tarfile.is_tarfile(path)
    ):
        frames = _in_archive(path, variable)
    else:
        beside = path.with_name(_projection_name(path.name))
        projection = decoded(beside.read_bytes()) if beside.is_file() else None
        frames = (("", frame) for frame in _in_bytes(path.read_bytes(), variable, projection))
    found = False
    for item in frames:
        found = True
        yield item
    if not found:
        raise daf.InputError("holds no grid in netCDF, GRIB or ESRI ASCII" if head else "is empty")


def _projection_name(name: str) -> str:
    """That of the .prj file which goes with a grid."""
    return re.sub(r"(\.[^./]*)?(\.gz|\.bz2)?$", ".prj", name, count=1)


def _in_archive(path: Path, variable: str | None) -> Iterator[tuple[str, Frame]]:
    projections = {name: decoded(data) for name, data in _members(path, True)}
    for name, data in _members(path, False):
        with blamed_on(name):
            for frame in _in_bytes(data, variable, projections.get(_projection_name(name))):
                yield name, frame


def _members(path: Path, projections: bool) -> Iterator[tuple[str, bytes]]:
    """An archive's .prj files, or all its others."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                for name in zipped.namelist():
                    if name.endswith(".prj") == projections:
                        yield name, zipped.read(name)
            return
        with tarfile.open(path) as archive:
            for member in archive:
                if member.isfile() and member.name.endswith(".prj") == projections:
                    yield member.name, archive.extractfile(member).read()  # type: ignore[union-attr]
    except (tarfile.TarError, zipfile.BadZipFile, RuntimeError) as error:  # the last is for a password
        raise daf.InputError(f"cannot be read as an archive: {error}") from None


def _in_bytes(data: bytes, variable: str | None, projection: str | None) -> Iterator[Frame]:
    data = unpacked_bytes(data)
    if is_netcdf(data):
        yield from read_netcdf(data, variable)
    elif is_grib(data):
        yield from read_grib(data, variable)
    elif is_esri(data):
        yield read_esri(data, projection)
