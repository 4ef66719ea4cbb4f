"""kill -9 at random moments, with xarray and the monitor reading meanwhile.

Parts: filter, stochastic, sampler, columns.
"""

import argparse
import contextlib
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray

import daframework as daf
import evidence
from evidence import Claim
from trials import _runs

_PARTS = dict(zip(("filter", "stochastic", "sampler", "columns"), _runs.CASES, strict=True))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kills", type=int, default=25, help="for each of the four experiments")


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    rng = np.random.default_rng(1)
    for part, name in _PARTS.items():
        if not evidence.wanted(options, part):
            continue
        straight, words = _runs.fresh(options.work / f"{part}-straight"), _runs.CASES[name]
        _runs.finish("run", *words, "--out", straight)
        seconds = daf.summary(straight)["seconds"]["total"]
        kills, reads, torn, differing, rounds = 0, 0, 0, [], 0
        while kills < options.kills:  # a run that ends before all its kills is followed by another
            folder, rounds, status = _runs.fresh(options.work / f"{part}-killed"), rounds + 1, -1
            while status:
                record = folder / "zarr.json"
                before = record.stat().st_mtime_ns if record.exists() else None
                process = _runs.start(*(["resume", folder] if before else ["run", *words, "--out", folder]))
                if kills < options.kills:
                    whole = _read_until_killed(
                        process, folder, before, rng.uniform(0, max(3.0, 2 * seconds / options.kills))
                    )
                    reads, torn = reads + len(whole), torn + whole.count(False)
                status = process.wait()
                if status > 0:
                    raise SystemExit(f"{name}: a resume exited with {status}")
                kills += status < 0
            differing += _runs.differences(straight, folder)
        found = f"{kills} kills in {rounds} runs; differing: {', '.join(differing) or 'nothing'}"
        yield Claim(f"{name}: killed and resumed", "bit-identical", found, not differing)
        yield Claim(
            f"{name}: read meanwhile", "never half a cycle", f"{torn} of {reads} reads torn", not torn
        )


def _read_until_killed(
    process: subprocess.Popen[bytes], folder: Path, before: int | None, delay: float
) -> list[bool]:
    """The delay counts from the first commit, so that kills fall on the work and not on Python's start."""
    record, whole = folder / "zarr.json", []
    while process.poll() is None and (record.stat().st_mtime_ns if record.exists() else None) == before:
        time.sleep(0.01)
    deadline = time.monotonic() + delay
    while (left := deadline - time.monotonic()) > 0.5:
        whole.append(_is_whole(folder))
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(max(0.0, min(0.4, deadline - time.monotonic())))
    time.sleep(max(0.0, left))
    process.kill()
    process.wait()
    return [*whole, _is_whole(folder)]


def _is_whole(folder: Path) -> bool:
    cycles = daf.summary(folder)["cycles"]
    if not cycles:
        return True
    groups = [
        xarray.open_zarr(folder, group=group, chunks=None) for group in ("analysis/mean", "forecast/spread")
    ]
    last = [values[-1].values for group in groups for values in (group["time"], *group.data_vars.values())]
    return min(group.sizes["time"] for group in groups) >= cycles and all(np.isfinite(v).all() for v in last)
