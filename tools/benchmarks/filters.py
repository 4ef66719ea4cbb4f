"""The ensemble filters on Lorenz-96 beside DAPPER. Parts: etkf, ensrf, enkf, letkf, 4000, 400000."""

import argparse
import concurrent.futures
import multiprocessing
from collections.abc import Iterator
from pathlib import Path

import evidence
from benchmarks import _dapper
from benchmarks._dapper import Pair, Setup
from evidence import Claim

_RADIUS = 14.56  # where DAPPER's Gaspari-Cohn taper for loc_rad = 4 reaches zero
_PAIRS = {
    "etkf": Pair(
        {"use": "etkf", "members": 24, "inflation": 1.013, "rotate": True},
        "EnKF",
        {"upd_a": "Sqrt", "N": 24, "infl": 1.013, "rot": True},
    ),
    "ensrf": Pair(
        {"use": "ensrf", "members": 28, "inflation": 1.02, "rotate": True},
        "EnKF",
        {"upd_a": "Serial", "N": 28, "infl": 1.02, "rot": True},
    ),
    "enkf": Pair(
        {"use": "enkf", "members": 40, "inflation": 1.06}, "EnKF", {"upd_a": "PertObs", "N": 40, "infl": 1.06}
    ),
    "letkf": Pair(
        {"use": "letkf", "members": 7, "radius": _RADIUS, "inflation": 1.04, "rotate": True},
        "LETKF",
        {"N": 7, "loc_rad": 4, "infl": 1.04, "rot": True},
    ),
}
_TIMES = {"etkf": 5, "letkf": 10}
_LARGE = Pair(
    {"use": "letkf", "members": 20, "radius": _RADIUS, "inflation": 1.02},
    "LETKF",
    {"N": 20, "loc_rad": 4, "infl": 1.02},
)


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for name, pair in _PAIRS.items():
        if evidence.wanted(options, name):
            yield from _dapper.compare(options, name, pair, Setup(), margin=0.01, times=_TIMES.get(name))
    if evidence.wanted(options, "4000"):
        their = _dapper.theirs(_LARGE, Setup(size=4000, cycles=20, spinup=0), options.work, [1])
        # Our run is longer because a solve is cheapest while the spread is still small.
        our = _dapper.ours(_LARGE.ours, Setup(size=4000, cycles=300, spinup=0), options.work, [1])
        yield _dapper.speed("letkf, 4,000 variables", our, their, 25)
    if evidence.wanted(options, "400000"):
        (small, _), (large, memory) = (_alone(size, options.work) for size in (40_000, 400_000))
        found = f"{large.seconds / small.seconds:.1f}×: {large.seconds:.2f} s against {small.seconds:.3f}"
        found += f" (processor time {large.processor_seconds:.2f} against {small.processor_seconds:.3f})"
        name = "letkf, 400,000 variables"
        yield Claim(
            f"{name}: a cycle over one at 40,000",
            "linear: under 12×",
            found,
            large.seconds < 12 * small.seconds,
        )
        yield Claim(f"{name}: peak memory", "under 1.5 GiB", f"{memory:.2f} GiB", memory < 1.5)


def _alone(size: int, work: Path) -> tuple[_dapper.Score, float]:
    """A run's score and peak memory in GiB, from a process that does nothing else."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, size, work).result()


def _measure(size: int, work: Path) -> tuple[_dapper.Score, float]:
    _dapper.ours(_LARGE.ours, Setup(cycles=2, spinup=0), work, [1])
    score = _dapper.run_once(Setup(size=size, cycles=10, spinup=0).experiment(_LARGE.ours, 1), work)
    return score, evidence.peak_memory() / 2**30
