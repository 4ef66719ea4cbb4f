"""The contract for observation errors."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from daframework._contracts.plugin import Plugin
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays


class Likelihood(Plugin):
    """How probable observations are, given their predictions. It sees a stream's whole window at once.

    Attributes:
        parameters: The likelihood's own names and `Parameter`s.
        uses_errors: False if it has no use for `error_std`.
        relative_errors: True if `error_std` has no unit, so that it stays when values are converted.
        pointwise: False if it takes the output of an operator that is not pointwise. `predicted` is then a
            list of that output for each distinct time of the observations, in rising order.
    """

    __slots__ = ()
    _kind = "likelihood"

    if TYPE_CHECKING:
        parameters: Any
        uses_errors: Any
        relative_errors: Any
        pointwise: Any
    else:
        parameters = {}
        uses_errors = True
        relative_errors = False
        pointwise = True

    @abc.abstractmethod
    def log_density(
        self, predicted: Any, observations: Observations, error_std: Array, parameters: Arrays
    ) -> Array:
        """log p(observations | predicted) for a block of members, with its normalising constant.

        `predicted` is (members, rows). `error_std` is (rows,), or (members, rows) where it is estimated.
        Returns (members,), or (members, parts) as `observations.total` does, which a model of independent
        parts needs.
        """

    def standardize(self, values: Array, observations: Observations) -> Array:
        """Optional: map values (..., rows) to a scale on which the errors are independent and N(0, 1).

        Kalman and variational methods need it, and are refused for a likelihood without it.
        """
        raise TypeError(f"{type(self).__name__} has no Gaussian form")

    def perturb(
        self, values: Array, observations: Observations, error_std: Array, rng: np.random.Generator
    ) -> Array:
        """Add errors to the true values (rows,) of a twin experiment. By default there are none."""
        return values

    def screen(self, observations: Observations) -> Mapping[str, Array]:
        """Optional: rows that this likelihood cannot take, as masks by reason, such as "not positive"."""
        return {}
