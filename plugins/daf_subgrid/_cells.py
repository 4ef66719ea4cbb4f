"""The footprints of grid columns on the globe, and the paper's reduced longitude grid (section 2.8)."""

import attrs
import numpy as np
from scipy import sparse

from daf_atmosphere.constants import EARTH_RADIUS
from daf_common.grids import cell_edges, unit_vectors

UNREDUCED_LATITUDE = 30.0  # degrees: rows nearer the equator keep all their longitudes
_NEIGHBOURS = 4


def _area(south: np.ndarray, north: np.ndarray, width: np.ndarray) -> np.ndarray:
    return EARTH_RADIUS**2 * np.radians(width) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


@attrs.frozen(eq=False)
class ScatteredCells:
    """Columns anywhere, each `size` degrees tall and as wide as a cell of the reduced grid there."""

    latitude: np.ndarray
    longitude: np.ndarray
    size: float

    @property
    def width(self) -> np.ndarray:
        """In degrees of longitude."""
        shrink = np.cos(np.radians(self.latitude)) / np.cos(np.radians(UNREDUCED_LATITUDE))
        return self.size / np.clip(shrink, self.size / 360, 1)

    @property
    def area(self) -> np.ndarray:
        """In m²."""
        south, north = (np.clip(self.latitude + side * self.size / 2, -90, 90) for side in (-1, 1))
        return _area(south, north, self.width)

    def locate(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """The nearest column that holds each position, or −1."""
        from scipy.spatial import KDTree

        tree, count = KDTree(unit_vectors(self.latitude, self.longitude)), len(self.latitude)
        places = unit_vectors(latitude, longitude)
        _, candidates = tree.query(places, _NEIGHBOURS, distance_upper_bound=np.radians(self.size))
        found, width = np.full(len(latitude), -1), self.width
        for candidate in candidates.T:
            rows = np.flatnonzero((found < 0) & (candidate < count))
            column = candidate[rows]
            east = (longitude[rows] - self.longitude[column] + 180) % 360 - 180
            inside = (abs(latitude[rows] - self.latitude[column]) <= self.size / 2) & (
                abs(east) <= width[column] / 2
            )
            found[rows[inside]] = column[inside]
        return found


@attrs.frozen(eq=False)
class ReducedGrid:
    """Rows of equal cells, fewer towards the poles. Columns are counted eastwards along each row in turn."""

    rows: np.ndarray  # their latitudes, rising
    west: float
    span: float  # degrees of longitude that every row covers
    native: int  # the longitudes of the regular grid

    @classmethod
    def of(cls, latitude: np.ndarray, longitude: np.ndarray) -> "ReducedGrid":
        """From the axes of a regular grid, both rising."""
        step = (longitude[-1] - longitude[0]) / (len(longitude) - 1)
        return cls(latitude, longitude[0] - step / 2, step * len(longitude), len(longitude))

    @property
    def counts(self) -> np.ndarray:
        """The cells in each row."""
        shrink = np.minimum(np.cos(np.radians(self.rows)) / np.cos(np.radians(UNREDUCED_LATITUDE)), 1)
        return np.rint(1 + (self.native - 1) * shrink).astype(int)

    @property
    def _edges(self) -> np.ndarray:
        return np.clip(cell_edges(self.rows), -90, 90)

    @property
    def latitude(self) -> np.ndarray:
        return np.repeat(self.rows, self.counts)

    @property
    def longitude(self) -> np.ndarray:
        return self.west + self.span * np.concatenate(
            [(np.arange(count) + 0.5) / count for count in self.counts]
        )

    @property
    def area(self) -> np.ndarray:
        """In m²."""
        return np.repeat(_area(self._edges[:-1], self._edges[1:], self.span / self.counts), self.counts)

    def locate(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """The column that holds each position, or −1."""
        edges, counts = self._edges, self.counts
        row = np.clip(np.searchsorted(edges, latitude, side="right") - 1, 0, len(counts) - 1)
        along = (longitude - self.west) % 360 / self.span
        cell = np.minimum((along * counts[row]).astype(int), counts[row] - 1)
        inside = (latitude >= edges[0]) & (latitude <= edges[-1]) & (along <= 1 + 1e-6)
        return np.where(inside, (np.cumsum(counts) - counts)[row] + cell, -1)

    def aggregation(self) -> sparse.csr_array:
        """The matrix that averages the regular grid, flattened row by row, over each cell."""
        blocks = []
        for count in self.counts:
            cuts = np.union1d(np.arange(count + 1) * self.native, np.arange(self.native + 1) * count)
            cells = cuts[:-1] // self.native, cuts[:-1] // count
            blocks.append(sparse.coo_array((np.diff(cuts) / self.native, cells), shape=(count, self.native)))
        return sparse.csr_array(sparse.block_diag(blocks))


Cells = ScatteredCells | ReducedGrid
