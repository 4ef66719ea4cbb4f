"""A problem of many independent parts: batches of them are tasks, and their outcomes are joined."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from daframework import _randomness
from daframework._contracts.assimilator import Assimilator
from daframework._errors import RunError
from daframework._experiment.problem import ModelProblem
from daframework._scheduler.analysis import Outcome, analyse, refill
from daframework._scheduler.batch import Batch
from daframework._scheduler.executors import Inline
from daframework._scheduler.tally import Tally
from daframework._scheduler.window import LocalWindow, Surroundings
from daframework._store import spill
from daframework._store.layout import prefixed, under
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array, Arrays


def selections(problem: ModelProblem, method: Assimilator) -> list[slice]:
    size = max(1, int(problem.model.batch)) if method.batched else 1
    return [slice(first, min(first + size, problem.parts)) for first in range(0, problem.parts, size)]


def drawn(problem: ModelProblem, members: int) -> Ensemble:
    """The prior ensemble, with no more than a block of it in memory."""
    state: dict[str, Array] = {}
    parameters: dict[str, Array] = {}
    for block in problem.blocks(members):
        some = problem.draw_block(block, members)
        for whole, arrays in ((state, some.state), (parameters, some.parameters)):
            for name, values in arrays.items():
                if name not in whole:
                    whole[name] = spill.allocate((members, *values.shape[1:]), values.dtype)
                whole[name][block.start : block.stop] = values
        spill.release()
    return Ensemble(state, parameters)


def of_parts(ensemble: Ensemble, parts: slice) -> Ensemble:
    state, parameters = (
        {name: np.ascontiguousarray(values[:, parts]) for name, values in arrays.items()}
        for arrays in (ensemble.state, ensemble.parameters)
    )
    weights = None if ensemble.weights is None else ensemble.weights[:, parts]
    if weights is not None and weights.shape[1] == 1:
        weights = weights[:, 0]
    return Ensemble(state, parameters, weights)


def solve(
    method: Assimilator,
    problem: ModelProblem,
    timeout: float | None,
    cycle: int,
    span: tuple[float, float],
    since: float,
    batches: Sequence[Batch],
    given: Ensemble,
    memory: Arrays,
) -> Outcome:
    """One batch's window, on a worker. Its ensembles come back full, so that batches can be joined."""
    assert problem.selection is not None
    first = problem.selection.start
    window = LocalWindow(Surroundings(problem, Inline(), timeout), cycle, span, batches, given, memory)
    try:
        outcome = analyse(method, window, since)
    except RunError as error:
        where = f"{first} to {problem.selection.stop - 1}" if problem.parts > 1 else first
        raise RunError(f"{problem.model.independent} {where}: {error}") from error
    for name in ("forecast", "analysis"):
        if (ensemble := getattr(outcome, name)).members < method.members:
            rng = _randomness.stream(*problem.key, cycle, "refill")
            setattr(outcome, name, refill(ensemble, method.members, rng))
    used = [np.bincount(b.active.part, minlength=problem.parts) for b in batches if b.channel.assimilate]
    reports = {**outcome.reports, "observations": sum(used, np.zeros(problem.parts))}
    outcome.reports = {name: _by_part(np.asarray(values), problem.parts) for name, values in reports.items()}
    for rows in outcome.rows:
        columns = {**rows.table.columns, rows.table._part: rows.table.columns[rows.table._part] + first}
        rows.table = rows.table._with(columns=columns)
    return outcome


def _by_part(values: Array, parts: int) -> Array:
    return values if values.shape[:1] == (parts,) else np.broadcast_to(values, (parts, *values.shape))


def flatten(outcome: Outcome) -> dict[str, Array]:
    """An outcome without its rows, as named arrays for a checkpoint."""
    arrays = {
        **prefixed("forecast", ensemble_arrays(outcome.forecast)),
        **prefixed("analysis", ensemble_arrays(outcome.analysis)),
        **prefixed("mode", ensemble_arrays(outcome.mode) if outcome.mode else {}),
        **prefixed("sums", {str(number): sums for number, sums in enumerate(outcome.sums)}),
        "tally": np.array(json.dumps(attrs.asdict(outcome.tally))),
    }
    for name in ("forecast_moments", "analysis_moments", "memory", "reports"):
        arrays.update(prefixed(name, getattr(outcome, name)))
    return arrays


def ensemble_arrays(ensemble: Ensemble) -> dict[str, Array]:
    weights = {} if ensemble.weights is None else {"weights": ensemble.weights}
    return {**prefixed("state", ensemble.state), **prefixed("parameters", ensemble.parameters), **weights}


def arrays_ensemble(arrays: Mapping[str, Array]) -> Ensemble:
    return Ensemble(under("state", arrays), under("parameters", arrays), arrays.get("weights"))


class Assembly:
    """The whole problem's outcome, filled in batch by batch."""

    def __init__(self, parts: int) -> None:
        self._parts = parts
        self._arrays: dict[str, Array] = {}
        self._memory: dict[str, Array] = {}
        self.tally = Tally()

    def add(self, parts: slice, flat: Mapping[str, Array]) -> None:
        count = parts.stop - parts.start
        self.tally.add(Tally(**json.loads(str(flat["tally"]))))
        for name, values in flat.items():
            kind = name.partition("/")[0]
            if kind == "memory":
                self._memory[f"{parts.start}/{name.partition('/')[2]}"] = values
            elif kind == "sums":
                known = self._arrays.get(name, values[:0])  # later batches may bring further variables
                self._arrays[name] = values + np.pad(known, ((0, len(values) - len(known)), (0, 0)))
            elif kind == "reports":
                self._whole(name, (self._parts, *values.shape[1:]), float, np.nan)[parts] = values
            elif name.endswith("/weights") and name.count("/") == 1:
                whole = self._whole(name, (len(values), self._parts), float, 1 / len(values))
                whole[:, parts] = values.reshape(len(values), -1)
            elif kind != "tally":
                values = values.reshape(2, count, -1) if kind.endswith("moments") else values
                self._whole(name, (len(values), self._parts, *values.shape[2:]), values.dtype, np.nan)[
                    :, parts
                ] = values

    def _whole(self, name: str, shape: tuple[int, ...], dtype: Any, fill: float) -> Array:
        if name not in self._arrays:
            from_every_batch = name.startswith(("forecast", "analysis")) and not name.endswith("/weights")
            self._arrays[name] = (
                spill.allocate(shape, dtype) if from_every_batch else np.full(shape, fill, dtype)
            )
        return self._arrays[name]

    def outcome(self, dimension: str) -> Outcome:
        arrays = self._arrays
        if empty := int((arrays["reports/observations"] == 0).sum()):
            some = f'{empty} of {self._parts} parts along "{dimension}"'
            self.tally.warn(f"{some} had no usable observations in a window, and kept their background.")
        moments = [
            {name: values.reshape(2, -1) for name, values in under(kind, arrays).items()}
            for kind in ("forecast_moments", "analysis_moments")
        ]
        mode, sums = under("mode", arrays), under("sums", arrays)
        return Outcome(
            arrays_ensemble(under("forecast", arrays)),
            arrays_ensemble(under("analysis", arrays)),
            moments[0],
            moments[1],
            arrays_ensemble(mode) if mode else None,
            self._memory,
            under("reports", arrays),
            self.tally,
            [sums[str(number)] for number in range(len(sums))],
            [],
        )
