"""Faults planted in twin experiments, and whether they are found. Parts: each finding's kind, and healthy."""

import argparse
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import daframework as daf
import evidence
from evidence import Claim

SEEDS = range(1, 11)


@attrs.frozen
class Misreported(daf.Likelihood):
    """Gaussian errors that are simulated with a bias, or with another size than the stated one."""

    factor: float = 1.0
    bias: float = 0.0

    def log_density(
        self, predicted: Any, observations: daf.Observations, error_std: Any, parameters: Any
    ) -> Any:
        return observations.total(-0.5 * ((predicted - observations.value) / error_std) ** 2)

    def standardize(self, values: daf.Array, observations: daf.Observations) -> daf.Array:
        return values / observations.error_std

    def perturb(
        self, values: daf.Array, observations: Any, error_std: daf.Array, rng: np.random.Generator
    ) -> Any:
        return rng.normal(values + self.bias, self.factor * error_std)


@attrs.frozen
class Curve(daf.Model):
    """level = a^power × t / 10 + b sin t; `idle` has no effect."""

    fields = {"level": daf.Field()}
    parameters = {name: daf.Parameter(value) for name, value in {"a": 1.0, "b": 1.0, "idle": 0.0}.items()}
    power: int = 1

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: Any
    ) -> daf.Arrays:
        return {"level": parameters["a"] ** self.power * stop / 10 + parameters["b"] * np.sin(stop)}


def _filter(example: str = "lorenz96", **settings: Any) -> Any:
    short = {"cycling.cycles": 600, "cycling.spinup": 200, "store.members": []}
    return lambda seed: daf.Experiment.load(
        example, {**short, **{k.replace("__", "."): v for k, v in settings.items()}, "seed": seed}
    )


def _calibration(method: dict[str, Any], power: int = 1, error: float = 0.5, **priors: Any) -> Any:
    normal = {"use": "normal", "mean": 0.5, "std": 1}
    tables: Any = {
        "parameters": {"a": normal, "b": normal, **priors},
        "assimilator": method,
        "initial": {"level": 0},
    }
    stream = {"probe": daf.Stream(every=1, error_std=error)}
    return lambda seed: daf.Experiment(
        model=Curve(power),
        truth=daf.Truth(),
        observations=stream,
        cycling=daf.Cycling(stop=30),
        seed=seed,
        **tables,
    )


_SMOOTHER = {"use": "etks", "members": 500}
_LARGE = {"use": "letkf", "members": 20, "radius": 10, "rotate": True}
_GRID = "observations__grid__likelihood"
FAULTS = [
    ("diverged", "10 members, no localization", _filter(assimilator={"use": "etkf", "members": 10})),
    (
        "too-little-spread",
        "forcing wrong by 1, inflation 1.04",
        _filter(assimilator={**_LARGE, "inflation": 1.04}, truth={"parameters": {"forcing": 9}}),
    ),
    ("too-much-spread", "inflation 1.4", _filter(assimilator={**_LARGE, "inflation": 1.4})),
    (
        "biased",
        "a bias of half an error",
        _filter(assimilator={**_LARGE, "inflation": 1.05}, **{_GRID: Misreported(bias=0.5)}),
    ),
    (
        "wrong-errors",
        "errors 1.5 times those stated",
        _filter(assimilator={**_LARGE, "inflation": 1.05}, **{_GRID: Misreported(1.5)}),
    ),
    ("wrong-errors", "errors half those stated", _filter(**{_GRID: Misreported(0.5)})),
    (
        "not-learned",
        "a parameter with no effect",
        _calibration(_SMOOTHER, idle={"use": "normal", "mean": 0, "std": 1}),
    ),
    (
        "on-bound",
        "a prior that excludes the truth",
        _calibration({"use": "smc", "members": 500}, a={"use": "uniform", "lower": -2, "upper": 0.8}),
    ),
    (
        "collapsed",
        "a drifting truth, and a spread held at 0.005",
        _filter(
            "lorenz96-forcing",
            assimilator={**_LARGE, "inflation": 1.05, "parameters": {"spread": 0.005}},
            truth={"parameters": {"forcing": {"times": [0, 30], "values": [6, 6.6]}}},
        ),
    ),
    (
        "degenerate-weights",
        "200 draws, errors of 0.1",
        _calibration({"use": "importance", "members": 200}, error=0.1),
    ),
    (
        "not-converged",
        "no burn-in, 20 steps",
        _calibration(
            {"use": "metropolis", "members": 160, "chains": 8, "steps": 20, "burn_in": 0}, error=0.1
        ),
    ),
    ("nonlinear", "a smoother on a cubic", _calibration(_SMOOTHER, power=3)),
]
HEALTHY = {
    "lorenz96": _filter(),
    "lorenz96-forcing": _filter("lorenz96-forcing"),
    "lorenz63": _filter("lorenz63"),
    "a linear smoother": _calibration(_SMOOTHER),
    "smc": _calibration({"use": "smc", "members": 500}),
    "metropolis": _calibration({"use": "metropolis", "members": 500}),
}


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    def summaries(build: Any, name: str) -> list[dict[str, Any]]:
        return [daf.summary(evidence.finished_run(options, f"{name}-{seed}", build(seed))) for seed in SEEDS]

    for number, (kind, fault, build) in enumerate(FAULTS):
        if evidence.wanted(options, kind):
            kinds = [
                {finding["kind"] for finding in found["findings"]}
                for found in summaries(build, f"fault{number}")
            ]
            count, others = sum(kind in found for found in kinds), sorted(set().union(*kinds) - {kind})
            yield Claim(
                f"{kind}: {fault}",
                "9 of 10 seeds",
                f"{count}" + f" (also {', '.join(others)})" * bool(others),
                count >= 9,
            )
    for name, build in HEALTHY.items() if evidence.wanted(options, "healthy") else ():
        warned = [found["warnings"][0] for found in summaries(build, name) if found["warnings"]]
        yield Claim(
            f"healthy: {name}",
            "at most 1 of 10 warns",
            f"{len(warned)} {' '.join(set(warned))}".strip(),
            len(warned) <= 1,
        )
