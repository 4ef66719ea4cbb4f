"""Gaussian errors, on the values themselves or on their logarithms."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np
from attrs.validators import ge, gt, le, optional

import daframework as daf
from daframework import Array, Arrays

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_MOST_CORRELATED_ROWS = 10_000  # their matrix takes 800 MB
_SINGULAR = 1e-12  # the ratio of eigenvalues below which a matrix cannot be inverted
_FLOOR = 1e-30  # what a filter takes for a prediction that is not positive


class _Block(NamedTuple):
    """Rows whose errors are correlated with each other and with no others."""

    rows: Array
    inverse_root: Array
    """Of their correlation matrix. It is the symmetric root, which keeps each row at its own position."""
    log_determinant: float


@attrs.frozen(kw_only=True)
class Gaussian(daf.Likelihood):
    """Normal errors with the standard deviation `error_std`: independent, or correlated in space and time.

    Errors are correlated only within one variable and one window. Without `correlation_time` they are
    correlated only at the same time, and without `correlation_length` only at the same place.
    """

    correlation_length: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The horizontal distance at which the correlation of errors falls to 1/e."""
    correlation_time: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The time in which the correlation of errors falls to 1/e."""
    correlation: tuple[tuple[float, ...], ...] | None = None
    """In place of those: the correlation matrix of the rows that share a time, in their order."""
    nugget: float = attrs.field(default=0.0, validator=[ge(0), le(1)])
    """The share of the error variance that is independent from row to row."""

    def __attrs_post_init__(self) -> None:
        if self.nugget and not self._correlated:
            raise ValueError("nugget needs correlation, correlation_length or correlation_time")
        if self.correlation is None:
            return
        if self.correlation_length or self.correlation_time:
            raise ValueError("takes either correlation, or correlation_length and correlation_time")
        if not self.correlation or any(len(row) != len(self.correlation) for row in self.correlation):
            raise ValueError("correlation must be a square matrix")
        matrix = np.array(self.correlation)
        if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
            raise ValueError("correlation must be symmetric, with ones on its diagonal")
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("correlation must be positive definite")

    @property
    def _correlated(self) -> bool:
        return bool(self.correlation or self.correlation_length or self.correlation_time)

    def log_density(
        self, predicted: Array, observations: daf.Observations, error_std: Array, parameters: Arrays
    ) -> Array:
        return observations.total(self._terms(observations.value - predicted, observations, error_std))

    def standardize(self, values: Array, observations: daf.Observations) -> Array:
        return self._whiten(values / observations.error_std, observations)

    def perturb(
        self, values: Array, observations: daf.Observations, error_std: Array, rng: np.random.Generator
    ) -> Array:
        noise = rng.standard_normal(len(values))
        for block in self._blocks(observations):
            noise[block.rows] = np.linalg.solve(block.inverse_root, noise[block.rows])
        return values + error_std * noise

    def _terms(self, misfit: Array, observations: daf.Observations, error_std: Array) -> Array:
        """Each row's share of the log density."""
        white = self._whiten(misfit / error_std, observations)
        terms = -0.5 * white * white - (np.log(error_std) + _HALF_LOG_TWO_PI)
        for block in self._blocks(observations):
            terms[:, block.rows[0]] -= 0.5 * block.log_determinant
        return terms

    def _whiten(self, scaled: Array, observations: daf.Observations) -> Array:
        """Remove the correlations, in place."""
        for block in self._blocks(observations):
            scaled[..., block.rows] = scaled[..., block.rows] @ block.inverse_root
        return scaled

    def _blocks(self, observations: daf.Observations) -> list[_Block]:
        if not self._correlated:
            return []
        return observations.cached(self, lambda: list(self._factorise(observations)))

    def _factorise(self, observations: daf.Observations) -> Iterator[_Block]:
        previous, root, log_determinant = np.empty(0), np.empty(0), 0.0
        for rows in self._groups(observations):
            matrix = (1 - self.nugget) * self._matrix(observations.take(rows))
            np.fill_diagonal(matrix, 1)
            if not np.array_equal(matrix, previous):  # a fixed network has one matrix for all times
                variances, patterns = np.linalg.eigh(matrix)
                if variances[0] < _SINGULAR * variances[-1]:
                    raise daf.InputError(
                        "has rows whose errors would be the same, as they share a place and a time. "
                        "Give the likelihood a nugget"
                    )
                previous, root = matrix, patterns / np.sqrt(variances) @ patterns.T
                log_determinant = float(np.log(variances).sum())
            yield _Block(rows, root, log_determinant)

    def _groups(self, observations: daf.Observations) -> list[Array]:
        keys = [observations.part]
        if not self.correlation_time:
            keys.append(observations.time)
        if not self.correlation:
            free = observations.geometry.axes if self.correlation_length else ()
            keys += [
                observations.variable,
                *(v for key, v in observations.columns.items() if key not in free),
            ]
        table = np.nan_to_num(np.column_stack(keys).astype(float), nan=np.inf)
        group = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(group, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else []

    def _matrix(self, group: daf.Observations) -> Array:
        if self.correlation:
            if len(group) != len(self.correlation):
                raise daf.InputError(
                    f"has {len(group)} usable rows at time {group.time[0]:g}, "
                    f"but its likelihood's correlation is for {len(self.correlation)}"
                )
            return np.array(self.correlation)
        if len(group) > _MOST_CORRELATED_ROWS:
            raise daf.InputError(
                f"has {len(group)} rows with errors that are correlated with each other, and the most is "
                f"{_MOST_CORRELATED_ROWS}. Thin them, or shorten the window"
            )
        separation = np.zeros((len(group), len(group)))
        if self.correlation_time:
            separation += np.abs(group.time[:, None] - group.time) / self.correlation_time
        if self.correlation_length:
            down = {key: values[:, None] for key, values in group.columns.items()}
            separation += group.geometry.distance(down, group.columns) / self.correlation_length
        return np.exp(-separation)


@attrs.frozen(kw_only=True)
class Lognormal(Gaussian):
    """Errors that multiply: the logarithm of an observation is normal about that of its prediction.

    `error_std` is the standard deviation of the natural logarithm, so 0.1 is about 10%. Observations that
    are not positive are rejected.
    """

    relative_errors = True

    def log_density(
        self, predicted: Array, observations: daf.Observations, error_std: Array, parameters: Arrays
    ) -> Array:
        observed = _log(observations.value)
        terms = self._terms(observed - _log(predicted), observations, error_std) - observed
        return observations.total(np.where(predicted <= 0, -np.inf, terms))

    def standardize(self, values: Array, observations: daf.Observations) -> Array:
        return super().standardize(_log(values), observations)

    def perturb(
        self, values: Array, observations: daf.Observations, error_std: Array, rng: np.random.Generator
    ) -> Array:
        return values * np.exp(super().perturb(np.zeros(len(values)), observations, error_std, rng))

    def screen(self, observations: daf.Observations) -> Mapping[str, Array]:
        return {"not positive": observations.value <= 0}


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, _FLOOR))
