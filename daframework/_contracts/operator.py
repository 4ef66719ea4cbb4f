"""The contract for what turns a state into predicted observations."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from daframework._contracts.model import Model
from daframework._contracts.plugin import Plugin
from daframework._errors import InputError
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays


class ObservationOperator(Plugin):
    """Predicts observations from a model's state.

    Attributes:
        parameters: The operator's own names and `Parameter`s, which `[parameters]` sets like the model's.
        pointwise: False if `observe` returns something other than one number for each row, such as a
            sample of simulated pixels. The stream's likelihood must then say the same.
    """

    __slots__ = ()
    _kind = "operator"

    if TYPE_CHECKING:
        parameters: Any
        pointwise: Any
    else:
        parameters = {}
        pointwise = True

    @abc.abstractmethod
    def variables(self, model: Model) -> Mapping[str, str]:
        """The names of what this predicts from `model`, with their units ("" if unknown).

        Observations are converted to these units. Raise `InputError` if the model lacks a needed field.
        """

    @abc.abstractmethod
    def observe(self, state: Arrays, parameters: Arrays, plan: Any, rng: np.random.Generator) -> Array:
        """Predict rows that share one time, for a block of members: shape (members, rows).

        `plan` is the `Observations`, unless `prepare` made something else of them. `parameters` holds the
        model's too. A NaN fails its member.
        """

    def prepare(self, model: Model, observations: Observations) -> Any:
        """Optional: work that depends only on the rows' variables and columns, like interpolation weights.

        The result is reused at other times for as long as the network stays the same.
        """
        return observations

    def screen(self, model: Model, observations: Observations) -> Mapping[str, Array]:
        """Optional: rows that cannot be predicted, as masks by reason, such as "outside the domain".

        It sees a stream's whole window, without the rows that are already rejected.
        """
        return {}

    def network(self, model: Model) -> Observations:
        """Optional: the variables and columns of what a twin experiment observes at each of its times."""
        raise InputError("needs a file or `at`, because its operator has no network of its own")

    def simulate(self, state: Arrays, parameters: Arrays, plan: Any, rng: np.random.Generator) -> Array:
        """What an instrument without error would report of the truth, a block of one member: shape (rows,).

        A row that is NaN is not observed, as a radar gives no velocity in clear air.
        """
        return self.observe(state, parameters, plan, rng)[0]

    def adjoint(self, state: Arrays, parameters: Arrays, plan: Any, gradient: Array) -> tuple[Arrays, Arrays]:
        """Optional: carry a gradient (members, rows) back through `observe`, to fields and to parameters.

        Names that are left out have no effect on the predictions.
        """
        raise TypeError(f"{type(self).__name__} has no adjoint")
