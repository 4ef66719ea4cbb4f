"""The cloud column's time beside the authors' Fortran, and the smoother and the sampler beside their peers.

Parts for --only: model, smoother, sampler.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np

from evidence import Claim, dgemm_rate, wanted
from reproductions.column import storm

FORTRAN_MILLISECONDS = 90.0  # for the same run on one core, with gfortran -O3 -march=native
FORTRAN_DGEMM = 77.0  # GFLOP/s of that core
DRAWS = 512


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if wanted(options, "model"):
        yield from model_alone()
    if wanted(options, "smoother"):
        from benchmarks import _smoother

        yield from _smoother.claims(options)
    if wanted(options, "sampler"):
        from benchmarks import _sampler

        yield from _sampler.claims(options)


def model_alone() -> Iterator[Claim]:
    draws = np.random.default_rng(0).uniform(*storm.bounds(), (DRAWS, len(storm.PARAMETERS)))
    storm.outputs(draws[:1])  # compiles
    times = []
    for _ in range(5):
        began = time.process_time()
        storm.outputs(draws)
        times.append(1e3 * (time.process_time() - began) / DRAWS)
    ours = float(np.median(times))
    yield Claim(
        "A three-hour run with radiation at six times, on one core",
        f"15× the Fortran's {FORTRAN_MILLISECONDS:.0f} ms",
        f"{ours:.2f} ms, {FORTRAN_MILLISECONDS / ours:.0f}× as fast",
        15 * ours <= FORTRAN_MILLISECONDS,
    )
    yield Claim(
        "dgemm on one core",
        f"{FORTRAN_DGEMM:.0f} GFLOP/s beside the Fortran",
        f"{dgemm_rate():.0f} GFLOP/s",
        None,
    )
