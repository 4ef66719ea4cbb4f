"""Positions along an axis and on a sphere."""

from typing import Any

import numpy as np


def bracket(axis: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of a rising axis that each point is in, and how far along it; the ends hold beyond."""
    index = np.clip(np.searchsorted(axis, points, side="right") - 1, 0, axis.size - 2)
    return index, np.clip((points - axis[index]) / (axis[index + 1] - axis[index]), 0, 1)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """Along the last axis: halfway between the centres, and as far again beyond the outermost."""
    beyond = np.pad(centres, [(0, 0)] * (centres.ndim - 1) + [(1, 1)], mode="reflect", reflect_type="odd")
    return (beyond[..., 1:] + beyond[..., :-1]) / 2


def unit_vectors(latitude: Any, longitude: Any) -> np.ndarray:
    """Positions (..., 3) on the unit sphere, which know no date line."""
    north, east = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
