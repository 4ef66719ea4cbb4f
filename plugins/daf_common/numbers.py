"""Numbers as people and programs write them."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from daframework import Array

BLANKS = frozenset(
    {"", "-", "--", "---", "—", "–", ".", "..", "?"}
    | {"na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none"}
    | {"missing", "#n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
    | {"#nv", "#n/b", "#n/d", "#wert!", "#zahl!", "#bezug!", "#valeur!", "#¡valor!", "#valore!", "#waarde!"}
)
_EXPONENT = r"(?:[ed][+-]?\d+)?"
# For each decimal mark: the number with or without marks between its thousands.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
        rf"|[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_FORTRAN_WIDE = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})", re.ASCII)  # three digits push the E out
_OVERFLOW = re.compile(r"\*+")  # Fortran's mark for a number that did not fit
_HOW = 'reader = { use = "csv", missing = ["..."] }'


class BadCell(ValueError):
    """A cell that cannot be read, by its place in its column."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def tidy(cell: str) -> str:
    """Without padding, and with plain digits, spaces and minus signs for typographic ones."""
    if not cell.isascii():
        widened = (unicodedata.normalize("NFKC", c) if c >= "\uff00" or c.isspace() else c for c in cell)
        cell = "".join(widened).replace("−", "-")
    return cell.strip(" \t\n\0")


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell, NaN for a blank, or None if it is no number with this decimal mark."""
    text = tidy(cell).lower()
    if text in BLANKS or _OVERFLOW.fullmatch(text):
        return math.nan
    if form := _FORMS[decimal].fullmatch(text):
        text = text.replace(form[1], "") if form[1] else text
        return float(text.replace(",", ".").replace("d", "e"))
    if decimal == "." and (wide := _FORTRAN_WIDE.fullmatch(text)):
        return float(f"{wide[1]}e{wide[2]}")
    return float(text) if re.fullmatch(r"[+-]?(inf|infinity|nan)", text) else None


def ungrouped_number(cell: str) -> float | None:
    """As `number`, for formats with no marks between thousands, where a comma can only be a decimal mark."""
    text = tidy(cell)
    return None if re.search(r"\d[ '’]\d", text) else number(text.replace(",", "."), ".")


def is_number(cell: str) -> bool:
    return any(value is not None and not math.isnan(value) for value in (number(cell, mark) for mark in ".,"))


class Numbers:
    """Reads the columns of one file, whose decimal mark is given or is learnt from the cells."""

    def __init__(self, decimal: str | None = None, blanks: Iterable[str] = ()) -> None:
        self.decimal = decimal
        self.blanks = {blank.strip().lower() for blank in blanks}

    def learn(self, columns: Iterable[Sequence[str]], doubt_points: bool = False) -> None:
        """Settle the decimal mark, if some cell can be read in only one way.

        In a file without commas, a point is a decimal mark, unless `doubt_points`.
        """
        if self.decimal:
            return
        texts = ["\n".join(cells) for cells in columns]
        if not doubt_points and not any("," in text for text in texts):
            self.decimal = "." if any("." in text for text in texts) else None
            return
        votes = dict.fromkeys(".,", 0)
        for text in texts:
            for cell in re.findall(r"^[^\n.,]*[.,].*", text, re.MULTILINE):
                marks = [mark for mark in votes if number(cell, mark) is not None]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                if votes["."] + votes[","] > 100:
                    break
        if any(votes.values()):
            self.decimal = max(votes, key=votes.__getitem__)

    def read(self, cells: Sequence[str]) -> Array:
        joined = "".join(cells)
        if "_" not in joined and (self.decimal == "." or "." not in joined):  # float() takes 1_0 for 10
            plain = [cell.replace(",", ".") for cell in cells] if self.decimal == "," else cells
            with contextlib.suppress(ValueError):
                return np.fromiter(map(float, [c or "nan" for c in plain] if "" in plain else plain), float)
        known: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self._one(row, cell)
        return np.array([known[cell] for cell in cells])

    def _one(self, row: int, cell: str) -> float:
        if cell.strip().lower() in self.blanks:
            return math.nan
        if self.decimal is None and ("," in cell or "." in cell) and is_number(cell):
            raise BadCell(
                row,
                "may have a decimal mark or one between thousands. Set the reader's decimal, as in "
                'reader = { decimal = "." }',
            )
        value = number(cell, self.decimal or ".")
        if value is not None:
            return value
        if is_number(cell):
            raise BadCell(row, f'is not a number with the decimal mark "{self.decimal}" that the others have')
        raise BadCell(row, f"is not a number. If it marks a missing value, list it: {_HOW}")
