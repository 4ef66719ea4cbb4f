"""Likelihoods that compare maps of rain as wholes, and so forgive small displacements.

Each returns −D/2 for a squared distance D, with no normalising constant, since none is known. Rows of one
window that share a position are added up first, so hourly amounts count as their total.
"""

from typing import Any, Literal, NamedTuple

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, gt, min_len

import daframework as daf


class _Map(NamedTuple):
    """The grid that rows lie on, and those of its cells that hold any."""

    x: daf.Array
    y: daf.Array
    cells: daf.Array
    summing: Any  # a sparse matrix (cells, rows)

    @classmethod
    def of(cls, observations: daf.Observations) -> "_Map":
        return observations.cached("rain map", lambda: cls._find(observations.columns))

    @classmethod
    def _find(cls, columns: daf.Arrays) -> "_Map":
        from scipy.sparse import csr_array

        if not {"x", "y"} <= columns.keys():
            raise daf.InputError("a likelihood of rain maps needs observations with the columns x and y")
        (x, i), (y, j) = (np.unique(columns[axis], return_inverse=True) for axis in "xy")
        cells, place = np.unique(j * len(x) + i, return_inverse=True)
        return cls(x, y, cells, csr_array((np.ones(len(place)), (place, np.arange(len(place))))))

    def totals(self, values: daf.Array) -> daf.Array:
        """(members, rows) to (members, cells)."""
        return (self.summing @ values.T).T

    def images(self, values: daf.Array) -> daf.Array:
        """(members, rows) to (members, y, x), with 0 where there is no row."""
        images = np.zeros((len(values), len(self.y) * len(self.x)))
        images[:, self.cells] = self.totals(values)
        return images.reshape(-1, len(self.y), len(self.x))


def procrustes_distance(predicted: daf.Array, observed: daf.Array) -> daf.Array:
    """The least ‖Z − XQ‖² over orthogonal Q, for each matrix X: Golub and Van Loan (1996), section 12.4.1."""
    overlap = np.linalg.svd(predicted.mT @ observed, compute_uv=False).sum(axis=-1)
    return np.maximum((predicted**2).sum(axis=(-2, -1)) + (observed**2).sum() - 2 * overlap, 0)


@attrs.frozen(kw_only=True)
class Procrustes(daf.Likelihood):
    """Song et al.'s (2007) Eq. 12: −D/2, for the Procrustes distance D between maps scaled to a peak of 1.

    The paper's τ is `compression` in the method `importance`. D is blind to the order of a map's columns.
    """

    uses_errors = False

    blind_along: Literal["x", "y"] = "x"
    """The axis along which the fitted matrix may rearrange the map. The paper does not say."""
    trace: float = attrs.field(default=0.1, validator=gt(0))
    """A map whose peak is under this many mm counts as dry: it is not scaled up, and if observed not used."""

    def log_density(
        self, predicted: Any, observations: daf.Observations, error_std: daf.Array, parameters: daf.Arrays
    ) -> daf.Array:
        grid = _Map.of(observations)
        ours, theirs = (self._scaled(grid.images(values)) for values in (predicted, observations.value[None]))
        return -procrustes_distance(ours, theirs[0]) / 2

    def screen(self, observations: daf.Observations) -> dict[str, daf.Array]:
        dry = _Map.of(observations).totals(observations.value[None]).max() < self.trace
        return {"all dry, so there is no pattern to compare": np.full(len(observations), dry)}

    def _scaled(self, images: daf.Array) -> daf.Array:
        scaled = images / np.maximum(images.max(axis=(1, 2), keepdims=True), self.trace)
        return scaled if self.blind_along == "x" else scaled.mT


@attrs.frozen(kw_only=True)
class Neighbourhood(daf.Likelihood):
    """−D/2, where D sums the squared differences of the wet fractions about each cell of two maps.

    D is the numerator of Roberts and Lean's (2008) fractions skill score, averaged over the thresholds.
    It sees where the rain is and how much there is, and can use a dry map.
    """

    uses_errors = False

    radius: float = attrs.field(default=30e3, validator=ge(0))
    """Of the neighbourhood, in m."""
    thresholds: tuple[float, ...] = attrs.field(
        default=(1.0, 5.0, 10.0), validator=deep_iterable(gt(0), min_len(1))
    )
    """The amounts from which a cell counts as wet, in mm."""

    def log_density(
        self, predicted: Any, observations: daf.Observations, error_std: daf.Array, parameters: daf.Arrays
    ) -> daf.Array:
        grid = _Map.of(observations)
        averaging = observations.cached(
            ("neighbours", self.radius), lambda: self._averaging(grid, observations)
        )
        ours, theirs = grid.totals(predicted), grid.totals(observations.value[None])
        distances = [
            ((averaging @ (1.0 * (ours >= amount) - (theirs >= amount)).T) ** 2).sum(axis=0)
            for amount in self.thresholds
        ]
        return -np.mean(distances, axis=0) / 2

    def _averaging(self, grid: _Map, observations: daf.Observations) -> Any:
        from scipy.sparse import csr_array

        j, i = np.divmod(grid.cells, len(grid.x))
        where = {"x": grid.x[i], "y": grid.y[j]}
        starts, indices, _ = observations.geometry.neighbours(where, where, self.radius)
        counts = np.diff(starts)
        return csr_array((np.repeat(1 / counts, counts), indices, starts), shape=(len(i), len(i)))
