"""An ensemble's state that stays on the workers, block by block."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from daframework._experiment.problem import ModelProblem, stack
from daframework._scheduler.cluster import Cluster
from daframework._scheduler.moments import accumulate, finish, moments
from daframework._store import layout
from daframework._store.writer import Writer, padded
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array, Arrays


class ResidentState(Mapping[str, Array]):
    """A method that asks for a field gets it, gathered; the scheduler and local analyses never ask."""

    def __init__(
        self, cluster: Cluster, names: Sequence[str], blocks: Sequence[Any], counts: Sequence[int]
    ) -> None:
        self.cluster, self.names, self.blocks, self.counts = cluster, tuple(names), list(blocks), list(counts)
        self.members = sum(counts)
        self._gathered: dict[str, Array] = {}
        self._moments: Arrays | None = None

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise KeyError(name)
        if name not in self._gathered:
            pieces = [self.cluster.submit(dict.get, block, name) for block in self.blocks]
            self._gathered[name] = np.concatenate(self.cluster.gather(pieces))
        return self._gathered[name]

    def piece(self, first: int, last: int) -> Any:
        """A future of these members."""
        edges = [0, *itertools.accumulate(self.counts)]
        spans = [
            (b, low, high)
            for b, low, high in zip(self.blocks, edges, edges[1:], strict=False)
            if low < last and high > first
        ]
        if len(spans) == 1 and spans[0][1:] == (first, last):
            return spans[0][0]
        return self.cluster.submit(
            _cut, [block for block, _, _ in spans], first - spans[0][1], last - spans[0][1]
        )

    def moments(self, weights: Array | None) -> Arrays:
        if weights is not None:
            return {name: moments(self[name], weights) for name in self}
        self._moments = self._moments or folded(self.cluster, dict, self.blocks)
        return self._moments

    def writer(self, name: str) -> Callable[[Path, dict[str, Any], int], None]:
        """What `Writer.append` needs to have the workers write this field's chunks."""
        return functools.partial(self._write, name)

    def _write(self, name: str, folder: Path, node: dict[str, Any], row: int) -> None:
        chunks, tasks = layout.chunk_shape(node), []
        for number, first in enumerate(range(0, self.members, chunks[1])):
            path = layout.chunk_path(folder.absolute(), len(chunks), row, number)
            piece = self.piece(first, min(first + chunks[1], self.members))
            tasks.append(self.cluster.submit(_write_chunk, path, piece, name, chunks[1]))
        self.cluster.gather(tasks)

    def save(self, writer: Writer) -> list[str]:
        """Have the workers write restart files, and go on from those: dask can then forget the past."""
        files = [file.absolute() for file in writer.new_files("block", len(self.blocks))]
        self.cluster.gather(
            [self.cluster.submit(layout.write_arrays, *pair) for pair in zip(files, self.blocks, strict=True)]
        )
        self.blocks = [self.cluster.submit(layout.read_arrays, file) for file in files]
        return [file.name for file in files]


def loaded(cluster: Cluster, problem: ModelProblem, files: Sequence[Path]) -> ResidentState:
    blocks = [cluster.submit(layout.read_arrays, file.absolute()) for file in files]
    return ResidentState(
        cluster, problem.carried, blocks, cluster.gather([cluster.submit(_count, b) for b in blocks])
    )


def drawn(cluster: Cluster, problem: ModelProblem, members: int) -> Ensemble:
    ranges = problem.blocks(members)
    blocks = [cluster.submit(ModelProblem.draw_block, problem, block, members) for block in ranges]
    parameters = stack(cluster.gather([cluster.submit(getattr, block, "parameters") for block in blocks]))
    states = [cluster.submit(getattr, block, "state") for block in blocks]
    return Ensemble(ResidentState(cluster, list(problem.fields), states, list(map(len, ranges))), parameters)


def folded(
    cluster: Cluster, select: Callable[[Any], Mapping[Any, Array]], blocks: Sequence[Any]
) -> dict[Any, Array]:
    """The moments of what `select` finds in each block, by the same sums as in one process."""
    running: Any = (0, {})
    for block in blocks:
        running = cluster.submit(_fold, running, select, block)
    seen, sums = cluster.gather([running])[0]
    return {name: finish(seen, np.array(values)) for name, values in sums.items()}


def _fold(running: tuple[int, Arrays], select: Any, block: Any) -> tuple[int, Arrays]:
    seen, sums, count = running[0], {}, 0
    for name, values in select(block).items():
        flat, count = np.require(values, requirements=["C", "W"]).reshape(len(values), -1), len(values)
        sums[name] = running[1][name].copy() if seen else np.zeros((2, flat.shape[1]))
        accumulate(flat, seen, sums[name])
    return seen + count, sums


def _count(block: Arrays) -> int:
    return len(next(iter(block.values())))


def _cut(blocks: Sequence[Arrays], first: int, last: int) -> Arrays:
    return {name: values[first:last] for name, values in stack(blocks).items()}


def _write_chunk(path: Path, block: Arrays, name: str, members: int) -> None:
    layout.write_chunk(path, padded(block[name], members))
