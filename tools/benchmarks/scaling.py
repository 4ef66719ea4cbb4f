"""Two workers against one, and what the framework itself costs. Parts: global, supercell."""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import daframework as daf
import evidence
from evidence import Claim

# The cycles after which timing starts and ends: the first hold the spin-up, or as yet no storm.
_CYCLES = {"global": (2, 33), "supercell": (4, 9)}


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for name, (first, last) in _CYCLES.items():
        if not evidence.wanted(options, name):
            continue
        shutil.rmtree(start := options.work / name, ignore_errors=True)
        daf.run(daf.Experiment.load(name, {"cycling.stop": None, "cycling.cycles": first}), start)
        one, two, alone = (_under_way(start, first, last, workers) for workers in (1, 2, None))
        found = f"{one['total'] / two['total']:.2f}×: {two['total']:.1f} s against {one['total']:.1f}"
        yield Claim(f"{name}: two workers over one", "1.7×", found, one["total"] > 1.7 * two["total"])
        found = f"{one['total'] / alone['total']:.2f}×: {alone['total']:.1f} s"
        yield Claim(f"{name}: two threads over one worker", "", found, None)
        own = 1 - (two["forecast"] + two["analysis"] + two["observations"]) / two["total"]
        sending = max(0.0, 1 - (alone["forecast"] + alone["analysis"]) / (two["forecast"] + two["analysis"]))
        found = f"storage and bookkeeping {own:.0%}; workers slower than threads by {sending:.0%}"
        yield Claim(
            f"{name}: scheduling, storage and monitor", "under 10%", found, own + sending * (1 - own) < 0.1
        )


def _under_way(start: Path, first: int, last: int, workers: int | None) -> dict[str, float]:
    """The seconds of further cycles, less those of the first, in which workers load their kernels."""
    short, long = (_resumed(start, cycles, workers) for cycles in (first + 1, last))
    return {name: long[name] - short[name] for name in long}


def _resumed(start: Path, cycles: int, workers: int | None) -> dict[str, float]:
    """The seconds that further cycles take. One worker is held to one core, driver and all."""
    shutil.rmtree(folder := start.with_name(f"{start.name}-{workers}"), ignore_errors=True)
    shutil.copytree(start, folder)
    words = [
        "resume",
        str(folder),
        "--cycles",
        str(cycles),
        *(["--workers", str(workers)] if workers else []),
    ]
    cores = sorted(os.sched_getaffinity(0))[: workers or 2]
    subprocess.run(
        [sys.executable, "-m", "daframework", *words],
        check=True,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    before, after = (daf.summary(run)["seconds"] for run in (start, folder))
    return {name: after[name] - before[name] for name in after}
