"""The paper's experiment: its parameters and units, the model's outputs, and runs of any method."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
import evidence

# Our names, the paper's, and our value of one of the paper's CGS units.
PARAMETERS = {
    "snow_speed": ("a_s", 0.01),
    "snow_exponent": ("b_s", 1.0),
    "graupel_speed": ("a_g", 0.01),
    "graupel_exponent": ("b_g", 1.0),
    "rain_intercept": ("n0_r", 1e8),
    "snow_intercept": ("n0_s", 1e8),
    "graupel_intercept": ("n0_g", 1e8),
    "snow_density": ("rho_s", 1e3),
    "graupel_density": ("rho_g", 1e3),
    "cloud_threshold": ("q_c0", 1.0),
}
SYMBOLS = [symbol for symbol, _ in PARAMETERS.values()]
UNITS = np.array([unit for _, unit in PARAMETERS.values()])
OUTPUTS = {
    "precipitation": "pcp",
    "liquid_water_path": "lwp",
    "ice_water_path": "iwp",
    "outgoing_longwave": "olr",
    "outgoing_shortwave": "osr",
}
MINUTES = (30, 60, 90, 120, 150, 180)
STREAM = "satellite"


def example() -> daf.Experiment:
    return daf.Experiment.load("cloud-column")


def errors() -> np.ndarray:
    """The standard deviation of the error of each of `OUTPUTS`."""
    given: Any = example().observations[STREAM].error_std
    return np.array([given[name] for name in OUTPUTS], float)


def bounds() -> np.ndarray:
    """The prior's lower and upper ends, in the paper's units: shape (2, parameters)."""
    priors: Any = example().parameters
    return np.array([(priors[name].lower, priors[name].upper) for name in PARAMETERS]).T / UNITS


def truth() -> np.ndarray:
    defaults = example().model.parameters
    return np.array([defaults[name].default for name in PARAMETERS]) / UNITS


def in_our_units(draws: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(PARAMETERS, (draws * UNITS).T.copy(), strict=True))


def outputs(draws: np.ndarray) -> np.ndarray:
    """What the satellite sees, (draws, times, outputs), for rows of parameters in the paper's units."""
    experiment, rng = example(), np.random.default_rng(0)
    model, stream = experiment.model, experiment.observations[STREAM]
    operator: Any = stream.operator
    plan = operator.prepare(model, daf.Observations(variable=list(OUTPUTS)))
    result = np.empty((len(draws), len(MINUTES), len(OUTPUTS)))
    for first in range(0, len(draws), model.block):
        block = draws[first : first + model.block]
        parameters, now = in_our_units(block), 0.0
        state = model.initial_state(parameters, now, len(block), rng)
        for index, time in enumerate(stream.times):
            state, now = model.advance(state, parameters, now, time, rng), time
            result[first : first + len(block), index] = operator.observe(state, parameters, plan, rng)
    return result


def run(
    options: argparse.Namespace,
    name: str,
    minutes: Sequence[int],
    method: str,
    prior: Path | None = None,
    seed: int = 1,
    **settings: Any,
) -> Path:
    """The example with the observations at `minutes`, another method, and perhaps a stored run as prior."""
    base = example()
    stream = base.observations[STREAM]
    times = tuple(stream.times[MINUTES.index(minute)] for minute in minutes)
    experiment = attrs.evolve(
        base,
        observations={STREAM: attrs.evolve(stream, times=times)},
        assimilator=daf.Assimilator.use(method, **settings),
        parameters={", ".join(PARAMETERS): daf.Prior.use("members", file=prior)}
        if prior
        else base.parameters,
        seed=seed,
    )
    return evidence.finished_run(options, name, experiment)


def posterior(folder: Path) -> np.ndarray:
    """Equally weighted members (members, parameters), in the paper's units."""
    found = daf.open_run(folder)["parameters"].to_dataset().isel(time=-1)
    draws = np.column_stack([found[name] for name in PARAMETERS]) / UNITS
    if "weight" not in found:
        return draws
    reached = np.cumsum(found["weight"].values)
    return draws[np.searchsorted(reached, reached[-1] * (np.arange(len(draws)) + 0.5) / len(draws))]
