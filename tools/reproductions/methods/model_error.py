"""Parameters, bias estimation and inflation against the scales that a model lacks. Part: two-scale.

The truth is two-scale Lorenz-96. The model has only its slow variables, and a linear closure for the rest
whose two coefficients are either zero or estimated.
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import daframework as daf
import evidence
from evidence import Claim
from reproductions.methods._runs import scored_run

_SEEDS = (1, 2, 3)
_LEAD = 0.8  # four days, at Lorenz's five days to a unit of time
_TREATMENTS: dict[str, dict[str, Any]] = {
    "parameters": {
        "parameters.closure_0": {"use": "normal", "mean": 0, "std": 1},
        "parameters.closure_1": {"use": "normal", "mean": 0, "std": 0.3},
        "assimilator.parameters.min_spread": {"closure_0": 0.05, "closure_1": 0.015},
    },
    "bias": {"assimilator.bias": 0.01, "assimilator.bias_averaged_over": ["site"]},
    "inflation": {"assimilator.inflation": "adaptive"},
}
_COMMON = {
    "model": {"use": "lorenz96", "size": 36, "closure_degree": 1},
    "parameters.forcing": 10,
    "initial.x": {"use": "normal", "mean": 2.5, "std": 3.5},
    "truth": {"model": {"use": "lorenz96-two-scale"}, "start": -5, "initial": {}},
    "observations.grid.variables": ["x"],
    # This inflation serves a perfect model, so it stands for sampling error alone.
    "assimilator": {"use": "letkf", "members": 20, "radius": 14.56, "inflation": 1.02, "rotate": True},
    "cycling": {"start": 0, "window": 0.05, "cycles": 1500, "spinup": 500},
    "store": {"members": ["analysis"], "every": 20, "observations": False},
}


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if not evidence.wanted(options, "two-scale"):
        return
    scores = {}
    for count in range(len(_TREATMENTS) + 1):
        for chosen in itertools.combinations(_TREATMENTS, count):
            analysis, forecast = scores[chosen] = np.mean(
                [_scores(options, chosen, s) for s in _SEEDS], axis=0
            )
            name = f"Two scales, {' + '.join(chosen) or 'no treatment'}: RMSE of analysis, of 4-day forecast"
            yield Claim(name, "", f"{analysis:.3f}, {forecast:.2f}", None)
    for others in (), ("inflation",), ("bias", "inflation"):
        gain = 1 - scores["parameters", *others] / scores[others]
        name = (
            f"Estimating the closure improves both, {'with ' + ' and '.join(others) if others else 'alone'}"
        )
        yield Claim(name, "both lower", f"by {gain[0]:.0%} and {gain[1]:.0%}", bool((gain > 0).all()))
    yield from _constant_error(options)


def _constant_error(options: argparse.Namespace) -> Iterator[Claim]:
    """What two scales leave out depends on the state. A wrong forcing is the kind of error that a bias is."""
    wrong = {"truth.parameters.forcing": 9, "assimilator.members": 20, **_TREATMENTS["inflation"]}

    def rmse(name: str, settings: dict[str, Any]) -> float:
        runs = [
            scored_run(options, f"{name}-{s}", "lorenz96", {**wrong, **settings, "seed": s}) for s in _SEEDS
        ]
        return float(np.mean([daf.summary(run)["state"]["x"]["analysis_rmse"] for run in runs]))

    without, corrected = rmse("forced", {}), rmse("forced-bias", _TREATMENTS["bias"])
    name = "One scale, forcing wrong by 1: bias estimation beside inflation improves analyses"
    yield Claim(name, f"RMSE below {without:.3f}", f"{corrected:.3f}", corrected < without)


def _scores(options: argparse.Namespace, chosen: tuple[str, ...], seed: int) -> tuple[float, float]:
    settings = {**_COMMON, "seed": seed}
    for treatment in chosen:
        settings |= _TREATMENTS[treatment]
    folder = evidence.finished_run(options, "-".join(("two-scale", *chosen, str(seed))), "lorenz96", settings)
    forecasts = daf.forecast(folder, lead=_LEAD, every=_LEAD)
    return daf.summary(folder)["state"]["x"]["analysis_rmse"], forecasts["state"].rmse[-1].item()
