"""The window that methods are given."""

import copy
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from daframework import _randomness
from daframework._contracts.plugin import overrides
from daframework._contracts.window import Forecast, Region, Window
from daframework._errors import InputError, RunError, located
from daframework._experiment.problem import ModelProblem
from daframework._scheduler import regions
from daframework._scheduler.batch import Batch, assimilated
from daframework._scheduler.block import Job, Result, merge, observe_at_stop, run_block
from daframework._scheduler.executors import Inline
from daframework._scheduler.forecast import LocalForecast
from daframework._scheduler.gradient import gradient_block
from daframework._scheduler.moments import moments, state_moments
from daframework._scheduler.tally import Tally
from daframework._values.ensemble import Ensemble
from daframework._values.observations import Observations
from daframework._values.space import Space
from daframework._values.types import Array, Arrays

T = TypeVar("T")
_POSITIONS = object()  # a key that no method can also use


@attrs.define(eq=False)
class Surroundings:
    """What the windows of one problem have in common."""

    problem: ModelProblem
    executor: Inline
    timeout: float | None
    checkpoint: Callable[["LocalWindow", float], None] = lambda window, progress: None
    networks: list[Any] = attrs.field(factory=list)
    cache: dict[Hashable, Any] = attrs.field(factory=dict)
    """What holds for as long as `networks` do."""
    sites: dict[tuple[str, ...], regions.Sites] = attrs.field(factory=dict)


@attrs.define(eq=False)
class Log:
    """What a method has done and said in a window, and in any that it derived from it."""

    stop: float
    tally: Tally = attrs.field(factory=Tally)
    reports: dict[str, Array] = attrs.field(factory=dict)
    mode: Ensemble | None = None
    model_seconds: float = 0.0
    background: LocalForecast | None = None
    background_tally: Tally = attrs.field(factory=Tally)
    """Kept apart from what a checkpoint saves, since a restart runs the background again."""
    latest: LocalForecast | None = None
    waves: Callable[[int, Callable[[range], list[Result]]], list[Result]] | None = None
    """Runs the blocks of the first forecast, unless the method checkpoints before that."""


