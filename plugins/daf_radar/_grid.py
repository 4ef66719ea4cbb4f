"""What the radar needs to know of a model's grid."""

from typing import Self

import attrs
import numpy as np

import daframework as daf
from daf_common.grids import cell_edges

AXES = ("height", "y", "x")


@attrs.frozen(eq=False)
class Grid:
    """The coordinates of one field in metres, and how to bring its values into the order of `AXES`."""

    height: daf.Array
    y: daf.Array
    x: daf.Array
    order: tuple[int, ...]
    steps: tuple[slice, ...]

    @classmethod
    def of(cls, model: daf.Model, name: str) -> Self:
        field = model.fields[name]
        dims = [field.dimension(axis) for axis in AXES]
        if None in dims or len(field.dims) != 3:
            raise daf.InputError(
                f'a radar needs the field "{name}" to run along the axes x, y and height, but its dimensions '
                f'are ({", ".join(field.dims)}). Name them with `positions`, as in {{"height": "z"}}.'
            )
        steps = tuple(slice(None, None, -1 if field.dims[d][0] > field.dims[d][-1] else 1) for d in dims)
        height, y, x = (
            _metres(field.dims[dim][step], field.dim_units.get(dim, "m"), dim)
            for dim, step in zip(dims, steps, strict=True)
        )
        return cls(height, y, x, tuple(list(field.dims).index(dim) for dim in dims), steps)

    @classmethod
    def of_scalars(cls, model: daf.Model) -> Self:
        """Of the cells' centres: on a staggered grid, the three-dimensional field with the fewest values."""
        sizes = {name: field.size for name, field in model.fields.items() if all(map(field.dimension, AXES))}
        if not sizes:
            raise daf.InputError("a radar needs a model with fields along the axes x, y and height")
        return cls.of(model, "pressure" if "pressure" in sizes else min(sizes, key=sizes.__getitem__))

    def arrange(self, values: daf.Array) -> daf.Array:
        """One member's values as a contiguous array (height, y, x) on rising coordinates."""
        arranged = np.ascontiguousarray(values.transpose(self.order)[self.steps]).view()
        arranged.flags.writeable = False  # else each kernel would be compiled for both kinds of array
        return arranged

    def matches(self, other: "Grid") -> bool:
        return all(np.array_equal(getattr(self, axis), getattr(other, axis)) for axis in AXES)

    def extent(self, axis: str) -> tuple[float, float]:
        """The domain's edges: half a cell beyond the outermost values, and the ground at 0."""
        centres = getattr(self, axis)
        if centres.size == 1:
            return -np.inf, np.inf
        low, high = 1.5 * centres[0] - 0.5 * centres[1], 1.5 * centres[-1] - 0.5 * centres[-2]
        return 0.0 if axis == "height" else float(low), float(high)

    def edges(self, axis: str, spacing: float | None) -> daf.Array:
        """Of the grid's own cells, or of as many equal ones of about `spacing` as fill the domain."""
        centres, (low, high) = getattr(self, axis), self.extent(axis)
        if centres.size == 1:
            raise daf.InputError(f"radar files need a model with more than one cell along {axis}")
        if spacing is None:
            return cell_edges(centres)
        return np.linspace(low, high, max(round((high - low) / spacing), 1) + 1)

    def contains(self, x: daf.Array, y: daf.Array, height: daf.Array) -> daf.Array:
        inside = np.ones(np.shape(height), bool)
        for axis, values in zip(AXES, (height, y, x), strict=True):
            low, high = self.extent(axis)
            inside &= (values >= low) & (values <= high)
        return inside


def _metres(coordinates: daf.Array, units: str, dim: str) -> daf.Array:
    if units.rstrip("s") not in ("", "m", "metre", "meter"):
        raise daf.InputError(f'a radar needs coordinates in metres, but "{dim}" is in {units}')
    if (np.diff(coordinates) <= 0).any():
        raise daf.InputError(f'a radar needs the coordinates of "{dim}" to rise or to fall throughout')
    return np.ascontiguousarray(coordinates, float)


def frame_motion(model: daf.Model | None, given: tuple[float, float] | None) -> tuple[float, float]:
    """The velocity of the model's grid over the ground: as given, or else the model's own `motion`."""
    east, north = given if given is not None else getattr(model, "motion", (0.0, 0.0))
    return float(east), float(north)
