"""The cells of a delimited text file: its separator, its headings and its rows."""

import collections
import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daf_common import text
from daf_common.faults import fault
from daf_common.numbers import BLANKS, is_number, tidy
from daf_standard._readers.dates import is_date
from daframework import Array

MOST_COLUMNS = 100_000
LATEST_HEADINGS = 1000  # lines, not counting comments
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLED_CELLS = 40  # of a row: enough to tell numbers from words
_COMMENTS = ("#", "%", "!", "//", "```")
_NOT_PLAIN = re.compile(r"\n(?:[ \t,;|]*+\n| *+[#%!/`])")


class Rows(NamedTuple):
    """A piece of a table."""

    column: Callable[[int], Any]
    """A column's cells, by its place: a list of strings, or an array where the file has typed columns."""
    lines: Array
    cut_off: bool = False
    """Whether the file ends just after a separator of the last row."""
    semicolons: bool = False
    """Whether the cells are separated as they are where the decimal mark is a comma."""


def folded(heading: str) -> str:
    """A heading without the differences that people do not see."""
    return " ".join(unicodedata.normalize("NFKC", tidy(heading)).casefold().split())


def name_and_units(heading: str) -> tuple[str, str]:
    """The parts of "flow (m3/s)" or "flow [m3/s]"."""
    heading = tidy(heading)
    if heading[-1:] in (")", "]") and (start := heading.find("(" if heading[-1] == ")" else "[")) > 0:
        return heading[:start].strip(), heading[start + 1 : -1].strip()
    return heading, ""


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    return start.startswith(_COMMENTS) and re.split("[,;|\t]", start, maxsplit=1)[0].lower() not in BLANKS


