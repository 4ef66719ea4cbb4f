"""Regular times, so that a run does the same however its interval is cut."""

import math

_SLACK = 1e-3  # s


def steps(start: float, stop: float, step: float) -> list[float]:
    """`start`, the multiples of `step` between, and `stop`."""
    first, last = math.floor((start + _SLACK) / step) + 1, math.ceil((stop - _SLACK) / step)
    return [start, *(step * index for index in range(first, last)), stop]


def is_multiple(time: float, interval: float) -> bool:
    return abs(math.remainder(time, interval)) <= _SLACK
