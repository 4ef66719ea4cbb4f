"""Checks that several kinds of plugin share, and the tools for writing them."""

import copy
import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import attrs
import cloudpickle
import numpy as np

from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays

_ROUNDINGS = 1000  # differences of up to this many roundings of an array's largest value are no fault
_STEPS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # of finite differences, relative to the values
_ADJOINT_TOLERANCE = 1e-4


class Fault(Exception):
    """A plugin breaks its contract."""

    def __init__(self, found: str, mend: str) -> None:
        super().__init__(f"{found}\n{mend}")


class Inapplicable(Exception):
    """A check has nothing to say of this plugin."""


class Calls(Protocol):
    """A trial whose plugin maps named arrays, member axis first, to named arrays."""

    method: str

    @property
    def plugin(self) -> Any: ...

    @property
    def inputs(self) -> Arrays: ...

    @property
    def outputs(self) -> Arrays: ...

    def call(self, plugin: Any, inputs: Any, rng: np.random.Generator) -> Any: ...


def title(function: Any) -> str:
    return function.__name__.replace("_", " ")


def generator(seed: int = 0) -> np.random.Generator:
    return np.random.default_rng(seed)


def copies(arrays: Arrays, members: Any = slice(None)) -> dict[str, Array]:
    return {name: np.array(values[members], order="C") for name, values in arrays.items()}


def columns(rows: Observations) -> dict[str, Array]:
    """A copy of all that a table holds."""
    own = {"variable": rows.variable, "value": rows.value, "time": rows.time, "error_std": rows.error_std}
    return copies({**rows.columns, **rows.rejected, **own})


def changed(before: Arrays, after: Arrays) -> str | None:
    """The name of an array that is not the same to the last bit."""
    for name in sorted(before.keys() | after.keys()):
        if name not in before or name not in after:
            return name
        if not np.array_equal(before[name], after[name], equal_nan=before[name].dtype.kind in "fM"):
            return name
    return None


def differing(one: Arrays, other: Arrays, allowed: Mapping[str, float] = {}) -> str | None:
    """A phrase about an array that differs by more than rounding, and by more than is `allowed`."""
    for name, values in one.items():
        if values.shape != other[name].shape:
            return f'"{name}" has shape {other[name].shape}, not {values.shape}'
        if values.size and not np.array_equal(values, other[name], equal_nan=True):
            size = np.abs(np.where(np.isfinite(values), values, 0)).max()
            gap = np.abs(np.where(values == other[name], 0, values - other[name])).max()
            if not gap <= _ROUNDINGS * _precision(values) * size + allowed.get(name, 0):
                return f'"{name}" differs by {gap:.3g}'
    return None


def _precision(values: Array) -> float:
    """Of single precision if the values were computed in it, whatever type they now have."""
    single = np.array_equal(values, values.astype(np.float32), equal_nan=True)
    return float(np.finfo(np.float32).eps) / 50 if single else float(np.finfo(float).eps)


def rounding(run: Callable[[Any], Arrays], inputs: Arrays) -> dict[str, float]:
    """How far results may move for rounding alone: a chaotic model magnifies it."""
    rng, plain = generator(), run(copies(inputs))
    nudged = {
        name: (v * (1 + np.finfo(v.dtype).eps * rng.choice([-1, 1], v.shape))).astype(v.dtype)
        for name, v in inputs.items()
    }
    return {name: 30 * np.nan_to_num(np.abs(v - plain[name])).max() for name, v in run(nudged).items()}


def pickled(value: Any, what: str) -> Any:
    try:
        return pickle.loads(cloudpickle.dumps(value))
    except Exception as error:
        raise Fault(
            f"{what} cannot be sent to a worker: {type(error).__name__}: {error}",
            "Keep paths and numbers in it, and open files, locks and libraries where they are used.",
        ) from None


def frozen_options(plugin: Any) -> None:
    cls, mend = type(plugin), "Put @attrs.frozen above the class, and declare its options as fields."
    if not attrs.has(cls):
        if getattr(plugin, "__dict__", None) or getattr(cls, "__annotations__", None):
            raise Fault(f"{cls.__name__} is no attrs class, so a file cannot set its options.", mend)
        return
    for field in attrs.fields(cls):
        try:
            setattr(copy.copy(plugin), field.name, getattr(plugin, field.name))
        except AttributeError:
            continue
        raise Fault(f'"{field.name}" can be changed, so a run\'s record of it could be wrong.', mend)


def inputs_left_untouched(trial: Calls) -> None:
    given = copies(trial.inputs)
    trial.call(trial.plugin, given, generator())
    if name := changed(trial.inputs, given):
        raise Fault(
            f'{trial.method} changed its input "{name}".',
            "Copy an array before writing to it: x = x + step, and not x += step.",
        )


def same_result_for_the_same_seed(trial: Calls) -> None:
    if name := changed(trial.outputs, trial.call(trial.plugin, copies(trial.inputs), generator())):
        raise Fault(
            f'A second call of {trial.method} with the same inputs gave another "{name}".',
            "Take all randomness from `rng`, not from np.random or the clock, and keep no state.",
        )


