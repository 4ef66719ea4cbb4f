"""A target's values, sorted by the model's independent parts."""

import numpy as np

import daframework as daf
from daframework import Array


def part_count(target: daf.Target) -> int:
    first = next(iter(target.variables.values()))
    return first.shape[0] if target.model.independent in first.dims else 1


def by_parts(target: daf.Target, values: Array) -> Array:
    """(members, *target.shape) as (members, parts, the values of one part)."""
    shape = len(values), part_count(target), -1
    return np.concatenate([each.reshape(shape) for each in target.split(values).values()], axis=2)


def from_parts(target: daf.Target, cube: Array) -> Array:
    """The inverse of `by_parts`."""
    ends = np.cumsum([variable.size // cube.shape[1] for variable in target.variables.values()])
    return target.join(dict(zip(target.variables, np.split(cube, ends[:-1], axis=2), strict=True)))
