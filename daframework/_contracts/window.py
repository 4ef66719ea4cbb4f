"""The one seam between methods and everything else."""

import abc
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from daframework._contracts.problem import Problem
from daframework._values.ensemble import Ensemble
from daframework._values.observations import Observations
from daframework._values.space import Space
from daframework._values.types import Array, Arrays

T = TypeVar("T")


class Forecast(abc.ABC):
    """Members that were run through a window, less those that failed.

    Rows are the observations that the window uses, stream after stream. Each is predicted at its own time.
    """

    ensemble: Ensemble
    """The survivors at the window's stop."""
    survivors: Array
    """Their indices in the ensemble that was given."""

    @property
    @abc.abstractmethod
    def stochastic(self) -> bool:
        """Whether the model drew random numbers on the way."""

    @property
    @abc.abstractmethod
    def predicted(self) -> Array:
        """Predictions (survivors, rows), on the scale where errors are independent with variance 1."""

    @property
    @abc.abstractmethod
    def observed(self) -> Array:
        """The observations (rows,) on that scale."""

    @property
    @abc.abstractmethod
    def log_likelihood(self) -> Array:
        """Shape (survivors, parts)."""


@attrs.frozen(eq=False, kw_only=True)
class Region:
    """A piece of the domain with the observations near it, for a local analysis.

    A *site* is a distinct horizontal position, and a *point* is one value of one variable.
    """

    values: Array
    """The forecast (members, points), on the space's transformed scale. Read-only."""
    columns: Array
    """For each point, its column in the space."""
    variable: Array
    """For each point, its variable's place in the space."""
    site: Array
    """For each point, its site, counted from 0 within the region."""
    level: Array
    """For each point, its vertical position as `Geometry.level` gives it; NaN if it has none."""
    neighbours: tuple[Array, Array, Array]
    """For each site, the region's observations within the radius, as `Geometry.neighbours` gives them."""
    predicted: Array
    """The columns of `Forecast.predicted` for the region's observations."""
    observed: Array
    rows: Array
    """Which rows of the window those are."""
    row_level: Array
    cache: dict[Hashable, Any]
    """For the method's own use. It lasts while sites, neighbours and rows stay the same; levels may move."""


class Window(abc.ABC):
    """A stretch of time with its observations. It runs the model, in parallel, for any ensemble.

    Model runs take their randomness from `noise`: the same number gives the same draws for the same place
    in an ensemble of the same size, as iterative methods want; a sampler passes its step.
    """

    problem: Problem
    cycle: int
    """Counted from 0."""
    start: float
    stop: float
    first: bool
    """Whether the given ensemble is a draw from the prior: in the first window, and in all growing ones."""
    memory: dict[str, Array]
    """Arrays that the method keeps from window to window. They survive a restart."""
    scratch: dict[str, Array]
    """Arrays that hold the method's place within this window: empty at first, restored after a restart."""

    @property
    @abc.abstractmethod
    def observations(self) -> Mapping[str, Observations]:
        """What is to be assimilated, for each of `problem.streams`, in the order of a forecast's rows."""

    @property
    @abc.abstractmethod
    def positions(self) -> Arrays:
        """For every axis of the geometry, the vertical one too, each row's position or NaN."""

    @abc.abstractmethod
    def forecast(self, ensemble: Ensemble, noise: int = 0, *, background: bool = False) -> Forecast:
        """Run members through the window. It is an error if fewer than two survive, or none of one.

        The *background* is the forecast that is stored and scored. It is that of the ensemble which
        `assimilate` was given, with `noise` 0, unless the method names another. The scheduler runs it only
        once, and itself if the method does not. A method that returns some forecast's `ensemble`, weighted
        or not, has that forecast's predictions stored as its fit to the observations.
        """

    @abc.abstractmethod
    def log_likelihood(self, ensemble: Ensemble, noise: int = 0) -> Array:
        """Shape (members, parts), and -inf for a member that fails. No state is kept, so this is cheapest.

        With several parts, a NaN in one part gives -inf for that part alone, and is not counted as a failure.
        """

    @abc.abstractmethod
    def observe(self, ensemble: Ensemble) -> Forecast:
        """Predict all the window's rows from these states as they are, with no model run, as 3D-Var does."""

    @abc.abstractmethod
    def gradient(self, ensemble: Ensemble, final: Arrays | None = None) -> tuple[Array, Ensemble]:
        """By adjoints: the log-likelihood (members,) and its gradient at `start`, in the variables' units.

        `final` adds a gradient with respect to the state at `stop`, to chain windows. A member that fails
        has -inf and a gradient of zero.
        """

    @abc.abstractmethod
    def between(self, start: float, stop: float) -> "Window":
        """A window over other times, with those of this one's observations that fall in it.

        An earlier `start` gives a lagged smoother its run; pieces give a weak constraint its segments; a
        stretch without observations only advances the model.
        """

    @abc.abstractmethod
    def analyse_locally(
        self, forecast: Forecast, space: Space, radius: float, analyse: Callable[[Region], tuple[Array, T]]
    ) -> tuple[Ensemble, list[T]]:
        """Update the variables of `space` region by region, in parallel and where the members are.

        `analyse` returns a region's new `values` and anything else that it wants to hand back. It must
        pickle, and depend on nothing but its region. The regions are fixed by the experiment.
        """

    @abc.abstractmethod
    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, kept for as long as later windows have the same rows at the same positions."""

    @abc.abstractmethod
    def rng(self, *purpose: str | int) -> np.random.Generator:
        """A generator that depends only on the seed, the cycle and `purpose`: `window.rng("step", 17)`."""

    @abc.abstractmethod
    def report(self, **values: Any) -> None:
        """Numbers or small arrays about this cycle, for the monitor and the store's group `method`.

        A later call replaces an earlier one's values. With several parts, give arrays with the parts first.
        """

    @abc.abstractmethod
    def warn(self, message: str) -> None:
        """Tell the user something, in the monitor, the summary and the report. A text is kept once."""

    @abc.abstractmethod
    def record_mode(self, ensemble: Ensemble) -> None:
        """Store one member at `stop` as the posterior's mode, in the group `analysis/mode`."""

    @abc.abstractmethod
    def checkpoint(self, progress: float) -> None:
        """Say that `scratch` and `memory` are enough to go on from here; `progress` runs from 0 to 1.

        It is cheap, so call it at every step: the scheduler saves now and then. After a restart,
        `assimilate` is called again with the same ensemble and the saved arrays.
        """
