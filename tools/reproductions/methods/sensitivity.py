"""Whether `daf sensitivity` finds faults that were planted in Lorenz-96's parameters. Part: sensitivity."""

import argparse
from collections.abc import Iterator

import attrs
import numpy as np

import daframework as daf
import evidence
from daframework import Arrays
from evidence import Claim

_RING = daf.Model.use("lorenz96", closure_degree=1)
_SEEDS = range(1, 6)
_EXPECTED = {
    "idle": ("A parameter with no effect", "no effect"),
    "heating": ("The first of a pair of which only the product matters", "compensated"),
    "efficiency": ("The second of that pair", "compensated"),
    "drag": ("A parameter that can be learned", "identifiable"),
}


@attrs.frozen
class _Planted(daf.Model):
    """Lorenz-96 with the forcing `heating` × `efficiency`, a further linear `drag`, and the unused `idle`."""

    fields = _RING.fields
    geometry = _RING.geometry
    parameters = {
        name: daf.Parameter(value)
        for name, value in {"heating": 4.0, "efficiency": 2.0, "drag": 0.1, "idle": 1.0}.items()
    }

    def advance(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> Arrays:
        forcing, drag = parameters["heating"] * parameters["efficiency"], parameters["drag"]
        ring = {"forcing": forcing, "closure_0": np.zeros_like(drag), "closure_1": drag}
        return _RING.advance(state, ring, start, stop, rng)


def _experiment(seed: int) -> daf.Experiment:
    ranges = {"heating": (3, 5), "efficiency": (1.5, 2.5), "drag": (-0.1, 0.3), "idle": (0, 2)}
    return daf.Experiment(
        model=_Planted(),
        parameters={n: daf.Prior.use("uniform", lower=low, upper=high) for n, (low, high) in ranges.items()},
        initial={"x": daf.Prior.use("normal", mean=2.3, std=3.6)},
        truth=daf.Truth(),
        observations={"grid": daf.Stream(error_std=1.0)},
        assimilator=daf.Assimilator.use("etkf", members=40),
        cycling=daf.Cycling(window=0.05, cycles=200, spinup=100),
        seed=seed,
    )


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if not evidence.wanted(options, "sensitivity"):
        return
    studies = [daf.sensitivity(_experiment(seed))["verdicts"] for seed in _SEEDS]
    for name, (claim, expected) in _EXPECTED.items():
        found = [study["verdict"].sel(parameter=name).item() for study in studies]
        counts = ", ".join(f'"{verdict}" in {found.count(verdict)}' for verdict in dict.fromkeys(found))
        yield Claim(claim, f'"{expected}" in {len(studies)} seeds', counts, set(found) == {expected})
    reasons = [study["reason"].sel(parameter="heating").item() for study in studies]
    named = sum(reason.startswith("efficiency can make up") for reason in reasons)
    yield Claim(
        "The pair's partner is named, and no other",
        f"{len(studies)} seeds",
        str(named),
        named == len(studies),
    )
