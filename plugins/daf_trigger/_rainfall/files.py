"""Finds the frames in a file, whatever its format and packing."""

import bz2
import contextlib
import gzip
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import daframework as daf
from daf_trigger._rainfall.esri import is_esri, read_esri
from daf_trigger._rainfall.grib import is_grib, read_grib
from daf_trigger._rainfall.netcdf import is_netcdf, read_netcdf
from daf_trigger._rainfall.raster import Frame

_HEAD = 2048  # bytes


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except daf.InputError as error:
        raise daf.InputError(f"{name}: {error}") from None
    except (OSError, EOFError, zlib.error, tarfile.TarError, zipfile.BadZipFile) as error:
        raise daf.InputError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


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
        beside = path.with_suffix(".prj")
        projection = beside.read_text(errors="replace") if beside.is_file() else None
        frames = (("", frame) for frame in _in_bytes(path.read_bytes(), variable, projection))
    found = False
    for item in frames:
        found = True
        yield item
    if not found:
        raise daf.InputError("holds no grid in netCDF, GRIB or ESRI ASCII" if head else "is empty")


def _in_archive(path: Path, variable: str | None) -> Iterator[tuple[str, Frame]]:
    projections = {name.with_suffix(""): data.decode(errors="replace") for name, data in _members(path, True)}
    for name, data in _members(path, False):
        with blamed_on(str(name)):
            for frame in _in_bytes(data, variable, projections.get(name.with_suffix(""))):
                yield str(name), frame


def _members(path: Path, projections: bool) -> Iterator[tuple[PurePosixPath, bytes]]:
    """An archive's .prj files, or all its others."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            for name in zipped.namelist():
                if name.endswith(".prj") == projections:
                    yield PurePosixPath(name), zipped.read(name)
        return
    with tarfile.open(path) as archive:
        for member in archive:
            if member.isfile() and member.name.endswith(".prj") == projections:
                yield PurePosixPath(member.name), archive.extractfile(member).read()  # type: ignore[union-attr]


def _in_bytes(data: bytes, variable: str | None, projection: str | None) -> Iterator[Frame]:
    if data.startswith((b"\x1f\x8b", b"BZh")):
        data = (bz2 if data.startswith(b"BZh") else gzip).decompress(data)
    if is_netcdf(data):
        yield from read_netcdf(data, variable)
    elif is_grib(data):
        yield from read_grib(data, variable)
    elif is_esri(data):
        yield read_esri(data, projection)
