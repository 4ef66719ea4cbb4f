"""Times as users read them. Where an experiment uses dates, its times are seconds since 1970."""

import datetime

import numpy as np

from daframework._values.types import Array

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def show(time: float, dated: bool) -> str:
    if not dated:
        return f"{time:.10g}"
    return (EPOCH + datetime.timedelta(seconds=round(time))).strftime("%Y-%m-%d %H:%M:%SZ")


def show_length(length: float, dated: bool) -> str:
    """A duration as an experiment file would give it, or to three digits."""
    if not dated:
        return f"{length:g}"
    units = ((86400, "d"), (3600, "h"), (60, "min"))
    size, unit = next((u for u in units if length >= 3 * u[0] or (length and not length % u[0])), (1, "s"))
    return f"{length / size:.4g}{unit}"


def as_dates(times: Array, dated: bool) -> Array:
    return np.round(np.asarray(times, float) * 1e6).astype("datetime64[us]") if dated else np.asarray(times)
