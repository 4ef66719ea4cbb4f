"""The global model and its LETKF cycle at the paper's size, beside SPEEDY with Miyoshi's LETKF in Fortran.

The Fortran times were taken on one core of an AMD EPYC whose dgemm rate is 77 GFLOP/s. Parts: model, cycle.
"""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np

import daframework as daf
import evidence
from evidence import Claim

DAY = 86400.0
FORTRAN_DAY, FORTRAN_ANALYSIS, FORTRAN_CYCLE = 0.23, 3.8, 6.5  # s
WARM_UP, CYCLES = 4, 24

# The cores are chosen before any library counts them. The first cycles compile, and are not timed.
# The time of a resume of one cycle, which also plans the neighbours, is taken from that of a long one.
CHILD = """
import json, os, sys, evidence
folder, cores, warm_up, cycles = sys.argv[1], *map(int, sys.argv[2:])
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
import daframework as daf
settings = {"model.spinup": "10d", "cycling.cycles": warm_up, "cycling.spinup": 0}
daf.run(daf.Experiment.load("global", settings), folder)
first, second, third = (
    daf.summary(daf.resume(folder, cycles=warm_up + more))["seconds"] for more in (1, 2, cycles + 3)
)
each = {name: (third[name] - 2 * second[name] + first[name]) / cycles for name in first}
memory = evidence.peak_memory() / 2**30
print(json.dumps({"memory": memory, **each}))
"""


def claims(options):
    yield Claim(
        "dgemm on one core",
        "77 GFLOP/s where the Fortran was timed",
        f"{evidence.dgemm_rate():.0f} GFLOP/s",
        None,
    )
    if evidence.wanted(options, "model"):
        yield faster("A simulated day, T30", simulated_day(), FORTRAN_DAY, 2)
    if evidence.wanted(options, "cycle"):
        yield from cycles(options)


def faster(claim, ours, theirs, factor):
    return Claim(
        claim,
        f"{factor}× the Fortran's {theirs} s",
        f"{ours:.3f} s, {theirs / ours:.1f}×",
        theirs >= factor * ours,
    )


def simulated_day():
    model, rng = daf.Model.use("global-atmosphere", spinup="30d"), np.random.default_rng(1)
    parameters = {name: np.array([parameter.default]) for name, parameter in model.parameters.items()}
    state, times = model.initial_state(parameters, 0.0, 1, rng), []
    for day in range(0, 50, 10):
        began = time.process_time()
        state = model.advance(state, parameters, day * DAY, (day + 10) * DAY, rng)
        times.append((time.process_time() - began) / 10)
    return np.median(times)


def cycles(options):
    if not hasattr(os, "sched_setaffinity"):
        yield Claim("A cycle on one core", "", "skipped: this system cannot keep a process to one core", None)
        return
    one = seconds_a_cycle(options, cores=1)
    yield faster(
        "An analysis: 20 members, 33,408 observations, one core", one["analysis"], FORTRAN_ANALYSIS, 8
    )
    yield faster("A whole cycle, with nature run and storage, one core", one["total"], FORTRAN_CYCLE, 5)
    memory = one["memory"]
    if len(os.sched_getaffinity(0)) > 1:
        two = seconds_a_cycle(options, cores=2)
        gain, memory = one["total"] / two["total"], max(memory, two["memory"])
        yield Claim("Two cores against one", "1.7×", f"{two['total']:.3f} s, {gain:.2f}×", gain >= 1.7)
    yield Claim("Peak memory", "under 2 GiB", f"{memory:.2f} GiB", memory < 2)


def seconds_a_cycle(options, cores):
    folder = options.work / f"cores-{cores}"
    shutil.rmtree(folder, ignore_errors=True)
    command = [sys.executable, "-c", CHILD, *map(str, (folder, cores, WARM_UP, CYCLES))]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)
