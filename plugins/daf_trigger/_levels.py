"""The vertical grid."""

import numpy as np

TOP = 18e3  # m above the ground
_EVEN_SHARE = 0.13  # of the depth that is spread evenly; the rest grows as the square of the level's number


def stretched_faces(levels: int) -> np.ndarray:
    """The heights of the cells' edges. 24 levels are 125 m deep at the ground and 1.4 km at the top."""
    share = np.linspace(0, 1, levels + 1)
    return TOP * share * (_EVEN_SHARE + (1 - _EVEN_SHARE) * share)
