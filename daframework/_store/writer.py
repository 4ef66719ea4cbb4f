"""Appends to a run's arrays, and commits."""

import collections
import concurrent.futures
import contextlib
import itertools
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from daframework._errors import InputError
from daframework._store import layout
from daframework._store.snapshot import HEARTBEAT, Snapshot
from daframework._values.types import Array, Arrays

CHUNK_BYTES = 2**21
_SMALLEST_CHUNK = 2**15
_MOST_ROWS = 2**18  # a chunk that is not yet full is written again at every commit
_DISK_THREADS = 4  # they mostly wait for the disk, which the run then need not do
_LARGEST_BACKLOG = 2**27  # bytes
_BEAT = 2.0  # s


class Writer:
    """The one process that may change a run. Nothing that it appends is visible before `commit`.

    A group's growing arrays share their first dimension, and so their length.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.private = folder, folder / layout.PRIVATE
        self.nodes: dict[str, dict[str, Any]] = {}
        self.lengths: dict[str, int] = {}
        self._growing: dict[str, list[str]] = {}
        self._tails: dict[str, Array] = {}
        self._unwritten: dict[str, Path] = {}
        """For each array whose last chunk has new rows, that chunk's file. It is written at the commit."""
        self._disk = concurrent.futures.ThreadPoolExecutor(_DISK_THREADS, "daf-disk")
        self._writes: collections.deque[tuple[concurrent.futures.Future[None], int]] = collections.deque()
        self._backlog = 0
        self._mirrored: dict[str, bytes] = {}
        self._unflushed: set[Path] = set()
        self._root: dict[str, Any] | None = None
        self._lock = filelock.FileLock(self.private / "lock", timeout=0)
        self._closed = threading.Event()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees this lock when its process dies, so none is ever stale."""
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(f"{self.folder} is being written by another process; see `daf watch`") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}") from None
        heart = threading.Thread(target=self._beat, daemon=True)
        heart.start()
        try:
            yield
        finally:
            self._disk.shutdown(cancel_futures=True)
            self._closed.set()
            heart.join()
            self._lock.release()

    def _beat(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                (self.private / HEARTBEAT).touch()
            if self._closed.wait(_BEAT):
                return

    def continue_from(self, snapshot: Snapshot, lengths: Mapping[str, int]) -> None:
        """Take up a commit. Rows beyond `lengths` are overwritten as the run goes on."""
        self._root = snapshot.root
        self.nodes = {path: dict(node) for path, node in snapshot.nodes.items()}
        self.lengths = dict(lengths)
        self._growing = {group: [] for group in lengths}
        for path, node in self.nodes.items():
            group, _, name = path.rpartition("/")
            if node.get("dimension_names", [])[:1] in (["time"], ["row"]) and group in lengths:
                self._growing[group].append(name)
        for file in self.folder.rglob("*.partial"):
            file.unlink()

    def group(self, path: str, **attributes: Any) -> None:
        """Make a group and its parents, or change its attributes."""
        if path not in self.nodes:
            if "/" in path:
                self.group(path.rpartition("/")[0])
            self._add(path, layout.group_metadata({}))
        self.annotate(path, **attributes)

    def annotate(self, path: str, **attributes: Any) -> None:
        self.nodes[path] = {
            **self.nodes[path],
            "attributes": {**self.nodes[path]["attributes"], **attributes},
        }

    def put(self, path: str, values: Array, dims: Sequence[str], attributes: Mapping[str, Any]) -> None:
        """Write an array that never changes."""
        values = values.astype(np.int8) if values.dtype.kind == "b" else values
        values = values if values.dtype.kind in "iuf" else values.astype(str)
        self.group(path.rpartition("/")[0])
        self._add(path, layout.array_metadata(dims, values.shape, values.shape, values.dtype, attributes))
        if values.size:
            self._write(layout.chunk_path(self.folder / path, values.ndim), values)

    def define(
        self,
        path: str,
        dims: Sequence[str],
        shape: Sequence[int],
        dtype: Any,
        attributes: Mapping[str, Any],
        *,
        expected: int,
        block: int | None = None,
        fill: float | None = None,
    ) -> None:
        """Add a growing array whose rows have `shape`. A large row is cut into chunks of `block` members."""
        group, _, name = path.rpartition("/")
        self.group(group)
        row = np.dtype(dtype).itemsize * max(1, math.prod(shape))
        rows = min(max(expected, _SMALLEST_CHUNK // row), CHUNK_BYTES // row, _MOST_ROWS)
        chunks = [rows, *shape] if rows > 1 or not block else [1, block, *shape[1:]]
        self._add(path, layout.array_metadata(dims, (0, *shape), chunks, np.dtype(dtype), attributes))
        if fill is not None:
            self.nodes[path]["fill_value"] = fill
        for stale in (self.folder / path).glob("c.*"):  # from work that was never committed
            stale.unlink()
        self.lengths.setdefault(group, 0)
        self._growing.setdefault(group, []).append(name)

    def append(self, group: str, count: int, arrays: Mapping[str, Any]) -> None:
        """Add `count` rows. An array left out gets its fill value; a function writes its own chunks."""
        length = self.lengths[group]
        for name in self._growing[group] if count else ():
            path, rows = f"{group}/{name}", arrays.get(name)
            node = self.nodes[path]
            if callable(rows):
                rows(self.folder / path, node, length)
                self._unflushed.add(self.folder / path)
                continue
            dtype, shape = np.dtype(node["data_type"]), (count, *node["shape"][1:])
            rows = np.full(shape, layout.fill_value(node), dtype) if rows is None else np.asarray(rows, dtype)
            self._extend(path, length, rows.reshape(shape))
        self.lengths[group] = length + count

    def _extend(self, path: str, length: int, rows: Array) -> None:
        node, fill = self.nodes[path], layout.fill_value(self.nodes[path])
        chunks = layout.chunk_shape(node)
        while len(rows):
            index, used = divmod(length, chunks[0])
            new, rows = rows[: chunks[0] - used], rows[chunks[0] - used :]
            length += len(new)
            file = layout.chunk_path(self.folder / path, len(chunks), index)
            if chunks[0] == 1 and len(chunks) > 1:
                for number, first in enumerate(range(0, new.shape[1], chunks[1])):
                    block = padded(new[0, first : first + chunks[1]], chunks[1])
                    self._write(layout.chunk_path(self.folder / path, len(chunks), index, number), block)
            elif len(new) == chunks[0]:
                self._write(file, new)
            else:
                if not used or path not in self._tails:
                    self._tails[path] = np.full(chunks, fill, rows.dtype)
                    if used and (old := layout.read_chunk(file, node)) is not None:
                        self._tails[path][:used] = old[:used]
                self._tails[path][used : used + len(new)] = new
                self._unwritten[path] = file
                if used + len(new) == chunks[0]:
                    self._write(self._unwritten.pop(path), self._tails.pop(path))

    def _add(self, path: str, node: dict[str, Any]) -> None:
        (self.folder / path).mkdir(exist_ok=True)
        self._unflushed.add((self.folder / path).parent)
        self.nodes[path] = node

    def _write(self, file: Path, values: Array) -> None:
        self._wait(_LARGEST_BACKLOG)
        self._writes.append((self._disk.submit(layout.write_chunk, file, values), values.nbytes))
        self._backlog += values.nbytes
        self._unflushed.add(file.parent)

    def _wait(self, backlog: int) -> None:
        """Wait until no more bytes than this are on their way, and raise what went wrong with the others."""
        while self._writes and (self._backlog > backlog or self._writes[0][0].done()):
            write, size = self._writes.popleft()
            self._backlog -= size
            write.result()

    def new_files(self, name: str, count: int) -> list[Path]:
        """Unused names for private files, which the caller writes and a commit then refers to."""
        files = (self.private / f"{name}-{number}.npz" for number in itertools.count())
        self._unflushed.add(self.private)
        return list(itertools.islice((file for file in files if not file.exists()), count))

    def save(self, name: str, arrays: Arrays) -> str:
        (file,) = self.new_files(name, 1)
        layout.write_arrays(file, arrays)
        return file.name

    def commit(self, attributes: Mapping[str, Any], hidden: Mapping[str, int], keep: set[str]) -> None:
        """Show what was appended, less each group's last `hidden` rows. Private files not in `keep` go."""
        for group, names in self._growing.items():
            for name in names:
                node = self.nodes[f"{group}/{name}"]
                shape = [self.lengths[group] - hidden.get(group, 0), *node["shape"][1:]]
                self.nodes[f"{group}/{name}"] = {**node, "shape": shape}
        while self._unwritten:
            path, file = self._unwritten.popitem()
            self._write(file, self._tails[path])
        self._wait(-1)
        list(self._disk.map(layout.flush_folder, self._unflushed))
        self._unflushed.clear()
        listing = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(self.nodes.items()))}
        self.replace_root({**layout.group_metadata(attributes), "consolidated_metadata": listing})
        for path, node in self.nodes.items():  # for readers that ignore consolidated metadata
            if (text := layout.to_json(node)) != self._mirrored.get(path):
                temporary = self.folder / path / f"{layout.ROOT}.partial"
                temporary.write_bytes(text)
                temporary.replace(temporary.with_name(layout.ROOT))
                self._mirrored[path] = text
        for file in self.private.glob("*.npz"):
            if file.name not in keep:
                file.unlink()

    def replace_root(self, root: dict[str, Any]) -> None:
        layout.write_durably(self.folder / layout.ROOT, layout.to_json(root))
        layout.flush_folder(self.folder)
        self._root = root

    def mark(self, **progress: Any) -> None:
        """Change the last commit's status, and nothing else, if the disk allows."""
        if self._root is not None:
            attributes = self._root["attributes"]
            changed = {**attributes, "progress": {**attributes["progress"], **progress}}
            with contextlib.suppress(OSError):
                self.replace_root({**self._root, "attributes": changed})

    def forget(self, group: str, before: int) -> None:
        """Delete the chunks that hold only rows before this one. They then read as NaN."""
        for name in self._growing[group]:
            if name != "time":
                rows = layout.chunk_shape(self.nodes[f"{group}/{name}"])[0]
                for file in (self.folder / group / name).glob("c.*"):
                    if (int(file.name.split(".")[1]) + 1) * rows <= before:
                        file.unlink()


def padded(values: Array, length: int) -> Array:
    """An array with NaN for the members that it lacks."""
    if len(values) == length:
        return values
    return np.concatenate([values, np.full((length - len(values), *values.shape[1:]), np.nan, values.dtype)])
