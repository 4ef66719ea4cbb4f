"""A set of model states with their parameters."""

from typing import Any

import attrs
import numpy as np

from daframework._values.types import Array, Arrays


@attrs.frozen(eq=False)
class Ensemble:
    """Members of a model. Every array has the member axis first; treat them all as read-only."""

    state: Arrays
    parameters: Arrays = attrs.field(factory=dict)
    """The estimated parameters. The scheduler adds the fixed ones when it calls a model."""
    weights: Array | None = None
    """Weights that sum to 1 over members: shape (members,), or (members, parts). None means equal."""

    @property
    def members(self) -> int:
        if type(self.state) is not dict and hasattr(self.state, "members"):  # it is on the workers
            return self.state.members
        return len(next(iter((self.state or self.parameters).values())))

    def take(self, members: Any) -> "Ensemble":
        """The members at these indices, which may repeat, or in this slice, with their weights rescaled."""
        weights = self.weights
        if weights is not None:
            weights = weights[members]
            total = weights.sum(axis=0)
            weights = np.where(total > 0, weights / np.where(total > 0, total, 1), 1 / len(weights))
        return Ensemble(
            {name: values[members] for name, values in self.state.items()},
            {name: values[members] for name, values in self.parameters.items()},
            weights,
        )

    def weighted(self, weights: Array | None) -> "Ensemble":
        """The same members with other weights."""
        return Ensemble(self.state, self.parameters, weights)
