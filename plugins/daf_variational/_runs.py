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


def attempt(window: daf.Window, ensemble: daf.Ensemble, noise: int = 0) -> daf.Forecast | None:
    """None if too few members survive, which for trial points is no error."""
    try:
        return window.forecast(ensemble, noise)
    except daf.RunError:
        return None
