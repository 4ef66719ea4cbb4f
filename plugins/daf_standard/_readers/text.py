"""Text files in whatever encoding and line ends they were saved with, read in blocks of whole lines."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import daframework as daf

LONGEST_LINE = 2**22  # characters
_BLOCK = 2**22
_GZIP = b"\x1f\x8b"
_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits and separators are the same in every legacy code page, so a wrong guess can only garble a name.
codecs.register_error("daf-windows-1252", _as_windows_1252)


def fault(path: Path, line: int | None, cause: str) -> daf.InputError:
    return daf.InputError(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


def shown(cell: str) -> str:
    """A piece of a file, fit to be quoted in a message."""
    text = "".join(c if c.isprintable() else "?" for c in cell.strip()[:41])
    return f'"{text}"' if len(text) <= 40 else f'"{text[:40]}..."'


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros) and head.count(0) < 0.55 * len(head):
            return encoding
    return "utf-8-sig"


def opening(head: bytes) -> str:
    """The text of a file's first bytes, for telling its format."""
    if head.startswith(_GZIP):
        with contextlib.suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, 2**16)
    return head.decode(_encoding(head[:512]), "replace")


def is_text(text: str) -> bool:
    return sum(c < "\t" or "\r" < c < "\x1a" for c in text[:2000]) <= 2 + len(text[:2000]) // 100


def blocks(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Pairs of a line number and the text from there. Only the file's last line may lack its line end."""
    line = 1
    try:
        with _opened(path, encoding) as file:
            while text := file.read(_BLOCK):
                rest = file.readline(LONGEST_LINE)
                if len(rest) == LONGEST_LINE:
                    raise fault(path, line + text.count("\n"), f"is longer than {LONGEST_LINE} characters")
                text += rest
                yield line, text.removeprefix("\ufeff").removesuffix("\x1a")  # DOS ends files with Ctrl-Z
                line += text.count("\n")
    except UnicodeError as error:
        cause = f"is not {getattr(error, 'encoding', encoding)} text, or is cut off"
        raise fault(path, None, cause) from None
    except (OSError, EOFError, zlib.error) as error:
        raise fault(path, None, f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


@contextlib.contextmanager
def _opened(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    with path.open("rb") as raw:
        source: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
        found = encoding or _encoding(source.peek(512)[:512])
        errors = "daf-windows-1252" if encoding is None and found == "utf-8-sig" else "strict"
        with io.TextIOWrapper(source, found, errors) as file:
            yield file
