"""Runs ensembles forward from several starts, beside the truth and the observations, with no analysis."""

import contextlib
import datetime
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from daframework import _randomness
from daframework._errors import InputError, located
from daframework._experiment.experiment import Experiment
from daframework._experiment.provenance import Provenance
from daframework._experiment.setup import Setup
from daframework._experiment.times import Timeline, date, duration
from daframework._scheduler.batch import Batch, Planner, assimilated
from daframework._scheduler.executors import Inline, one_thread_each
from daframework._scheduler.feed import Feed, Nature
from daframework._scheduler.forecast import LocalForecast
from daframework._scheduler.placement import executor_for
from daframework._scheduler.stopping import Stopper
from daframework._scheduler.tally import Tally
from daframework._scheduler.window import LocalWindow, Surroundings
from daframework._values.dates import EPOCH, show, show_length
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array

Starts = Sequence[int | str | datetime.date]


@attrs.frozen
class _AfterOneWindow(Timeline):
    """A calibration's single window, which ends at `stop`, and then windows of length `step`."""

    step: float

    def edge(self, index: int) -> float:
        return self.stop + (index - 1) * self.step if index else self.start


@attrs.frozen
class Leg:
    """One window of a study."""

    cycle: int
    starts: list[int]
    """The starts whose forecasts pass through it."""
    before: Nature | None
    """The truth in the window before."""
    nature: Nature | None
    batches: list[Batch]


class Study:
    def __init__(self, experiment: Experiment) -> None:
        self.setup = Setup(experiment, check_method=False)
        self.setup.experiment = attrs.evolve(
            self.setup.experiment, cycling=attrs.evolve(self.setup.experiment.cycling, growing=False)
        )
        self.problem, self.planned = self.setup.problem, self.setup.timeline
        self.problem.carried = tuple(self.problem.fields)
        self.executor: Inline = Inline()
        self.tally = Tally()
        self.outliers: Mapping[str, Array] = {}
        """By stream, the rows to leave out, each as its time + i × its value."""

    def follow(self, progress: Mapping[str, Any]) -> None:
        """Keep to a stored run's times. Those that follow from the files move when these gain rows."""
        stop = max(self.planned.stop, progress["time"]) if self.planned.window else progress["time"]
        self.planned = self.setup.timeline = attrs.evolve(self.planned, start=progress["start"], stop=stop)

    def cycles_of(self, starts: Starts | None) -> list[int] | None:
        """Starts as numbers. A date stands for the cycle that ends then."""
        if starts is None:
            return None
        return [int(s) if isinstance(s, numbers.Integral) else self._cycle_ending(s) for s in starts]

    def _cycle_ending(self, given: Any) -> int:
        planned = self.planned
        try:
            time = (date(given) - EPOCH).total_seconds()
        except (TypeError, ValueError):
            raise InputError(f'starts has "{given}", which is neither a cycle nor a date') from None
        if not planned.dated:
            raise InputError(
                f"starts has the date {given}, but the experiment's times are numbers: give cycles"
            )
        before = max(0, math.floor((min(time, planned.stop) - planned.start) / (planned.window or math.inf)))
        cycle = min(before, before + 1, key=lambda index: abs(planned.edge(index) - time))
        if abs(planned.edge(cycle) - time) > planned.slack(time):
            raise InputError(
                f"starts has {given}, when no cycle ends. The nearest is {show(planned.edge(cycle), True)}."
            )
        return cycle

    def extend(self, step: float, *, from_start: bool) -> None:
        """Let time go on past the experiment's end, in windows of its own length or else of `step`."""
        planned = self.planned
        if planned.window or from_start:
            self.setup.timeline = attrs.evolve(planned, window=planned.window or step, stop=math.inf)
        else:
            self.setup.timeline = _AfterOneWindow(planned.start, planned.stop, None, planned.dated, step)

    @contextlib.contextmanager
    def running(self, workers: int | None, scheduler: Any) -> Iterator[None]:
        provenance = Provenance(self.setup)
        with (
            executor_for(self.setup, provenance, workers, scheduler, Stopper(None)) as executor,
            one_thread_each(),
        ):
            self.executor = executor
            executor.share("problem", self.problem)
            yield

    def legs(self, starts: Sequence[int], length: int) -> Iterator[Leg]:
        """The windows that forecasts of `length` windows pass through. The truth is run anew for them."""
        feed, nature = Feed(self.setup), None
        wanted = {cycle for start in starts for cycle in range(start, start + length)}
        for cycle in range(max(wanted) + 1) if self.setup.truth else sorted(wanted):
            before, nature = nature, feed.nature(cycle, nature.final if nature else None)
            if cycle in wanted:
                batches = feed.batches(cycle, [nature] if nature else [], self.problem)
                batches = [self._without_outliers(batch) for batch in batches]
                if cycle == 0:
                    self.problem.first_rows = assimilated(batches)
                    self.executor.share("problem", self.problem)
                yield Leg(cycle, [s for s in starts if s <= cycle < s + length], before, nature, batches)

    def _without_outliers(self, batch: Batch) -> Batch:
        rows = batch.active
        far = np.isin(rows.time + 1j * rows.value, self.outliers.get(batch.channel.name, ()))
        if not far.any():
            return batch
        return Planner(batch.channel, self.problem.model).unscreened(rows._with(rejected={"outlier": far}))

    def advance(self, leg: Leg, start: int, ensemble: Ensemble) -> LocalForecast:
        timeline = self.setup.timeline
        surroundings = Surroundings(self.problem, self.executor, self.setup.experiment.execution.timeout)
        span = timeline.edge(leg.cycle), timeline.edge(leg.cycle + 1)
        window = LocalWindow(surroundings, leg.cycle, span, leg.batches, ensemble, {})
        forecast = window.forecast(ensemble, noise=start + 1)
        self.tally.add(window.log.tally)
        return forecast

    def rng(self, *purpose: Any) -> np.random.Generator:
        return _randomness.stream(*self.problem.key, "study", *purpose)

    def attributes(self, kind: str, **more: Any) -> Mapping[str, Any]:
        units = {
            name: variable.units
            for name, variable in {**self.problem.fields, **self.problem.declared}.items()
        }
        units.update(self.setup.series_units)
        counts = {"model_runs": self.tally.model_runs, "members_failed": self.tally.members_failed}
        clock = {"dated": self.planned.dated, "time_units": self.setup.problem.model.time_units}
        return {"kind": kind, **clock, "units": units, **counts, **more}


def count_of(length: float | str, window: float, name: str, dated: bool) -> int:
    """How many windows make a length."""
    with located(name):
        count = duration(length) / window
    if round(count) < 1 or abs(count - round(count)) > 1e-6:
        step, given = (show_length(value, dated) for value in (window, duration(length)))
        raise InputError(f"{name} must be a multiple of {step}, but is {given}")
    return round(count)


def spread_out(choices: Sequence[int], most: int) -> list[int]:
    places = np.linspace(0, len(choices) - 1, min(most, len(choices))).round().astype(int)
    return [choices[place] for place in places]
