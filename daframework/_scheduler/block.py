"""Runs one block of members through a window, and checks what the plugins return."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from daframework import _randomness
from daframework._errors import InputError, describe
from daframework._experiment.problem import ModelProblem, stack
from daframework._scheduler import stopping
from daframework._scheduler.batch import Batch
from daframework._values.dates import show
from daframework._values.types import Array, Arrays


@attrs.define(eq=False)
class Job:
    """What all blocks of a window share."""

    problem: ModelProblem
    start: float
    stop: float
    batches: Sequence[Batch]
    key: tuple[Any, ...]
    timeout: float | None
    stops: list[tuple[float, list[tuple[int, int, Any]]]] = attrs.field(init=False)
    """The times that the model stops at, each with the streams' numbers, row counts and plans there."""

    def __attrs_post_init__(self) -> None:
        stops: dict[float, list[tuple[int, int, Any]]] = {self.stop: []}
        for number, batch in enumerate(self.batches):
            for time, rows, plan in batch.steps:
                stops.setdefault(time, []).append((number, rows.stop - rows.start, plan))
        self.stops = sorted(stops.items())


@attrs.define(eq=False)
class Result:
    """A block's survivors."""

    alive: Array
    """Their places in the whole ensemble."""
    state: Arrays
    predicted: list[Any]
    """For each stream (members, rows); or, where it is not pointwise, its log-likelihood (members, parts)."""
    failures: list[tuple[int, str]]
    randomness: Any = None
    """The key of the model's generator, and the generator as the model left it; or `drew`'s answer."""

    def drew(self) -> bool:
        if isinstance(self.randomness, bool):
            return self.randomness
        key, rng = self.randomness
        fresh = _randomness.stream(*key).bit_generator
        return rng.bit_generator.state != fresh.state or rng.bit_generator.seed_seq.children > 0


def run_block(job: Job, keep: bool, noise: int, first: int, state: Arrays, estimated: Arrays) -> Result:
    """With `keep` false, `predicted` holds just the total log-likelihood, and there is no state."""
    count = len(next(iter((state or estimated).values())))
    try:
        return _in_time(job, keep, (noise, first), first, count, state, estimated)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if count == 1:
            return Result(np.empty(0, np.intp), {}, [], [(first, describe(error))])
    singles = []  # we cannot tell which member it was, so each tries alone
    for index in range(count):
        one = [{name: v[index : index + 1] for name, v in arrays.items()} for arrays in (state, estimated)]
        singles.append(run_block(job, keep, noise, first + index, *one))
    return merge(singles)


def merge(results: Sequence[Result]) -> Result:
    if len(results) == 1:
        return results[0]
    failures = [failure for result in results for failure in result.failures]
    living = [result for result in results if len(result.alive)]
    if not living:
        return Result(np.empty(0, np.intp), {}, [], failures)
    predicted = [np.concatenate(arrays) for arrays in zip(*(r.predicted for r in living), strict=True)]
    alive = np.concatenate([result.alive for result in living])
    return Result(
        alive, stack([result.state for result in living]), predicted, failures, living[0].randomness
    )


def _in_time(job: Job, *arguments: Any) -> Result:
    """A thread cannot be killed, so one that overstays is left behind."""
    if job.timeout is None:
        return _run(job, *arguments)
    outcome: list[Any] = []

    def attempt() -> None:
        try:
            outcome.append(_run(job, *arguments))
        except BaseException as error:
            outcome.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(job.timeout)
    if not outcome:
        raise TimeoutError(f"timed out after {job.timeout:g} s")
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    return outcome[0]


@np.errstate(all="ignore")  # a member that blows up is reported once, as a failure
def _run(
    job: Job, keep: bool, key: tuple[int, int], first: int, count: int, state: Arrays, estimated: Arrays
) -> Result:
    problem, time = job.problem, job.start
    alive, failures = np.arange(first, first + count), []
    parameters = problem.complete(estimated, count)
    model_key = (*job.key, "model", *key)
    model_rng, operator_rng = _randomness.stream(*model_key), _randomness.stream(*job.key, "operator", *key)
    watched = keep or problem.parts == 1  # among many parts, a NaN spoils only its own part's likelihood
    outputs: list[list[Array]] = [[] for _ in job.batches]
    state = {name: np.array(state[name], field.dtype, order="C") for name, field in problem.fields.items()}

    for stop, requests in job.stops:
        if stop > time:
            stopping.check()
            state = advance(problem, state, parameters, time, stop, model_rng, len(alive))
        elif not requests:
            continue
        time = stop
        causes = not_finite(state, "became NaN or infinite") if watched else {}
        if causes and len(job.stops) > 1:  # a cycle's number would not say when
            causes = {member: f"{cause} by {show(time, problem.dated)}" for member, cause in causes.items()}
        if len(causes) < len(alive):
            for number, rows, plan in requests:
                channel = job.batches[number].channel
                if keep or channel.assimilate:
                    outputs[number].append(
                        observe(channel, state, parameters, plan, operator_rng, len(alive), rows)
                    )
                    if watched and channel.pointwise:
                        wrong = not_finite(
                            {channel.name: outputs[number][-1]}, "has NaN or infinite predictions"
                        )
                        causes = {**wrong, **causes}
        if causes:
            failures += [(int(alive[index]), cause) for index, cause in sorted(causes.items())]
            living = np.delete(np.arange(len(alive)), list(causes))
            if not len(living):
                return Result(living, {}, [], failures)
            state, parameters = ({n: v[living] for n, v in arrays.items()} for arrays in (state, parameters))
            alive, outputs = alive[living], [[output[living] for output in some] for some in outputs]

    predicted = []
    for batch, some in zip(job.batches, outputs, strict=True):
        if not (keep or batch.channel.assimilate):
            continue
        if batch.channel.pointwise:
            joined = some[0] if len(some) == 1 else np.concatenate([np.empty((len(alive), 0)), *some], axis=1)
            predicted.append(joined if keep else log_likelihood(batch, joined, parameters, len(alive)))
        else:
            predicted.append(log_likelihood(batch, some, parameters, len(alive)))
    if not keep:
        return Result(alive, {}, [sum(predicted, np.zeros((len(alive), problem.parts)))], failures)
    return Result(alive, {n: state[n] for n in problem.carried}, predicted, failures, (model_key, model_rng))


