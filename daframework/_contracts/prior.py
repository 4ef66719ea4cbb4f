"""The contract for what is known before the observations."""

import abc
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from daframework._contracts.model import Model
from daframework._contracts.plugin import Plugin
from daframework._errors import InputError
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays
from daframework._values.variables import Field, Parameter


@attrs.frozen(eq=False, slots=False)
class Target:
    """What a prior is asked about: one variable, or several under a key such as `"a, b"` or `"*"`."""

    variables: Mapping[str, Field | Parameter]
    model: Model
    time: float = 0.0
    """When the experiment starts."""
    members: range = range(1)
    """Which members of the ensemble this block holds."""
    total: int = 1
    """The size of the whole ensemble."""
    parameters: Arrays = attrs.field(factory=dict)
    """For initial fields: these members' parameters."""
    parts: slice | None = None
    """For a model of independent parts: which of them `variables` and `model` are cut down to."""
    observations: Mapping[str, Observations] = attrs.field(factory=dict)
    """The first window's assimilated rows. Empty for the truth, for independent parts, and in `support`."""
    _defaults: Callable[[], Arrays] = dict

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """The variable's shape; for several, one axis with them all flattened and joined in order."""
        if len(self.variables) == 1:
            return next(iter(self.variables.values())).shape
        return (sum(variable.size for variable in self.variables.values()),)

    @functools.cached_property
    def defaults(self) -> Arrays:
        """For these members, the model's whole default initial state, or the parameters' defaults."""
        return self._defaults()

    def join(self, values: Mapping[str, Any]) -> Array:
        """Arrays by name, each with the member axis first, as one array (members, *shape)."""
        if missing := [name for name in self.variables if name not in values]:
            raise InputError(f'needs a value for "{missing[0]}", and there is none')
        flat = [np.reshape(values[name], (-1, variable.size)) for name, variable in self.variables.items()]
        return np.concatenate(flat, axis=1).reshape(-1, *self.shape)

    def split(self, values: Array) -> dict[str, Array]:
        """The inverse of `join`."""
        flat, first, found = values.reshape(len(values), -1), 0, {}
        for name, variable in self.variables.items():
            found[name] = flat[:, first : first + variable.size].reshape(len(values), *variable.shape)
            first += variable.size
        return found

    def fit(self, option: Any) -> Array:
        """An option, given as one number or as one for each value, as an array of `shape`."""
        values = np.asarray(option, float)
        if self.parts is not None and values.ndim == len(self.shape) and len(values) > 1:
            values = values[self.parts] if len(self.variables) == 1 else values
        try:
            return np.broadcast_to(values, self.shape)
        except ValueError:
            names = ", ".join(self.variables)
            raise InputError(f"has values of shape {values.shape}, but {names} needs {self.shape}") from None


class Prior(Plugin):
    """A distribution for parameters or for initial fields.

    The scheduler cuts it off at the variables' own bounds: a parameter that falls outside is drawn again,
    and a field is clipped.
    """

    __slots__ = ()
    _kind = "prior"

    @abc.abstractmethod
    def draw(self, target: Target, rng: np.random.Generator) -> Array:
        """Draws of shape `(len(target.members), *target.shape)`."""

    def log_density(self, target: Target, values: Array) -> Array:
        """Optional, for samplers: the normalised log density of `values` (members, *target.shape).

        Return one term for each value, or (members,); with independent parts, one term for each value or
        (members, parts). It is -inf outside the support.
        """
        raise TypeError(f"{type(self).__name__} has no density")

    def support(self, target: Target) -> tuple[Any, Any]:
        """The lowest and highest possible values: numbers, or arrays of `target.shape`.

        This is called before any model runs, so it is also the place to refuse a target with `InputError`.
        """
        return -math.inf, math.inf

    def centre(self, target: Target) -> Array | None:
        """Optional: where a chain starts, of `target.shape`, such as a background. By default, at a draw."""
        return None

    def jumps(self, target: Target, rng: np.random.Generator) -> Array | None:
        """Optional: a sampler's steps, shaped like draws, symmetric about 0, on the transformed scale."""
        return None

    def following(self, target: Target, previous: Array) -> "Prior | None":
        """Optional: a sampler's prior for the window at `target.time`, from the last posterior's members."""
        return None
