"""Errors that are shown to users as one message."""

import contextlib
import difflib
import re
import sysconfig
import traceback
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

_CORE = str(Path(__file__).parent)
_MACHINERY = (_CORE, sysconfig.get_path("stdlib") + "/importlib", "<frozen ", "<attrs ")
_LIBRARY = re.compile(r"[/\\](site|dist)-packages[/\\](numpy|scipy|pandas|xarray|numba|netCDF4|dask)[/\\]")


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the file, the place and the cause."""


class RunError(RuntimeError):
    """A run cannot go on. What it had committed is intact."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that helps someone who wrote `word` where one of `choices` was expected."""
    known = sorted(choices)
    if close := difflib.get_close_matches(word, known, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def describe(error: BaseException) -> str:
    """An exception on one line, then the frames that are a plugin's and not ours."""
    if isinstance(error, InputError | RunError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    ours = [index for index, frame in enumerate(frames) if frame.filename.startswith(_CORE)]
    own = list(filter(_is_a_plugins, frames[ours[-1] + 1 if ours else 0 :])) or list(
        filter(_is_a_plugins, frames)
    )
    return "".join([f"{type(error).__name__}: {error}\n", *traceback.format_list(own)]).rstrip()


def _is_a_plugins(frame: traceback.FrameSummary) -> bool:
    return not frame.filename.startswith(_MACHINERY) and not _LIBRARY.search(frame.filename)


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of bad input, and count a plugin's exception as bad input."""
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        raise InputError(f"{place} {describe(error)}".strip()) from error


def require_unused(folder: str | Path | None, harmless: Collection[str] = ()) -> None:
    """Refuse to write into a folder that holds anything but files with the `harmless` names."""
    path = None if folder is None else Path(folder)
    if path and path.exists() and (not path.is_dir() or any(f.name not in harmless for f in path.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose another --out.")
