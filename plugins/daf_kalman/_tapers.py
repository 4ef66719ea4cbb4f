"""The weight of an observation at a point, for the kernels of local filters."""

import math
from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_kalman._lanes import leaf

_GAUSSIAN_DECAY = 20 / 3  # the radius is 2 √(10/3) σ, where a Gaspari-Cohn taper of like width ends


class Reach(NamedTuple):
    """Observations near sites, and how far each acts. Rows with the same settings are of one *kind*."""

    starts: daf.Array
    indices: daf.Array
    distances: daf.Array
    """These three are as in `Region.neighbours`."""
    level: daf.Array
    kind: daf.Array
    """Both for each row."""
    per_radius: daf.Array
    per_vertical_radius: daf.Array
    """Both for each kind: the inverse of a radius, or zero for none."""
    allowed: daf.Array
    """(families, kinds): whether a kind of row may update a *family*, a set of variables treated alike."""
    gaussian: bool
    min_correlation: float


class Points(NamedTuple):
    """A region's points, sorted by site, family and level."""

    order: daf.Array
    bounds: daf.Array
    """Where each site's points start in `order`, and where the last ones stop."""
    level: daf.Array
    family: daf.Array

    @classmethod
    def sort(cls, site: daf.Array, level: daf.Array, family: daf.Array, sites: int) -> "Points":
        order = np.lexsort((level, family, site))
        bounds = np.searchsorted(site[order], np.arange(sites + 1))
        return cls(order, bounds, level[order].astype(float), family[order])


@leaf
def most_neighbours(starts: daf.Array) -> int:
    most = 0
    for site in range(len(starts) - 1):
        most = max(most, starts[site + 1] - starts[site])
    return most


@leaf
def squared_distance(across: float, gap: float, per_vertical_radius: float) -> float:
    """The square of a distance in radii, from that of its horizontal part and a gap in level, or NaN."""
    vertical = gap * per_vertical_radius
    return across + (vertical * vertical if vertical == vertical else 0.0)


@leaf
def taper(squares: daf.Array, count: int, gaussian: bool) -> None:
    """Turn the first `count` squared distances, in radii, into weights."""
    if gaussian:
        for i in range(count):
            squares[i] = _gaussian(squares[i]) if squares[i] < 1 else 0.0
    else:
        for i in range(count):
            squares[i] = _gaspari_cohn(2 * math.sqrt(min(squares[i], 1.0)))


@leaf
def _gaspari_cohn(z: float) -> float:
    """Equation (4.10) of Gaspari and Cohn (1999). The outer piece is factored, so it is never negative."""
    inner = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    rest = (2 - z) * (2 - z)
    outer = rest * rest * (z * z + 2 * z - 1 / 2) / (12 * max(z, 1.0))
    return inner if z < 1 else outer


@leaf
def _gaussian(square: float) -> float:
    """exp(−20 square / 3) on [0, 1] to 1e-12, as the 16th power of a series: `exp` does not vectorise."""
    x = -_GAUSSIAN_DECAY / 16 * square
    tail = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
    power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * tail)))))
    for _ in range(4):
        power *= power
    return power


@leaf
def correlated(a: daf.Array, b: daf.Array, least: float) -> bool:
    """Whether the members `a` correlate with the anomalies `b` by at least `least`, in either sign."""
    total = product = a_squares = b_squares = 0.0
    for member in range(len(a)):
        total += a[member]
        product += a[member] * b[member]
        a_squares += a[member] * a[member]
        b_squares += b[member] * b[member]
    return product * product >= least * least * (a_squares - total * total / len(a)) * b_squares
