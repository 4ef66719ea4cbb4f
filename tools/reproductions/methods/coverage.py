"""Whether the example `lorenz96-forcing` knows how wrong it is. Part: coverage."""

import argparse
from collections.abc import Iterator

import numpy as np

import daframework as daf
import evidence
from evidence import Claim
from reproductions.methods._runs import scored_run

_RUNS = 100


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if not evidence.wanted(options, "coverage"):
        return
    held, errors, spreads = 0, [], []
    for seed in range(1, _RUNS + 1):
        run = daf.open_run(scored_run(options, f"forcing-{seed}", "lorenz96-forcing", {"seed": seed}))
        members, truth = run["parameters"].forcing[-1].values, float(run["truth/parameters"].forcing[-1])
        low, high = np.quantile(members, [0.05, 0.95])
        held += low <= truth <= high
        errors.append(members.mean() - truth)
        spreads.append(members.std(ddof=1))
    yield Claim(
        "Twin runs whose 90% interval holds the true forcing", "80 to 97 of 100", str(held), 80 <= held <= 97
    )
    found = f"{np.sqrt(np.mean(np.square(errors))):.4f} and {np.sqrt(np.mean(np.square(spreads))):.4f}"
    yield Claim("The forcing's RMS error and spread over those runs", "", found, None)
