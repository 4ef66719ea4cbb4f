"""Conservative regridding: the exact areas that a file's pixels share with the model's cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

Locate = Callable[[Any, Any], tuple[np.ndarray, np.ndarray]]

_SAMPLES = 200  # along each axis, to find the part of a large mesh that matters
_REACH = 3e6  # m; pixels further from the domain are distorted by its map, and left out


class Regridder:
    """`locate` takes the pixels' centres to the model's plane, in which `x` and `y` are the cells' edges."""

    def __init__(
        self, east: np.ndarray, north: np.ndarray, locate: Locate, x: np.ndarray, y: np.ndarray
    ) -> None:
        from scipy.sparse import csr_array

        self._window = window = _window(east, north, locate, x, y)
        corners_x, corners_y = map(_corners, locate(east[window], north[window]))
        pixel, j, i = _candidates(corners_x, corners_y, x, y)
        left, right, bottom, top = x[i, None], x[i + 1, None], y[j, None], y[j + 1, None]
        shares = _overlap(
            (corners_x[pixel] - left) / (right - left), (corners_y[pixel] - bottom) / (top - bottom)
        )
        shape = (len(y) - 1) * (len(x) - 1), len(corners_x)
        self._shares = csr_array((shares, (j * (len(x) - 1) + i, pixel)), shape=shape)
        self.touches = bool(shares.sum() > 0)

    def __call__(self, values: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """For each cell, the mean of the converted values over the part that they cover, and that part."""
        amounts = convert(values[self._window]).ravel()
        known = np.isfinite(amounts)
        covered = self._shares @ known.astype(float)
        return np.stack([self._shares @ np.where(known, amounts, 0) / np.maximum(covered, 1e-12), covered])


def _window(
    east: np.ndarray, north: np.ndarray, locate: Locate, x: np.ndarray, y: np.ndarray
) -> tuple[slice, ...]:
    """Rows and columns that hold all the pixels near the domain, and at least two of each."""
    picks = [np.unique(np.linspace(0, size - 1, _SAMPLES).round().astype(int)) for size in east.shape]
    across, up = locate(east[np.ix_(*picks)], north[np.ix_(*picks)])
    gap = np.hypot(across - np.clip(across, x[0], x[-1]), up - np.clip(up, y[0], y[-1]))
    with np.errstate(invalid="ignore"):  # a projection gives infinity off its map
        stride = np.hypot(np.hypot(*np.gradient(across)), np.hypot(*np.gradient(up)))
    near = (gap <= stride) & (gap < _REACH)
    window = []
    for axis, pick in enumerate(picks):
        found = np.flatnonzero(near.any(axis=1 - axis)) if near.any() else np.zeros(1, int)
        window.append(slice(pick[max(found[0] - 1, 0)], pick[min(found[-1] + 1, len(pick) - 1)] + 1))
    return tuple(window)


def _corners(centres: np.ndarray) -> np.ndarray:
    """(pixel, 4), in order round each pixel: halfway between the centres."""
    padded = np.pad(np.where(np.isfinite(centres), centres, np.nan), 1, "reflect", reflect_type="odd")
    nodes = (padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, 1:] + padded[1:, :-1]) / 4
    return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=-1).reshape(-1, 4)


def _candidates(
    corners_x: np.ndarray, corners_y: np.ndarray, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel with the row and column of each cell that its bounding box meets."""

    def span(corners: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = np.maximum(np.searchsorted(edges, corners.min(axis=1), "right") - 1, 0)
        stop = np.minimum(np.searchsorted(edges, corners.max(axis=1)), len(edges) - 1)
        return first, np.where(np.ptp(corners, axis=1) < _REACH, np.maximum(stop - first, 0), 0)

    (left, wide), (bottom, tall) = span(corners_x, x), span(corners_y, y)
    counts = wide * tall
    pixel = np.repeat(np.arange(len(counts)), counts)
    up, across = np.divmod(np.arange(len(pixel)) - (np.cumsum(counts) - counts)[pixel], wide[pixel])
    return pixel, bottom[pixel] + up, left[pixel] + across


def _overlap(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The area that polygons (polygon, corner) share with the unit square: |∮ clip(y) d clip(x)|."""
    next_x, next_y = np.roll(x, -1, axis=1), np.roll(y, -1, axis=1)
    begin, end = np.clip(x, 0, 1), np.clip(next_x, 0, 1)
    slope = (next_y - y) / np.where(begin == end, 1, next_x - x)
    first, last = y + slope * (begin - x), y + slope * (end - x)

    def integral(height: np.ndarray) -> np.ndarray:
        return np.clip(height, 0, 1) ** 2 / 2 + np.maximum(height - 1, 0)

    level = np.abs(last - first) < 1e-7
    sloping = (integral(last) - integral(first)) / np.where(level, 1, last - first)
    return np.abs(((end - begin) * np.where(level, np.clip((first + last) / 2, 0, 1), sloping)).sum(axis=1))
