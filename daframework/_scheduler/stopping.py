"""Clean stops, on Ctrl-C, SIGTERM or a time limit."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

_GRACE = 3.0  # s that a stop waits for the end of a cycle or a checkpoint, before it drops the window


class Stopped(KeyboardInterrupt):
    """The run stopped where it can be resumed."""


_listening: list["Stopper"] = []


def check() -> None:
    """`Stopper.check` for work deep within a task, if it runs in the process that takes the signals."""
    for stopper in _listening:
        stopper.check()


class Stopper:
    def __init__(self, time_limit: float | None) -> None:
        self._due = math.inf if time_limit is None else time.monotonic() + time_limit
        self.cause = "the time limit was reached"

    @property
    def wanted(self) -> bool:
        return time.monotonic() >= self._due

    def check(self) -> None:
        """For places within a window, from which the work since the last checkpoint is lost."""
        if time.monotonic() >= self._due + _GRACE:
            raise Stopped(self.cause)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """The first signal asks for a stop. A second one forces it."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        signalled = False

        def handle(number: int, frame: Any) -> None:
            nonlocal signalled
            if signalled:
                raise KeyboardInterrupt("interrupted twice")
            signalled, self._due = True, min(self._due, time.monotonic())
            if os.isatty(2):
                os.write(2, b"\rStopping at the next checkpoint; Ctrl-C again stops at once.\r")
            self.cause = "interrupted" if number == signal.SIGINT else "terminated"

        before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
        _listening.append(self)
        try:
            yield
        finally:
            _listening.remove(self)
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