def advance(
    problem: ModelProblem,
    state: Arrays,
    parameters: Arrays,
    start: float,
    stop: float,
    rng: Any,
    members: int,
) -> dict[str, Array]:
    returned, checked = problem.model.advance(state, parameters, start, stop, rng), {}
    try:
        for name, field in problem.fields.items():
            values = np.asarray(returned[name], field.dtype, order="C")
            checked[name] = values if values.flags.writeable else values.copy()
            if values.shape != (members, *field.shape):
                wanted = f"{(members, *field.shape)}: the member axis, then the field's own shape"
                raise _wrong(problem, f'returned "{name}" with shape {values.shape}. It must be {wanted}.')
        if len(returned) > len(checked):
            raise _wrong(
                problem, f'returned "{min(returned.keys() - checked.keys())}", which is not in its fields'
            )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        if not isinstance(returned, Mapping):
            raise _wrong(
                problem, f"returned {type(returned).__name__}. It must return a dict of fields."
            ) from None
        fault = (
            "did not return" if isinstance(error, KeyError) else "returned something other than numbers for"
        )
        raise _wrong(problem, f'{fault} the field "{name}"') from None
    return checked


def _wrong(problem: ModelProblem, fault: str) -> InputError:
    return InputError(f"{type(problem.model).__name__}.advance {fault}")


def observe(
    channel: Any, state: Arrays, parameters: Arrays, plan: Any, rng: Any, members: int, rows: int
) -> Array:
    output = channel.operator.observe(state, parameters, plan, rng)
    shape = getattr(output, "shape", ())
    if shape != (members, rows) and (channel.pointwise or shape[:1] != (members,)):
        found = f"shape {shape}" if hasattr(output, "shape") else type(output).__name__
        wanted = f"(members, rows), here {(members, rows)}" if channel.pointwise else "(members, ...)"
        raise InputError(
            f"{type(channel.operator).__name__}.observe returned {found}. It must be an array {wanted}."
        )
    return np.array(output, float, order="C") if channel.pointwise else output  # a copy: it may be the state


def log_likelihood(batch: Batch, predicted: Any, parameters: Arrays, members: int) -> Array:
    """One stream's, with shape (members, parts)."""
    rows, likelihood = batch.active, batch.channel.likelihood
    if not len(rows):
        return np.zeros((members, rows.parts))
    found = np.asarray(
        likelihood.log_density(predicted, rows, batch.channel.errors(rows, parameters), parameters)
    )
    if found.shape != (members, rows.parts) and (found.shape != (members,) or rows.parts > 1):
        wanted = f"{(members, rows.parts)}, as observations.total(terms) gives"
        raise InputError(
            f"{type(likelihood).__name__}.log_density returned shape {found.shape}, not {wanted}"
        )
    return np.fmax(found.reshape(members, -1), -np.inf)  # NaN becomes -inf


def not_finite(arrays: Arrays, fault: str) -> dict[int, str]:
    """The members that hold a NaN or an infinity, each with the cause."""
    causes: dict[int, str] = {}
    for name, values in arrays.items():
        if not math.isfinite(np.add.reduce(values, None)):
            for index in np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1)):
                causes.setdefault(int(index), f'"{name}" {fault}')
    return causes


@np.errstate(all="ignore")
def observe_at_stop(job: Job, first: int, state: Arrays, estimated: Arrays) -> list[Array | None]:
    """For each stream, an analysis's predictions of its rows at the window's end, if it has any."""
    count = len(next(iter((state or estimated).values())))
    parameters, rng = job.problem.complete(estimated, count), _randomness.stream(*job.key, "analysis", first)
    state = {name: np.array(values, order="C") for name, values in state.items()}
    found: list[Array | None] = [None] * len(job.batches)
    for number, rows, plan in job.stops[-1][1]:
        channel = job.batches[number].channel
        if channel.pointwise:
            try:
                found[number] = observe(channel, state, parameters, plan, rng, count, rows)
            except Exception:  # only a score: the member fails in the next window if it is unsound
                found[number] = np.full((count, rows), np.nan)
    return found
