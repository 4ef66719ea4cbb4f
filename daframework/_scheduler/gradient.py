"""The gradient of a window's log-likelihood, from the adjoints of the model and the operators."""

from typing import Any

import numpy as np

from daframework import _randomness
from daframework._errors import InputError
from daframework._scheduler.batch import Batch
from daframework._scheduler.block import Job, advance, log_likelihood, not_finite, observe
from daframework._values.types import Array, Arrays

_STEP = 1e-6  # relative; the likelihood is smooth and cheap, so central differences serve


@np.errstate(all="ignore")
def gradient_block(
    job: Job, first: int, state: Arrays, estimated: Arrays, final: Arrays
) -> tuple[Array, Arrays]:
    """The log-likelihood (members,), and its gradient by the names of fields and estimated parameters."""
    problem, members = job.problem, len(next(iter((state or estimated).values())))
    parameters = problem.complete(estimated, members)
    rng = _randomness.stream(*job.key, "model", 0, first)
    times, states = [job.start], [state]
    outputs: list[list[Array]] = [[] for _ in job.batches]
    for time, requests in job.stops:
        own = {name: np.array(states[-1][name], f.dtype, order="C") for name, f in problem.fields.items()}
        states.append(
            advance(problem, own, parameters, times[-1], time, rng, members) if time > times[-1] else own
        )
        times.append(time)
        for number, rows, plan in requests:
            if (channel := job.batches[number].channel).assimilate:
                outputs[number].append(observe(channel, states[-1], parameters, plan, rng, members, rows))

    total, forcings = np.zeros(members), {}
    for number, (batch, some) in enumerate(zip(job.batches, outputs, strict=True)):
        if some:
            predicted = np.concatenate(some, axis=1)
            total += log_likelihood(batch, predicted, parameters, members).sum(axis=1)
            slope = _slope(batch, predicted)
            forcings[number] = [np.ascontiguousarray(slope[:, rows]) for _, rows, _ in batch.steps]

    by_state = {
        name: np.zeros((members, *field.shape)) + final.get(name, 0.0)
        for name, field in problem.fields.items()
    }
    by_parameter = {name: np.zeros(values.shape) for name, values in estimated.items()}
    for index in reversed(range(len(job.stops))):
        for number, _, plan in job.stops[index][1]:
            if number in forcings:
                operator = job.batches[number].channel.operator
                found = operator.adjoint(states[index + 1], parameters, plan, forcings[number].pop())
                _add(by_state, found[0], operator)
                _add(by_parameter, found[1], operator)
        if times[index + 1] > times[index]:
            before = {name: np.array(values, order="C") for name, values in states[index].items()}
            found = problem.model.adjoint(before, parameters, times[index], times[index + 1], by_state)
            by_state = {name: np.zeros(values.shape) for name, values in by_state.items()}
            _add(by_state, found[0], problem.model)
            _add(by_parameter, found[1], problem.model)

    gradient = {**by_state, **by_parameter}
    failed = list(not_finite({**gradient, "": total}, ""))
    total[failed] = -np.inf
    for values in gradient.values():
        values[failed] = 0.0
    return total, gradient


def _add(into: dict[str, Array], terms: Arrays, plugin: Any) -> None:
    for name in into.keys() & terms.keys():
        if np.shape(terms[name]) != into[name].shape:
            found = f'"{name}" with shape {np.shape(terms[name])}, not {into[name].shape}'
            raise InputError(f"{type(plugin).__name__}.adjoint returned {found}")
        into[name] += terms[name]


def _slope(batch: Batch, predicted: Array) -> Array:
    """The derivative of −½ |standardize(predicted) − standardize(observed)|² by each prediction."""
    rows, standardize = batch.active, batch.channel.likelihood.standardize
    misfit = standardize(rows.value, rows) - standardize(predicted, rows)
    step = _STEP * np.maximum(np.abs(predicted), np.abs(rows.value))
    step = np.where(step > 0, step, _STEP)

    def change(shift: Array, about: Array) -> Array:
        return standardize(about + shift, rows) - standardize(about - shift, rows)

    def errors_are_independent() -> bool:
        """Any two rows differ in some bit of their index, so these shifts show every coupling."""
        bits = np.arange(len(rows)) >> np.arange(len(rows).bit_length())[:, None] & 1
        shifts = 1e-3 * np.vstack([bits, 1 - bits])
        return not change(shifts, np.abs(rows.value) + 1.0)[shifts == 0].any()

    if rows.cached("independent errors", errors_are_independent):
        return misfit * change(step, predicted) / (2 * step)
    slope = np.empty_like(predicted)
    for member, about in enumerate(predicted):
        slope[member] = change(np.diag(step[member]), about) @ misfit[member] / (2 * step[member])
    return slope
