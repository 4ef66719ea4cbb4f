"""Text in whatever encoding and line ends it was saved with."""

import codecs
import io
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daf_common.compression import unpacked, unpacked_head
from daf_common.faults import UNREADABLE, cause_of, fault

LONGEST_LINE = 2**22  # characters
_BLOCK = 2**22  # characters
_SAMPLE = 512  # bytes that tell the encoding
_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF_8, _WINDOWS_1252 = "utf-8-sig", "daf-windows-1252"
_END_OF_FILE = "\x1a"  # DOS ends files with Ctrl-Z
_PLAIN = str.maketrans("−–‘’“”", "--''\"\"", f"{_END_OF_FILE}\ufeff\u200b")


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits and separators are the same in every legacy code page, so a wrong guess can only garble a name.
codecs.register_error(_WINDOWS_1252, _as_windows_1252)


def _encoding(head: bytes) -> str:
    head = head[:_SAMPLE]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros) and head.count(0) < 0.55 * len(head):
            return encoding
    return _UTF_8


def decoded(data: bytes, *, keep_bytes: bool = False) -> str:
    """Bytes that are not UTF-8 are taken for Windows-1252, or else kept as surrogates to be written back."""
    encoding, stray = _encoding(data), "surrogateescape" if keep_bytes else _WINDOWS_1252
    return data.decode(encoding, stray if encoding == _UTF_8 else "replace")


def plain(text: str) -> str:
    """With plain characters for typographic ones, and without those that cannot be seen or pad the end."""
    return unicodedata.normalize("NFKC", text).translate(_PLAIN).rstrip("\0")


def opening(path: Path, head: bytes) -> str:
    """The start of the text of the file that begins with `head`, for telling its format."""
    return decoded(unpacked_head(path, head))


def is_text(text: str) -> bool:
    return sum(c < "\t" or "\r" < c < _END_OF_FILE for c in text[:2000]) <= 2 + len(text[:2000]) // 100


def blocks(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Pairs of a line number and the text from there. Only the file's last line may lack its line end."""
    line = 1
    try:
        with unpacked(path) as stream:
            found = encoding or _encoding(stream.peek(_SAMPLE))
            errors = _WINDOWS_1252 if encoding is None and found == _UTF_8 else "strict"
            with io.TextIOWrapper(stream, found, errors) as file:
                while text := file.read(_BLOCK):
                    rest = file.readline(LONGEST_LINE)
                    if len(rest) == LONGEST_LINE:
                        cause = f"is longer than {LONGEST_LINE} characters"
                        raise fault(path, line + text.count("\n"), cause)
                    text += rest
                    yield line, text.removeprefix("\ufeff").removesuffix(_END_OF_FILE)
                    line += text.count("\n")
    except UnicodeError as error:
        cause = f"is not {getattr(error, 'encoding', encoding)} text, or is cut off"
        raise fault(path, None, cause) from None
    except UNREADABLE as error:
        raise fault(path, None, f"cannot be read: {cause_of(error)}") from None
