"""The rows of a stream's files, read once and handed out window by window."""

import math
import pickle
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import attrs
import numpy as np

from daframework._contracts.model import Model
from daframework._contracts.reader import Reader
from daframework._experiment.channel import Channel, of_parts, usable
from daframework._experiment.experiment import Stream
from daframework._experiment.files import files_of, pieces_of, reader_for
from daframework._experiment.times import Calendar
from daframework._values.observations import Observations, concatenate

_ROWS_IN_MEMORY = 500_000  # beyond this, pieces wait in a temporary file
_ODD = np.arange(1, 2048, 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)  # multipliers that mix bits


@attrs.define
class _Piece:
    first: float
    last: float
    lowest_part: float
    highest_part: float
    rows: Observations | None
    offset: int = 0

    @classmethod
    def of(cls, rows: Observations) -> "_Piece":
        part = rows.columns[rows._part] if rows._part else np.zeros(1)
        part = np.where((part >= 0) & (part < rows.parts), part, rows.parts - 1)
        return cls(rows.time[0], rows.time[-1], part.min(), part.max(), rows)


class Archive:
    """Every row is checked when this is made, so that bad input is refused before any model runs."""

    def __init__(self, stream: Stream, channel: Channel, model: Model, calendar: Calendar) -> None:
        self._channel, self._drop_duplicates = channel, stream.duplicates == "reject"
        self._pieces: list[_Piece] = []
        self._spool: IO[bytes] | None = None
        self.readers: list[Reader] = []
        self.first, self.last = math.inf, -math.inf
        """The times of the earliest and the latest row that has one."""
        self.rejected: dict[str, int] = {}
        count = 0
        for origin, raw in self._read(stream, model):
            raw = raw._with(time=calendar.numbers(raw.time, origin))
            rows = channel.clean(raw, model, origin)
            rows.time = np.where(np.isfinite(rows.time), rows.time, np.inf)  # so that they sort last
            rows = _by_time(rows)
            for why, mask in rows.rejected.items():
                self.rejected[why] = self.rejected.get(why, 0) + int(mask.sum())
            if len(known := rows.time[np.isfinite(rows.time)]):
                self.first, self.last = min(self.first, known[0]), max(self.last, known[-1])
            self._pieces.append(_Piece.of(rows))
            if (count := count + len(rows)) > _ROWS_IN_MEMORY:
                self._set_aside()
        if self._pieces and self._spool is None:
            rows = self._merged([piece.rows for piece in self._pieces if piece.rows is not None])
            self._pieces = [_Piece.of(rows)]
        self._spans = np.array(
            [(p.first, p.last, p.lowest_part, p.highest_part) for p in self._pieces]
        ).reshape(-1, 4)
        self._loaded: set[int] = set()

    def _read(self, stream: Stream, model: Model) -> Iterator[tuple[str, Observations]]:
        if stream.data is not None and len(stream.data):
            yield "data", stream.data
        for path in files_of(stream):
            self.readers.append(reader_for(path, stream.reader, stream.columns))
            for piece in pieces_of(path, self.readers[-1], model):
                yield path.name, piece

    def _set_aside(self) -> None:
        self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as we do)
        for piece in self._pieces:
            if piece.rows is not None:
                piece.offset = self._spool.tell()
                pickle.dump(piece.rows, self._spool, pickle.HIGHEST_PROTOCOL)
                piece.rows = None

    def _load(self, index: int) -> Observations:
        piece = self._pieces[index]
        if piece.rows is not None:
            return piece.rows
        assert self._spool is not None
        self._spool.seek(piece.offset)
        rows = pickle.load(self._spool)
        if len(self._loaded) < 8:
            piece.rows = rows
            self._loaded.add(index)
        return rows

    def _slices(self, after: float, until: float, parts: slice | None = None) -> Iterator[Observations]:
        overlap = (self._spans[:, 0] <= until) & (self._spans[:, 1] > after)
        if parts:
            overlap &= (self._spans[:, 2] < parts.stop) & (self._spans[:, 3] >= parts.start)
        wanted = np.flatnonzero(overlap).tolist()
        for index in self._loaded.difference(wanted):
            self._pieces[index].rows = None
            self._loaded.remove(index)
        for index in wanted:
            rows = self._load(index)
            first, last = rows.time.searchsorted((after, until), side="right")
            rows = rows.take(slice(first, last))
            if len(rows := of_parts(rows, parts, rows.parts) if parts else rows):
                yield rows._with(variables=tuple(self._channel.variables))

    def rows(self, after: float, until: float, parts: slice | None = None) -> Observations | None:
        """The rows with times in (after, until], in order of time."""
        found = list(self._slices(after, until, parts))
        if not found:
            return None
        return found[0] if self._spool is None else self._merged(found)

    def outside(self, after: float, until: float) -> Iterator[tuple[str, Observations]]:
        """The rows that no window between these times holds, with the reason."""
        yield from (("before the start", rows) for rows in self._slices(-math.inf, after))
        yield from (("after the end", rows) for rows in self._slices(until, math.inf))

    def checksum(self, after: float, until: float, before: int) -> int:
        """A checksum of some rows that does not depend on how they were cut into pieces."""
        total = 0
        for rows in self._slices(after, until):
            columns = [
                rows.time,
                rows.value,
                rows.error_std,
                *(rows.columns[n] for n in sorted(rows.columns)),
            ]
            bits = np.array(columns, float).view(np.uint64)
            names = np.array([zlib.crc32(name.encode()) for name in rows.variables], np.uint64)
            mixed = (bits * _ODD[: len(bits), None]).sum(axis=0) + names[rows.variable]
            total += int(((mixed ^ mixed >> 31) * _ODD[-1]).sum())
        return zlib.crc32((total % 2**64).to_bytes(8), before)

    def has_usable(self, after: float, until: float, model: Model) -> bool:
        """Whether the run can use any row. If not, `rejected` then counts all the reasons."""
        for rows in self._slices(after, until):
            screened = self._channel.screened(rows, model)
            if usable(screened).any():
                return True
            for why in screened.rejected.keys() - rows.rejected.keys():
                self.rejected[why] = self.rejected.get(why, 0) + int(screened.rejected[why].sum())
        return False

    def _merged(self, pieces: list[Observations]) -> Observations:
        rows = _by_time(concatenate(pieces))
        rows = rows._with(variables=tuple(self._channel.variables), units=pieces[-1].units)
        if self._drop_duplicates and (repeats := _repeats(rows)).any():
            rows.rejected = {**rows.rejected, "duplicate": repeats}
        return rows


def _by_time(rows: Observations) -> Observations:
    return rows.take(np.argsort(rows.time, kind="stable")) if (rows.time[1:] < rows.time[:-1]).any() else rows


def _repeats(rows: Observations) -> Any:
    """A mask of the usable rows that equal an earlier usable one."""
    kept = np.flatnonzero(usable(rows))
    columns = (rows.time, rows.variable, rows.value, *rows.columns.values())
    keys = [np.nan_to_num(column[kept].astype(float), nan=np.finfo(float).max) for column in columns]
    order = np.lexsort(keys)
    same = np.logical_and.reduce([key[order[1:]] == key[order[:-1]] for key in keys])
    mask = np.zeros(len(rows), bool)
    mask[kept[order[1:][same]]] = True
    return mask
