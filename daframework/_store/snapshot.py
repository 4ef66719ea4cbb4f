"""One commit of a run, read without zarr: quick, however long the run is."""

import json
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from daframework._errors import InputError
from daframework._store import layout
from daframework._values.types import Array

HEARTBEAT = "heartbeat"
_SILENCE = 60.0  # s without a heartbeat, after which a writer on another machine is taken to be dead

# For each older format, a function that turns its root record into the next format's.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}


class Snapshot:
    def __init__(self, folder: str | Path, root: dict[str, Any] | None = None) -> None:
        self.folder = Path(folder)
        self.root = self._migrated(root or self._read_root())
        self.attributes: dict[str, Any] = self.root["attributes"]
        self.progress: dict[str, Any] = self.attributes["progress"]
        self.nodes: dict[str, dict[str, Any]] = self.root["consolidated_metadata"]["metadata"]
        for path in self.nodes:
            if any(part in ("", ".", "..") or "\\" in part for part in path.split("/")):
                raise InputError(f"{self.folder / layout.ROOT} is damaged: it lists the array {path!r}")

    def _read_root(self) -> dict[str, Any]:
        file = self.folder / layout.ROOT
        try:
            root = json.loads(file.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            cause = "is not a run's folder" if self.folder.exists() else "does not exist"
            inside = next(self.folder.glob(f"*/{layout.ROOT}"), None) if self.folder.is_dir() else None
            hint = f". Name one of the runs in it, such as {inside.parent}" if inside else ""
            raise InputError(f"{self.folder} {cause}{hint}") from None
        except OSError as error:
            raise InputError(f"{file} cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file} is damaged: {error}") from None
        attributes = root.get("attributes") if isinstance(root, dict) else None
        if not isinstance(attributes, dict) or not isinstance(attributes.get("format_version"), int):
            raise InputError(f"{self.folder} is a zarr store, but not a run")
        if "kind" in attributes and attributes["format_version"] <= layout.FORMAT:
            raise InputError(f"{self.folder} holds a {attributes['kind']}, not a run. See `daf report`.")
        return root

    def _migrated(self, root: dict[str, Any]) -> dict[str, Any]:
        version = root["attributes"]["format_version"]
        if version > layout.FORMAT:
            raise InputError(
                f"{self.folder} has format version {version}, and this daframework reads up to "
                f"{layout.FORMAT}. Upgrade daframework."
            )
        for older in range(version, layout.FORMAT):
            if older not in MIGRATIONS:
                raise InputError(f"{self.folder} has format version {version}, which no release wrote")
            root = MIGRATIONS[older](root)
        if "progress" not in root["attributes"] or "metadata" not in (
            root.get("consolidated_metadata") or {}
        ):
            raise InputError(f"{self.folder / layout.ROOT} is damaged: the record of the run is incomplete")
        return root

    @property
    def status(self) -> str:
        """running, finished, stopped, failed, or killed if its writer went without a word."""
        status = self.progress["status"]
        return "killed" if status == "running" and not self._writer_lives() else status

    def _writer_lives(self) -> bool:
        host, process = self.progress["writer"]
        if host == socket.gethostname() and os.name == "posix":
            try:
                os.kill(process, 0)
            except ProcessLookupError:
                return False
            except PermissionError:
                pass
        try:
            return time.time() - (self.folder / layout.PRIVATE / HEARTBEAT).stat().st_mtime < _SILENCE
        except OSError:
            return False

    def length(self, path: str) -> int:
        return self.nodes[path]["shape"][0] if path in self.nodes else 0

    def rows(self, path: str, first: int = 0, last: int | None = None) -> Array:
        """Rows of a numeric array, counted as in a slice."""
        node = self.nodes[path]
        chunks, shape, dtype = layout.chunk_shape(node), node["shape"], np.dtype(node["data_type"])
        first, last, _ = slice(first, last).indices(shape[0])
        found = np.full((max(0, last - first), *shape[1:]), layout.fill_value(node), dtype)
        for index in range(first // chunks[0], -(-last // chunks[0])) if len(found) else ():
            low, high = max(first, index * chunks[0]), min(last, (index + 1) * chunks[0])
            into = found[low - first : high - first]
            for number, column in enumerate(range(0, shape[1], chunks[1]) if len(shape) > 1 else [0]):
                chunk = layout.read_chunk(
                    layout.chunk_path(self.folder / path, len(shape), index, number), node
                )
                if chunk is not None:
                    chunk = chunk[low - index * chunks[0] : high - index * chunks[0]]
                    if len(shape) > 1:
                        into[:, column : column + chunks[1]] = chunk[:, : shape[1] - column]
                    else:
                        into[:] = chunk
        return found

    def arrays(self, group: str) -> list[str]:
        """The names of a group's arrays, without its coordinates."""
        found = {
            path[len(group) + 1 :]: node
            for path, node in self.nodes.items()
            if path.rpartition("/")[0] == group
        }
        return [
            n for n, node in found.items() if node["node_type"] == "array" and node["dimension_names"] != [n]
        ]

    def scalars(self, group: str) -> list[str]:
        """The fields in a group that are one number at each time."""
        paths = {name: f"{group}/{name}" for name in self.progress["fields"]}
        return [n for n, path in paths.items() if len(self.nodes.get(path, {}).get("shape", ())) == 1]

    def private(self, name: str) -> dict[str, Array]:
        return layout.read_arrays(self.folder / layout.PRIVATE / Path(name).name)
