"""Adaptive inflation against the best fixed one, for `letkf` on Lorenz-96. Part: adaptive."""

import argparse
import statistics
from collections.abc import Iterator

import daframework as daf
import evidence
from evidence import Claim
from reproductions.methods._runs import scored_run

_SEEDS = range(1, 21)
_SWEEP = (1.02, 1.03, 1.04, 1.06)
_DIVERGED = 0.3  # RMSE: what fifty cycles at the climate's 3.6 add to the usual 0.21


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if not evidence.wanted(options, "adaptive"):
        return

    def rmse(inflation: float | str, seed: int) -> float:
        settings = {"assimilator.inflation": inflation, "seed": seed}
        folder = scored_run(options, f"inflation-{inflation}-{seed}", "lorenz96", settings)
        return daf.summary(folder)["state"]["x"]["analysis_rmse"]

    medians, diverged = {}, {}
    for inflation in (*_SWEEP, "adaptive"):
        scores = [rmse(inflation, seed) for seed in _SEEDS]
        medians[inflation], diverged[inflation] = (
            statistics.median(scores),
            sum(s > _DIVERGED for s in scores),
        )
        found = f"{medians[inflation]:.4f}; {diverged[inflation]} diverged; worst {max(scores):.3f}"
        yield Claim(f"Inflation {inflation}: median RMSE of 20 seeds", "", found, None)
    excess = medians["adaptive"] / min(medians[inflation] for inflation in _SWEEP) - 1
    yield Claim("Adaptive inflation against the sweep's best", "within 5%", f"{excess:+.1%}", excess <= 0.05)
    count = diverged["adaptive"]
    yield Claim(f"Seeds in which it diverges (RMSE over {_DIVERGED})", "none of 20", str(count), count == 0)
