"""The limited-area model's time beside the supercell model's, and the memory that more runs take.

Parts for --only: model, memory.
"""

import shutil
import subprocess
import sys
import time

import daframework as daf
from evidence import Claim, wanted
from reproductions.supercell.storm import advance, with_bubble
from reproductions.trigger.running import advanced, started

RUNS = 100, 400
COPIES = 10  # of a rain field as float32: the state, and predictions and statistics in float64
PEAK = """
import evidence, sys, daframework as daf
settings = {"assimilator.members": int(sys.argv[2]), "cycling.stop": "2002-05-15T19:05:00Z"}
settings["observations.radar.likelihood"] = {"use": "neighbourhood"}
daf.run(daf.Experiment.load("trigger", settings), sys.argv[1])
print(evidence.peak_memory())
"""


def claims(options):
    if wanted(options, "model"):
        yield from speed()
    if wanted(options, "memory"):
        yield memory(options.work)


def speed():
    """Each model is charged for its longest step, so one that has to shorten it pays for that."""
    ours, storm = daf.Model.use("limited-area", step=60), daf.Model.use("supercell", step=12)
    front, bubble = started(ours), with_bubble(storm)
    runs = (
        lambda: advanced(ours, front, 4 * 3600.0, trigger_offset=-1.5),
        lambda: advance(storm, bubble, 2 * 3600.0),
    )
    seconds = [min(times) for times in zip(*([timed(run) for run in runs] for _ in range(3)), strict=True)]
    own = seconds[0] / (ours.fields["theta"].size * 4 * 3600 / ours.step)
    peer = seconds[1] / (storm.fields["theta"].size * 2 * 3600 / storm.step)
    found = f"{1e9 * own:.0f} ns against {1e9 * peer:.0f} ns: {own / peer:.2f}×"
    yield Claim("Time for a cell and a step", "at most 1.5× the supercell model's", found, own <= 1.5 * peer)
    found = f"{seconds[0]:.1f} s a run, so {1000 * seconds[0] / 120:.0f} min by extrapolation"
    yield Claim("1,000 runs on two cores", "about 30 min", found, None)


def timed(run):
    began = time.process_time()
    run()
    return time.process_time() - began


def memory(work):
    """Runs of five minutes, since memory does not depend on their length. The first fills numba's cache."""
    peaks = []
    for runs in (40, *RUNS):
        shutil.rmtree(work / "memory", ignore_errors=True)
        command = [sys.executable, "-c", PEAK, work / "memory", str(runs)]
        peaks.append(int(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1]))
    fields = daf.Model.use("limited-area").fields
    rain, state = 4 * fields["precipitation"].size, 4 * sum(field.size for field in fields.values())
    growth = (peaks[2] - peaks[1]) / (RUNS[1] - RUNS[0])
    found = (
        f"{growth / 1e3:.0f} kB, where a state takes {state / 1e3:.0f} kB; peak {peaks[2] / 2**20:.0f} MiB"
    )
    target = f"under {COPIES} copies of its rain field of {rain / 1e3:.1f} kB"
    return Claim("Memory for each further run", target, found, growth < COPIES * rain)
