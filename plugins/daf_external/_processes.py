"""Runs a command under a keeper, which lets no process outlive it."""

import atexit
import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import daframework as daf

LOG, STDIN, STDOUT = "log", "stdin", "stdout"


class _Keeper:
    def __init__(self) -> None:
        # In a session of its own, a first Ctrl-C does not fail the members that the run still waits for.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-I", "-S", Path(__file__).with_name("_keeper.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()
        return self.listen()

    def listen(self) -> dict[str, Any]:
        """The next answer, which is empty if the keeper has ended."""
        return json.loads(self._process.stdout.readline() or "{}")

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()
        self._process.wait()
        self._process.stdout.close()


_idle: list[_Keeper] = []  # reused, since starting Python takes longer than many programs do
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


def execute(
    command: Sequence[str], folder: Path, environment: Mapping[str, str], limit: float | None, capture: bool
) -> None:
    """Run a command in a folder, and raise `RunError` unless it ends well within `limit` seconds.

    What it prints is added to the file `LOG`; with `capture`, its standard output goes to `STDOUT`.
    """
    request = {
        "command": list(command),
        "folder": str(folder),
        "environment": {**os.environ, "PWD": str(folder), **environment},
        "limit": limit,
        "stdin": str(folder / STDIN) if (folder / STDIN).exists() else os.devnull,
        "stdout": str(folder / (STDOUT if capture else LOG)),
        "stderr": str(folder / LOG),
    }
    answer = _outcome(request)
    if "refused" in answer:
        raise daf.InputError(f'[model] command: "{command[0]}" cannot be started: {answer["refused"]}')
    if "status" not in answer:
        raise daf.RunError("was ended from outside")
    if (status := answer["status"]) is None:
        raise daf.RunError(f"passed its time limit of {limit:g} s")
    if status < 0:
        raise daf.RunError(f"was killed by signal {-status} ({signal.strsignal(-status)})")
    if status > 0:
        raise daf.RunError(f"ended with status {status}")


def _outcome(request: Mapping[str, Any]) -> dict[str, Any]:
    while True:
        try:
            keeper, fresh = _idle.pop(), False
        except IndexError:
            keeper, fresh = _Keeper(), True
        first = last = {}
        try:
            first = keeper.ask(request)
            last = keeper.listen() if "started" in first else first
            if first and not last:  # the keeper itself was killed
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(first["started"], signal.SIGKILL)
        finally:
            if last:
                _idle.append(keeper)
            else:
                keeper.close()
        if first or fresh:  # otherwise it had been idle for too long, and had ended
            return last
