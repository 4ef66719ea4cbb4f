"""The scores of each cycle, and their running totals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from daframework._values.geometry import Geometry, Sphere
from daframework._values.types import Array
from daframework._values.variables import Variable

# What is summed for each variable. d is observation minus forecast, s the forecast's spread and the residual
# observation minus analysis, all three in units of the error; the innovation is d / √(1 + s²).
SUMS = (
    "count",
    "forecast_misfit",
    "innovation",
    "innovation_square",
    "departure_square",
    "spread_square",
    "analysed",
    "analysis_misfit",
    "residual",
    "residual_square",
)
STATE_SCORES = ("analysis_rmse", "forecast_rmse", "analysis_spread", "forecast_spread")


def area_weights(variable: Variable, geometry: Geometry) -> Array | None:
    """On a sphere, a grid point counts by the cosine of its latitude."""
    if not isinstance(geometry, Sphere) or not variable.dimension("latitude"):
        return None
    weights = np.cos(np.radians(variable.position("latitude"))).ravel()
    return weights / weights.mean()


def root_mean_square(values: Array, weights: Array | None) -> Array:
    """Over the last axis."""
    squares = np.square(values, dtype=float)
    return np.sqrt((squares if weights is None else squares * weights).mean(axis=-1))


def series_scores(sums: Array) -> dict[str, Array]:
    """Means from `SUMS` along the last axis. The misfits are root mean squares, in the variable's units."""
    by_name = dict(zip(SUMS, np.moveaxis(sums, -1, 0), strict=True))
    scores = {"count": by_name.pop("count")}
    analysed = by_name.pop("analysed")
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, total in by_name.items():
            mean = total / (analysed if name in SUMS[-3:] else scores["count"])
            scores[name] = np.sqrt(mean) if name.endswith("misfit") else mean
    return scores


class Totals:
    """Sums over all cycles, and over those after the spin-up, so that a summary need not read the run.

    They are added cycle by cycle, and so do not depend on where the commits fell.
    """

    def __init__(self, spinup: int, stored: Mapping[str, Any]) -> None:
        self._spinup = spinup
        self.sums = {
            span: {name: np.array(v, float) for name, v in stored.get(span, {}).items()}
            for span in ("all", "scored")
        }

    def add(self, first_cycle: int, values: Mapping[str, Array]) -> None:
        for span, skipped in (("all", 0), ("scored", max(0, self._spinup - first_cycle))):
            for name, rows in values.items():
                before = self.sums[span].get(name, np.zeros(rows.shape[1:]))
                self.sums[span][name] = np.add.accumulate(np.concatenate([before[None], rows[skipped:]]))[-1]


def series_of(streams: Sequence[Any]) -> list[str]:
    """A series is one variable of one stream."""
    return [f"{c.name}/{variable}" for c in streams for variable in c.variables if variable in c.predicts]
