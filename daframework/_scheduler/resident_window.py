"""The window for an ensemble that is too large for one process."""

import functools
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from daframework._contracts.window import Forecast, Region
from daframework._experiment.problem import stack
from daframework._scheduler.block import Job, Result, observe_at_stop, run_block
from daframework._scheduler.cluster import Cluster
from daframework._scheduler.forecast import LocalForecast, standardize
from daframework._scheduler.regions import RegionPlan, analyse_region
from daframework._scheduler.resident import ResidentState, folded
from daframework._scheduler.tally import Tally
from daframework._scheduler.window import LocalWindow
from daframework._values.ensemble import Ensemble
from daframework._values.space import Space
from daframework._values.types import Array, Arrays

T = TypeVar("T")
_SHARDS_A_THREAD = 4


class _Predictions(Sequence[Array]):
    """Each stream's predictions, gathered if they are asked for."""

    def __init__(self, cluster: Cluster, results: Sequence[Any], streams: int) -> None:
        self.cluster, self.results, self._streams = cluster, results, streams

    def __len__(self) -> int:
        return self._streams

    def __getitem__(self, number: Any) -> Any:
        if number >= self._streams:
            raise IndexError(number)
        return np.concatenate(
            self.cluster.gather([self.cluster.submit(_stream, r, number) for r in self.results])
        )


class ResidentForecast(LocalForecast):
    def fit(self, number: int, part: Array | None) -> tuple[Array, Array]:
        remote: Any = self.result.predicted
        if self.ensemble.weights is not None:
            return super().fit(number, part)
        found = folded(remote.cluster, functools.partial(_both_scales, self.job, number), remote.results)
        return found["raw"], found.get("standard", np.full_like(found["raw"], np.nan))


