"""GRIB, editions 1 and 2, through ecCodes."""

import datetime
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import daframework as daf
from daf_common.times import seconds_of
from daf_trigger._rainfall.raster import DEGREES, Frame, Mesh

_NAMES = ("tp", "apcp", "prate", "tprate", "refc")  # ecCodes' short names, the most wanted first
_MISSING = 1e30


def is_grib(head: bytes) -> bool:
    """A transmission's heading may come before the first message."""
    place = head.find(b"GRIB", 0, 128)
    return place >= 0 and head[place + 7 : place + 8] in (b"\x01", b"\x02")


def read_grib(data: bytes, variable: str | None) -> Iterator[Frame]:
    try:
        import eccodes
    except ImportError:
        raise daf.InputError('reading GRIB needs eccodes: pip install "daframework[grib]"') from None
    try:
        messages, meshes = list(_messages(eccodes, data)), {}
        wanted = _choose([message["shortName"] for message in messages], variable)
        for message in messages:
            if message["shortName"] == wanted:
                if (grid := message["md5GridSection"]) not in meshes:
                    east, north = (_gridded(message, key) for key in ("longitudes", "latitudes"))
                    meshes[grid] = Mesh(east, north, DEGREES)
                yield _frame(message, meshes[grid])
    except eccodes.CodesInternalError as error:
        raise daf.InputError(f"cannot be read as GRIB: {error}") from None


def _messages(eccodes: Any, data: bytes) -> Iterator[Any]:
    """Each message states its own length."""
    place = data.find(b"GRIB")
    while place >= 0:
        first_edition = data[place + 7 : place + 8] == b"\x01"
        length = int.from_bytes(
            data[place + 4 : place + 7] if first_edition else data[place + 8 : place + 16]
        )
        if length < 16 or data[place + length - 4 : place + length] != b"7777":
            raise daf.InputError(f"the GRIB message at byte {place} is cut off or damaged")
        yield eccodes.GRIBMessage(eccodes.codes_new_from_message(data[place : place + length]))
        place = data.find(b"GRIB", place + length)


def _choose(names: list[str], variable: str | None) -> str:
    held = sorted(set(names))
    for name in [variable] if variable else [*_NAMES, *(held if len(held) == 1 else ())]:
        if name in held:
            return name
    raise daf.InputError(f"has no {variable or 'precipitation'}. Set `variable` to one of {', '.join(held)}.")


def _frame(message: Any, mesh: Mesh) -> Frame:
    stamp = f"{message['validityDate']:08d}{message['validityTime']:04d}"
    interval = None
    if message["stepType"] != "instant":
        message.set("stepUnits", "m")
        interval = 60.0 * (message.get("endStep", ktype=int) - message.get("startStep", ktype=int))
    return Frame(
        mesh=mesh,
        load=functools.partial(_values, message),
        time=seconds_of(datetime.datetime.strptime(stamp, "%Y%m%d%H%M")),
        interval=interval or None,
        units=None if message["units"] == "unknown" else message["units"],
    )


def _values(message: Any) -> np.ndarray:
    message.set("missingValue", _MISSING)
    values = _gridded(message, "values")
    return np.where(values == _MISSING, np.nan, values)


def _gridded(message: Any, key: str) -> np.ndarray:
    values, shape = np.asarray(message.get_array(key), float), (message.get("Nj"), message.get("Ni"))
    if None in shape or shape[0] * shape[1] != values.size:
        raise daf.InputError(f"its grid ({message['gridType']}) is not made of equal rows")
    return values.reshape(shape[::-1] if message.get("jPointsAreConsecutive") else shape)
