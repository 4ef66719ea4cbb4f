"""The contract for observation files."""

import abc
from collections.abc import Iterable
from pathlib import Path

from daframework._contracts.model import Model
from daframework._contracts.plugin import Plugin
from daframework._values.observations import Observations


class Reader(Plugin):
    """Turns a file into observations. A stream's `columns` table is passed on as the option `columns`."""

    __slots__ = ()
    _kind = "reader"

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        """How sure this reader is, from 0 to 1, that the file is of its kind; the surest one reads it.

        `head` is the file's first 64 KiB. Every installed reader is asked, so import nothing heavy here or
        at the top of the module. Plain tables claim 0.1, any netCDF 0.3, and a format's own mark 1.
        """
        return 0.0

    @abc.abstractmethod
    def read(self, path: Path, model: Model | None) -> Iterable[Observations]:
        """Yield the file's rows in pieces, in any order of time.

        The scheduler reads a file once before the run, sets large ones aside on disk, and loads only the
        pieces that a window needs: so pieces of up to some 100,000 rows bound the memory. `model` is for
        readers that average to its grid, and is None when a file is only being looked at. Keep a row that
        should not be used, and give the reason in `rejected`. For a file that cannot be read, raise
        `InputError` with its path, the line and the cause.
        """