class LocalWindow(Window):
    problem: ModelProblem

    def __init__(
        self,
        surroundings: Surroundings,
        cycle: int,
        span: tuple[float, float],
        batches: Sequence[Batch],
        given: Ensemble,
        memory: Arrays,
    ) -> None:
        self._surroundings, self._executor, self.problem = (
            surroundings,
            surroundings.executor,
            surroundings.problem,
        )
        self.cycle, (self.start, self.stop) = cycle, span
        self.first = cycle == 0 or not self.problem.cycled
        self.memory, self.scratch = {name: np.array(values) for name, values in memory.items()}, {}
        self.given: Ensemble | None = given
        self.log = Log(self.stop)
        self.use(batches)

    def use(self, batches: Sequence[Batch], key: tuple[Any, ...] = ()) -> None:
        surroundings = self._surroundings
        key = (*self.problem.key, self.cycle, *key)
        self.job = Job(self.problem, self.start, self.stop, batches, key, surroundings.timeout)
        self._used = [batch for batch in batches if batch.channel.assimilate]
        networks = [batch.active._cache for batch in self._used]
        if list(map(id, networks)) != list(map(id, surroundings.networks)):
            surroundings.networks, surroundings.cache = networks, {}

    @property
    def observations(self) -> Mapping[str, Observations]:
        return assimilated(self._used)

    @property
    def positions(self) -> Arrays:
        def along(axis: str) -> Array:
            columns = [b.active.columns.get(axis, np.full(len(b.active), np.nan)) for b in self._used]
            return np.concatenate([np.empty(0), *columns])

        geometry = self.problem.geometry
        return self.cached(
            _POSITIONS, lambda: {axis: along(axis) for axis in (*geometry.axes, geometry.vertical)}
        )

    def forecast(self, ensemble: Ensemble, noise: int = 0, *, background: bool = False) -> LocalForecast:
        log = self.log
        if (
            log.background
            and ensemble is log.background.given
            and not noise
            and log.background.job is self.job
        ):
            return log.background
        named = background and self.stop == log.stop
        implied = ensemble is self.given and not noise and log.background is None
        tally = log.background_tally if named or implied else log.tally
        forecast = self._forecast(ensemble, noise, tally)
        if named or implied:
            log.background = forecast
        log.latest = forecast
        return forecast

    def _forecast(self, ensemble: Ensemble, noise: int, tally: Tally) -> LocalForecast:
        result = self._run(ensemble, True, noise, tally)
        self._check_survivors(ensemble.members, result)
        return LocalForecast(self.job, ensemble, result)

    def _check_survivors(self, members: int, result: Result) -> None:
        if len(result.alive) < min(2, members):
            member, cause = result.failures[0]
            failed = f"{len(result.failures)} of {members} members failed in cycle {self.cycle + 1}"
            raise RunError(f"{failed}. The first, member {member}: {cause}")

    def log_likelihood(self, ensemble: Ensemble, noise: int = 0) -> Array:
        result = self._run(ensemble, False, noise, self.log.tally)
        if not result.failures:
            return result.predicted[0]
        found = np.full((ensemble.members, self.problem.parts), -np.inf)
        if len(result.alive):
            found[result.alive] = result.predicted[0]
        return found

    def _run(self, ensemble: Ensemble, keep: bool, noise: int, tally: Tally) -> Result:
        if not ensemble.members:
            return Result(np.empty(0, np.intp), {}, [np.empty((0, self.problem.parts))], [])
        shared, waves, self.log.waves = (self.job, keep, noise), self.log.waves, None
        result = merge(self._over_blocks(run_block, shared, ensemble, waves=waves if keep else None))
        self._count(tally, ensemble.members, result)
        return result

    def _count(self, tally: Tally, members: int, result: Result) -> None:
        tally.model_runs += members * self.problem.parts
        for member, cause in result.failures:
            tally.fail(self.cycle + 1, member, cause)

    def _over_blocks(
        self, function: Any, shared: tuple[Any, ...], ensemble: Ensemble, *more: Arrays, waves: Any = None
    ) -> list[Any]:
        began, blocks = time.perf_counter(), self.problem.blocks(ensemble.members)
        tables = (ensemble.state, ensemble.parameters, *more)

        def arguments(index: int) -> tuple[Any, ...]:
            first, last = blocks[index].start, blocks[index].stop
            return (*shared, first, *[{n: v[first:last] for n, v in table.items()} for table in tables])

        def some(numbers: range) -> list[Any]:
            kind = function, self.stop > self.start
            return self._executor.map(function, lambda index: arguments(numbers[index]), len(numbers), kind)

        self._executor.share("job", self.job)
        results = waves(len(blocks), some) if waves else some(range(len(blocks)))
        self.log.model_seconds += time.perf_counter() - began
        return results

    def observe_at_stop(self, ensemble: Ensemble) -> list[Array | None]:
        """For each stream, the moments of the predictions of its rows at the window's end."""
        found: list[Array | None] = [None] * len(self.job.batches)
        if self.job.stops[-1][1] and len(ensemble.state) == len(self.problem.fields):
            blocks = self._over_blocks(observe_at_stop, (self.job,), ensemble)
            for number, some in enumerate(zip(*blocks, strict=True)):
                if some[0] is not None:
                    predicted, part = (
                        some[0] if len(some) == 1 else np.concatenate(some),
                        self.job.batches[number].part,
                    )
                    found[number] = moments(
                        predicted, ensemble.weights, None if part is None else part[-predicted.shape[1] :]
                    )
        return found

    def observe(self, ensemble: Ensemble) -> LocalForecast:
        return self._derived(self.stop, self.stop, self.job.batches)._forecast(ensemble, 0, Tally())

    def gradient(self, ensemble: Ensemble, final: Arrays | None = None) -> tuple[Array, Ensemble]:
        if why := self.problem.lacks.get("adjoint"):
            raise InputError(f"[assimilator] needs a gradient, but {why}")
        blocks = self._over_blocks(gradient_block, (self.job,), ensemble, final or {})
        self.log.tally.model_runs += ensemble.members
        state, parameters = (
            {name: np.concatenate([gradient[name] for _, gradient in blocks]) for name in names}
            for names in (self.problem.fields, ensemble.parameters)
        )
        return np.concatenate([total for total, _ in blocks]), Ensemble(state, parameters)

    def between(self, start: float, stop: float) -> "LocalWindow":
        if stop < start:
            raise ValueError(f"a window cannot run from {start} back to {stop}")
        slack = 1e-9 * (self.stop - self.start)
        after, until = -np.inf if abs(start - self.start) <= slack else start + slack, stop + slack
        if start < stop <= self.start < self.stop:
            until = -np.inf  # rows at this window's start belong to what follows
        return self._derived(start, stop, [batch.within(after, until) for batch in self.job.batches])

    def _derived(self, start: float, stop: float, batches: Sequence[Batch]) -> "LocalWindow":
        """A window that shares this one's log. Rows outside its times are moved to the nearer end."""
        other = copy.copy(self)
        other.start, other.stop, other.given = start, stop, None
        other._surroundings = attrs.evolve(self._surroundings, networks=[], cache={})
        steps = [[(min(max(t, start), stop), rows, plan) for t, rows, plan in b.steps] for b in batches]
        other.use([attrs.evolve(b, steps=s) for b, s in zip(batches, steps, strict=True)], (start,))
        return other

    def analyse_locally(
        self, forecast: Forecast, space: Space, radius: float, analyse: Callable[[Region], tuple[Array, T]]
    ) -> tuple[Ensemble, list[T]]:
        if not space.size:
            return forecast.ensemble, []
        plans, levels = self._plans(space, radius), self._moving_levels(forecast, space)
        matrix, predicted, observed = space.pack(forecast.ensemble), forecast.predicted, forecast.observed
        if len(plans) == 1 and len(plans[0].rows) == len(observed):
            new, extra = regions.analyse_region(analyse, plans[0], matrix, levels, predicted, observed)
            return space.unpack(new, forecast.ensemble), [extra]

        def arguments(index: int) -> tuple[Any, ...]:
            plan = plans[index]
            level = None if levels is None else levels[plan.columns]
            near = predicted.take(plan.rows, axis=1), observed[plan.rows]
            return analyse, plan, matrix.take(plan.columns, axis=1), level, *near

        self._executor.share("analyse", analyse)
        results = self._executor.map_nearby(regions.analyse_region, arguments, len(plans), "regions")
        new = np.empty_like(matrix)
        for plan, (values, _) in zip(plans, results, strict=True):
            first, last = plan.columns[0], plan.columns[-1] + 1
            new[:, slice(first, last) if last - first == len(plan.columns) else plan.columns] = values
        return space.unpack(new, forecast.ensemble), [extra for _, extra in results]

    def _sites(self, space: Space) -> regions.Sites:
        known, names = self._surroundings.sites, tuple(space.variables)
        if names not in known:
            known[names] = regions.Sites(space, self.problem.geometry)
        return known[names]

    def _plans(self, space: Space, radius: float) -> list[regions.RegionPlan]:
        def plan() -> list[regions.RegionPlan]:
            plans = self._sites(space).plans(self.positions, radius)
            for number, one in enumerate(plans):
                self._executor.share((*space.variables, number), one)
            return plans

        return self.cached((_POSITIONS, radius, *space.variables), plan)

    def _moving_levels(self, forecast: Forecast, space: Space) -> Array | None:
        model = self.problem.model
        if not overrides(model, "levels"):
            return None
        found = state_moments(forecast.ensemble)
        mean = {name: found[name][0].reshape(self.problem.fields[name].shape) for name in found}
        levels = self._sites(space).level.copy()
        with located(f"[model] {type(model).__name__}.levels:"):
            for name, values in model.levels(mean).items():
                if name in space.variables:
                    whole = np.broadcast_to(values, space.variables[name].shape)
                    levels[space.slices[name]] = self.problem.geometry.level(whole).ravel()
        return levels

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        cache = self._surroundings.cache
        if key not in cache:
            cache[key] = compute()
        return cache[key]

    def rng(self, *purpose: str | int) -> np.random.Generator:
        return _randomness.stream(*self.problem.key, self.cycle, "method", *purpose)

    def report(self, **values: Any) -> None:
        for name, value in values.items():
            self.log.reports[name] = np.array(value, float)

    def warn(self, message: str) -> None:
        self.log.tally.warn(message)

    def record_mode(self, ensemble: Ensemble) -> None:
        if ensemble.members != 1:
            raise ValueError(f"a mode is one member, not {ensemble.members}")
        self.log.mode = ensemble

    def checkpoint(self, progress: float) -> None:
        self.log.waves = None
        self._surroundings.checkpoint(self, progress)
