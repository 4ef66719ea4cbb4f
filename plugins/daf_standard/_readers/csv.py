"""Tables in text files."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

import daframework as daf
from daf_common import text
from daf_standard._readers.delimited import Table
from daf_standard._readers.layout import TIME_HEADINGS, Layout
from daf_standard._readers.table import Converter, TableReader


@attrs.frozen(kw_only=True)
class Csv(TableReader):
    """A table in a text file: long, with a `value` in each row, or wide, with a column for each variable.

    The encoding, the separator, the decimal mark and the form of the dates are found from the file. Where
    the file leaves a doubt, the message names the option that settles it.
    """

    encoding: str | None = attrs.field(default=None)
    """Such as "cp1251". By default, what a byte-order mark says, or UTF-8, or failing that Windows-1252."""
    separator: str | None = attrs.field(default=None)
    """One character. A space stands for any run of spaces and tabs."""
    header: bool = True
    """False for a table without headings, whose columns are then called "1", "2" and so on."""
    skip: int = attrs.field(default=0, validator=attrs.validators.ge(0))
    """How many lines to pass over at the top. Titles and comments are passed over without this."""

    @encoding.validator
    def _is_an_encoding(self, option: Any, name: str | None) -> None:
        try:
            b"\0\0\0\0".decode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise ValueError(f'encoding "{name}" is not known') from None

    @separator.validator
    def _is_a_separator(self, option: Any, mark: str | None) -> None:
        if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise ValueError(f"separator must be one character, and no quote or line end, but is {mark!r}")

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return 0.1 if text.is_text(text.opening(path, head)) else 0.0

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        given = dict(self.columns or {})
        wanted = [*filter(None, given.pop("time", "").split(",")), *given.values()]
        table = Table(
            path,
            wanted,
            (*TIME_HEADINGS, "value"),
            encoding=self.encoding,
            separator=self.separator,
            header=self.header,
            skip=self.skip,
        )
        layout = Layout(self.columns, path, table.headings, table.units, model)
        yield from Converter(self, layout).observations(iter(table))
