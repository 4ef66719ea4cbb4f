"""Messages about a file: its name, the place in it, and the cause."""

import contextlib
import zlib
from collections.abc import Iterator
from pathlib import Path

import daframework as daf

UNREADABLE = (OSError, EOFError, zlib.error)  # from the disk, or from damaged compression


def fault(name: Path | str, line: int | None, cause: str) -> daf.InputError:
    """Without a name, it is for `blamed_on` to add."""
    place = f"{name}" if line is None else f"{name}, line {line}"
    return daf.InputError(f"{place}: {cause}" if place else cause)


def shown(cell: str) -> str:
    """A piece of a file, fit to be quoted in a message."""
    text = "".join(c if c.isprintable() else "?" for c in cell.strip()[:41])
    return f'"{text}"' if len(text) <= 40 else f'"{text[:40]}..."'


def cause_of(error: Exception) -> str:
    """What a library said, without the error's number and the path."""
    return str(getattr(error, "strerror", None) or error)


@contextlib.contextmanager
def blamed_on(name: Path | str) -> Iterator[None]:
    """Put a file's name before the faults that are found within, and make a failure to read it one."""
    try:
        yield
    except daf.InputError as error:
        raise fault(name, None, str(error)) from None
    except UNREADABLE as error:
        raise fault(name, None, f"cannot be read: {cause_of(error)}") from None
