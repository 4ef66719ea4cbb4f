"""The same numbers on threads, on one worker, on two, and on a scheduler that was started separately."""

import argparse
import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from evidence import Claim
from trials import _runs

# Each is large enough that its work goes to the workers.
_CASES = {
    "letkf": [
        "lorenz96",
        "--set=model.size=60000",
        "--set=assimilator.members=20",
        "--set=cycling.cycles=4",
        "--set=execution.resident=true",
    ],
    "a user's stochastic model": [
        *_runs.CASES["stochastic model"],
        "--set=cycling.cycles=10",
        "--set=execution.resident=true",
    ],
    "many columns": ["subgrid"],
}


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    with _separate_cluster(options.work / "scheduler.json") as address:
        places = {
            "1 worker": ["--workers", 1],
            "2 workers": ["--workers", 2],
            "a scheduler": ["--scheduler", address],
        }
        for name, words in _CASES.items():
            _runs.finish("run", *words, "--out", _runs.fresh(options.work / "threads"))
            for place, flags in places.items():
                _runs.finish("run", *words, *flags, "--out", _runs.fresh(options.work / "other"))
                differing = _runs.differences(options.work / "threads", options.work / "other")
                yield Claim(
                    f"{name} on {place}",
                    "as on threads",
                    ", ".join(differing) or "bit-identical",
                    not differing,
                )


@contextlib.contextmanager
def _separate_cluster(record: Path) -> Iterator[str]:
    record.unlink(missing_ok=True)
    loopback = [
        "--host",
        "127.0.0.1",
        "--protocol",
        "tcp://",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    started = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, "--scheduler-file", record, *loopback],
            stderr=subprocess.DEVNULL,
        )
        for words in (["scheduler", "--port", "0"], ["worker", "--nthreads", "2", "--no-nanny"])
    ]
    try:
        while not (record.exists() and record.read_text().endswith("}")):
            if started[0].poll() is not None:
                raise SystemExit("dask scheduler did not start")
            time.sleep(0.2)
        yield json.loads(record.read_text())["address"]
    finally:
        for process in started:
            process.kill()
            process.wait()
