"""Named variables as the columns of one matrix."""

from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from daframework._errors import InputError, suggest
from daframework._values.ensemble import Ensemble
from daframework._values.transforms import Transform
from daframework._values.types import Array
from daframework._values.variables import Field, Parameter


class Space:
    """Fields and parameters laid side by side, each on the scale of its transform.

    A method packs an ensemble into a matrix, does its algebra, and unpacks the result. Where a problem has
    several independent parts, `matrix.reshape(members, parts, -1)` separates them, and `slices` and
    `size` describe one part.
    """

    def __init__(self, variables: Mapping[str, Field | Parameter], parts: int = 1) -> None:
        self.variables = dict(variables)
        self.parts = parts
        self.slices: dict[str, slice] = {}
        """The columns of each variable."""
        self.size = 0
        self._transforms: dict[str, Transform] = {}
        for name, variable in self.variables.items():
            self.slices[name] = slice(self.size, self.size + variable.size // parts)
            self.size = self.slices[name].stop
            self._transforms[name] = _transform(name, variable)
        self._reflected = {
            name: [np.full(v.shape, bound, float).reshape(parts, -1) for bound in (v.lower, v.upper)]
            for name, v in self.variables.items()
            if v.transform == "reflect"
        }

    @property
    def transforms(self) -> dict[str, str]:
        """The name of each variable's transform."""
        return {name: transform.name for name, transform in self._transforms.items()}

    def __add__(self, other: "Space") -> "Space":
        return Space({**self.variables, **other.variables}, self.parts)

    def select(self, names: Iterable[str]) -> "Space":
        """The space of these variables alone, in this order."""
        return Space({name: self.variables[name] for name in names}, self.parts)

    def transformed(self, transform: str | Mapping[str, str]) -> "Space":
        """This space with another transform, for all variables or for those named.

        A parameter whose transform is "none" may leave its bounds.
        """

        chosen = dict.fromkeys(self.variables, transform) if isinstance(transform, str) else transform
        variables = dict(self.variables)
        for name, choice in chosen.items():
            if name not in variables:
                raise InputError(f'has a transform for "{name}". {suggest(name, variables)}')
            variables[name] = attrs.evolve(variables[name], transform=choice)
        return Space(variables, self.parts)

    def pack(self, ensemble: Ensemble) -> Array:
        """A float64 matrix (members, parts × size). It may share memory with the ensemble: do not write."""
        members, columns = ensemble.members, []
        for name, variable in self.variables.items():
            values = (ensemble.state if isinstance(variable, Field) else ensemble.parameters)[name]
            columns.append(self._transforms[name].forward(values.reshape(members, -1)))
        return self._join(columns, members)

    def values(self, matrix: Array) -> dict[str, Array]:
        """The variables that a matrix stands for, in their own units and shapes, and not clipped."""
        cube, found = matrix.reshape(len(matrix), self.parts, self.size), {}
        for name, columns in self.slices.items():
            if name in self._reflected:
                from daframework._values.folding import folded  # numba is slow to import

                values = folded(np.ascontiguousarray(cube, float), columns.start, *self._reflected[name])
            else:
                numbers = cube[:, :, columns].reshape(len(matrix), self.variables[name].size)
                values = self._transforms[name].inverse(numbers)
            found[name] = values.reshape(len(matrix), *self.variables[name].shape)
        return found

    def unpack(self, matrix: Array, ensemble: Ensemble) -> Ensemble:
        """`ensemble` with this space's variables taken from `matrix`, and clipped to their bounds."""
        state, parameters = {}, {}
        for name, values in self.values(matrix).items():
            variable = self.variables[name]
            if isinstance(variable, Field):
                if variable.bounded and name not in self._reflected:
                    values = np.clip(values, variable.lower, variable.upper)
                state[name] = np.ascontiguousarray(values, variable.dtype)
            elif variable.bounded and variable.transform != "none":
                parameters[name] = np.clip(values, variable.lower, variable.upper)
            else:
                parameters[name] = values
        return Ensemble(
            {**ensemble.state, **state} if state else ensemble.state,
            {**ensemble.parameters, **parameters},
            ensemble.weights,
        )

    def log_jacobian(self, matrix: Array) -> Array:
        """log |d value / d number| for each entry of `matrix`."""
        if all(transform.unscaled for transform in self._transforms.values()):
            return np.zeros((len(matrix), self.parts * self.size))
        split = self._split(matrix)
        return self._join([self._transforms[name].log_jacobian(split[name]) for name in split], len(matrix))

    def _split(self, matrix: Array) -> dict[str, Array]:
        if self.parts == 1:
            matrix = matrix.reshape(len(matrix), self.size)
            return {name: matrix[:, columns] for name, columns in self.slices.items()}
        cube = matrix.reshape(len(matrix), self.parts, self.size)
        return {name: cube[:, :, columns].reshape(len(matrix), -1) for name, columns in self.slices.items()}

    def _join(self, columns: list[Array], members: int) -> Array:
        if len(columns) == 1:
            return np.ascontiguousarray(columns[0], float)
        if not columns:
            return np.empty((members, 0))
        cubes = [block.reshape(members, self.parts, -1) for block in columns]
        return np.concatenate(cubes, axis=2, dtype=float).reshape(members, -1)


def _transform(name: str, variable: Field | Parameter) -> Transform:
    lower, upper = (
        np.broadcast_to(bound, variable.shape).astype(float).ravel()
        if np.ndim(bound)
        else np.array([bound], float)
        for bound in (variable.lower, variable.upper)
    )
    if variable.transform is None and isinstance(variable, Parameter):
        return Transform.natural(lower, upper)
    try:
        return Transform(variable.transform or "none", lower, upper)
    except ValueError as error:
        raise InputError(f'for "{name}", {error}') from None
