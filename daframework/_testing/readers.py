"""The checks of a reader."""

import functools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daframework._contracts.plugin import overrides
from daframework._errors import InputError, describe
from daframework._experiment.files import HEAD, files_of, pieces_of, reader_for
from daframework._testing import common
from daframework._testing.common import Fault, Inapplicable, generator
from daframework._testing.scene import Scene
from daframework._testing.subject import Subject
from daframework._values.observations import Observations


class Trial:
    def __init__(self, subject: Subject) -> None:
        stream = Scene(subject).stream
        if stream.file is None:
            raise InputError(f"the reader {subject.name} needs a file to read: give one (--sample FILE)")
        self.path, self.model = files_of(stream)[0], subject.model
        self.plugin = reader_for(self.path, subject.plugin, stream.columns)
        self.content = self.path.read_bytes()

    @functools.cached_property
    def pieces(self) -> list[Observations]:
        return list(pieces_of(self.path, self.plugin, self.model))

    def differs(self, reader: Any) -> str | None:
        again = list(pieces_of(self.path, reader, self.model))
        if len(again) != len(self.pieces):
            return "number of pieces"
        names = (common.changed(*map(common.columns, pair)) for pair in zip(self.pieces, again, strict=True))
        return next(filter(None, names), None)


def shapes(trial: Trial) -> None:
    if not trial.pieces:
        raise Fault(f"read gave no rows from {trial.path.name}.", "Yield daf.Observations from `read`.")
    for piece in trial.pieces:
        for name, values in piece.columns.items():
            if values.dtype.kind not in "biuf":
                raise Fault(f'The column "{name}" does not hold numbers.', "Give codes, or leave it out.")
        for why, mask in piece.rejected.items():
            if len(mask) != len(piece):
                raise Fault(
                    f'"{why}" has {len(mask)} entries for {len(piece)} rows.',
                    "Give each reason a mask over all rows, not a list of indices.",
                )
        if piece.variable.min() < 0 or piece.variable.max() >= len(piece.variables):
            raise Fault("`variable` has an index that is not in `variables`.", "Count the names from 0.")
    if not any(np.isfinite(piece.time).any() for piece in trial.pieces):
        raise Fault("No row has a time.", "Give `time`, as numbers or as datetime64 in UTC.")
    if len({piece.time.dtype.kind for piece in trial.pieces}) > 1:
        raise Fault("Some pieces have dates, and others numbers.", "Use one kind of time throughout.")


def inputs_left_untouched(trial: Trial) -> None:
    if trial.path.read_bytes() != trial.content:
        raise Fault(f"Reading changed {trial.path.name}.", "Open the file for reading only.")


def same_result_twice(trial: Trial) -> None:
    if name := trial.differs(trial.plugin):
        raise Fault(f'A second reading gave another "{name}".', "Keep nothing between calls of `read`.")


def same_result_after_pickling(trial: Trial) -> None:
    if name := trial.differs(common.pickled(trial.plugin, "The plugin")):
        raise Fault(f'A pickled copy read another "{name}".', "Let the rows depend only on options and file.")


def recognises_only_its_own(trial: Trial) -> None:
    if not overrides(trial.plugin, "recognise"):
        raise Inapplicable("it is used only by name")
    mend = "Return from 0 to 1: 1 for the format's own mark in `head`, and 0 for any other bytes."
    if not 0 <= (sure := trial.plugin.recognise(trial.path, trial.content[:HEAD])) <= 1:
        raise Fault(f"recognise returned {sure} for {trial.path.name}.", mend)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "other.bin"
        for content in (b"", generator().bytes(4096)):
            path.write_bytes(content)
            if (other := trial.plugin.recognise(path, content)) > 0.1:
                raise Fault(f"recognise returned {other} for {len(content)} random bytes.", mend)


def _damaged(content: bytes) -> Iterator[tuple[str, bytes]]:
    yield "that is empty", b""
    yield "of random bytes", generator().bytes(4096)
    for share in (0.02, 0.31, 0.67, 0.99):
        yield f"cut after {int(share * len(content))} bytes", content[: int(share * len(content))]
    if b"\0" not in content[:HEAD] and (digit := re.compile(rb"\d").search(content, len(content) // 2)):
        yield "with a letter for a digit", content[: digit.start()] + b"x" + content[digit.end() :]


def damaged_files_refused_clearly(trial: Trial) -> None:
    mend = "Catch what parsing raises, and raise daf.InputError with the path, the line and the cause."
    with tempfile.TemporaryDirectory() as folder:
        for number, (how, content) in enumerate(_damaged(trial.content)):
            path = Path(folder) / str(number) / trial.path.name
            path.parent.mkdir()
            path.write_bytes(content)
            try:
                for _ in pieces_of(path, trial.plugin, trial.model):
                    pass
            except InputError as error:
                if path.name not in str(error):
                    raise Fault(f"The error for a file {how} does not name it: {error}", mend) from None
            except Exception as error:
                raise Fault(f"A file {how} raised {describe(error)}", mend) from None


CHECKS = (
    shapes,
    inputs_left_untouched,
    same_result_twice,
    same_result_after_pickling,
    recognises_only_its_own,
    damaged_files_refused_clearly,
)
