"""The files of a run: zarr v3 metadata and chunks, and durable writes.

We write these few formats ourselves because a commit needs what zarr's API does not give: every file
flushed to disk, then one rename that shows them all. The root's `zarr.json` holds the consolidated metadata
of every array, which is where xarray takes their lengths from, so replacing that file is the commit.
"""

import json
import math
import os
import struct
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from daframework._errors import InputError
from daframework._store import spill
from daframework._values.types import Array

FORMAT = 1
ROOT = "zarr.json"
PRIVATE = ".daf"  # the lock and what a restart needs; zarr never looks here


def write_durably(path: Path, *pieces: Any) -> None:
    """Replace a file, so that a crash leaves the old content or the new. The folder is flushed apart."""
    temporary = path.with_name(f"{path.name}.partial")
    try:
        with temporary.open("wb") as file:
            for piece in pieces:
                file.write(piece)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError:
        temporary.unlink(missing_ok=True)
        raise


def flush_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def fill_value(metadata: dict[str, Any]) -> Any:
    """What stands where nothing was written."""
    return np.nan if metadata["fill_value"] == "NaN" else metadata["fill_value"]


def array_metadata(
    dims: Any, shape: Any, chunks: Any, dtype: np.dtype[Any], attributes: Any
) -> dict[str, Any]:
    text = dtype.kind == "U"
    codec = (
        {"name": "vlen-utf8", "configuration": {}}
        if text
        else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [max(1, size) for size in chunks]},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"U": "", "f": "NaN", "i": -1}.get(dtype.kind, 0),
        "codecs": [codec, {"name": "crc32c"}],  # no compression: it saves 4% on noise at a third of the speed
        "dimension_names": list(dims),
        "attributes": dict(attributes),
    }


def group_metadata(attributes: Any) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}


def chunk_shape(metadata: dict[str, Any]) -> list[int]:
    return metadata["chunk_grid"]["configuration"]["chunk_shape"]


def chunk_path(array: Path, rank: int, *index: int) -> Path:
    return array / ".".join(["c", *map(str, index[:rank]), *"0" * (rank - len(index))])


def write_chunk(path: Path, values: Array) -> None:
    if values.dtype.kind == "U":
        texts = [text.encode() for text in values.ravel().tolist()]
        data = struct.pack("<I", len(texts)) + b"".join(struct.pack("<I", len(t)) + t for t in texts)
    else:
        data = np.asarray(values, values.dtype.newbyteorder("<")).tobytes()
    write_durably(path, data, struct.pack("<I", google_crc32c.value(data)))
    spill.release()


def read_chunk(path: Path, metadata: dict[str, Any]) -> Array | None:
    """A numeric chunk, or None if it was never written. A damaged one is an error that names it."""
    try:
        data = check(path.read_bytes(), path)
    except FileNotFoundError:
        return None
    return np.frombuffer(data, np.dtype(metadata["data_type"]).newbyteorder("<")).reshape(
        chunk_shape(metadata)
    )


def check(content: bytes, path: Path) -> bytes:
    """A chunk's data, without its checksum."""
    if len(content) < 4 or struct.pack("<I", google_crc32c.value(content[:-4])) != content[-4:]:
        raise InputError(f"{path} is damaged: its checksum does not match. Restore it from a copy.")
    return content[:-4]


def to_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def plain(value: Any) -> Any:
    """Numbers and arrays as JSON has them, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Named arrays as one .npz file, which has checksums of its own."""
    try:
        with path.open("wb") as file:
            with zipfile.ZipFile(file, "w", allowZip64=True) as archive:
                for name, values in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
                    spill.release()
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        path.unlink(missing_ok=True)
        raise


def read_arrays(path: Path) -> dict[str, Array]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Copy a run with its hidden folder {PRIVATE}.") from None
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{name}": values for name, values in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name[len(prefix) + 1 :]: values for name, values in arrays.items() if name.startswith(f"{prefix}/")
    }
