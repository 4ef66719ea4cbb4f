"""Between dates and the seconds since 1970 that models count."""

import datetime
from typing import Any

import numpy as np


def seconds(times: Any) -> Any:
    """Of `datetime64`s. Times that are numbers already stay as they are."""
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s") if times.dtype.kind == "M" else times


def stamp(time: float) -> np.datetime64:
    """The inverse of `seconds`, to the nearest one."""
    return np.datetime64(round(time), "s")


def instant(moment: datetime.datetime) -> np.datetime64:
    """In UTC, which a time without a zone is taken to be."""
    return np.datetime64(moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta()), "us")


def seconds_of(moment: datetime.datetime) -> float:
    return float(seconds(instant(moment)))
