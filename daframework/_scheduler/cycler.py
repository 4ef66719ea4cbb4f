"""The loop over cycles."""

import copy
import functools
import gc
import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from daframework import _randomness
from daframework._experiment.archive import Archive
from daframework._experiment.problem import ModelProblem, join, stack
from daframework._experiment.setup import Setup
from daframework._scheduler import parts
from daframework._scheduler.analysis import Outcome, Rows, analyse, count_rows, refill
from daframework._scheduler.batch import assimilated
from daframework._scheduler.executors import Inline
from daframework._scheduler.feed import Feed, Nature
from daframework._scheduler.journal import Journal, Position
from daframework._scheduler.moments import ROW_STATISTICS
from daframework._scheduler.stopping import Stopped, Stopper
from daframework._scheduler.tally import Tally
from daframework._scheduler.waves import Waves
from daframework._scheduler.window import LocalWindow, Surroundings
from daframework._store import spill
from daframework._store.layout import prefixed, read_arrays, under
from daframework._values.ensemble import Ensemble
from daframework._values.types import Arrays

_RESIDENT_BYTES = 2**28
_PARTS_A_WAVE = 64  # at least, between chances to commit


class Cycler:
    def __init__(self, setup: Setup, journal: Journal, executor: Inline, stopper: Stopper) -> None:
        self._setup, self._journal, self._executor, self._stopper = setup, journal, executor, stopper
        self._method, self._growing = setup.experiment.assimilator, setup.experiment.cycling.growing
        self._feed, self._natures = Feed(setup), list[Nature]()
        self._surroundings = Surroundings(
            setup.problem, executor, setup.experiment.execution.timeout, self._checkpoint
        )
        self._waves = Waves(journal, stopper, executor.width)
        self._from_files = any(isinstance(source, Archive) for source in setup.sources)
        self._prior: Ensemble | None = None
        self._resident = self._keeps_members_on_workers()
        self._window_class = LocalWindow
        if self._resident:
            from daframework._scheduler.resident_window import ResidentWindow

            self._window_class = ResidentWindow

    def _keeps_members_on_workers(self) -> bool:
        problem, wanted = self._setup.problem, self._setup.experiment.execution.resident
        if wanted is None:
            wanted = 8 * problem.size * self._setup.members > _RESIDENT_BYTES
        return (
            wanted
            and bool(problem.fields)
            and not problem.model.independent
            and self._executor.sees(self._journal.writer.private)
        )

    def _load_blocks(self) -> None:
        """Take up a state that workers saved, on workers again or in this process."""
        position, files = self._journal.position, self._journal.blocks
        if position.ensemble and files:
            if self._resident:
                from daframework._scheduler.resident import loaded

                state: Any = loaded(self._executor, self._setup.problem, files)  # type: ignore[arg-type]
            else:
                state = stack([read_arrays(file) for file in files])
            position.ensemble = attrs.evolve(position.ensemble, state=state)

    def run(self) -> None:
        try:
            self._run()
        finally:
            gc.unfreeze()

    def _run(self) -> None:
        journal, planned = self._journal, self._setup.timeline.cycles
        for cycle in range(journal.position.cycles if self._growing else 0):  # the truth's rows so far
            self._run_truth(cycle, self._natures[-1].final if self._natures else None)
        if self._growing and journal.position.cycles and not self._setup.problem.model.independent:
            earliest = self._feed.batches(0, self._natures[:1], self._setup.problem)
            self._setup.problem.first_rows = assimilated(earliest)
        self._executor.share("problem", self._setup.problem)
        self._load_blocks()
        for cycle in range(first := journal.position.cycles, planned):
            if self._stopper.wanted:
                raise Stopped(self._stopper.cause)
            cut_short = self._setup.experiment.cycling.stop is not None
            if cycle == planned - 1 and (self._from_files or cut_short) and not journal.window:
                journal.remember_previous()
            elif journal.due:
                journal.commit("running")
            elif journal.recorder.full:
                journal.flush()
            self._cycle(cycle)
            if cycle == first:  # a collector's pass over numba's objects costs a thousand small cycles
                gc.freeze()
        journal.commit("finished", outside=self._outside())

    def _run_truth(self, cycle: int, truth: Ensemble | None) -> Nature | None:
        if nature := self._feed.nature(cycle, truth):
            self._natures = [*self._natures, nature] if self._growing else [nature]
        return nature

    def _cycle(self, cycle: int) -> None:
        setup, journal, timeline = self._setup, self._journal, self._setup.timeline
        position, seconds, began = journal.position, journal.seconds, time.perf_counter()
        nature = self._run_truth(cycle, position.truth)
        span = timeline.edge(0 if self._growing else cycle), timeline.edge(cycle + 1)
        since = self._feed.bounds(cycle)[0] if self._growing and cycle else -np.inf
        batches = (
            [] if setup.problem.model.independent else self._feed.batches(cycle, self._natures, setup.problem)
        )
        fingerprint = self._feed.fingerprint(cycle, position.fingerprint) if self._from_files else 0
        fed = time.perf_counter()
        if cycle == 0:
            setup.problem.first_rows = assimilated(batches)
            self._executor.share("problem", setup.problem)
        ensemble = position.ensemble or self._draw_prior()
        if cycle == 0:
            with journal.writing():
                journal.recorder.add_prior(ensemble)
        if ensemble.members < setup.members:
            ensemble = refill(
                ensemble, setup.members, _randomness.stream(*setup.problem.key, cycle, "refill")
            )
        drawn, stored = time.perf_counter(), seconds["storage"]

        if setup.problem.model.independent:
            outcome = self._solve_parts(cycle, span, since, ensemble)
        else:
            window = self._window_class(self._surroundings, cycle, span, batches, ensemble, position.memory)
            saved = journal.load(journal.window["files"][0]) if journal.window else {}
            if not journal.window or Waves.wrote(saved):
                window.log.waves = None if self._resident else self._waves.run
            else:
                window.scratch, window.memory = under("scratch", saved), under("memory", saved)
                window.log.reports, window.log.tally = (
                    under("reports", saved),
                    Tally(**copy.deepcopy(journal.window["tally"])),
                )
            outcome = analyse(self._method, window, since)

        busy = time.perf_counter() - drawn - (seconds["storage"] - stored)
        seconds["forecast"] += drawn - fed + min(busy, outcome.model_seconds)
        seconds["observations"] += fed - began
        seconds["analysis"] += max(0.0, busy - outcome.model_seconds)
        journal.recorder.add(cycle, outcome, nature)
        journal.tally.add(outcome.tally)
        journal.window, journal.reports = None, outcome.reports
        carried = outcome.analysis if setup.problem.cycled else None
        journal.position = Position(
            cycle + 1, carried, outcome.memory, nature.final if nature else None, fingerprint
        )

    def _draw_prior(self) -> Ensemble:
        problem, members = self._setup.problem, self._setup.members
        if self._resident:
            from daframework._scheduler.resident import drawn

            return drawn(self._executor, problem, members)  # type: ignore[arg-type]
        prior = self._prior or (
            parts.drawn(problem, members)
            if problem.model.independent
            else draw(problem, members, self._executor)
        )
        self._prior = prior if self._growing else None
        return prior

    def _checkpoint(self, window: LocalWindow, progress: float) -> None:
        stopping = self._stopper.wanted
        if stopping or self._journal.due:
            log = window.log
            arrays = {
                **prefixed("scratch", window.scratch),
                **prefixed("memory", window.memory),
                **prefixed("reports", log.reports),
            }
            self._journal.save_window(progress, arrays, log.tally, log.reports)
        if stopping:
            raise Stopped(self._stopper.cause)

    def _solve_parts(
        self, cycle: int, span: tuple[float, float], since: float, ensemble: Ensemble
    ) -> Outcome:
        problem, journal = self._setup.problem, self._journal
        selections, assembly, done = parts.selections(problem, self._method), parts.Assembly(problem.parts), 0
        for name in journal.window["files"] if journal.window else ():
            saved = journal.load(name)
            while flat := under(str(done), saved):
                assembly.add(selections[done], flat)
                done += 1
        memories: dict[str, dict[str, Any]] = {}
        for name, values in journal.position.memory.items():
            memories.setdefault(name.partition("/")[0], {})[name.partition("/")[2]] = values

        unsaved: dict[str, Any] = {}
        size = max(2 * self._executor.width, _PARTS_A_WAVE // (selections[0].stop - selections[0].start))
        model_seconds, timeout = 0.0, self._setup.experiment.execution.timeout
        while wave := selections[done : done + size]:
            tasks = []
            for some in wave:
                own = problem.select(some)
                batches = self._feed.batches(cycle, self._natures, own)
                given, memory = parts.of_parts(ensemble, some), memories.get(str(some.start), {})
                tasks.append((self._method, own, timeout, cycle, span, since, batches, given, memory))
            for some, outcome in zip(
                wave, self._executor.map(parts.solve, tasks.__getitem__, len(tasks), "parts"), strict=True
            ):
                flat = parts.flatten(outcome)
                assembly.add(some, flat)
                unsaved.update(prefixed(str(done), flat))
                journal.recorder.add_rows(cycle, outcome.rows)
                done, model_seconds = done + 1, model_seconds + outcome.model_seconds / self._executor.width
            spill.release()
            stopping = self._stopper.wanted and done < len(selections)
            if stopping or ((journal.due or journal.recorder.full) and done < len(selections)):
                journal.save_window(
                    done / len(selections), unsaved, assembly.tally, outcome.reports, adding=True
                )
                unsaved = {}
            if stopping:
                raise Stopped(self._stopper.cause)
        outcome = assembly.outcome(problem.model.independent)
        outcome.model_seconds = model_seconds
        return outcome

    def _outside(self) -> Iterator[Any]:
        """Steps that store and count the rows which no window holds."""

        def store(number: int, why: str, table: Any, tally: Tally) -> None:
            table = table._with(rejected={**table.rejected, why: np.ones(len(table), bool)})
            count_rows(table, False, tally)
            if self._setup.experiment.store.observations:
                stream = self._journal.recorder.streams[number]
                stream.add(0, Rows(table, np.full((len(ROW_STATISTICS), len(table)), np.nan), None))
                stream.flush()

        after, until = self._feed.bounds(0)[0], self._feed.bounds(self._setup.timeline.cycles - 1)[1]
        for number, source in enumerate(self._setup.sources):
            for why, table in source.outside(after, until) if isinstance(source, Archive) else ():
                yield functools.partial(store, number, why, table)


def draw(problem: ModelProblem, members: int, executor: Inline, parameters: Arrays | None = None) -> Ensemble:
    """The prior ensemble, with these `parameters` if there are any."""
    blocks = problem.blocks(members)

    def arguments(index: int) -> tuple[Any, ...]:
        some = slice(blocks[index].start, blocks[index].stop)
        return problem, blocks[index], members, parameters and Ensemble({}, parameters).take(some).parameters

    return join(executor.map(ModelProblem.draw_block, arguments, len(blocks), "draw"))
