"""An experiment as objects. Each class is a table of the experiment file, and each field a key."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import attrs
from attrs.validators import ge, gt, optional

from daframework._contracts.assimilator import Assimilator
from daframework._contracts.likelihood import Likelihood
from daframework._contracts.model import Model
from daframework._contracts.operator import ObservationOperator
from daframework._contracts.prior import Prior
from daframework._contracts.reader import Reader
from daframework._experiment.times import duration
from daframework._values.observations import Observations
from daframework._values.types import Array, Duration

Time: TypeAlias = float | datetime.datetime
Numbers: TypeAlias = float | Array


def _interval() -> Any:
    return attrs.field(default=None, converter=attrs.converters.optional(duration), validator=optional(gt(0)))


@attrs.frozen(kw_only=True)
class Varying:
    """A true parameter that changes in time: along a table, or as a sine."""

    times: tuple[Time, ...] = ()
    """Rising times, between which `values` are interpolated. Beyond them the nearest value holds."""
    values: tuple[float, ...] = ()
    """One value for each time."""
    mean: float | None = None
    """The sine is mean + amplitude × sin(2π (time − start) / period + phase)."""
    amplitude: float = 0.0
    """Half the sine's range."""
    period: Duration | None = _interval()
    """The sine's period."""
    phase: float = 0.0
    """The sine's phase at the start, in degrees."""

    def __attrs_post_init__(self) -> None:
        table = bool(self.times) and len(self.times) == len(self.values)
        sine = self.mean is not None and self.period is not None
        waved = (self.mean, self.period, self.amplitude, self.phase) != (None, None, 0, 0)
        mixed = waved and (self.times or self.values)
        if mixed or not (table or sine):
            raise ValueError("needs either times and as many values, or mean, amplitude and period")


@attrs.frozen(kw_only=True, eq=False)
class Truth:
    """The nature run of a twin experiment."""

    model: Model | None = None
    """Its own model. By default, the experiment's."""
    parameters: Mapping[str, Numbers | Prior | Varying] = attrs.field(factory=dict)
    """The true values. By default, those that the experiment fixes, and otherwise the model's defaults."""
    initial: Mapping[str, Numbers | Prior] | None = None
    """The true initial fields. By default, a draw of its own from the experiment's `[initial]`."""
    start: Time | None = None
    """An earlier start than the experiment's, to spin it up."""


@attrs.frozen(kw_only=True, eq=False)
class Stream:
    """Observations of one kind: from files, from memory, or simulated from the truth."""

    file: Path | tuple[Path, ...] | None = None
    """One file or several. Names may hold the wildcards * and ?."""
    data: Observations | None = None
    """Observations given in place: a table of `variable`, `time`, `value` and further columns."""
    reader: Reader | None = None
    """What reads the file. By default, or if its table has no `use`, chosen by the file's content."""
    columns: Mapping[str, str] | None = None
    """For tables: the file's heading for `time`, `value`, a variable or an axis, as `{ time = "year" }`."""
    variables: tuple[str, ...] | Mapping[str, str] | None = None
    """Which variables to use: a list, or a table of the operator's names and the file's names for them."""
    units: str | Mapping[str, str] | None = None
    """The units of values and errors, or by name those of variables and columns, if the file has none."""
    error_std: float | Prior | Mapping[str, float | Prior] | None = None
    """In the observations' units, for all variables or by name. It replaces the file's own errors.

    A prior makes it an estimated parameter, `<stream>_error_std` or `<stream>_<variable>_error_std`.
    """
    operator: ObservationOperator | None = None
    """What predicts these observations from the model's state. By default, `point`."""
    likelihood: Likelihood | None = None
    """The distribution of their errors. By default, `gaussian`."""
    assimilate: bool = True
    """False for a stream that is only scored."""
    outlier: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """Reject what is further from the forecast than this many standard deviations of the difference."""
    duplicates: Literal["reject", "keep"] = "reject"
    """What to do with a row that repeats another's variable, time, columns and value."""
    every: Duration | None = _interval()
    """Simulated streams: the interval between observations. By default, the window."""
    times: tuple[Time, ...] | None = None
    """Simulated streams: the times of the observations, in place of `every`."""
    noise: bool = True
    """Simulated streams: false gives the truth's values, with no errors added."""
    at: Mapping[str, Numbers] | None = None
    """Simulated streams: positions, as a list for each axis, in place of the operator's own network."""


