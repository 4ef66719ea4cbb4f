"""What the paper leaves to its Part II: the parameters, one at a time and all together."""

import attrs
import numpy as np

import daframework as daf
from evidence import Claim, finished_run

FIRST_GUESSES = {
    "hail_intercept": (4e3, 4e5, 4e6),
    "snow_intercept": (7e5, 1e7, 3e7),
    "rain_intercept": (3e6, 2e7, 8e7),
    "hail_density": (400, 500, 700),
    "snow_density": (50, 300, 400),
}
# Cut off at Table 1's lower bound, the prior of this guess would have its mean on the truth.
WIDER = {("rain_intercept", 3e6): {"parameters.rain_intercept.lower": 1e5}}
SEEDS = range(1, 11)
LEAN = {"store.fields": [], "store.members": [], "store.observations": False}  # only parameters are judged


def errors_in_decibels(folder, name):
    """Of the ensemble's mean: at the start, and at the end."""
    run, truth = daf.open_run(folder), daf.Model.use("supercell").parameters[name].default
    return [
        float(np.mean(10 * np.log10(v.values / truth)))
        for v in (run["prior"][name], run["parameters"][name][-1])
    ]


def single(options):
    """As in Part II, the spread is kept by its floor alone."""
    together = daf.Experiment.load("supercell-parameters")
    for name, guesses in FIRST_GUESSES.items():
        floor, errors = together.assimilator.parameters.min_spread[name], []
        spread = {"assimilator.parameters.min_spread": floor, "assimilator.parameters.rtps": 0}
        for guess in guesses:
            settings = LEAN | spread | {f"parameters.{name}.median": guess} | WIDER.get((name, guess), {})
            experiment = daf.Experiment.load("supercell-parameters", settings)
            experiment = attrs.evolve(experiment, parameters={name: experiment.parameters[name]})
            errors.append(errors_in_decibels(finished_run(options, f"{name}-{guess:.0f}", experiment), name))
        ours = ", ".join(f"{first:+.1f} to {last:+.2f}" for first, last in errors)
        holds = all(abs(last) <= floor < abs(first) for first, last in errors)
        yield Claim(f"{name} alone, from three guesses", f"within {floor:g} dB", f"{ours} dB", holds)


def five(options):
    errors = []
    for seed in SEEDS:
        folder = finished_run(options, f"five-{seed}", "supercell-parameters", LEAN | {"seed": seed})
        errors.append([errors_in_decibels(folder, name) for name in FIRST_GUESSES])
    first, last = np.moveaxis(np.abs(errors), -1, 0)
    left = np.linalg.norm(last, axis=1) / np.linalg.norm(first, axis=1)
    good = np.sum(left < 1 / 3)
    ours = f"{good} of {len(left)}; {left.min():.0%} to {left.max():.0%} is left"
    yield Claim("All five: seeds with under a third of their RMS error in dB", "8 of 10", ours, good >= 8)
    each = last < first / 3
    counts = ", ".join(f"{name} {count}" for name, count in zip(FIRST_GUESSES, each.sum(axis=0), strict=True))
    ours = f"{each.all(axis=1).sum()} of {len(left)} ({counts})"
    yield Claim("All five: seeds where that holds for every one of them", "", ours, None)
