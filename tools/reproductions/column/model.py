"""The model beside the authors' own, its water budget, and the corners of its prior."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import daframework as daf
from evidence import Claim
from reproductions.column import storm

COLUMNS = [f"{short}_{minute}" for minute in storm.MINUTES for short in storm.OUTPUTS.values()]
WATER = ("qv", "qc", "qr", "qi", "qs", "qg")
DURATION = 10800.0  # s
STEPS = 2160


def read_reference(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and the outputs of the prior draws: the rows that leave the truth in most parameters."""
    try:
        table = pd.read_csv(path, sep=None, engine="python", encoding="utf-8-sig", comment="#")
    except (OSError, ValueError) as error:
        raise SystemExit(f"{path}: cannot be read as a table: {error}") from error
    table.columns = [name.strip().lower() for name in table.columns]
    if missing := [name for name in (*storm.SYMBOLS, *COLUMNS) if name not in table]:
        raise SystemExit(f"{path}: has no column {', '.join(missing)}")
    numbers = table[[*storm.SYMBOLS, *COLUMNS]].dropna(how="all").apply(pd.to_numeric, errors="coerce")
    if len(bad := np.argwhere(numbers.isna())):
        row, column = bad[0]
        raise SystemExit(f"{path}: row {numbers.index[row] + 1} has no number for {numbers.columns[column]}")
    draws, found = numbers[storm.SYMBOLS].to_numpy(), numbers[COLUMNS].to_numpy()
    drawn = (~np.isclose(draws, storm.truth(), rtol=1e-3)).sum(axis=1) > 1
    if drawn.sum() < 2:
        raise SystemExit(f"{path}: needs at least two rows that differ from the truth in several parameters")
    return draws[drawn], found[drawn].reshape(-1, len(storm.MINUTES), len(storm.OUTPUTS))


def against_reference(path: Path) -> Iterator[Claim]:
    draws, theirs = read_reference(path)
    difference = np.sqrt(((storm.outputs(draws) - theirs) ** 2).mean(axis=0))
    limit = np.maximum(storm.errors(), theirs.std(axis=0) / 3)
    for index, name in enumerate(storm.OUTPUTS):
        yield Claim(
            f"RMS difference from the authors' {name.replace('_', ' ')}, 30-180 min, {len(draws)} draws",
            "< " + ", ".join(f"{value:.3g}" for value in limit[:, index]),
            ", ".join(f"{value:.2f}" for value in difference[:, index]),
            bool((difference[:, index] < limit[:, index]).all()),
        )


def _water(model: daf.Model, state: daf.Arrays) -> np.ndarray:
    """All the water in kg/m², in the air and on the ground. The operator knows the layers' masses."""
    operator = daf.ObservationOperator.use("column-retrievals")
    plan = operator.prepare(model, daf.Observations(variable="liquid_water_path"))
    total = sum(state[name].astype(float) for name in WATER)
    as_cloud = {**state, "qc": total, "qr": np.zeros_like(total)}
    return operator.observe(as_cloud, {}, plan, np.random.default_rng(0))[:, 0] + state["accumulated"]


def water_budget() -> Iterator[Claim]:
    """Every member is given the same water, so all must end with the same, wherever they have put it."""
    rng = np.random.default_rng(0)
    parameters = storm.in_our_units(rng.uniform(*storm.bounds(), (64, len(storm.PARAMETERS))))
    for precision in ("float32", "float64"):
        model = daf.Model.use("cloud-column", precision=precision)
        state = model.advance(model.initial_state(parameters, 0.0, 64, rng), parameters, 0.0, DURATION, rng)
        later = model.advance(state, parameters, DURATION, DURATION + 3600, rng)  # an hour with no source
        water = _water(model, state)
        error = max(np.ptp(water), np.abs(_water(model, later) - water).max()) / water.mean()
        limit = STEPS * np.finfo(precision).eps / 2  # one rounding a step
        claim = f"Water is conserved in {precision}: relative error among 64 draws, and over a fourth hour"
        yield Claim(claim, f"< {limit:.0e}", f"{error:.1e}", error < limit)


def corners() -> Iterator[Claim]:
    found = storm.outputs(np.array(list(itertools.product(*storm.bounds().T))))
    sound = (np.isfinite(found) & (found >= 0)).all(axis=(1, 2))
    claim = "Corners of the prior whose outputs are finite and not negative"
    yield Claim(claim, f"all {len(sound)}", str(sound.sum()), bool(sound.all()))
