"""Statistics of one parameter's weighted sample."""

import math

import attrs
import numpy as np

from daframework._store.snapshot import Snapshot
from daframework._values.types import Array

_GRID = 256


@attrs.frozen(eq=False)
class Sample:
    values: Array
    weights: Array

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> "Sample":
        """Without the members that failed."""
        weights = np.ones(len(values)) if weights is None else weights
        alive = np.isfinite(values)
        return cls(values[alive], weights[alive] / weights[alive].sum())

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    def _moment(self, order: int) -> float:
        return float(self.weights @ (self.values - self.mean) ** order)

    @property
    def variance(self) -> float:
        size = self.effective_size
        return self._moment(2) * size / (size - 1) if size > 1 + 1e-9 else 0.0

    @property
    def std(self) -> float:
        return math.sqrt(self.variance)

    @property
    def skewness(self) -> float:
        return self._moment(3) / self._moment(2) ** 1.5 if self._moment(2) ** 1.5 > 0 else math.nan

    def quantile(self, shares: object) -> Array:
        return np.quantile(self.values, np.asarray(shares), weights=self.weights, method="inverted_cdf")

    def bandwidth(self, dimensions: int = 1) -> float:
        """Silverman's rule, with the effective size."""
        low, high = self.quantile([0.25, 0.75])
        scale = min(self.std, (high - low) / 1.34) or self.std
        return 1.06 * scale * self.effective_size ** (-1 / (4 + dimensions))

    def span(self) -> tuple[float, float]:
        """Where the sample lies, less far stragglers."""
        low, high = self.quantile([0.001, 0.999])
        margin = 0.1 * (high - low) or 1e-3 * abs(low) or 1.0
        return max(low - margin, self.values.min()), min(high + margin, self.values.max())

    def density(self, lower: float = -math.inf, upper: float = math.inf) -> tuple[Array, Array]:
        """A Gaussian kernel density on a grid, reflected at the parameter's bounds."""
        from scipy.ndimage import gaussian_filter1d

        edges = self.edges(lower, upper, _GRID)
        step = edges[1] - edges[0]
        mass = np.histogram(self.values, edges, weights=self.weights)[0]
        return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(mass, max(self.bandwidth() / step, 0.5)) / step

    def edges(self, lower: float, upper: float, bins: int) -> Array:
        (low, high), reach = self.span(), 3 * self.bandwidth() or 1e-6 * abs(self.mean) or 1e-6
        # An untransformed update may take members past the bounds.
        low = max(low - reach, lower) if low >= lower else low - reach
        high = min(high + reach, upper) if high <= upper else high + reach
        return np.linspace(low, high, bins + 1)

    def mode(self, lower: float = -math.inf, upper: float = math.inf) -> float:
        grid, density = self.density(lower, upper)
        return float(grid[np.argmax(density)])

    def distance(self, other: "Sample") -> float:
        """Wasserstein-1: the area between the two distribution functions."""
        values = np.concatenate([self.values, other.values])
        order = np.argsort(values)
        gap = np.cumsum(np.concatenate([self.weights, -other.weights])[order])
        return float(np.abs(gap[:-1]) @ np.diff(values[order]))


@attrs.frozen(eq=False)
class Marginal:
    """What a run says of a parameter that is one number."""

    name: str
    units: str
    lower: float
    upper: float
    prior: Sample
    posterior: Sample
    truth: float


def last_weights(snapshot: Snapshot) -> Array | None:
    return snapshot.rows("parameters/weight", -1)[0] if "parameters/weight" in snapshot.nodes else None


def bounds_of(snapshot: Snapshot, parameter: str) -> tuple[float, float]:
    attributes = snapshot.nodes[f"prior/{parameter}"]["attributes"]
    return attributes.get("lower", -math.inf), attributes.get("upper", math.inf)


def marginals(snapshot: Snapshot) -> dict[str, Marginal]:
    """As of the last cycle."""
    if not snapshot.progress["cycles"]:
        return {}
    weights = last_weights(snapshot)
    found = {}
    for index, (name, units) in enumerate(snapshot.progress["parameters"].items()):
        if len(snapshot.nodes[f"parameters/{name}"]["shape"]) == 2:
            found[name] = Marginal(
                name,
                units,
                *bounds_of(snapshot, name),
                Sample.of(snapshot.rows(f"prior/{name}")),
                Sample.of(snapshot.rows(f"parameters/{name}", -1)[0], weights),
                float(snapshot.rows("scores/parameter_truth", -1)[0, index]),
            )
    return found
