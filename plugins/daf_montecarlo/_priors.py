"""The prior that a sampler sees in one window. Points in it are arrays (count, parts, size)."""

import abc
import math

import numpy as np

import daframework as daf
from daf_montecarlo._weights import square_root

_NEGLIGIBLE = 1e-12  # a share of the variance that is rounding


class WindowPrior(abc.ABC):
    parts: int
    size: int
    shapes_jumps = False
    """Whether `jumps` has a shape that the prior's author chose, and which is therefore not to be learned."""

    @abc.abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> daf.Array: ...

    @abc.abstractmethod
    def log_density(self, points: daf.Array) -> daf.Array:
        """Shape (count, parts)."""

    @abc.abstractmethod
    def ensemble(self, points: daf.Array, noise: int) -> daf.Ensemble:
        """The members at the window's start."""

    def name(self, column: int) -> str:
        return "the state and parameters"

    def centre(self, count: int, rng: np.random.Generator) -> daf.Array:
        return self.draw(count, rng)

    def jumps(self, count: int, rng: np.random.Generator) -> daf.Array:
        return rng.standard_normal((count, self.parts, self.size))

    def log_jacobian(self, points: daf.Array) -> daf.Array | float:
        """What `log_density` has beyond the density in the variables' own units."""
        return 0.0

    def folded(self, points: daf.Array) -> daf.Array:
        """Points that are equal wherever they stand for the same member."""
        return points


class DeclaredPrior(WindowPrior):
    """The experiment's own prior, on the scale of `space`."""

    def __init__(self, problem: daf.Problem, space: daf.Space) -> None:
        self.problem, self.space = problem, space
        self.parts, self.size = problem.parts, space.size
        self.shapes_jumps = "jumps" not in problem.lacks
        self._other = None if space.transforms == problem.unknowns.transforms else space
        self._stretched = not set(space.transforms.values()) <= {"none", "reflect"}

    def draw(self, count: int, rng: np.random.Generator) -> daf.Array:
        matrix = self.problem.draw(count, rng)
        if self._other is not None:
            matrix = self.space.pack(_members(self.problem.unknowns, matrix))
        return self._points(matrix)

    def log_density(self, points: daf.Array) -> daf.Array:
        return self.problem.log_prior(points.reshape(len(points), -1), self._other)

    def ensemble(self, points: daf.Array, noise: int) -> daf.Ensemble:
        return self.problem.ensemble(points.reshape(len(points), -1), self._other, noise)

    def name(self, column: int) -> str:
        return next(name for name, columns in self.space.slices.items() if column < columns.stop)

    def centre(self, count: int, rng: np.random.Generator) -> daf.Array:
        return self._points(self.problem.centre(count, rng))

    def jumps(self, count: int, rng: np.random.Generator) -> daf.Array:
        return self._points(self.problem.jumps(count, rng))

    def log_jacobian(self, points: daf.Array) -> daf.Array | float:
        if not self._stretched:
            return 0.0
        return self._points(self.space.log_jacobian(points.reshape(len(points), -1))).sum(axis=2)

    def folded(self, points: daf.Array) -> daf.Array:
        if "reflect" not in self.space.transforms.values():
            return points
        return self._points(self.space.pack(_members(self.space, points.reshape(len(points), -1))))

    def _points(self, matrix: daf.Array) -> daf.Array:
        return matrix.reshape(len(matrix), self.parts, self.size)


class FittedPrior(WindowPrior):
    """The Gaussian with an ensemble's mean and covariance, over its parameters and its state.

    Points are standard normal amplitudes of the covariance's directions, so that it may be singular.
    """

    def __init__(self, ensemble: daf.Ensemble, problem: daf.Problem) -> None:
        self.space, self.parts = problem.parameters + problem.state, problem.parts
        values = np.swapaxes(self.space.pack(ensemble).reshape(ensemble.members, self.parts, -1), 0, 1)
        self._mean = values.mean(axis=1, keepdims=True)
        anomalies = values - self._mean
        covariance = np.swapaxes(anomalies, 1, 2) @ anomalies / max(ensemble.members - 1, 1)
        root = square_root(covariance)
        variance = np.diagonal(covariance, axis1=1, axis2=2)[:, :, None]
        used = (np.square(root) > _NEGLIGIBLE * variance).any(axis=(0, 1))
        used[-1] = True
        self._directions = np.swapaxes(root[:, :, used], 1, 2)
        self.size = int(used.sum())
        self._carried = {
            name: values.mean(axis=0)
            for name, values in ensemble.state.items()
            if name not in self.space.variables
        }

    def draw(self, count: int, rng: np.random.Generator) -> daf.Array:
        return self.jumps(count, rng)

    def log_density(self, points: daf.Array) -> daf.Array:
        return -0.5 * (np.square(points).sum(axis=2) + self.size * math.log(2 * math.pi))

    def ensemble(self, points: daf.Array, noise: int) -> daf.Ensemble:
        count = len(points)
        values = np.swapaxes(self._mean + np.swapaxes(points, 0, 1) @ self._directions, 0, 1)
        carried = {name: np.broadcast_to(mean, (count, *mean.shape)) for name, mean in self._carried.items()}
        return self.space.unpack(values.reshape(count, -1), daf.Ensemble(carried))


def _members(space: daf.Space, matrix: daf.Array) -> daf.Ensemble:
    return space.unpack(matrix, daf.Ensemble({}))


def unfolded(space: daf.Space) -> daf.Space:
    """A space without reflections, to whose endless copies of the posterior nothing could be fitted."""
    return space.transformed({name: "none" for name, kind in space.transforms.items() if kind == "reflect"})
