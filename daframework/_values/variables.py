"""Descriptions of a model's fields and parameters."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from daframework._values.transforms import TRANSFORMS
from daframework._values.types import Array


def _dimensions(dims: Mapping[str, Any]) -> dict[str, Array]:
    if not isinstance(dims, Mapping):
        raise TypeError(f'dims maps names to sizes or coordinates, as in {{"x": 40}}, but is {dims!r}')
    found = {name: np.arange(c) if np.ndim(c) == 0 else np.asarray(c) for name, c in dims.items()}
    for name, coordinates in found.items():
        if coordinates.ndim != 1 or not coordinates.size:
            raise ValueError(f'dimension "{name}" needs a positive size or one-dimensional coordinates')
    return found


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Variable:
    """What fields and parameters have in common."""

    dims: Mapping[str, Any] = attrs.field(factory=dict, converter=_dimensions)
    """Each dimension's size or coordinates, in order and without the member axis: `{"x": 40}`."""
    dim_units: Mapping[str, str] = attrs.field(factory=dict)
    """Units of those coordinates."""
    positions: Mapping[str, Any] = attrs.field(factory=dict)
    """Where the values lie, for axes of the geometry that no dimension is named after.

    Each axis maps to a dimension's name (`{"x": "x_face"}`), a number, or an array that broadcasts to the
    shape. Along an axis that is given nowhere, the values are near to everything.
    """
    units: str = ""
    """The values' units, such as "m/s". Observations are converted to them."""
    description: str = ""
    """A few words on what it is."""
    lower: Any = -math.inf
    """The lowest possible value: a number, or an array that broadcasts to the shape."""
    upper: Any = math.inf
    """The highest possible value, given as `lower` is."""
    transform: str | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.in_(tuple(TRANSFORMS)))
    )
    """The scale on which methods update the values: none, log, decibel, logit, tanh or reflect.

    By default a parameter takes log with one bound and logit with two; a field takes none, and is clipped
    to its bounds after an update.
    """

    def __attrs_post_init__(self) -> None:
        if not np.all(np.less(self.lower, self.upper)):
            raise ValueError(f"lower ({self.lower}) must be below upper ({self.upper})")

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(coordinates) for coordinates in self.dims.values())

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def dimension(self, axis: str) -> str | None:
        """The dimension that runs along an axis of the geometry, if one does."""
        name = self.positions.get(axis, axis)
        return name if isinstance(name, str) and name in self.dims else None

    def position(self, axis: str) -> Array:
        """Where each value lies along an axis of the geometry, in the variable's shape; NaN if nowhere."""
        name = self.dimension(axis)
        if name is None:
            return np.broadcast_to(np.asarray(self.positions.get(axis, np.nan), float), self.shape)
        shape = [-1 if other == name else 1 for other in self.dims]
        return np.broadcast_to(self.dims[name].astype(float).reshape(shape), self.shape)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Field(Variable):
    """One array of a model's state."""

    dtype: Any = attrs.field(default=np.float64, converter=np.dtype)
    """The precision in which it is held: "float64" or "float32"."""
    updated: bool = True
    """False for a field that methods carry along unchanged, such as accumulated rain."""


@attrs.frozen(eq=False, slots=False)
class Parameter(Variable):
    """A number, or with `dims` an array, that an experiment may fix or estimate."""

    default: Any = None
    """The number or array that serves where an experiment gives none."""
