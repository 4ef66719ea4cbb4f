"""The checks of a model."""

import functools
import itertools
from typing import Any

import numpy as np

from daframework._contracts.plugin import overrides
from daframework._experiment import tables
from daframework._scheduler.block import not_finite
from daframework._testing import common
from daframework._testing.common import Fault, Inapplicable, copies, generator
from daframework._testing.scene import MEMBERS, Scene
from daframework._testing.subject import Subject
from daframework._values.types import Array, Arrays


class Trial:
    method = "advance"

    def __init__(self, subject: Subject) -> None:
        self.scene = Scene(subject)

    @functools.cached_property
    def plugin(self) -> Any:
        return self.scene.problem.model

    @functools.cached_property
    def inputs(self) -> Arrays:
        return self.scene.members

    @functools.cached_property
    def outputs(self) -> Arrays:
        return self.call(self.plugin, copies(self.inputs), generator())

    def call(self, plugin: Any, inputs: Arrays, rng: Any, *marks: float) -> dict[str, Array]:
        """Advance through the span, or from mark to mark in multiples of it."""
        (state, parameters), (start, stop) = self.scene.split(inputs), self.scene.span
        times = [start + mark * (stop - start) for mark in marks or (0, 1)]
        for span in itertools.pairwise(times):
            state = self._checked(plugin.advance(state, parameters, *span, rng), state)
        return state

    def _checked(self, returned: Any, given: Arrays) -> dict[str, Array]:
        mend = "Return a dict with every field, each in the shape that it came in: the member axis first."
        if not hasattr(returned, "keys") or set(returned.keys()) != given.keys():
            found = sorted(returned.keys()) if hasattr(returned, "keys") else type(returned).__name__
            raise Fault(f"advance returned {found}, but the fields are {sorted(given)}.", mend)
        for name, values in given.items():
            if np.shape(returned[name]) != values.shape:
                raise Fault(
                    f'advance returned "{name}" with shape {np.shape(returned[name])}, not {values.shape}.',
                    mend,
                )
        return {name: np.array(returned[name], values.dtype, order="C") for name, values in given.items()}


def _finite(state: Arrays, interval: float) -> None:
    if causes := not_finite(state, "became NaN or infinite"):
        raise Fault(
            f"{next(iter(causes.values()))} in an interval of {interval:g}.",
            "advance must cut any interval into steps that are stable. If the start that was tried is "
            "unsuitable, define initial_state, or give an experiment with an [initial] table.",
        )


def shapes(trial: Trial) -> None:
    _finite(trial.outputs, trial.scene.span[1] - trial.scene.span[0])


def any_interval(trial: Trial) -> None:
    state = trial.call(trial.plugin, copies(trial.inputs), generator(), 0, 0.37)
    _finite(state, 0.37 * (trial.scene.span[1] - trial.scene.span[0]))


def inputs_left_untouched(trial: Trial) -> None:
    """The state is the call's own copy, but the parameters serve the next call too."""
    given = copies(trial.inputs)
    trial.call(trial.plugin, given, generator())
    if name := common.changed(trial.scene.split(trial.inputs)[1], trial.scene.split(given)[1]):
        raise Fault(
            f'advance changed the parameter "{name}".',
            "Copy an array before writing to it: rate = rate * step, and not rate *= step.",
        )


def repeatable_initial_state(trial: Trial) -> None:
    if not overrides(trial.plugin, "initial_state"):
        raise Inapplicable("it has none")
    parameters = trial.scene.split(trial.inputs)[1]
    given, start = copies(parameters), trial.scene.span[0]
    states = [trial.plugin.initial_state(given, start, MEMBERS, generator()) for _ in range(2)]
    if name := common.changed(parameters, given):
        raise Fault(f'initial_state changed the parameter "{name}".', "Copy an array before writing to it.")
    if name := common.changed(*({n: np.asarray(v) for n, v in state.items()} for state in states)):
        raise Fault(
            f'A second call of initial_state gave another "{name}".', "Take all randomness from `rng`."
        )


def two_short_steps_equal_one_long_one(trial: Trial) -> None:
    if not trial.plugin.composable:
        raise Inapplicable("it does not promise to be composable")

    def long(inputs: Arrays) -> Arrays:
        return trial.call(trial.plugin, inputs, generator(), 0, 2)

    one, two = (
        long(copies(trial.inputs)),
        trial.call(trial.plugin, copies(trial.inputs), generator(), 0, 1, 2),
    )
    if common.differing(one, two) and (
        phrase := common.differing(one, two, common.rounding(long, trial.inputs))
    ):
        raise Fault(
            f"After the same time in one call and in two, {phrase}.",
            "Use steps whose length does not depend on the interval, and keep all that the next step needs "
            "in the fields. Or set composable = False.",
        )


def bounds(trial: Trial) -> None:
    problem = trial.scene.problem
    defaults = {name: p.default for name, p in problem.declared.items() if p.default is not None}
    common.within_bounds(defaults, problem.declared, "The default")
    common.within_bounds(trial.scene.split(trial.inputs)[0], problem.fields, "The initial state")
    common.within_bounds(trial.outputs, problem.fields, "The result of advance")


def parts_independent_of_each_other(trial: Trial) -> None:
    problem, dim = trial.scene.problem, trial.plugin.independent
    if not dim or problem.parts < 2:
        raise Inapplicable("it is not made of independent parts")
    last, rng = slice(problem.parts - 1, problem.parts), generator()
    variables: dict[str, Any] = {**problem.fields, **problem.declared}
    cut = {n: v[:, last] if tables.along(variables[n], dim) else v for n, v in trial.inputs.items()}
    alone = trial.call(trial.plugin.select(last), copies(cut), rng)
    if common.drew(rng):
        raise Inapplicable("its random numbers depend on how many parts it gets")
    if phrase := common.differing({name: values[:, last] for name, values in trial.outputs.items()}, alone):
        raise Fault(
            f"When the last part is run alone, {phrase}.",
            f'Let nothing pass along "{dim}", and let `select` cut any data held for each part.',
        )


def adjoint(trial: Trial) -> None:
    if not overrides(trial.plugin, "adjoint"):
        raise Inapplicable("it has none")
    scene = trial.scene
    common.compare_adjoint(
        trial, lambda inputs, gradient: trial.plugin.adjoint(*scene.split(inputs), *scene.span, gradient)
    )


CHECKS = (
    shapes,
    any_interval,
    inputs_left_untouched,
    common.same_result_for_the_same_seed,
    common.same_result_on_threads,
    common.same_result_after_pickling,
    common.members_independent_of_their_block,
    repeatable_initial_state,
    two_short_steps_equal_one_long_one,
    bounds,
    parts_independent_of_each_other,
    adjoint,
)
