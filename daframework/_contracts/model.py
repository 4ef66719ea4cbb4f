"""The contract for a simulation."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from daframework._contracts.plugin import Plugin
from daframework._values.geometry import Plane
from daframework._values.types import Arrays


class Model(Plugin):
    """A simulation. Give the tables below as class attributes, or as properties if they depend on options.

    Attributes:
        fields: The state, as names and `Field`s.
        parameters: Names and `Parameter`s.
        geometry: A `Ring`, `Plane` or `Sphere`, for localization and interpolation.
        time_units: The unit of times that are not dates, such as "s" or "year", for the axes of reports.
        block: The most members that one call of `advance` should get; None leaves it to the scheduler.
        composable: A promise that two short steps give the result of one long one, to rounding.
        independent: The name of a dimension along which the model is many separate problems, its *parts*
            (grid columns, sites). Every field and estimated parameter has that dimension first, and every
            observation has a column of that name with its part's index.
        batch: With `independent`, how many parts are solved together in one task.
    """

    __slots__ = ()
    _kind = "model"

    if TYPE_CHECKING:  # a subclass may use an attribute or any kind of property
        fields: Any
        parameters: Any
        geometry: Any
        time_units: Any
        block: Any
        composable: Any
        independent: Any
        batch: Any
    else:
        fields = {}
        parameters = {}
        geometry = Plane()
        time_units = ""
        block = None
        composable = False
        independent = None
        batch = 32

    @abc.abstractmethod
    def advance(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> Arrays:
        """Move a block of members from `start` to `stop`, which is later, and return every field.

        Every array has the member axis first, fixed parameters too. `state` is this call's own copy, which
        it may change. Times are seconds since 1970 where the experiment uses dates. Take all randomness from
        `rng`. Several threads may call this at once. A member fails alone, by a NaN in its state or by an
        exception; a `RunError`'s text is the whole cause, and an `InputError` ends the run.
        """

    def initial_state(
        self, parameters: Arrays, time: float, members: int, rng: np.random.Generator
    ) -> Arrays:
        """Default values, for a block of members, of the fields that `[initial]` may then leave out.

        An array without the member axis serves all members, and takes the memory of one.
        """
        return {}

    def adjoint(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, gradient: Arrays
    ) -> tuple[Arrays, Arrays]:
        """Optional: carry a gradient with respect to the state at `stop` back through `advance`.

        `state` is at `start`. Returns the gradients with respect to it and to the parameters.
        """
        raise TypeError(f"{type(self).__name__} has no adjoint")

    def levels(self, mean: Arrays) -> Arrays:
        """Optional: vertical positions of fields that move with the state, such as sigma levels' pressures.

        `mean` is the ensemble mean, with no member axis. The results broadcast to the fields' shapes, and
        replace the fields' own positions in localization.
        """
        return {}

    def select(self, parts: slice) -> "Model":
        """With `independent`: the model of some parts only. Needed if the model holds data for each part."""
        return self

    def products(self, run: Any) -> Mapping[str, Any]:
        """Optional: `xarray.Dataset`s made from `daf.open_run`'s tree when a run finishes.

        Each is written into the run's folder as `<name>.nc`.
        """
        return {}
