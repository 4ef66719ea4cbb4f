"""Finds a stream's files, and the reader for each."""

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from daframework import _registry
from daframework._contracts.model import Model
from daframework._contracts.reader import Reader
from daframework._errors import InputError
from daframework._experiment.experiment import Stream
from daframework._experiment.options import options_of
from daframework._values.observations import Observations

HEAD = 65536  # bytes of a file that `Reader.recognise` is shown


def files_of(stream: Stream) -> list[Path]:
    files = []
    for path in [stream.file] if isinstance(stream.file, Path) else stream.file or ():
        pattern = glob.escape(str(path)).replace("[*]", "*").replace("[?]", "?")
        found = [path] if path.exists() else sorted(map(Path, glob.glob(pattern)))  # noqa: PTH207
        if not found:
            raise InputError(f"file: there is no {path}")
        files += found
    return files


def recognised(path: Path) -> str:
    """The name of the reader that is surest of a file."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    scores = {name: _recognition(cls, path, head) for name, cls in _registry.working("reader").items()}
    if scores.get(best := max(scores, key=scores.__getitem__, default="")):
        return best
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path.name}: no reader takes a spreadsheet. Save its sheet as CSV.")
    cause = "no reader recognises it" if head else "it is empty"
    raise InputError(f'{path.name}: {cause}. `reader = {{ use = "..." }}` takes {", ".join(scores)}.')


def reader_for(path: Path, reader: Reader | None, columns: Any) -> Reader:
    """The given reader, or the one that is surest of the file, with the stream's `columns`."""
    if reader is None:
        name = recognised(path)
        takes = columns is not None and "columns" in options_of(_registry.load("reader", name))
        reader = Reader.use(name, **({"columns": columns} if takes else {}))
    if columns is None:
        return reader
    if "columns" not in options_of(type(reader)):
        raise InputError(f"has columns, which {type(reader).__name__} does not take")
    return attrs.evolve(reader, columns=columns)  # type: ignore[misc]


def _recognition(cls: Any, path: Path, head: bytes) -> float:
    try:
        return float(cls.recognise(path, head))
    except Exception:  # one broken reader must not stop the others
        return 0.0


def pieces_of(path: Path, reader: Reader, model: Model | None) -> Iterator[Observations]:
    found = reader.read(path, model)
    for piece in [found] if isinstance(found, Observations) else found:
        if not isinstance(piece, Observations):
            raise InputError(
                f"{type(reader).__name__}.read gave {type(piece).__name__}, not daf.Observations"
            )
        if len(piece):
            yield piece
