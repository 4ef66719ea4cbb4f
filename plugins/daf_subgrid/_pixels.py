"""Cloud pixels as rows of observations, and the digest of them that the likelihood reads.

A pixel is up to three rows that share the columns `column` and `pixel`. A clear pixel's values are zero.
The optional columns are `view_zenith`, and `delay`: the seconds from a row's time to its column's overpass.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

import daframework as daf
from daf_subgrid._lanes import padded
from daf_subgrid._retrieval import OBSERVABLES, SLICING_LIMIT

T = TypeVar("T")
UNITS = dict(zip(OBSERVABLES, ("1", "Pa", "K"), strict=True))
CLEAR, HIGH, LOW, UNUSABLE = range(4)  # a high cloud's top is its pressure, a low one's its temperature


class Pixels(NamedTuple):
    """Pixels in order of time, column and number."""

    column: np.ndarray
    values: np.ndarray  # (observable, pixel), NaN where undefined
    row: np.ndarray  # one of each pixel's rows
    of_row: np.ndarray  # each row's pixel


class Digest(NamedTuple):
    """All that the likelihood needs of the pixels, by column."""

    counts: np.ndarray  # (column, 3): clear, high and low pixels
    dimensions: np.ndarray  # (column,): 2 by day, 1 at night
    chosen: np.ndarray  # (column, 2): how many high and low pixels stand for the rest
    points: np.ndarray  # (column, 2, 2, slot): for high and low, their ln τ and their top


def classify(values: np.ndarray) -> np.ndarray:
    """The kind of each pixel, from its observables (3, ...), which are NaN where undefined."""
    thickness, pressure, temperature = values
    clear = (thickness == 0) | (np.isnan(thickness) & ((pressure == 0) | (temperature == 0)))
    high = (pressure > 0) & (pressure <= SLICING_LIMIT)
    return np.select([clear, thickness < 0, high, temperature > 0], [CLEAR, UNUSABLE, HIGH, LOW], UNUSABLE)


def reported(values: np.ndarray) -> np.ndarray:
    """The observables (3, ...) that are used, by the either/or rule of section 2.6. The rest become NaN."""
    kind = classify(values)
    thickness, pressure, temperature = values
    return np.stack(
        [
            thickness,
            np.select([kind == CLEAR, kind == HIGH], [0.0, pressure], np.nan),
            np.where(kind == LOW, temperature, np.nan),
        ]
    )


def from_rows(observations: daf.Observations) -> Pixels:
    """Join the rows of each pixel."""
    if not {"column", "pixel"} <= observations.columns.keys():
        raise daf.InputError('needs cloud pixels, as the readers "modis-cloud" and "cloud-pixels" give them')
    column = observations.columns["column"].astype(np.intp)
    keys = observations.columns["pixel"], column, np.nan_to_num(observations.time)
    order = np.lexsort(keys)
    starts = _changes(*(key[order] for key in keys))
    of_row = np.empty(len(order), np.intp)
    of_row[order] = np.cumsum(starts) - 1
    values = np.full((3, starts.sum()), np.nan)
    for place, name in enumerate(OBSERVABLES):
        rows = observations.rows(name)
        values[place, of_row[rows]] = observations.value[rows]
    return Pixels(column[order[starts]], values, order[starts], of_row)


def _changes(*keys: np.ndarray) -> np.ndarray:
    """Where any of the sorted `keys` takes a new value."""
    changed = np.ones(len(keys[0]), bool)
    changed[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return changed


def screen(observations: daf.Observations, fewest: int) -> dict[str, np.ndarray]:
    """Rows to leave out, by reason. A column keeps the one overpass nearest to each time: section 2.4."""
    column, values, row, of_row = from_rows(observations)
    visit = np.cumsum(_changes(column, np.nan_to_num(observations.time[row]))) - 1
    delay = np.nan_to_num(observations.columns["delay"][row]) if "delay" in observations.columns else 0 * row
    overpass = np.cumsum(_changes(visit, delay)) - 1
    usable = (classify(values) != UNUSABLE) | np.isnan(values).all(axis=0)  # not yet simulated
    enough = np.bincount(overpass, usable)[overpass] >= fewest
    lateness = np.where(enough, np.abs(delay) + 1e-3 * (delay > 0), np.inf)  # a tie goes to the earlier
    nearest = np.full(len(visit), np.inf)
    np.minimum.at(nearest, visit, lateness)
    reasons = {
        "no usable cloud top": ~usable,
        "too few pixels in the column": usable & ~enough,
        "another overpass is nearer in time": usable & enough & (lateness > nearest[visit]),
    }
    return {reason: mask[of_row] for reason, mask in reasons.items()}


def by_time(
    observations: daf.Observations, summarise: Callable[[daf.Observations, Any], T], option: Any
) -> list[T]:
    """`summarise(rows, option)` for the rows of each time, computed once for these values."""
    # The table's cache outlives its values, and comparing them at each step of a chain would be slow.
    kept: list[Any] = observations.cached((summarise, option), lambda: [(None, None)])
    values, summaries = kept[0]
    if values is not observations.value:
        times = np.unique(observations.time)
        summaries = [summarise(observations.take(observations.time == time), option) for time in times]
        kept[0] = observations.value, summaries
    return summaries


def digest(observations: daf.Observations, most: int) -> Digest:
    """Count the pixels, and keep at most `most` of either cloudy kind in each column: Appendix B2."""
    column, values, _, _ = from_rows(observations)
    kinds, columns = classify(values), observations.parts
    found = Digest(
        np.bincount(column * 4 + kinds, minlength=4 * columns).reshape(columns, 4)[:, :UNUSABLE].copy(),
        np.full(columns, 2),
        np.zeros((columns, 2), np.int64),
        np.zeros((columns, 2, 2, padded(most)), np.float32),
    )
    found.dimensions[column[np.isin(kinds, (HIGH, LOW)) & np.isnan(values[0])]] = 1
    edges = np.searchsorted(column, np.arange(columns + 1))
    for index, kind in np.argwhere(found.counts[:, HIGH:]) + np.array([0, HIGH]):
        own = slice(edges[index], edges[index + 1])
        thickness, top = values[[0, kind], own][:, kinds[own] == kind]
        logarithm = np.log(thickness) if found.dimensions[index] == 2 else np.zeros(len(top))
        picks = spread_subset(logarithm, top, most)
        found.chosen[index, kind - HIGH] = len(picks)
        found.points[index, kind - HIGH, :, : len(picks)] = logarithm[picks], top[picks]
    return found


def spread_subset(first: np.ndarray, second: np.ndarray, most: int) -> np.ndarray:
    """Indices of at most `most` points, each from an equal share of the two-dimensional distribution.

    It has the purpose of the paper's random subset, with less noise and no regard to the points' order.
    """
    count = len(first)
    if count <= most:
        return np.arange(count)
    strip = np.empty(count, int)
    strip[np.lexsort((second, first))] = np.arange(count) * round(most**0.5) // count
    return np.lexsort((first, second, strip))[(2 * np.arange(most) + 1) * count // (2 * most)]
