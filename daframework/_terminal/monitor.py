"""Follows a run by reading its store."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.live import Live
from rich.spinner import Spinner

from daframework._errors import InputError
from daframework._store.snapshot import Snapshot
from daframework._terminal import view
from daframework._terminal.text import console

_POLL = 0.25  # s
_LOG_INTERVALS = (5.0, 600.0)  # s between lines of a log: a tenth of the time so far, within these


def follow(look: Callable[[], Snapshot | None], ended: threading.Event, *, own: bool) -> Snapshot | None:
    """Show what `look` finds until `ended` is set; or, if the run is not our `own`, until it stops."""
    screen, began, shown, logged = console(), time.monotonic(), None, -1e9
    waiting = Spinner("dots", "Starting: reading the observations, and compiling what has not run before")
    live = Live(waiting, console=screen, auto_refresh=False, transient=own) if screen.is_terminal else None
    with live or contextlib.nullcontext():
        while True:
            snapshot, now = look(), time.monotonic()
            over = snapshot is not None and snapshot.status != "running"
            key = snapshot and (snapshot.progress["updated"], over, screen.size)
            if snapshot and key != shown:
                if live:
                    live.update(view.frame(snapshot, *screen.size), refresh=True)
                    shown = key
                elif (over and not own) or (not over and now - logged > _log_interval(now - began)):
                    print(view.log_line(snapshot), flush=True)
                    shown, logged = key, now
            elif live and not snapshot:
                live.refresh()
            if (over and not own) or ended.wait(_POLL):
                return snapshot


def _log_interval(elapsed: float) -> float:
    return min(max(elapsed / 10, _LOG_INTERVALS[0]), _LOG_INTERVALS[1])


@contextlib.contextmanager
def watching(folder: Path) -> Iterator[None]:
    """Show the run that this process is about to write."""
    ended = threading.Event()

    def look() -> Snapshot | None:
        with contextlib.suppress(InputError):
            snapshot = Snapshot(folder)
            return snapshot if snapshot.progress["writer"][1] == os.getpid() else None
        return None

    def show() -> None:
        with contextlib.suppress(OSError, InputError):  # a closed terminal must not end a run
            follow(look, ended, own=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
