"""Nothing grows over a million cycles of Lorenz-96."""

import argparse
import json
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from evidence import Claim
from trials import _runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cycles", type=int, default=1_000_000)


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    short, long = _runs.fresh(options.work / "short"), _runs.fresh(options.work / "long")
    _runs.finish("run", "lorenz96", "--out", short)
    process = _runs.start("run", "lorenz96", f"--set=cycling.cycles={options.cycles}", "--out", long)
    watched, commits, memory = psutil.Process(process.pid), {}, []
    while process.poll() is None:
        if (long / "zarr.json").exists():
            progress = json.loads((long / "zarr.json").read_bytes())["attributes"]["progress"]
            commits[progress["cycles"]] = progress["seconds"]["total"]
            memory.append((progress["cycles"], watched.memory_info().rss))
        time.sleep(0.25)
    done, seconds = np.array(sorted(commits.items())).T
    start, tenth = done[done > 0][0], options.cycles / 10  # loading the kernels is not a cycle's cost
    spans = [(start, tenth), (9 * tenth, done[-1])]
    pace = [1e6 * np.diff(np.interp(span, done, seconds)).item() / (span[1] - span[0]) for span in spans]
    peaks = [max(rss for at, rss in memory if low <= at <= high and rss) / 2**20 for low, high in spans]
    for name, (first, last), unit in (("Time per cycle", pace, "µs"), ("Peak memory", peaks, "MiB")):
        yield Claim(
            f"{name}, first and last tenth",
            "within 10%",
            f"{first:.0f} and {last:.0f} {unit}",
            abs(last / first - 1) < 0.1,
        )

    files = [path for path in long.rglob("*") if path.is_file()]
    size = sum(path.stat().st_size for path in files) / 2**30
    yield Claim(
        "Files",
        "under one for 200 cycles",
        f"{len(files):,} files, {size:.1f} GiB",
        len(files) < max(200, options.cycles / 200),
    )
    kept = (
        sum(path.stat().st_size for path in files if "members" in path.parts and "time" not in path.parts)
        / 2**20
    )
    yield Claim(
        "Full ensembles on disk", "256 MiB, and the chunks at its ends", f"{kept:.0f} MiB", kept < 266
    )
    for command in ("summary", "watch"):
        times = [min(_seconds(command, folder) for _ in range(5)) for folder in (short, long)]
        found = f"{times[1]:.2f} s against {times[0]:.2f}"
        yield Claim(f"`daf {command}`, long and short run", "within 25%", found, times[1] < 1.25 * times[0])


def _seconds(command: str, folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _runs.finish(command, folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
