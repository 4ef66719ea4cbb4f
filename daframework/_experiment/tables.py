"""Checks the fields and parameters that plugins declare."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from daframework._contracts.model import Model
from daframework._errors import InputError
from daframework._values.geometry import Geometry
from daframework._values.variables import Field, Parameter

_RESERVED = ("time", "member", "weight", "parameters")  # the store's own dimensions, arrays and groups


def check_name(name: Any, what: str) -> None:
    """Names become folders of the store, and keys of `[parameters]`."""
    plain = (
        isinstance(name, str) and 0 < len(name.encode()) < 200 and name.isprintable() and name == name.strip()
    )
    if not plain or set(name) & set("/\\,*") or name.startswith((".", "__")) or name == "zarr.json":
        raise InputError(f"{name!r} cannot name a {what}: avoid / \\ , * and a leading . or __")


def declared(plugin: Any, table: str, kind: type) -> dict[str, Any]:
    """A plugin's `fields` or `parameters`."""
    found, owner = getattr(plugin, table), f"{type(plugin).__name__}.{table}"
    if not isinstance(found, Mapping):
        raise InputError(f"{owner} must be a dict of names and daf.{kind.__name__}s, but is {found!r}")
    for name, variable in found.items():
        check_name(name, kind.__name__.lower())
        if not isinstance(variable, kind):
            raise InputError(f'{owner}["{name}"] must be a daf.{kind.__name__}, but is {variable!r}')
    return dict(found)


def check_together(model: Model, fields: Mapping[str, Field], parameters: Mapping[str, Parameter]) -> None:
    """That the variables can share a store."""
    if not isinstance(model.geometry, Geometry):
        raise InputError(f"geometry must be a daf.Ring, daf.Plane or daf.Sphere, but is {model.geometry!r}")
    if both := fields.keys() & parameters.keys():
        raise InputError(f'"{min(both)}" is both a field and a parameter')
    variables: dict[str, Any] = {**fields, **parameters}
    coordinates: dict[str, Any] = {}
    for name, variable in variables.items():
        for dim, values in variable.dims.items():
            check_name(dim, "dimension")
            if not np.array_equal(coordinates.setdefault(dim, values), values):
                raise InputError(f'the dimension "{dim}" of "{name}" has other coordinates than elsewhere')
    for name in (*variables, *coordinates):
        if name in _RESERVED:
            raise InputError(f'the store keeps the name "{name}" for itself; choose another')
    if both := variables.keys() & coordinates.keys():
        raise InputError(f'"{min(both)}" names both a variable and a dimension')


def along(variable: Any, dim: str | None) -> bool:
    """Whether a variable has one value or array for each independent part."""
    return bool(variable.dims) and next(iter(variable.dims)) == dim


def cut(variable: Any, dim: str | None, parts: slice) -> Any:
    """A variable of some independent parts only."""
    if not along(variable, dim):
        return variable

    def some(value: Any) -> Any:
        return np.broadcast_to(value, variable.shape)[parts] if np.ndim(value) else value

    changes = {
        name: some(getattr(variable, name))
        for name in ("lower", "upper", "default")
        if hasattr(variable, name)
    }
    positions = {axis: some(value) for axis, value in variable.positions.items()}
    return attrs.evolve(
        variable, dims={**variable.dims, dim: variable.dims[dim][parts]}, positions=positions, **changes
    )
