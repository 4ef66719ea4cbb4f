"""The driver's memory does not grow with the ensemble: letkf on 2,000,000 variables, on two workers."""

import argparse
import subprocess
import time
from collections.abc import Iterator

import psutil

import daframework as daf
from evidence import Claim
from trials import _runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=int, default=2_000_000)


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    peaks = {}
    for members in (20, 80):
        settings = [
            f"model.size={options.size}",
            f"assimilator.members={members}",
            "assimilator.radius=4",
            "cycling.cycles=2",
        ]
        folder = _runs.fresh(options.work / str(members))
        process = _runs.start(
            "run", "lorenz96", *(f"--set={s}" for s in settings), "--workers", 2, "--out", folder
        )
        peaks[members] = _peak(process)
        summary = daf.summary(folder)
        found = f"{summary['status']} in {summary['seconds']['total']:.0f} s, {peaks[members]:.2f} GiB"
        yield Claim(f"{members} members, 2 cycles", "finishes", found, summary["status"] == "finished")
    yield Claim(
        "The driver's peak, 80 members over 20",
        "under 1.1",
        f"{peaks[80] / peaks[20]:.2f}",
        peaks[80] < 1.1 * peaks[20],
    )


def _peak(process: subprocess.Popen[bytes]) -> float:
    """In GiB, of the process alone: the system's own count would take in its workers."""
    peak, watched = 0, psutil.Process(process.pid)
    while process.poll() is None:
        peak = max(peak, watched.memory_info().rss)
        time.sleep(0.02)
    return peak / 2**30
