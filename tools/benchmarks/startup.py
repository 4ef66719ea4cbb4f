"""How long the command takes to start, and that a second run compiles nothing."""

import argparse
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator

from evidence import Claim

_CORE = "import numpy, numba, zarr, dask.array, xarray, rich.console, attrs"
_COUNTED_RUN = """
import sys, daframework as daf
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    daf.run(daf.Experiment.load("lorenz96", {"cycling.cycles": 5}), sys.argv[1])
print(sum(1 for _, seen in compiled.buffer if seen.is_start))
"""


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    ours, core = _seconds("-m", "daframework", "--help"), _seconds("-c", _CORE)
    found = f"{ours / core:.2f}: {ours * 1000:.0f} ms against {core * 1000:.0f}"
    yield Claim("`daf --help` over importing the core packages", "under 0.33", found, ours < core / 3)

    shutil.rmtree(options.work)
    environment, counts = {**os.environ, "NUMBA_CACHE_DIR": str(options.work / "cache")}, []
    for name in ("first", "second"):
        arguments = [sys.executable, "-c", _COUNTED_RUN, options.work / name]
        counts.append(int(subprocess.check_output(arguments, env=environment)))
    yield Claim(
        "Functions compiled by a first and a second run",
        "then none",
        f"{counts[0]} and {counts[1]}",
        counts[0] > counts[1] == 0,
    )


def _seconds(*arguments: str) -> float:
    times = []
    for _ in range(7):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - began)
    return min(times)
