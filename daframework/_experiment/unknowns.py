"""The `[parameters]` and `[initial]` tables: what is fixed, and the priors of the rest."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from daframework._contracts.prior import Prior, Target
from daframework._errors import InputError, located, suggest
from daframework._values.types import Array
from daframework._values.variables import Parameter

_REDRAWS = 200  # rounds, after which a prior is taken to lie outside the bounds


@attrs.frozen(eq=False)
class Group:
    """Variables that share one prior."""

    names: tuple[str, ...]
    prior: Prior
    place: str

    def draw(self, target: Target, rng: np.random.Generator) -> dict[str, Array]:
        """Draws within the variables' bounds: parameters outside are drawn again, and fields clipped."""
        with located(self.place):
            values = self._checked(target, rng)
            if not any(variable.bounded for variable in target.variables.values()):
                return target.split(values)
            lower, upper = (
                target.join(
                    {n: np.broadcast_to(getattr(v, side), v.shape) for n, v in target.variables.items()}
                )
                for side in ("lower", "upper")
            )
            if not isinstance(target.variables[self.names[0]], Parameter):
                return target.split(np.clip(values, lower, upper))
            for _ in range(_REDRAWS):
                outside = (values < lower) | (values > upper)
                if not outside.any():
                    return target.split(values)
                if target.model.independent and len(self.names) == 1:  # parts are drawn again one by one
                    again = outside.any(axis=tuple(range(2, values.ndim)), keepdims=True)
                elif target.model.independent:
                    split = [v.reshape(*v.shape[:2], -1).any(axis=2) for v in target.split(outside).values()]
                    parts = np.any(split, axis=0)
                    again = np.hstack(
                        [np.repeat(parts, v.size // v.shape[0], 1) for v in target.variables.values()]
                    )
                else:
                    again = outside.any(axis=tuple(range(1, values.ndim)), keepdims=True)
                values = np.where(again, self._checked(target, rng), values)
            bounds = f"{np.min(lower):g} to {np.max(upper):g}"
            raise InputError(f"has a prior that lies almost wholly outside the bounds, {bounds}")

    def _checked(self, target: Target, rng: np.random.Generator) -> Array:
        values, shape = np.asarray(self.prior.draw(target, rng), float), (len(target.members), *target.shape)
        name = type(self.prior).__name__
        if values.shape != shape:
            raise InputError(f"{name}.draw returned shape {values.shape}; it must be {shape}")
        if not np.isfinite(values).all():
            raise InputError(f"{name}.draw returned values that are not finite")
        return values

    def narrowed(self, target: Target) -> dict[str, Any]:
        """The variables, with their bounds cut to the prior's support."""
        with located(self.place):
            sides = [
                {n: v[0] for n, v in target.split(np.broadcast_to(side, target.shape)[None]).items()}
                if np.ndim(side)
                else dict.fromkeys(self.names, side)
                for side in self.prior.support(target)
            ]
            found = {}
            for name, variable in target.variables.items():
                lower, upper = (
                    np.maximum(variable.lower, sides[0][name]),
                    np.minimum(variable.upper, sides[1][name]),
                )
                if not np.all(lower < upper):
                    bounds = f"{np.min(variable.lower):g} to {np.max(variable.upper):g}"
                    raise InputError(f'has a prior with no room within the bounds of "{name}", {bounds}')
                found[name] = attrs.evolve(variable, lower=lower, upper=upper)
            return found


def sort_table(
    table: Mapping[str, Any], variables: Mapping[str, Any], title: str, noun: str
) -> tuple[dict[str, Any], list[Group]]:
    """Split a table into values by name and groups with priors, the latter in the variables' order."""
    named: dict[str, str] = {}
    for key in table:
        for name in () if key == "*" else map(str.strip, key.split(",")):
            if name not in variables:
                raise InputError(f'[{title}] has "{name}", which is no {noun}. {suggest(name, variables)}')
            if name in named:
                raise InputError(f'[{title}] has "{name}" twice')
            named[name] = key
    fixed, groups = {}, []
    for key, value in table.items():
        names = (
            [n for n in variables if n not in named] if key == "*" else [n.strip() for n in key.split(",")]
        )
        if not names:
            raise InputError(f'[{title}] "*" stands for nothing: every {noun} is named')
        if isinstance(value, Prior):
            groups.append(Group(tuple(names), value, f"[{title}] {key}:"))
        else:
            fixed.update(dict.fromkeys(names, value))
    order = list(variables)
    return fixed, sorted(groups, key=lambda group: order.index(group.names[0]))


def fitted(value: Any, variable: Any, place: str) -> Array:
    """A fixed value in its variable's shape."""
    if isinstance(value, str):
        raise InputError(f'{place} must be a number, not "{value}"')
    try:
        values = np.broadcast_to(np.asarray(value, float), variable.shape)
    except ValueError:
        hint = '. For a range, give a prior: { use = "uniform", lower = ..., upper = ... }'
        wanted = variable.shape or "one number" + hint * (np.shape(value) == (2,))
        raise InputError(f"{place} has shape {np.shape(value)}, but needs {wanted}") from None
    wrong = ~(np.isfinite(values) & (values >= variable.lower) & (values <= variable.upper))
    if wrong.any():
        bounds = f"{np.min(variable.lower):g} to {np.max(variable.upper):g}"
        raise InputError(f"{place} is {values[wrong][0]:g}, outside its bounds, {bounds}")
    return values
