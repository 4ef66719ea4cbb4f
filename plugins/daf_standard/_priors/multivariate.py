"""A normal prior whose values are correlated."""

import functools
import math
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_standard._priors.checks import finite, positive
from daf_standard._priors.parts import by_parts, from_parts, part_count
from daframework import Array


@attrs.frozen(kw_only=True, eq=False, slots=False)
class MultivariateNormal(daf.Prior):
    """A joint normal distribution for an array's values, or for several variables under a key like "a, b".

    Give `covariance`, or `std` and `correlation`. In a model of independent parts, these describe one
    part, and hold for each of them.
    """

    mean: float | Array = attrs.field(validator=finite)
    """One number, or one for each value, in the key's order."""
    covariance: Array | None = attrs.field(default=None, validator=finite)
    """A symmetric, positive definite matrix."""
    std: float | Array | None = attrs.field(default=None, validator=positive)
    """One standard deviation, or one for each value."""
    correlation: Array | None = attrs.field(default=None, validator=finite)
    """A symmetric, positive definite matrix with ones on its diagonal."""

    def __attrs_post_init__(self) -> None:
        given = tuple(option is not None for option in (self.covariance, self.std, self.correlation))
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("needs either covariance, or std and correlation")
        count = len(self._root)
        if np.size(self.mean) not in (1, count):
            raise ValueError(f"has {np.size(self.mean)} means for a matrix of {count} values")

    @functools.cached_property
    def _root(self) -> Array:
        name = "correlation" if self.covariance is None else "covariance"
        matrix = np.asarray(getattr(self, name), float)
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            raise ValueError(f"{name} must be a square matrix, but has the shape {matrix.shape}")
        scale = np.sqrt(np.abs(np.diag(matrix)))
        if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)).any():
            raise ValueError(f"{name} must be symmetric")
        if self.std is not None and not np.allclose(scale, 1):
            raise ValueError("correlation must have ones on its diagonal")
        if self.std is not None and np.size(self.std) not in (1, len(matrix)):
            raise ValueError(f"has {np.size(self.std)} values of std for a matrix of {len(matrix)}")
        try:
            root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError(f"{name} must be positive definite") from None
        return root if self.std is None else np.reshape(self.std, (-1, 1)) * root

    @functools.cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self._root)

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((len(target.members), part_count(target), len(self._root)))
        return from_parts(target, np.ravel(self.mean) + noise @ self._root.T)

    def log_density(self, target: daf.Target, values: Array) -> Array:
        white = (by_parts(target, values) - np.ravel(self.mean)) @ self._inverse_root.T
        constant = np.log(np.diag(self._root)).sum() + len(self._root) / 2 * math.log(2 * math.pi)
        density = -0.5 * (white * white).sum(axis=-1) - constant
        return density if target.model.independent else density[:, 0]

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        count = math.prod(target.shape) // part_count(target)
        if count != len(self._root):
            each = " in each part" if target.model.independent else ""
            raise daf.InputError(
                f"is for {len(self._root)} values, but {', '.join(target.variables)} has {count}{each}"
            )
        return -math.inf, math.inf