def same_result_on_threads(trial: Calls) -> None:
    def call(order: int) -> Any:
        with np.errstate(all="ignore"):
            return trial.call(trial.plugin, copies(trial.inputs, slice(None, None, order)), generator())

    with ThreadPoolExecutor(2) as threads:
        together = list(threads.map(call, (1, -1)))
    if name := changed(trial.outputs, together[0]) or changed(call(-1), together[1]):
        raise Fault(
            f'Two calls of {trial.method} at once gave another "{name}" than each alone.',
            "Make work arrays inside the call; do not share them through the class or the module.",
        )


def same_result_after_pickling(trial: Calls) -> None:
    twin = pickled(trial.plugin, "The plugin")
    if name := changed(trial.outputs, trial.call(twin, copies(trial.inputs), generator())):
        raise Fault(
            f'A pickled copy, such as a worker gets, gave another "{name}".',
            "Let the result depend only on the plugin's attrs fields and the call's arguments.",
        )


def members_independent_of_their_block(trial: Calls) -> None:
    """The last member is run alone; or, as its random numbers depend on its place, among other members."""
    count, streams = len(next(iter(trial.inputs.values()))), [generator(), generator()]
    trial.call(trial.plugin, copies(trial.inputs), streams[0])
    alone = not drew(streams[0])
    found = trial.call(trial.plugin, copies(trial.inputs, [count - 1] * (1 if alone else count)), streams[1])
    if not alone and streams[0].bit_generator.state != streams[1].bit_generator.state:
        raise Inapplicable("how many random numbers it draws depends on the members")
    if any(len(values) != (1 if alone else count) for values in found.values()):
        raise Fault("A block of one member lost its member axis.", "Keep the member axis: do not squeeze.")
    expected, found = copies(trial.outputs, slice(-1, None)), copies(found, slice(-1, None))
    if differing(expected, found):
        allowed = rounding(lambda inputs: trial.call(trial.plugin, inputs, generator()), trial.inputs)
        if phrase := differing(expected, found, allowed):
            raise Fault(
                f"A member's result depends on the others in its block: {phrase}.",
                "The first axis is the members'. Give `axis` to every sum, mean, roll and diff, and use "
                "each member's own parameters, not those of the first.",
            )


def drew(rng: Any) -> bool:
    """Whether anything was taken from a generator that `generator()` made."""
    spawned = rng.bit_generator.seed_seq.n_children_spawned
    return bool(spawned or rng.bit_generator.state != generator().bit_generator.state)


def within_bounds(arrays: Arrays, variables: Mapping[str, Any], source: str) -> None:
    for name, values in arrays.items():
        variable, values = variables[name], np.asarray(values)
        slack = 4 * np.finfo(values.dtype if values.dtype.kind == "f" else float).eps * np.abs(values)
        outside = (values + slack < variable.lower) | (values - slack > variable.upper)
        if outside.any():
            raise Fault(
                f'{source} has "{name}" = {np.broadcast_to(values, outside.shape)[outside][0]:.6g}, outside '
                f"its bounds, {np.min(variable.lower):g} to {np.max(variable.upper):g}.",
                "Keep it within them, or declare wider ones: methods clip and transform by the bounds.",
            )


def compare_adjoint(trial: Calls, adjoint: Callable[[Arrays, Arrays], tuple[Arrays, Arrays]]) -> None:
    """For each input in turn, set the adjoint's slope along a random direction against finite differences."""
    rng, inputs = generator(1), trial.inputs
    weights = {name: rng.standard_normal(v.shape) / (v.std() or 1) for name, v in trial.outputs.items()}
    given, given_weights = copies(inputs), copies(weights)
    of_state, of_parameters = adjoint(given, given_weights)
    if name := changed(inputs, given) or changed(weights, given_weights):
        raise Fault(f'adjoint changed its input "{name}".', "Copy an array before writing to it.")
    gradients = {**of_state, **of_parameters}

    def cost(name: str, step: Array) -> float:
        moved = {**copies(inputs), name: (inputs[name] + step).astype(inputs[name].dtype)}
        outputs = trial.call(trial.plugin, moved, generator())
        return sum(float((outputs[key] * weights[key]).sum()) for key in weights)

    size = sum(float(np.abs(trial.outputs[key] * weights[key]).sum()) for key in weights)
    for name, values in inputs.items():
        gradient = np.asarray(gradients.get(name, np.zeros(values.shape)))
        if gradient.shape != values.shape:
            raise Fault(
                f'adjoint returned shape {gradient.shape} for "{name}", not {values.shape}.',
                "Return each gradient in the shape of its variable, with the member axis first.",
            )
        direction = rng.standard_normal(values.shape) * (np.abs(values).mean() or 1)
        claimed, slopes = float((gradient * direction).sum()), []
        single = any(v.dtype == np.float32 for v in (values, *trial.outputs.values()))
        tolerance = 100 * _ADJOINT_TOLERANCE if single else _ADJOINT_TOLERANCE
        for step in _STEPS:
            slopes.append((cost(name, step * direction) - cost(name, -step * direction)) / (2 * step))
            if abs(slopes[-1] - claimed) <= tolerance * abs(claimed) + 1e-10 * size:
                break
        else:
            steadiest = slopes[int(np.argmin(np.nan_to_num(np.abs(np.diff(slopes[:4])), nan=np.inf)))]
            raise Fault(
                f'Along a random change of "{name}", adjoint gives the slope {claimed:.6g}, and finite '
                f"differences of {trial.method} give {steadiest:.6g}.",
                f"Transpose the very steps that {trial.method} takes, in reverse order, for parameters too. "
                "If a model is too chaotic for finite differences, shorten the --interval.",
            )
