"""From a weather model's vapour, condensate and cloud fraction to triangles: Appendices A4 to A6.

Water is in units of the saturation content q_s throughout, and `deficit` is one less the vapour.
"""

import numpy as np
from numpy.typing import ArrayLike

from daf_subgrid._triangle import SKEW_MARGIN, Triangle, choose

NOMINAL_BASE = 0.4  # Δ₀, of a clear or overcast layer (section 2.3.1)
RATIO_LIMITS = (1e-6, 1e6)  # of ℛ (A4.2)
INSET = 0.01  # how far inside its valid range an adjusted cloud fraction is put (A4.2)
TRACE = 1e-6  # less condensate or deficit than this is none: models leave 1e-24 where they mean zero
_BISECTIONS = 40
_ROUNDING = 1e-9


def initialise(
    vapour: np.ndarray, condensate: np.ndarray, fraction: np.ndarray, ceiling: ArrayLike
) -> Triangle:
    """The background triangles of section 2.3.1. Their mean is the total water, up to `ceiling`."""
    vapour, condensate, fraction, ceiling = np.broadcast_arrays(vapour, condensate, fraction, ceiling)
    deficit = 1 - np.clip(vapour, 0, 1)
    clear = condensate <= TRACE
    overcast = ~clear & (deficit <= TRACE)
    floor, top = np.where(overcast, 1.0, 0.0), np.where(clear, 1.0, ceiling)
    mean = np.clip(1 - deficit + np.maximum(condensate, 0), floor + TRACE, top - TRACE)
    triangles = nominal_triangle(mean, floor, top)

    partly = ~clear & ~overcast
    water = deficit[partly], condensate[partly]
    found = partly_cloudy_triangle(*water, attainable_fraction(*water, fraction[partly]))
    fits = (found.lowest >= -_ROUNDING) & (found.highest <= top[partly] + _ROUNDING)
    found = choose(fits, found, spanning_triangle(mean[partly], 0.0, top[partly]))  # A4.3
    for whole, part in zip(triangles, found, strict=True):
        whole[partly] = part
    return triangles


def partly_cloudy_triangle(deficit: np.ndarray, condensate: np.ndarray, fraction: np.ndarray) -> Triangle:
    """The one triangle with these means and this cloud fraction, which must be attainable: (A15) to (A19).

    The side of saturation that does not hold the mode is a right triangle, the tail, whose length is three
    times its mean. The other case is the mirror image, so one solution serves both.
    """
    mode_is_clear = fraction**2 * deficit <= (1 - fraction) ** 2 * condensate  # f ≤ f_md of (A21)
    tail = np.where(mode_is_clear, fraction, 1 - fraction)
    tail_water = np.where(mode_is_clear, condensate, deficit)
    other_water = np.where(mode_is_clear, deficit, condensate)
    tau = tail / 2 * (3 - tail + tail * other_water / tail_water)
    reach = tau + np.sqrt(np.maximum(tau**2 - tail, 0))  # 1 − σ of (A18)
    leg = tail / reach**2  # 𝒫 of (A15)
    base = 3 * tail_water / (tail * reach * leg)
    return Triangle(1 - deficit + condensate, base, np.where(mode_is_clear, 1 - leg, leg))


def fraction_range(ratio: np.ndarray, margin: float = SKEW_MARGIN) -> tuple[np.ndarray, np.ndarray]:
    """The cloud fractions of the triangles with P_L = `margin` and 1 − `margin`: Appendix A4.1.

    `ratio` is ℛ of (A19), the condensate in the cloud over the deficit in the clear air. As `margin`
    vanishes the range tends to (A21).
    """

    def lowest(ratio: np.ndarray) -> np.ndarray:
        mode_is_clear = ratio <= (1 - margin) / margin  # (A22)
        return np.where(mode_is_clear, _tail_area(1 - margin, 1 / ratio), 1 - _tail_area(margin, ratio))

    return lowest(ratio), 1 - lowest(1 / ratio)


def _tail_area(leg: float, ratio: np.ndarray) -> np.ndarray:
    """(A23), in which the difference of cosines is a sine."""
    psi = (1 + ratio / 3) / (1 + ratio)
    x = (leg**0.5 + leg**-0.5) / (2 * (1 + ratio / 3) * np.sqrt(psi))
    return 4 * psi * np.sin(np.arcsin(np.minimum(x, 1)) / 3) ** 2


def attainable_fraction(deficit: np.ndarray, condensate: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """`fraction` where a triangle has it with these means, and elsewhere the nearest that one has: A4.2."""

    def place_in_range(fraction: np.ndarray) -> np.ndarray:
        lowest, highest = fraction_range(np.clip(condensate / deficit * (1 / fraction - 1), *RATIO_LIMITS))
        return (fraction - lowest) / (highest - lowest)

    fraction = np.clip(fraction, TRACE, 1 - TRACE)
    place = place_in_range(fraction)
    attainable = (place >= -_ROUNDING) & (place <= 1 + _ROUNDING)
    wanted = np.clip(place, INSET, 1 - INSET)
    below, above = np.zeros_like(place), np.ones_like(place)
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        too_low = place_in_range(middle) < wanted
        below, above = np.where(too_low, middle, below), np.where(too_low, above, middle)
    return np.where(attainable, fraction, (below + above) / 2)


def nominal_triangle(mean: np.ndarray, floor: ArrayLike, ceiling: ArrayLike) -> Triangle:
    """A symmetric triangle of the nominal base, adjusted to lie between `floor` and `ceiling`: A5."""
    half = NOMINAL_BASE / 2

    def against_bound(room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The base, and the probability on the side of a bound `room` from the mean: (A27) to (A34)."""
        near = np.maximum((3 * room - half) / (3 * room + half), SKEW_MARGIN)
        return 3 * room / (1 + near), near

    room_below, room_above = mean - floor, ceiling - mean
    low, high = room_below < half, room_above < half
    base, near = against_bound(np.minimum(np.minimum(room_below, room_above), half))
    triangles = Triangle(mean, base, np.where(high, 1 - near, near))
    return choose(low & high, spanning_triangle(mean, floor, ceiling), triangles)


def spanning_triangle(mean: np.ndarray, floor: ArrayLike, ceiling: ArrayLike) -> Triangle:
    """The triangle from `floor` to `ceiling`, shortened if that would make it too skewed: A6."""
    below_mode = np.clip(3 * (mean - floor) / np.subtract(ceiling, floor) - 1, SKEW_MARGIN, 1 - SKEW_MARGIN)
    base = 3 * np.minimum((mean - floor) / (1 + below_mode), (ceiling - mean) / (2 - below_mode))
    return Triangle(mean, base, below_mode)
