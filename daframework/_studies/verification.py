"""Scores of ensemble forecasts, summed over cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from daframework._values.types import Array

_CASES_FOR_A_CORRELATION = 5


def crps(members: Array, actual: Array) -> Array:
    """The continuous ranked probability score of each column: E|X − y| − ½ E|X − X′|."""
    count = len(members)
    slopes = (2 * np.arange(count) - count + 1) / count**2
    return np.abs(members - actual).mean(axis=0) - slopes @ np.sort(members, axis=0)


def ranks(members: Array, actual: Array, rng: np.random.Generator) -> Array:
    """How many members lie below each value. Ties are shared out at random, as dry days need."""
    return (members < actual).sum(axis=0) + rng.integers((members == actual).sum(axis=0) + 1)


class Verification:
    """One quantity at one lead."""

    def __init__(self, members: int, thresholds: Sequence[float], fixed_points: bool) -> None:
        self._thresholds, self._fixed_points = np.array(thresholds, float)[:, None], fixed_points
        self._sums, self._cases = np.zeros(5), 0
        self._histogram = np.zeros(members + 1)
        self._pairs: Any = 0.0  # of |error| and spread: both, their squares and their product
        self._weights: Array | None = None
        self._events = np.zeros((4, len(thresholds)))

    def add(
        self, members: Array, actual: Array, weights: Array | None, rank: Array, neighbourhood: Any = None
    ) -> None:
        """`neighbourhood` is a matrix that averages over each point's neighbours."""
        members, self._weights = members.astype(float), weights
        area = np.ones(len(actual)) if weights is None else weights
        mean = members.mean(axis=0)
        error = mean - actual
        spread = members.std(axis=0, ddof=1) if len(members) > 1 else np.full(len(actual), np.nan)
        self._sums += (
            np.array([np.ones(len(actual)), error**2, error, spread**2, crps(members, actual)]) @ area
        )
        if len(members) + 1 == len(self._histogram):
            self._histogram += np.bincount(rank, area, len(self._histogram))
        pairs = np.array([np.abs(error), spread, error**2, spread**2, np.abs(error) * spread])
        self._pairs = self._pairs + (pairs if self._fixed_points else pairs.sum(axis=1, keepdims=True))
        self._cases += 1
        forecast, seen = mean >= self._thresholds, actual >= self._thresholds
        self._events[:2] += [(forecast & seen) @ area, (forecast | seen) @ area]
        if neighbourhood is not None:
            forecast, seen = ((neighbourhood @ events.T.astype(float)).T for events in (forecast, seen))
            self._events[2:] += [(forecast - seen) ** 2 @ area, (forecast**2 + seen**2) @ area]

    @np.errstate(divide="ignore", invalid="ignore")
    def scores(self) -> dict[str, Any]:
        square, bias, variance, score = self._sums[1:] / self._sums[0]
        return {
            "rmse": np.sqrt(square),
            "bias": bias,
            "spread": np.sqrt(variance),
            "crps": score,
            "spread_error_correlation": self._correlation(),
            "rank_histogram": self._histogram / self._histogram.sum(),
            "critical_success_index": self._events[0] / self._events[1],
            "fractions_skill_score": 1 - self._events[2] / self._events[3],
        }

    def _correlation(self) -> float:
        """Over the starts at each grid point, then averaged; with few starts or no grid, over all values."""
        if not self._cases:
            return np.nan
        by_point = self._fixed_points and self._cases >= _CASES_FOR_A_CORRELATION
        means = (
            self._pairs / self._cases if by_point else self._pairs.sum(axis=1, keepdims=True) / self._sums[0]
        )
        variances = means[2:4] - means[:2] ** 2
        known = (variances > 1e-12 * means[2:4]).all(axis=0)
        if not known.any():
            return np.nan
        found = (means[4] - means[0] * means[1])[known] / np.sqrt(variances[:, known].prod(axis=0))
        return float(
            np.average(
                found, weights=self._weights[known] if by_point and self._weights is not None else None
            )
        )
