"""What the core hands to microphysics, which treats each column alone."""

from typing import NamedTuple, Protocol

import numpy as np

from daf_atmosphere.dynamics.variables import Water


class Columns(NamedTuple):
    """Fields as (level, point) arrays, of which the first `points` of each level are to be treated."""

    theta: np.ndarray  # its departure from the base state
    water: Water
    precipitation: np.ndarray  # kg/m², one level
    temperature: np.ndarray
    pressure: np.ndarray
    density: np.ndarray  # of dry air
    planes: np.ndarray  # scratch space
    levels: np.ndarray  # `base_state.level_table`
    points: int


class Microphysics(Protocol):
    def apply(self, columns: Columns, dt: float) -> None:
        """Change θ, water and precipitation in place."""
