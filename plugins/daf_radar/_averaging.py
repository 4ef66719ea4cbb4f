"""From a sweep's gates to averages over square cells."""

import attrs
import numpy as np

import daframework as daf
from daf_radar._beam import ground_distance
from daf_radar._files import Sweep

NEAREST = 3e3  # m; closer gates are mostly echoes of the ground in the side lobes
LEAST_COVER = 0.5  # of a cell's gates must have a value


@attrs.frozen(eq=False)
class Cells:
    """A horizontal grid, by its rising edges in metres."""

    x_edges: daf.Array
    y_edges: daf.Array

    def centres(self) -> tuple[daf.Array, daf.Array]:
        """Flat arrays of x and y."""
        x, y = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in (self.x_edges, self.y_edges)))
        return x.ravel(), y.ravel()

    @property
    def shape(self) -> tuple[int, int]:
        return self.y_edges.size - 1, self.x_edges.size - 1

    def index(self, x: daf.Array, y: daf.Array) -> daf.Array:
        """Each point's flat cell, or -1 outside the grid."""
        row, column = np.searchsorted(self.y_edges, y) - 1, np.searchsorted(self.x_edges, x) - 1
        inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        return np.where(inside, row * self.shape[1] + column, -1)


def average(sweep: Sweep, cells: Cells, radar_x: daf.Array, radar_y: daf.Array) -> daf.Array:
    """The mean in each cell, NaN where too few gates have a value. The radar has a position for each ray.

    Reflectivity is averaged as power and not in decibels, as a wider beam would.
    """
    gates = sweep.slant_range >= NEAREST
    distance = ground_distance(sweep.slant_range[gates], np.radians(sweep.elevation))
    azimuth = np.radians(sweep.azimuth)[:, None]
    cell = cells.index(
        radar_x[:, None] + distance * np.sin(azimuth), radar_y[:, None] + distance * np.cos(azimuth)
    )
    values, cell = sweep.values[:, gates][cell >= 0].astype(float), cell[cell >= 0]
    logarithmic = sweep.variable == "reflectivity"
    if logarithmic:
        values = 10 ** (values / 10)
    known, size = np.isfinite(values), cells.shape[0] * cells.shape[1]
    count = np.bincount(cell[known], minlength=size)
    enough = count >= LEAST_COVER * np.bincount(cell, minlength=size)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.where(enough, np.bincount(cell[known], values[known], size) / count, np.nan)
        return 10 * np.log10(mean) if logarithmic else mean
