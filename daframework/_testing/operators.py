"""The checks of an observation operator."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from daframework._contracts.plugin import overrides
from daframework._testing import common
from daframework._testing.common import Fault, Inapplicable, copies, generator
from daframework._testing.scene import MEMBERS, Scene
from daframework._testing.subject import Subject
from daframework._values.observations import Observations
from daframework._values.types import Arrays


class Trial:
    method = "observe"

    def __init__(self, subject: Subject) -> None:
        self.scene, self.plugin = Scene(subject), subject.plugin

    @functools.cached_property
    def inputs(self) -> Arrays:
        return self.scene.advanced

    @functools.cached_property
    def outputs(self) -> Arrays:
        return self.call(self.plugin, copies(self.inputs), generator())

    def prepared(self, rows: Observations) -> Any:
        return self.plugin.prepare(self.scene.problem.model, rows.take(np.arange(len(rows))))

    @functools.cached_property
    def plan(self) -> Any:
        return self.prepared(self.scene.rows)

    def call(self, plugin: Any, inputs: Arrays, rng: Any, plan: Any = None) -> Arrays:
        found = plugin.observe(*self.scene.split(inputs), self.plan if plan is None else plan, rng)
        if not hasattr(found, "shape"):
            raise Fault(f"observe returned {type(found).__name__}.", "Return an array (members, rows).")
        return {"prediction": np.array(found)}


def shapes(trial: Trial) -> None:
    scene, operator = trial.scene, trial.plugin
    variables = operator.variables(scene.model)
    if not isinstance(variables, Mapping) or not all(
        isinstance(t, str) for p in variables.items() for t in p
    ):
        raise Fault(f"variables returned {variables!r}.", 'Return names with their units: {"level": "m"}.')
    predicted, wanted = trial.outputs["prediction"], (MEMBERS, len(scene.rows))
    if predicted.shape != wanted and (operator.pointwise or predicted.shape[:1] != wanted[:1]):
        raise Fault(
            f"observe returned shape {predicted.shape}, not {wanted}.",
            "Return one prediction for each member and row, in the rows' order.",
        )
    if operator.pointwise and not np.isfinite(predicted).all():
        raise Fault(
            "observe returned NaN or infinity, which would fail the member.",
            "Let `screen` reject the rows that cannot be predicted.",
        )
    simulated = operator.simulate(*scene.split(copies(trial.inputs, slice(1))), trial.plan, generator())
    if np.shape(simulated) != wanted[1:]:
        raise Fault(
            f"simulate returned shape {np.shape(simulated)}, not {wanted[1:]}.",
            "Let simulate return one value for each row, with no member axis.",
        )


def observations_left_untouched(trial: Trial) -> None:
    model, rows = trial.scene.problem.model, trial.scene.rows
    given = rows.take(np.arange(len(rows)))
    trial.plugin.screen(model, given)
    trial.call(trial.plugin, copies(trial.inputs), generator(), trial.plugin.prepare(model, given))
    if name := common.changed(common.columns(rows), common.columns(given)):
        raise Fault(f'It changed the observations\' "{name}".', "Copy a column before writing to it.")


def plan_reusable(trial: Trial) -> None:
    if not overrides(trial.plugin, "prepare"):
        raise Inapplicable("it prepares none")
    rows, (start, stop) = trial.scene.rows, trial.scene.span
    later = rows._with(time=rows.time + (stop - start), value=np.nan_to_num(rows.value) + 1)
    plan = common.pickled(trial.prepared(later), "What prepare returns")
    if phrase := common.differing(
        trial.outputs, trial.call(trial.plugin, copies(trial.inputs), generator(), plan)
    ):
        raise Fault(
            f"With a plan for the same network at another time and with other values, {phrase}.",
            "A plan is reused while the network stays, so make it from the variables and columns alone.",
        )


def rows_independent_of_each_other(trial: Trial) -> None:
    rows, rng = trial.scene.rows, generator()
    if not trial.plugin.pointwise or len(rows) < 2:
        raise Inapplicable("it does not predict several rows one by one")
    chosen = generator(1).permutation(np.arange(1, len(rows)))[: max(1, len(rows) // 2)]
    found = trial.call(trial.plugin, copies(trial.inputs), rng, trial.prepared(rows.take(chosen)))
    if common.drew(rng):
        raise Inapplicable("its random numbers depend on the rows")
    if phrase := common.differing({"prediction": trial.outputs["prediction"][:, chosen]}, found):
        raise Fault(
            f"For some of the rows, in another order, {phrase}.",
            "Rows may be missing or in any order: find each by its variable and its columns.",
        )


def adjoint(trial: Trial) -> None:
    if not overrides(trial.plugin, "adjoint"):
        raise Inapplicable("it has none")
    common.compare_adjoint(
        trial,
        lambda inputs, gradient: trial.plugin.adjoint(
            *trial.scene.split(inputs), trial.plan, gradient["prediction"]
        ),
    )


CHECKS = (
    shapes,
    common.inputs_left_untouched,
    observations_left_untouched,
    common.same_result_for_the_same_seed,
    common.same_result_on_threads,
    common.same_result_after_pickling,
    common.members_independent_of_their_block,
    rows_independent_of_each_other,
    plan_reusable,
    adjoint,
)
