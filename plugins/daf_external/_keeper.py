"""A script that runs commands for its parent, one at a time, and ends whatever they started.

It is a process of its own because a run that is killed cannot tidy up: the keeper sees its input close, and
does so. Each request is a line of JSON, and gets two in answer: one when the program has started, and one
when it and all its descendants are gone. Only the standard library is imported, for a quick start.
"""

import contextlib
import ctypes
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

_IDLE = 2.0  # s without a request, after which the keeper ends
_GRACE = 1.0  # s between SIGTERM and SIGKILL, in which a launcher such as mpirun can end its remote ranks
_SET_DEATH_SIGNAL, _SET_SUBREAPER = 1, 36  # linux/prctl.h
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_PARENT = os.getppid()


def _prctl(option: int, value: int) -> None:
    if _LIBC:
        _LIBC.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _answer(**message: Any) -> None:
    with contextlib.suppress(BrokenPipeError):  # the closed input says the same
        os.write(1, json.dumps(message).encode() + b"\n")


def _start(request: dict[str, Any]) -> subprocess.Popen[bytes]:
    with contextlib.ExitStack() as files:
        return subprocess.Popen(
            request["command"],
            cwd=request["folder"],
            env=request["environment"],
            stdin=files.enter_context(Path(request["stdin"]).open("rb")),
            stdout=files.enter_context(Path(request["stdout"]).open("ab")),
            stderr=files.enter_context(Path(request["stderr"]).open("ab")),
            start_new_session=True,
            preexec_fn=lambda: _prctl(_SET_DEATH_SIGNAL, signal.SIGKILL),
        )


def _wait(program: subprocess.Popen[bytes], limit: float | None, signals: int) -> str:
    """Why the waiting ended: "ended", "late" or "abandoned"."""
    due = time.monotonic() + (limit or float("inf"))
    while program.poll() is None:
        left = due - time.monotonic()
        if left <= 0:
            return "late"
        ready = select.select([0, signals], [], [], min(left, 1.0))[0]
        # A forked copy of the parent may hold our input open after the parent has died.
        if 0 in ready or os.getppid() != _PARENT or (ready and _told_to_stop(signals)):
            return "abandoned"
    return "ended"


def _told_to_stop(signals: int) -> bool:
    return any(number != signal.SIGCHLD for number in os.read(signals, 4096))


def _signal_group(program: subprocess.Popen[bytes], number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(program.pid, number)


def _children() -> list[int]:
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if int(path.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(path.parent.name))
    return found


def _end(program: subprocess.Popen[bytes]) -> None:
    """End a program's process group, and then those that left it, which Linux hands to us as orphans."""
    if program.poll() is None:
        _signal_group(program, signal.SIGTERM)
        with contextlib.suppress(subprocess.TimeoutExpired):
            program.wait(_GRACE)
    _signal_group(program, signal.SIGKILL)
    program.wait()
    with contextlib.suppress(ChildProcessError, PermissionError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for child in _children():
                    os.kill(child, signal.SIGKILL)
                time.sleep(0.002)


def _serve() -> None:
    _prctl(_SET_SUBREAPER, 1)
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *unused: None)
    patience = None  # the first request is sure to come
    while select.select([0], [], [], patience)[0] and (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        request, patience = json.loads(line), _IDLE
        try:
            program = _start(request)
        except (OSError, ValueError) as error:
            _answer(refused=getattr(error, "strerror", None) or str(error))
            continue
        try:
            _answer(started=program.pid)
            outcome = _wait(program, request["limit"], signals)
        finally:
            _end(program)
        if outcome == "abandoned":
            shutil.rmtree(request["folder"], ignore_errors=True)
            return
        _answer(status=None if outcome == "late" else program.returncode)


if __name__ == "__main__":
    _serve()