class ResidentWindow(LocalWindow):
    _executor: Cluster

    def _submit_blocks(self, function: Any, shared: tuple[Any, ...], ensemble: Ensemble) -> list[Any]:
        self._executor.share("job", self.job)
        futures, state = [], ensemble.state
        for block in self.problem.blocks(ensemble.members):
            some = slice(block.start, block.stop)
            piece = (
                state.piece(block.start, block.stop)
                if isinstance(state, ResidentState)
                else _sliced(state, some)
            )
            futures.append(
                self._executor.submit(
                    function, *shared, block.start, piece, _sliced(ensemble.parameters, some)
                )
            )
        return futures

    def _forecast(self, ensemble: Ensemble, noise: int, tally: Tally) -> LocalForecast:
        if len(self.problem.blocks(ensemble.members)) == 1 or not self.problem.carried:
            return super()._forecast(ensemble, noise, tally)
        began, cluster = time.perf_counter(), self._executor
        results = self._submit_blocks(run_block, (self.job, True, noise), ensemble)
        briefs = cluster.gather([cluster.submit(_brief, result) for result in results])
        self.log.model_seconds += time.perf_counter() - began
        living = [(result, brief) for result, brief in zip(results, briefs, strict=True) if len(brief.alive)]
        states = [cluster.submit(getattr, result, "state") for result, _ in living]
        whole = Result(
            np.concatenate([brief.alive for brief in briefs]),
            ResidentState(cluster, self.problem.carried, states, [len(brief.alive) for _, brief in living]),
            _Predictions(cluster, [result for result, _ in living], len(self.job.batches)),  # type: ignore[arg-type]
            [failure for brief in briefs for failure in brief.failures],
            living[0][1].randomness if living else None,
        )
        self._count(tally, ensemble.members, whole)
        self._check_survivors(ensemble.members, whole)
        return ResidentForecast(self.job, ensemble, whole)

    def observe_at_stop(self, ensemble: Ensemble) -> list[Array | None]:
        whole = len(ensemble.state) == len(self.problem.fields)
        if not (
            isinstance(ensemble.state, ResidentState)
            and ensemble.weights is None
            and whole
            and self.job.stops[-1][1]
        ):
            return super().observe_at_stop(ensemble)
        found = folded(
            self._executor, _by_stream, self._submit_blocks(observe_at_stop, (self.job,), ensemble)
        )
        return [found.get(number) for number in range(len(self.job.batches))]

    def analyse_locally(
        self, forecast: Forecast, space: Space, radius: float, analyse: Callable[[Region], tuple[Array, T]]
    ) -> tuple[Ensemble, list[T]]:
        """Rechunk from blocks of members to shards of regions, analyse those, and rechunk back."""
        if not (isinstance(forecast, ResidentForecast) and space.size):
            return super().analyse_locally(forecast, space, radius, analyse)
        cluster, ensemble = self._executor, forecast.ensemble
        state: Any = ensemble.state
        plans, levels, observed = (
            self._plans(space, radius),
            self._moving_levels(forecast, space),
            forecast.observed,
        )
        count = min(len(plans), _SHARDS_A_THREAD * cluster.width)
        shards = [
            plans[len(plans) * index // count : len(plans) * (index + 1) // count] for index in range(count)
        ]
        edges = [0, *itertools.accumulate(state.counts)]
        members = list(map(slice, edges, edges[1:]))
        cluster.share("space", space)
        cluster.share("analyse", analyse)
        cluster.share("job", forecast.job)
        packed = [
            cluster.submit(_pack, space, forecast.job, result, _sliced(ensemble.parameters, some))
            for result, some in zip(forecast.result.predicted.results, members, strict=True)  # type: ignore[attr-defined]
        ]
        analysed = [
            cluster.submit(
                _analyse_shard,
                analyse,
                shard,
                [cluster.submit(_to_shard, block, shard) for block in packed],
                [None if levels is None else levels[plan.columns] for plan in shard],
                [observed[plan.rows] for plan in shard],
            )
            for shard in shards
        ]
        blocks = [
            cluster.submit(
                _unpack, space, block, [cluster.submit(_to_block, shard, some) for shard in analysed]
            )
            for block, some in zip(state.blocks, members, strict=True)
        ]
        states = [cluster.submit(getattr, block, "state") for block in blocks]
        extras = [cluster.submit(_extras, shard) for shard in analysed]
        local = [cluster.submit(getattr, block, "parameters") for block in blocks]
        del packed, analysed, blocks
        parameters = {**ensemble.parameters, **stack(cluster.gather(local))}
        new = ResidentState(cluster, state.names, states, state.counts)
        return Ensemble(new, parameters, ensemble.weights), [
            e for some in cluster.gather(extras) for e in some
        ]


def _sliced(arrays: Arrays, members: slice) -> Arrays:
    return {name: values[members] for name, values in arrays.items()}


def _brief(result: Result) -> Result:
    return attrs.evolve(result, state={}, predicted=[])


def _stream(result: Result, number: int) -> Array:
    return result.predicted[number]


def _by_stream(predicted: Sequence[Array | None]) -> dict[int, Array]:
    return {number: values for number, values in enumerate(predicted) if values is not None}


def _both_scales(job: Job, number: int, result: Result) -> Arrays:
    batch, raw = job.batches[number], result.predicted[number]
    return {"raw": raw, "standard": standardize(batch, raw)} if batch.channel.gaussian else {"raw": raw}


def _pack(space: Space, job: Job, result: Result, parameters: Arrays) -> tuple[Array, Array]:
    block = LocalForecast(job, Ensemble({}, parameters), attrs.evolve(result, failures=[]))
    return space.pack(block.ensemble), block.predicted


def _to_shard(packed: tuple[Array, Array], plans: Sequence[RegionPlan]) -> list[tuple[Array, Array]]:
    return [(packed[0].take(plan.columns, axis=1), packed[1].take(plan.rows, axis=1)) for plan in plans]


def _analyse_shard(
    analyse: Any, plans: Sequence[RegionPlan], blocks: Any, levels: Any, observed: Any
) -> list[Any]:
    results = []
    for index, plan in enumerate(plans):
        values, predicted = (np.concatenate([block[index][side] for block in blocks]) for side in (0, 1))
        results.append(
            (plan.columns, *analyse_region(analyse, plan, values, levels[index], predicted, observed[index]))
        )
    return results


def _to_block(shard: Sequence[Any], members: slice) -> list[tuple[Array, Array]]:
    return [(columns, values[members].copy()) for columns, values, _ in shard]


def _extras(shard: Sequence[Any]) -> list[Any]:
    return [extra for _, _, extra in shard]


def _unpack(space: Space, state: Arrays, shards: Sequence[Any]) -> Ensemble:
    matrix = np.empty((len(shards[0][0][1]), space.size))
    for columns, values in itertools.chain(*shards):
        matrix[:, columns] = values
    return space.unpack(matrix, Ensemble(state))
