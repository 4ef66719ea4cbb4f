"""Text with places such as `{{ rate }}`, which are filled with numbers. Nothing in it is evaluated."""

import datetime
import difflib
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import daframework as daf
from daf_common.text import decoded

TIMES = ("start", "stop")
_PLACE = re.compile(r"\{\{ *([A-Za-z_]\w*)(?:\[(\d{1,12})\])?(?::([^{}\n]{1,80}))? *\}\}")
_NUMBER_FORMAT = re.compile(r"[<>^]?[-+ ]?#?0?\d{0,3}(\.\d{1,2})?[deEfFgG]?")
_LARGEST = 2**24  # bytes of a template or a namelist
_EPOCH = datetime.datetime(1970, 1, 1)


def read_text(path: Path, largest: int = _LARGEST) -> str:
    """A file's text. Line ends, and bytes that are not UTF-8, survive being written back."""
    if path.stat().st_size > largest:
        raise daf.InputError(f"{path.name} has more than {largest:,} bytes")
    text = decoded(path.read_bytes(), keep_bytes=True)
    if "\0" in text:
        raise daf.InputError(f"{path.name} is not a text file")
    return text


def line_of(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def number(value: float) -> str:
    """The shortest text that reads back exactly. A whole number has no point, as an integer needs."""
    return repr(float(value)).removesuffix(".0")


class _Place(NamedTuple):
    name: str
    item: int | None
    form: str

    def filled(self, values: Mapping[str, Any]) -> str:
        numbers = np.ravel(values[self.name])
        chosen = numbers if self.item is None else numbers[self.item : self.item + 1]
        return " ".join(map(self._formatted, chosen.tolist()))

    def _formatted(self, value: float) -> str:
        if not self.form:
            return number(value)
        if "%" in self.form:
            return (_EPOCH + datetime.timedelta(seconds=value)).strftime(self.form)
        return format(round(value) if self.form.endswith("d") else float(value), self.form)


class Template:
    """`shapes` has the names that may be used, and `source` says in messages where the text is from."""

    def __init__(self, text: str, shapes: Mapping[str, tuple[int, ...]], source: str) -> None:
        self._pieces: list[str | _Place] = []
        done = 0
        for opening in re.finditer(r"\{\{(?= *[A-Za-z_])", text):
            match = _PLACE.match(text, opening.start())
            try:
                if not match:
                    raise ValueError("a place is written {{ name }}, {{ name[0] }} or {{ name:.6f }}")
                self._pieces += [text[done : match.start()], _place(match, shapes)]
            except ValueError as error:
                line = f", line {line_of(text, opening.start())}" if "\n" in text else ""
                raise daf.InputError(f"{source}{line}: {error}") from None
            done = match.end()
        self._pieces.append(text[done:])
        self.names = {piece.name for piece in self._pieces if isinstance(piece, _Place)}

    def filled(self, values: Mapping[str, Any]) -> str:
        return "".join(piece if isinstance(piece, str) else piece.filled(values) for piece in self._pieces)


def _place(match: re.Match[str], shapes: Mapping[str, tuple[int, ...]]) -> _Place:
    place = _Place(match[1], int(match[2]) if match[2] else None, (match[3] or "").rstrip())
    if place.name not in shapes:
        close = difflib.get_close_matches(place.name, shapes, n=1)
        hint = f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(shapes)}."
        raise ValueError(f'nothing is named "{place.name}". {hint}')
    if (place.item or 0) >= (size := math.prod(shapes[place.name])):
        raise ValueError(f'{match[0]} is beyond the {size} values of "{place.name}", which count from 0')
    if not (place.name in TIMES if "%" in place.form else _NUMBER_FORMAT.fullmatch(place.form)):
        raise ValueError(f"{match[0]} needs a format such as 12.6f, .8e or d; or for a time, %Y-%m-%d")
    place._replace(item=None).filled({place.name: 0.0})  # Python refuses a few more, such as .2d
    return place
