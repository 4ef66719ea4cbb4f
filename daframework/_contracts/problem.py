"""What a method knows of an experiment, apart from the window at hand."""

import abc
from collections.abc import Mapping

import numpy as np

from daframework._contracts.model import Model
from daframework._values.ensemble import Ensemble
from daframework._values.geometry import Geometry
from daframework._values.space import Space
from daframework._values.types import Array


class Problem(abc.ABC):
    """The unknowns of an experiment and their prior. The scheduler makes it."""

    model: Model
    geometry: Geometry
    start: float
    """When the experiment starts: the time that the prior describes."""
    cycled: bool
    """Whether windows may follow each other, so that a later one starts from a posterior."""
    streams: tuple[str, ...]
    """The names of the streams that are assimilated."""
    observed: Mapping[str, tuple[str, ...]]
    """The variables of each of those streams."""
    parts: int
    """How many independent parts are being solved together; 1 unless the method is `batched`."""

    state: Space
    """The fields that a filter updates."""
    parameters: Space
    """The estimated parameters, with bounds narrowed to their priors' support."""
    unknowns: Space
    """What has a prior: the estimated parameters, then the initial fields that are given one."""

    lacks: Mapping[str, str]
    """What some methods need and this problem does not have, each with a phrase that says why.

    The keys are "gaussian" (`Forecast.predicted` and `observed`), "density" (`log_prior`), "adjoint"
    (`Window.gradient`) and "jumps" (no prior has steps of its own).
    """

    @abc.abstractmethod
    def draw(self, members: int, rng: np.random.Generator) -> Array:
        """Fresh draws from the prior, as a matrix of `unknowns`."""

    @abc.abstractmethod
    def log_prior(self, matrix: Array, space: Space | None = None) -> Array:
        """The log density (members, parts) of a matrix of `unknowns`, on their transformed scale.

        It includes the Jacobian, and is -inf outside the bounds. `space` is `unknowns.transformed(...)`
        for a matrix on another scale.
        """

    @abc.abstractmethod
    def ensemble(self, matrix: Array, space: Space | None = None, noise: int = 0) -> Ensemble:
        """The members at `start` that a matrix of `unknowns` stands for.

        Other fields take their fixed or default values, which may depend on the parameters and on `noise`.
        """

    @abc.abstractmethod
    def centre(self, members: int, rng: np.random.Generator) -> Array:
        """Starts for chains, as a matrix of `unknowns`: each prior's `centre`, or else draws."""

    @abc.abstractmethod
    def jumps(self, members: int, rng: np.random.Generator) -> Array:
        """Symmetric steps for a matrix of `unknowns`: each prior's `jumps`, or else (draw − draw) / √2."""

    @abc.abstractmethod
    def following(self, ensemble: Ensemble, time: float) -> "Problem | None":
        """The problem that starts at `time` from a posterior, if every prior says how it follows on."""