@attrs.frozen(kw_only=True)
class Cycling:
    """How time is cut into windows."""

    start: Time | None = None
    """The time of the prior. By default that of the first observation, or 0 in a twin experiment."""
    window: Duration | None = _interval()
    """The length of a window. Without it, one window holds everything."""
    cycles: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """How many windows to run. By default, up to the last observation."""
    stop: Time | None = None
    """When to end, in place of `cycles`."""
    spinup: int | str = 0
    """What the mean scores leave out: a number of cycles, or a duration such as "30d"."""
    growing: bool = False
    """Start every window from the prior at `start`, with all observations so far."""


@attrs.frozen(kw_only=True)
class Store:
    """What the store keeps. Scores, parameters and what a restart needs are always kept."""

    fields: tuple[str, ...] | None = None
    """The fields whose mean, spread, truth and members are kept. By default, all."""
    members: tuple[Literal["forecast", "analysis"], ...] = ("forecast", "analysis")
    """Which full ensembles are kept."""
    every: int = attrs.field(default=1, validator=ge(1))
    """Keep full ensembles at every n-th cycle."""
    last: int | Literal["all"] | None = None
    """Keep only the last n of those. By default, as many as fit in 256 MiB, and at least one."""
    observations: bool = True
    """Whether each observation is kept, with its predictions and its status."""

    def __attrs_post_init__(self) -> None:
        if isinstance(self.last, int) and self.last < 1:
            raise ValueError(f"'last' must be >= 1: {self.last}")


@attrs.frozen(kw_only=True)
class Execution:
    """How members are run."""

    block: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """Members in one call of the model. It decides the random streams of a stochastic model."""
    resident: bool | None = None
    """Whether members stay on a cluster's workers between cycles. By default, if they take over 256 MiB."""
    timeout: Duration | None = _interval()
    """Seconds after which a block's run through one window is given up, and its members are tried alone."""


@attrs.frozen(kw_only=True, eq=False)
class Experiment:
    """Everything that decides a run's numbers."""

    model: Model
    """The simulation."""
    observations: Mapping[str, Stream]
    """The streams of observations, by name."""
    assimilator: Assimilator
    """The method: a filter, a smoother, a sampler or an optimiser."""
    parameters: Mapping[str, Numbers | Prior] = attrs.field(factory=dict)
    """A number fixes a parameter and a prior makes it estimated.

    The key `"a, b"` gives several one joint prior, and `"*"` stands for all that are not named.
    """
    initial: Mapping[str, Numbers | Prior] = attrs.field(factory=dict)
    """Initial fields, with keys as in `parameters`. The model's defaults serve for the others."""
    truth: Truth | None = None
    """Makes this a twin experiment: streams without a file are simulated from a run of the model."""
    cycling: Cycling = attrs.field(factory=Cycling)
    """When the run starts and stops, and how it is cut into windows."""
    store: Store = attrs.field(factory=Store)
    """What the run's folder keeps."""
    execution: Execution = attrs.field(factory=Execution)
    """How members are run."""
    seed: int = 0
    """Decides every random number of the run, the truth's too."""
    _source: Path | None = attrs.field(default=None, repr=False, metadata={"option": False})

    @classmethod
    def load(cls, source: str | Path, settings: Mapping[str, Any] | None = None) -> "Experiment":
        """Read a file or a named example. `settings` changes it as `--set` does: `{"cycling.cycles": 10}`."""
        from daframework._experiment.document import load

        return load(source, settings or {})
