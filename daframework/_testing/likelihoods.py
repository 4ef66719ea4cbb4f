"""The checks of a likelihood."""

import functools
from typing import Any

import numpy as np

from daframework._contracts.plugin import overrides
from daframework._errors import InputError
from daframework._experiment.channel import marked, usable
from daframework._testing import common, densities
from daframework._testing.common import Fault, Inapplicable, copies, generator
from daframework._testing.scene import MEMBERS, Scene
from daframework._testing.subject import Subject
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays

_DRAWS = 2000
_PREDICTED = "*predicted"  # no parameter can have this name


class Trial:
    method = "log_density"

    def __init__(self, subject: Subject) -> None:
        self.scene, self.plugin, self._stand_in = Scene(subject), subject.plugin, subject.model is None

    @functools.cached_property
    def rows(self) -> Observations:
        """The scene's rows. Where they have no values, the last member is observed."""
        scene, operator = self.scene, self.scene.channel.operator
        rows, rng = scene.rows, generator(6)
        if np.isnan(rows.value).all():
            plan = operator.prepare(scene.problem.model, rows)
            truth = np.array(operator.simulate(*scene.split(copies(scene.advanced, [-1])), plan, rng), float)
            rows = rows._with(value=np.round(truth) if self._stand_in else truth)  # counts are whole numbers
            rows = rows.take(np.isfinite(truth))
            rows.value = np.asarray(self.plugin.perturb(rows.value, rows, rows.error_std, rng), float)
        return rows.take(usable(marked(rows, self.plugin.screen)))

    @functools.cached_property
    def inputs(self) -> Arrays:
        scene, operator = self.scene, self.scene.channel.operator
        state, parameters = scene.split(copies(scene.advanced))
        plan = operator.prepare(scene.problem.model, self.rows)
        return {**parameters, _PREDICTED: np.array(operator.observe(state, parameters, plan, generator(7)))}

    @functools.cached_property
    def outputs(self) -> Arrays:
        return self.call(self.plugin, copies(self.inputs), generator())

    def call(self, plugin: Any, inputs: Arrays, rng: Any, rows: Any = None, errors: Any = None) -> Arrays:
        rows = self.rows.take(np.arange(len(self.rows))) if rows is None else rows
        parameters = {name: values for name, values in inputs.items() if name != _PREDICTED}
        predicted = inputs[_PREDICTED] if plugin.pointwise else [inputs[_PREDICTED]]
        found = plugin.log_density(predicted, rows, rows.error_std if errors is None else errors, parameters)
        return {"log density": np.array(found, float)}


def shapes(trial: Trial) -> None:
    found, parts = trial.outputs["log density"], trial.rows.parts
    if found.shape != (MEMBERS, parts) and (found.shape != (MEMBERS,) or parts > 1):
        raise Fault(
            f"log_density returned shape {found.shape}, not {(MEMBERS, parts)}.",
            "Return observations.total(terms), with a term for each member and row.",
        )
    if not (found < np.inf).all() or not np.isfinite(found).any():
        raise Fault(
            "log_density returned NaN or +inf, or -inf for every member.",
            "Return -inf only where a member makes the observations impossible, and `screen` out other rows.",
        )


def observations_left_untouched(trial: Trial) -> None:
    rows = trial.rows.take(np.arange(len(trial.rows)))
    trial.plugin.screen(rows)
    trial.call(trial.plugin, copies(trial.inputs), generator(), rows)
    if overrides(trial.plugin, "standardize"):
        trial.plugin.standardize(rows.value, rows)
    if name := common.changed(common.columns(trial.rows), common.columns(rows)):
        raise Fault(f'It changed the observations\' "{name}".', "Copy a column before writing to it.")


def estimated_errors(trial: Trial) -> None:
    if not trial.plugin.uses_errors:
        raise Inapplicable("it does not use error_std")
    rows, factors = trial.rows, np.linspace(1, 2, MEMBERS)[:, None]
    each = trial.call(trial.plugin, copies(trial.inputs), None, errors=factors * rows.error_std)
    wider = rows._with(error_std=2 * rows.error_std, _cache={})
    expected = trial.call(trial.plugin, copies(trial.inputs), None, wider)
    if phrase := common.differing(copies(expected, [-1]), copies(each, [-1])):
        raise Fault(
            f"With an error_std for each member, {phrase} from what that error gives alone.",
            "Use the argument `error_std`, which may be (members, rows), and not observations.error_std.",
        )


def gaussian_form_against_density(trial: Trial) -> None:
    if not overrides(trial.plugin, "standardize"):
        raise Inapplicable("it has no Gaussian form")
    rows, standardize = trial.rows, trial.plugin.standardize
    misfit = standardize(trial.inputs[_PREDICTED].copy(), rows) - standardize(rows.value.copy(), rows)
    cost = 0.5 * (misfit**2).sum(axis=1)
    constant = trial.outputs["log density"].reshape(MEMBERS, -1).sum(axis=1) + cost
    if np.ptp(constant[np.isfinite(constant)]) > 1e-6 * (1 + cost.max()):
        raise Fault(
            "log_density is not -½ Σ (standardized misfit)² plus a constant, so filters and samplers "
            "would disagree.",
            "Let standardize divide by error_std on the scale where the errors are Gaussian. If there is no "
            "such scale, remove standardize.",
        )


def density_against_draws(trial: Trial) -> None:
    if not (trial.plugin.pointwise and overrides(trial.plugin, "perturb")):
        raise Inapplicable("it draws no errors")
    row, rng = trial.rows.take([0]), generator(8)
    member = copies(trial.inputs, [0])
    for name, parameter in trial.plugin.parameters.items():  # perturb is given none, so it means the defaults
        member[name][:] = member[name] if parameter.default is None else parameter.default
    member[_PREDICTED] = member[_PREDICTED][:, :1]
    try:
        draws = [
            trial.plugin.perturb(member[_PREDICTED][0].copy(), row, row.error_std, rng) for _ in range(_DRAWS)
        ]
    except InputError as refusal:
        raise Inapplicable(f"for a single row, it {refusal}") from None

    def log_density(values: Array) -> Array:
        rows = (row._with(value=np.array([value]), _cache={}) for value in values)
        return np.array([trial.call(trial.plugin, copies(member), rng, r)["log density"].sum() for r in rows])

    mend = "Let perturb and log_density describe one distribution, with the normalising constant."
    densities.compare_masses(np.ravel(draws), log_density, mend)
    again = [trial.plugin.perturb(row.value.copy(), row, row.error_std, generator()) for _ in range(2)]
    if not np.array_equal(*again):
        raise Fault("The same generator gave other errors.", "Take all randomness in perturb from `rng`.")


CHECKS = (
    shapes,
    common.inputs_left_untouched,
    observations_left_untouched,
    common.same_result_for_the_same_seed,
    common.same_result_after_pickling,
    common.members_independent_of_their_block,
    estimated_errors,
    gaussian_form_against_density,
    density_against_draws,
)
