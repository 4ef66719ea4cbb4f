"""Lines and numbers of a text file, however an editor, a browser or a spreadsheet has saved it."""

import html
import math
import re
from pathlib import Path
from typing import NamedTuple

import daframework as daf
from daf_common.compression import unpacked_bytes
from daf_common.faults import shown
from daf_common.numbers import ungrouped_number
from daf_common.text import decoded, plain

MISSING_NUMBERS = {-999.0, -999.9, -9999.0, -9999.9, -99999.0}
_DECIMAL_COMMAS = re.compile(r"(?:(?:-?\d+(?:,\d+)?|-?,\d+)(?:[eE][-+]?\d+)?(?:\s+|$)){2,}")


class Line(NamedTuple):
    """One line that is neither blank nor a comment."""

    number: int
    text: str

    @property
    def cells(self) -> list[str]:
        """Split at semicolons, tabs, commas or else spaces, keeping empty cells that lie between others."""
        text = self.text.strip(" ").replace('"', "")
        if ";" in text or "|" in text:
            cells = re.split("[;|]", text)
        elif "\t" in text and not re.search(r"\d +[-.\d]|, *\t", text):
            cells = text.split("\t")
        elif "," in text and not _DECIMAL_COMMAS.fullmatch(text.strip()):
            cells = text.split(",")
        else:
            cells = text.split()
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    @property
    def numeric(self) -> bool:
        """Whether this is a row of data: at least half of its cells are numbers or marks for missing ones."""
        cells = [cell for cell in self.cells if cell]
        numbers = [value for cell in cells if (value := to_number(cell)) is not None]
        return any(not math.isnan(value) for value in numbers) and 2 * len(numbers) >= len(cells)

    def error(self, cause: str) -> daf.InputError:
        return daf.InputError(f"line {self.number}: {cause}")

    def value(self, cell: str) -> float:
        """The number in one of this line's cells; NaN if it is marked as missing."""
        value = to_number(cell)
        if value is None:
            raise self.error(f"{shown(cell)} is not a number")
        return value

    def values(self, names: tuple[str, ...]) -> list[float]:
        """Exactly one number for each name."""
        cells = self.cells
        if len(cells) != len(names):
            cells = [cell for cell in cells if cell]  # columns lined up with several tabs
        if len(cells) != len(names):
            raise self.error(f"has {len(cells)} values where {len(names)} are needed: {', '.join(names)}")
        return [self.value(cell) for cell in cells]


def to_number(cell: str) -> float | None:
    """NaN for a missing value and None for other text. Decimal commas and Fortran's 1D3 are understood."""
    if cell.lower() == "m" or set(cell) <= set("*/"):  # as meteorological reports mark them
        return math.nan
    value = ungrouped_number(cell)
    if value is None or math.isinf(value):
        return None
    return math.nan if value in MISSING_NUMBERS else value


def read_lines(path: Path) -> list[Line]:
    """The file's lines, without HTML tags, comments and rules."""
    text = plain(decoded(unpacked_bytes(path.read_bytes())))
    if "\0" in text:
        raise daf.InputError("is not a text file")
    if re.search(r"<pre\b", text, re.IGNORECASE):
        text = html.unescape(re.sub(r"<[^>\n]*>", "", text))
    lines = []
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        content = re.sub(r"(^|\s)[#!](?!N/A).*", "", line)
        if content.strip(' \t\f,;|"-='):
            lines.append(Line(number, content))
    return lines
