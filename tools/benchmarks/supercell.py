"""The storm model's time beside CM1's, and the analysis's share and the memory of the example `supercell`.

Parts for --only: model, filter.
"""

import resource
import shutil
import subprocess
import sys
import time

import daframework as daf
from evidence import Claim, dgemm_rate, wanted
from reproductions.supercell.storm import advance, with_bubble

CM1_SECONDS = 20.0  # for the same two hours on one core, with gfortran -O3 -march=native
CM1_DGEMM = 77.0  # GFLOP/s of that core


def claims(options):
    if wanted(options, "model"):
        yield from model_alone()
    if wanted(options, "filter"):
        yield from whole_run(options.work / "supercell")


def model_alone():
    model = daf.Model.use("supercell")
    state, times = with_bubble(model), []
    advance(model, state, 12.0)  # compiles
    for _ in range(3):
        began = time.process_time()
        advance(model, state, 7200.0)
        times.append(time.process_time() - began)
    best = min(times)
    ours = f"{best:.1f} s, {CM1_SECONDS / best:.1f}× as fast"
    yield Claim(
        "Two simulated hours on one core", f"4× CM1's {CM1_SECONDS:.0f} s", ours, 4 * best <= CM1_SECONDS
    )
    yield Claim(
        "dgemm on one core",
        f"{CM1_DGEMM:.0f} GFLOP/s where CM1 was timed",
        f"{dgemm_rate():.0f} GFLOP/s",
        None,
    )


def whole_run(folder):
    """In a process of its own, so that the peak memory is the run's."""
    shutil.rmtree(folder, ignore_errors=True)
    script = "import sys, daframework; daframework.run('supercell', sys.argv[1])"
    subprocess.run([sys.executable, "-c", script, folder], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2 ** (
        30 if sys.platform == "darwin" else 20
    )
    seconds = daf.summary(folder)["seconds"]
    share = seconds["analysis"] / seconds["total"]
    ours = f"{share:.0%} of {seconds['total']:.0f} s"
    yield Claim("The analysis's share of the run", "< 25%", ours, share < 0.25)
    yield Claim("Peak memory", "< 2 GiB", f"{peak:.2f} GiB", peak < 2)