def _split(line: str, separator: str, further: Iterable[str] = ()) -> list[str]:
    """The cells of the row that starts on `line`, and goes on in `further` if a quotation does."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    lines = (each + "\n" for each in itertools.chain([line], further))
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))


def _is_value(cell: str) -> bool:
    return len(cell) < 100 and (is_number(cell) or is_date(cell))


class _Line(NamedTuple):
    number: int
    cells: list[str]
    values: int
    """How many of its cells are numbers or dates."""

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def width(self) -> int:
        return max((place + 1 for place, cell in enumerate(self.cells) if cell.strip()), default=0)


class Table:
    """A file's table, below any titles. `wanted` are headings that it must have, `usual` likely ones."""

    def __init__(
        self,
        path: Path,
        wanted: Iterable[str] = (),
        usual: Iterable[str] = (),
        *,
        encoding: str | None = None,
        separator: str | None = None,
        header: bool = True,
        skip: int = 0,
    ) -> None:
        self.path, self._wanted, self._usual = path, set(map(folded, wanted)), set(usual)
        self._blocks = text.blocks(path, encoding)
        _, self._first = next(self._blocks, (1, ""))
        if not text.is_text(self._first):
            workbook = path.suffix.lower() in (".xlsx", ".xls", ".ods")
            raise fault(path, None, "is not a text file" + ". Save its sheet as CSV" * workbook)
        lines = list(enumerate(self._first.split("\n"), 1))[skip:]
        if lines and (stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE)):
            separator, lines = separator or stated[1], lines[1:]
        if not any(line.strip() for _, line in lines):
            raise fault(path, None, "is empty")
        trials = [self._try(each, lines, header) for each in ([separator] if separator else _SEPARATORS)]
        if not any(trials) and not any(character.isdigit() for character in self._first):
            raise fault(path, None, "has no rows of numbers")
        if not any(trials):
            raise fault(
                path,
                None,
                f"has no row of headings above rows of numbers in its first {LATEST_HEADINGS} lines. If it "
                'has no headings, set the reader\'s header to false, and name the columns "1", "2" and so on',
            )
        _, self.separator, headings, units = max(filter(None, trials), key=lambda trial: trial[0])
        self.headings = [tidy(cell) for cell in headings.cells[: headings.width]]
        self.units = [name_and_units(heading)[1] for heading in self.headings]
        for place, cell in enumerate(units.cells[: headings.width] if units else ()):
            cell = tidy(cell)
            cell = cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]") else cell
            self.units[place] = self.units[place] if cell.lower() in BLANKS else cell
        self._body = (units or headings).number

    def _try(
        self, separator: str, lines: list[tuple[int, str]], header: bool
    ) -> tuple[tuple[int, int, int], str, _Line, _Line | None] | None:
        """How well a separator fits, with the rows of headings and of units that it finds."""
        sample = self._sample(separator, lines)
        data = [line for line in sample if line.values]
        if not data:
            return None
        width = collections.Counter(len(line.cells) for line in data[-20:]).most_common(1)[0][0]
        if not header:
            headings: _Line | None = _Line(data[0].number - 1, [str(k + 1) for k in range(width)], 0)
        else:
            headings = self._headings(sample, width) or self._commented(separator, lines, data[0])
        if headings is None:
            return None
        below = [line for line in sample if line.number > headings.number][:21]
        if not below:
            return None
        first = below[0]
        words = not first.values and any(tidy(cell).lower() not in BLANKS - {"-"} for cell in first.cells)
        fitting = sum(line.values for line in below if line.width <= headings.width <= len(line.cells))
        units = first if words and len(below) > 1 and first.width <= headings.width else None
        return (self._matches(headings, self._wanted), fitting, headings.width), separator, headings, units

    def _sample(self, separator: str, lines: list[tuple[int, str]]) -> list[_Line]:
        sample: list[_Line] = []
        run = resume = 0
        for place, (number, line) in enumerate(lines):
            if place < resume or _is_comment(line) or not line.strip():
                continue
            if line.count(separator) >= MOST_COLUMNS and separator != " ":
                raise fault(self.path, number, f"has more than {MOST_COLUMNS} columns")
            try:
                cells = _split(line, separator, (later for _, later in lines[place + 1 : place + 20]))
                resume = place + 1 + "".join(cells).count("\n")
            except csv.Error:
                cells = line.replace('"', "").split(separator)
            found = _Line(number, cells, sum(map(_is_value, cells[:_SAMPLED_CELLS])))
            if found.filled:
                alike = found.values and sample and len(cells) == len(sample[-1].cells)
                run = run + 1 if alike else 0
                sample.append(found)
            if run > 100 or len(sample) > LATEST_HEADINGS:
                break
        return sample

    def _matches(self, line: _Line, names: set[str]) -> int:
        forms = {folded(form) for cell in line.cells for form in (cell, name_and_units(cell)[0])}
        return len(names & forms)

    def _headings(self, sample: list[_Line], width: int) -> _Line | None:
        named = (line for line in sample if self._wanted and line.values < line.filled)
        if found := next((n for n in named if self._matches(n, self._wanted) == len(self._wanted)), None):
            return found
        candidates = []
        for place, line in enumerate(sample):
            following = [other for other in sample[place + 1 : place + 4] if other.values]
            if not line.values and following and line.filled >= min(2, width - 1):
                fits = following[0].width <= line.width <= len(following[0].cells)
                candidates += [line] if fits or len(line.cells) == width else []
            elif candidates and self._matches(candidates[-1], self._usual | self._wanted):
                break
        # Above the headings may be a row of group names, and below them one of units: both have gaps.
        return max(
            candidates,
            key=lambda line: (
                self._matches(line, self._wanted),
                bool(self._matches(line, self._usual)),
                len({cell.strip() for cell in line.cells} - {""}),
            ),
            default=None,
        )

    def _commented(self, separator: str, lines: list[tuple[int, str]], first: _Line) -> _Line | None:
        """Headings in the last comment above the numbers, where NumPy and gnuplot put them."""
        above = [(n, line.strip().lstrip("#%!/").strip()) for n, line in lines if n < first.number]
        number, line = next((pair for pair in reversed(above) if pair[1]), (0, ""))
        cells = _split(line.replace('"', ""), separator)
        fits = line and len(cells) == len(first.cells) and not any(map(_is_value, cells))
        return _Line(number, cells, 0) if fits else None

    def __iter__(self) -> Iterator[Rows]:
        body = "".join(self._first.split("\n", self._body)[self._body :])
        for first, block in itertools.chain([(self._body + 1, body)], self._blocks):
            rows = self._plain(first, block) or self._careful(first, block)
            if len(rows.lines):
                ends_early = block.endswith(self.separator) and not rows.column(len(self.headings) - 1)[-1]
                yield rows._replace(cut_off=ends_early, semicolons=self.separator == ";")

    def _plain(self, first: int, block: str) -> Rows | None:
        """A block without quotes, comments or uneven rows is cut up all at once, which is much faster."""
        if self.separator == " " or not block or '"' in block or _NOT_PLAIN.search("\n" + block):
            return None
        count, width = block.count("\n") + (block[-1] != "\n"), len(self.headings) + 1
        cells = block.removesuffix("\n").replace("\n", f"{self.separator}\n{self.separator}")
        split = [*cells.split(self.separator), "\n"]
        if len(split) != count * width or split[width - 1 :: width].count("\n") != count:
            return None
        return Rows(lambda place: split[place::width], first + np.arange(count))

    def _careful(self, first: int, block: str) -> Rows:
        width, cells, numbers = len(self.headings), [], []
        waiting = collections.deque(enumerate(block.removesuffix("\n").split("\n"), first))

        def further() -> Iterator[str]:
            while waiting or self._refill(waiting):
                yield waiting.popleft()[1]

        while waiting:
            number, line = waiting.popleft()
            if _is_comment(line):
                continue
            try:
                row = _split(line, self.separator, further())
            except csv.Error as error:
                raise fault(
                    self.path, number, f"has a quotation that is not closed properly ({error})"
                ) from None
            if not "".join(row).strip():
                continue
            if len(row) != width:
                self._check_width(number, row, last=not waiting)
            cells += row[:width]
            numbers.append(number)
        return Rows(lambda place: cells[place::width], np.array(numbers))

    def _refill(self, waiting: collections.deque[tuple[int, str]]) -> bool:
        for first, block in itertools.islice(self._blocks, 1):
            waiting.extend(enumerate(block.removesuffix("\n").split("\n"), first))
        return bool(waiting)

    def _check_width(self, number: int, row: Sequence[str], last: bool) -> None:
        width = len(self.headings)
        cause = f"has {len(row)} cell{'s' * (len(row) > 1)}, but there are {width} headings"
        if len(row) < width:
            raise fault(self.path, number, cause + (". The file seems to be cut off" if last else ""))
        if "".join(row[width:]).strip():
            hint = ". Put a number that holds a comma in quotes" if self.separator == "," else ""
            raise fault(self.path, number, cause + hint)
