"""Supplies each window's observations: from the archives, or simulated from the nature run."""

import zlib
from typing import Any

import attrs
import numpy as np

from daframework import _randomness
from daframework._contracts.model import Model
from daframework._contracts.plugin import overrides
from daframework._errors import InputError, RunError, describe
from daframework._experiment.archive import Archive
from daframework._experiment.channel import Channel, marked, usable
from daframework._experiment.problem import ModelProblem
from daframework._experiment.setup import Setup
from daframework._experiment.tables import along
from daframework._experiment.twin import Network
from daframework._scheduler.batch import Batch, Planner
from daframework._scheduler.block import advance, not_finite
from daframework._values.ensemble import Ensemble
from daframework._values.observations import Observations, concatenate
from daframework._values.types import Array, Arrays


@attrs.define(eq=False)
class Nature:
    """The truth through one window, as a block of one member."""

    final: Ensemble
    parameters: Arrays
    """All of them, at the window's end."""
    seen: dict[int, list[tuple[int, float, Arrays, Arrays]]]
    """For each simulated stream: the number, time, state and parameters of each of its moments."""


class Feed:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._timeline = setup, setup.timeline
        self._networks = {n: s for n, s in enumerate(setup.sources) if isinstance(s, Network)}
        self._planners = self._planners_for(setup.problem.model)
        self._true_planners = self._planners_for(setup.truth.model) if setup.truth else []
        self._screens = [overrides(channel.likelihood, "screen") for channel in setup.channels]

    def _planners_for(self, model: Model) -> list[Planner]:
        return [Planner(channel, model) for channel in self._setup.channels]

    def bounds(self, cycle: int) -> tuple[float, float]:
        """The times (after, until] of the rows that a cycle adds."""
        start, stop, slack = self._timeline.edge(cycle), self._timeline.edge(cycle + 1), self._timeline.slack
        return start + slack(start) if cycle else start - slack(start), stop + slack(stop)

    def nature(self, cycle: int, truth: Ensemble | None) -> Nature | None:
        """Run the truth through a cycle, from where the last one left it."""
        problem = self._setup.truth
        if problem is None:
            return None
        timeline = self._timeline
        seen: dict[int, list[tuple[int, float, Arrays, Arrays]]] = {}
        stops: dict[float, list[tuple[int, int]]] = {timeline.edge(cycle + 1): []}
        for number, network in self._networks.items():
            seen[number] = []
            for index, time in network.moments(timeline, cycle):
                stops.setdefault(time, []).append((number, index))
        time = timeline.edge(cycle) if truth else problem.start
        if truth is None:
            stops.setdefault(timeline.start, [])
            truth = problem.draw_block(range(1), 1)
        state, rng = truth.state, _randomness.stream(*problem.key, cycle)
        for stop, moments in sorted(stops.items()):
            if stop > time:
                state = self._advance(
                    problem, state, self._parameters(truth, (time + stop) / 2), time, stop, rng
                )
            time, parameters = stop, self._parameters(truth, stop)
            for number, index in moments:
                seen[number].append((index, time, state, parameters))
        return Nature(Ensemble(state, truth.parameters), parameters, seen)

    def _parameters(self, truth: Ensemble, time: float) -> Arrays:
        assert self._setup.truth is not None
        parameters = self._setup.truth.complete(truth.parameters, 1)
        for name, curve in self._setup.curves.items():
            parameters[name][:] = curve(time)
        return parameters

    @staticmethod
    def _advance(
        problem: ModelProblem, state: Arrays, parameters: Arrays, start: float, stop: float, rng: Any
    ) -> Arrays:
        own = {name: np.array(values, order="C") for name, values in state.items()}
        try:
            state = advance(problem, own, parameters, start, stop, rng, 1)
        except InputError:
            raise
        except Exception as error:
            raise RunError(f"the truth failed before time {stop:.10g}: {describe(error)}") from error
        if causes := not_finite(state, "became NaN or infinite"):
            raise RunError(f"the truth failed before time {stop:.10g}: {causes[0]}")
        return state

    def batches(self, cycle: int, natures: list[Nature], problem: ModelProblem) -> list[Batch]:
        """The rows of a cycle for `problem`'s parts; in a growing window, all rows so far."""
        setup, parts, found = self._setup, problem.selection, []
        planners, true_planners = self._planners, self._true_planners
        if parts:
            planners = self._planners_for(problem.model)
            true_planners = self._planners_for(setup.truth.model.select(parts)) if setup.truth else []
        for number, source in enumerate(setup.sources):
            truth, table = None, None
            if isinstance(source, Archive):
                table = self._archived(source, 0 if setup.experiment.cycling.growing else cycle, cycle, parts)
            elif moments := [moment for nature in natures for moment in nature.seen[number]]:
                network = source.rows(parts)
                made = [self._simulate(true_planners[number], network, parts, *moment) for moment in moments]
                table, truth = made[0] if len(made) == 1 else _joined(made)
                if self._screens[number]:
                    table = marked(table, setup.channels[number].likelihood.screen)
            batch = planners[number].batch(
                _nothing(setup.channels[number], problem) if table is None else table
            )
            batch.truth = truth
            found.append(batch)
        return found

    def _archived(self, archive: Archive, first: int, last: int, parts: slice | None) -> Observations | None:
        rows = archive.rows(self.bounds(first)[0], self.bounds(last)[1], parts)
        if rows is not None:
            start, stop = self._timeline.edge(first), self._timeline.edge(last + 1)
            rows.time = np.where(
                rows.time > stop - self._timeline.slack(stop), stop, np.maximum(rows.time, start)
            )
        return rows

    def fingerprint(self, cycle: int, before: int) -> int:
        """A running checksum of the windows and their rows from files, to see later if they changed."""
        for source in self._setup.sources:
            if isinstance(source, Archive):
                before = source.checksum(*self.bounds(cycle), before)
        return zlib.crc32(self._timeline.edge(cycle + 1).hex().encode(), before)

    def _simulate(
        self,
        planner: Planner,
        network: Observations,
        parts: slice | None,
        index: int,
        time: float,
        state: Arrays,
        parameters: Arrays,
    ) -> tuple[Observations, Array]:
        channel, truth = planner.channel, self._setup.truth
        assert truth is not None
        if parts:
            state = {name: np.ascontiguousarray(values[:, parts]) for name, values in state.items()}
            cut = {name for name in parameters if along(truth.declared[name], truth.model.independent)}
            parameters = {
                n: np.ascontiguousarray(v[:, parts]) if n in cut else v for n, v in parameters.items()
            }
        table = network._with(time=np.full(len(network), time))
        kept = np.flatnonzero(usable(table)) if table.rejected else None
        rows = table if kept is None else table.take(kept)._with(rejected={})
        rng = _randomness.stream(*truth.key, channel.name, index, parts.start if parts else 0)
        try:
            exact = np.array(channel.operator.simulate(state, parameters, planner.plan(rows), rng), float)
            if exact.shape != (len(rows),):
                raise InputError(
                    f"{type(channel.operator).__name__} simulated shape {exact.shape}, not {(len(rows),)}"
                )
            errors = channel.errors(rows, parameters).reshape(-1)
            table.value = exact
            if self._setup.experiment.observations[channel.name].noise:
                table.value = np.asarray(channel.likelihood.perturb(exact.copy(), rows, errors, rng), float)
        except InputError:
            raise
        except Exception as error:
            raise RunError(f'stream "{channel.name}" could not be simulated: {describe(error)}') from error
        if kept is not None:
            whole = np.full((2, len(table)), np.nan)
            whole[:, kept] = table.value, exact
            table.value, exact = whole
        if np.isnan(np.add.reduce(table.value)):
            made = ~np.isnan(table.value) | ~usable(table)
            return table.take(made), exact[made]
        return table, exact


def _joined(made: list[tuple[Observations, Array]]) -> tuple[Observations, Array]:
    return concatenate([table for table, _ in made]), np.concatenate([exact for _, exact in made])


def _nothing(channel: Channel, problem: ModelProblem) -> Observations:
    dim = problem.model.independent
    rows = Observations(variable=[], variables=channel.variables, columns={dim: []} if dim else {})
    return rows._with(geometry=problem.geometry, parts=problem.parts, _part=dim or "")
