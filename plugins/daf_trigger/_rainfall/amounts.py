"""From a file's values to millimetres of rain, and from frames to periods."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_common.times import stamp
from daf_common.units import spelling

SLACK = 1.0  # s

_DEPTHS = {"mm": 1.0, "millimeters": 1.0, "kgm-2": 1.0, "kg/m2": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4}
_DURATIONS = {"s": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0}
_UNIT = re.compile(
    rf"(\d*\.?\d+)?({'|'.join(_DEPTHS)})(?:/({'|'.join(_DURATIONS)})|({'|'.join(_DURATIONS)})-1)?"
)
_HAIL_CAP = 53.0  # dBZ: stronger echoes are hail, and count as this
_NO_COVERAGE = -900.0  # dBZ; mosaics mark cells beyond the radars' reach with −999, and clear air with −99


@attrs.frozen
class Conversion:
    """To mm, or to mm/s if `rate`. Negative amounts are marks of missing data."""

    scale: float
    rate: bool
    relation: tuple[float, float] | None = None

    @classmethod
    def of(cls, units: str | None, relation: tuple[float, float]) -> "Conversion":
        plain = spelling(units or "")
        if plain in ("dbz", "db"):
            return cls(1 / 3600, True, relation)
        if not (match := _UNIT.fullmatch(plain)):
            fault = f'has the units "{units}"' if units else "does not state its units"
            raise daf.InputError(
                f'{fault}. Set the reader\'s `units`, such as "mm", "0.1 mm", "mm/h" or "dBZ".'
            )
        per = match[3] or match[4]
        return cls(float(match[1] or 1) * _DEPTHS[match[2]] / _DURATIONS.get(per, 1.0), bool(per))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.relation is None:
            return np.where(values >= 0, self.scale * values, np.nan)
        factor, exponent = self.relation
        rate = (10 ** (np.minimum(values, _HAIL_CAP) / 10) / factor) ** (1 / exponent)
        return np.where(values > _NO_COVERAGE, self.scale * rate, np.nan)


class Amount(NamedTuple):
    """Rain in the interval that ends at `end`."""

    end: float
    interval: float
    depth: np.ndarray
    covered: np.ndarray
    complete: bool = True


def accumulate(frames: Sequence[Amount], start: float | None, period: float | None) -> Iterator[Amount]:
    """Sum frames, in order of time, over periods from `start`; without `period`, over one up to the last."""
    for earlier, later in itertools.pairwise(frames):
        if later.end - later.interval < earlier.end - SLACK:
            raise daf.InputError(
                f"its grids that end at {stamp(earlier.end)} and {stamp(later.end)} overlap in time"
            )
    origin = frames[0].end - frames[0].interval if start is None else start
    length = period or frames[-1].end - origin
    for number, group in itertools.groupby(
        frames, lambda frame: math.ceil((frame.end - origin - SLACK) / length)
    ):
        own, end = list(group), origin + number * length
        if (begin := own[0].end - own[0].interval) < end - length - SLACK:
            raise daf.InputError(
                f"its grid for {stamp(begin)} to {stamp(own[0].end)} does not fit in the period from "
                f"{stamp(end - length)} to {stamp(end)}. Change the reader's `start` or [model] accumulation."
            )
        depth, covered = np.sum([f.depth for f in own], axis=0), np.min([f.covered for f in own], axis=0)
        yield Amount(end, length, depth, covered, sum(f.interval for f in own) > length - SLACK * len(own))
