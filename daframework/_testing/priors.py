"""The checks of a prior."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from daframework._contracts.plugin import overrides
from daframework._contracts.prior import Target
from daframework._errors import InputError
from daframework._testing import common, densities
from daframework._testing.common import Fault, Inapplicable, generator
from daframework._testing.scene import MEMBERS, Scene, StandIn
from daframework._testing.subject import Subject
from daframework._values.types import Array, Arrays
from daframework._values.variables import Parameter

_DRAWS = 4000
_VALUES = 200_000  # in all draws of a large field
_LONGEST_VECTOR = 64


class Trial:
    def __init__(self, subject: Subject) -> None:
        self.plugin, self._subject = subject.plugin, subject
        self._sized: dict[Target, Any] = {}

    @functools.cached_property
    def targets(self) -> list[Target]:
        """Its own variables in the experiment. Without one, those of a number and a field that it takes."""
        subject = self._subject
        if subject.place is not None:
            return [self._target(Scene(subject), subject.place)]
        model = subject.model or StandIn()
        keys = [next(iter(table)) for table in (model.parameters, model.fields) if table]
        refusals: list[InputError] = []
        found = list(self._accepted([(Scene(subject), key) for key in keys], refusals))
        vectors = (
            (Scene(attrs.evolve(subject, model=_Vector(size))), "rate")
            for size in range(2, _LONGEST_VECTOR + 1)
        )
        if found := found or list(itertools.islice(self._accepted(vectors, refusals), 1)):
            return found
        raise refusals[0]

    def _accepted(self, places: Any, refusals: list[InputError]) -> Iterator[Target]:
        for scene, key in places:
            try:
                target = self._target(scene, key)
                self.plugin.draw(target, generator())
            except InputError as refusal:
                refusals.append(refusal)
            else:
                yield target

    def _target(self, scene: Scene, key: str) -> Target:
        problem = scene.problem_with({key: self.plugin})
        group = next(group for group in problem._groups if group.prior is self.plugin)
        parameters = problem.draw_parameters(1, generator()) if group.names[0] in problem.fields else {}

        one = problem._target(group, range(1), 1, parameters)

        @functools.cache
        def of_size(members: int) -> Target:
            """All members have the same parameters and defaults, and so the same distribution."""

            def repeated(arrays: Arrays) -> Arrays:
                return {name: np.repeat(values, members, axis=0) for name, values in arrays.items()}

            return attrs.evolve(
                one,
                members=range(members),
                total=members,
                parameters=repeated(one.parameters),
                defaults=lambda: repeated(one.defaults),
            )

        self._sized[of_size(MEMBERS)] = of_size
        return of_size(MEMBERS)

    def resized(self, target: Target, members: int) -> Target:
        return self._sized[target](members)

    def draws(self, target: Target, members: int = MEMBERS, seed: int = 0, plugin: Any = None) -> Array:
        return np.array((plugin or self.plugin).draw(self.resized(target, members), generator(seed)), float)

    def many(self, target: Target, seed: int = 0) -> Array:
        return self.draws(target, int(np.clip(_VALUES // np.prod(target.shape), 8, _DRAWS)), seed)

    def log_density(self, target: Target, values: Array) -> Array:
        terms = np.asarray(self.plugin.log_density(self.resized(target, len(values)), values), float)
        if terms.shape[:1] != values.shape[:1] or (terms.ndim > 2 and terms.shape != values.shape):
            raise Fault(
                f"log_density returned shape {terms.shape} for values of shape {values.shape}.",
                "Return one term for each value, or one for each member.",
            )
        return terms.reshape(len(values), -1).sum(axis=1)

    def with_density(self) -> list[Target]:
        if not overrides(self.plugin, "log_density"):
            raise Inapplicable("it has no density")
        return self.targets


@attrs.frozen
class _Vector(StandIn):
    size: int

    @property
    def parameters(self) -> Any:  # type: ignore[override]
        return {"rate": Parameter(0.1, dims={"item": self.size})}


def shapes(trial: Trial) -> None:
    for target in trial.targets:
        found = {"draw": trial.draws(target), "jumps": trial.plugin.jumps(target, generator())}
        wanted = dict.fromkeys(found, (MEMBERS, *target.shape))
        found["centre"], wanted["centre"] = trial.plugin.centre(target), target.shape
        for method, values in found.items():
            if values is not None and np.shape(values) != wanted[method]:
                raise Fault(
                    f"{method} returned shape {np.shape(values)}, not {wanted[method]}.",
                    "Draws have the shape (len(target.members), *target.shape).",
                )
            if values is not None and not np.isfinite(values).all():
                raise Fault(f"{method} returned NaN or infinity.", "Refuse options that lead to them.")


def same_result_for_the_same_seed(trial: Trial) -> None:
    for target in trial.targets:
        if not np.array_equal(trial.draws(target), trial.draws(target)):
            raise Fault("The same generator gave other draws.", "Take all randomness from `rng`.")


def same_result_after_pickling(trial: Trial) -> None:
    twin = common.pickled(trial.plugin, "The plugin")
    for target in trial.targets:
        if not np.array_equal(trial.draws(target), trial.draws(target, plugin=twin)):
            raise Fault("A pickled copy gave other draws.", "Let draws depend only on the options and `rng`.")


def bounds(trial: Trial) -> None:
    for target in trial.targets:
        lower, upper = (np.broadcast_to(side, target.shape) for side in trial.plugin.support(target))
        draws = trial.many(target)
        if (outside := (draws < lower) | (draws > upper)).any():
            raise Fault(
                f"The draw {draws[outside][0]:.6g} lies outside the support.",
                "Let `support` return the lowest and highest values that `draw` can give.",
            )
        for side, sign in ((lower, -1), (upper, 1)) if overrides(trial.plugin, "log_density") else ():
            beyond = np.where(np.isfinite(side), side + sign * 0.01 * (draws.std(axis=0) + 1e-9), draws[:2])
            if np.isfinite(side).any() and not np.isneginf(trial.log_density(target, beyond)).all():
                raise Fault(
                    "log_density is not -inf outside the support.",
                    "End it with np.where(inside, log_density, -np.inf).",
                )


def inputs_left_untouched(trial: Trial) -> None:
    for target in trial.with_density():
        given = trial.draws(target)
        before = given.copy()
        trial.log_density(target, given)
        if not np.array_equal(given, before):
            raise Fault("log_density changed `values`.", "Copy an array before writing to it.")


def members_independent_of_their_block(trial: Trial) -> None:
    for target in trial.with_density():
        draws = trial.draws(target)
        together, alone = (trial.log_density(target, some.copy())[-1] for some in (draws, draws[-1:]))
        if not np.isclose(together, alone, rtol=1e-5):
            raise Fault(
                f"A member's log density is {together:.6g} in a block and {alone:.6g} alone.",
                "The first axis is the members': do not sum or average over it.",
            )


def density_against_draws(trial: Trial) -> None:
    mend = "Let draw and log_density describe one distribution, with the normalising constant and Jacobian."
    for target in trial.with_density():
        draws = trial.many(target)

        def log_density(values: Array, target: Target = target) -> Array:
            return trial.log_density(target, values.reshape(-1, *target.shape).copy())

        if not np.isfinite(log_density(draws)).all():
            raise Fault("log_density is not finite at some of the prior's own draws.", mend)
        if draws[0].size == 1:
            densities.compare_masses(draws.ravel(), log_density, mend)
        else:
            densities.compare_by_moves(draws, trial.many(target, 1), log_density, mend)


CHECKS = (
    shapes,
    same_result_for_the_same_seed,
    same_result_after_pickling,
    bounds,
    inputs_left_untouched,
    members_independent_of_their_block,
    density_against_draws,
)
