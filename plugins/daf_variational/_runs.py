"""Running trial points through pieces of a window."""

import numpy as np

import daframework as daf
from daframework import Array

_INSTANT = 1e-8  # of a window: longer than the slack with which it compares times


def row_times(window: daf.Window) -> Array:
    """The time of each of a forecast's rows, within the window's ends."""
    times = np.concatenate([np.empty(0), *(rows.time for rows in window.observations.values())])
    return times.clip(window.start, window.stop)


def instant(window: daf.Window) -> float:
    """A time that the window can tell from none, in which a model's state hardly moves."""
    latest = max(abs(window.start), abs(window.stop))
    return max(_INSTANT * (window.stop - window.start), 8 * float(np.spacing(latest)))


def moments(times: Array, gap: float) -> list[tuple[float, float]]:
    """The first and last time of each cluster of times, where clusters lie more than `gap` apart."""
    distinct = np.unique(times)
    clusters = np.split(distinct, np.flatnonzero(np.diff(distinct) > gap) + 1) if len(times) else []
    return [(float(cluster[0]), float(cluster[-1])) for cluster in clusters]


def differs_by_chance(ensemble: daf.Ensemble, background: daf.Forecast, window: daf.Window) -> bool:
    """Whether two runs of one member fit the observations differently, as with a stochastic operator."""
    member = ensemble.take(background.survivors[:1])
    return not np.array_equal(window.log_likelihood(member, 1), window.log_likelihood(member, 2))
