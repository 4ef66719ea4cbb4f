"""Which values of a field surround each observation, and with what weights."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_common.grids import unit_vectors
from daframework import Array

_ON_THE_POINT = 1e-9  # of a cell: nearer than this is on the grid point, so that no neighbour is read
_ON_THE_EDGE = 1e-4  # of a cell: coordinates that were once float32 may miss the edge by this much
_SEAM = 1.5  # a gap this many times wider than all others is where a regional grid ends


class Corners(NamedTuple):
    """Flat indices and weights, both (rows, corners), and which rows lie within the grid."""

    indices: Array
    weight: Array
    inside: Array

    def times(self, other: "Corners") -> "Corners":
        """The corners that these and those along another dimension span."""
        shape = len(self.indices), self.indices.shape[1] * other.indices.shape[1]
        return Corners(
            (self.indices[:, :, None] + other.indices[:, None, :]).reshape(shape),
            (self.weight[:, :, None] * other.weight[:, None, :]).reshape(shape),
            self.inside & other.inside,
        )


@attrs.frozen(eq=False)
class Profiles:
    """Interpolation within vertical columns whose levels differ from one to the next."""

    corners: Corners
    """Of the columns' first levels."""
    offsets: Array
    """From there to each level."""
    target: Array
    geometry: daf.Geometry

    def through(self, positions: Array) -> Corners:
        """The corners where the field's values lie at these vertical positions."""
        first = self.corners.indices
        levels = self.geometry.level(positions.flat[first[..., None] + self.offsets])
        gaps = (levels - self.target[:, None, None]) * np.sign(levels[..., -1:] - levels[..., :1])
        below = np.clip((gaps <= 0).sum(axis=-1, keepdims=True) - 1, 0, len(self.offsets) - 2)
        low, high = (np.take_along_axis(gaps, below + up, -1) for up in (0, 1))
        share = low / (low - high)
        inside = (np.abs(share - 0.5) <= 0.5 + _ON_THE_EDGE).all(axis=(1, 2))
        share = np.clip(np.nan_to_num(share), 0, 1)
        index = first[..., None] + self.offsets[below + np.arange(2)]
        weight = self.corners.weight[..., None] * np.concatenate([1 - share, share], axis=-1)
        shape = len(first), 2 * first.shape[1]
        return Corners(index.reshape(shape), weight.reshape(shape), inside & self.corners.inside)


class Stencil(NamedTuple):
    corners: Corners
    placed: Array
    """Which rows have every position that the field needs."""
    profiles: Profiles | None


def stencil(model: daf.Model, name: str, columns: Mapping[str, Array], rows: int) -> Stencil:
    """Locate rows in the field `name`, one dimension after another."""
    field, geometry = model.fields[name], model.geometry
    given = {key for key, values in columns.items() if not np.isnan(values.astype(float)).all()}
    strides = {dim: math.prod(field.shape[place + 1 :]) for place, dim in enumerate(field.dims)}
    corners = Corners(np.zeros((rows, 1), np.intp), np.ones((rows, 1)), np.ones(rows, bool))
    used: list[str] = []
    left: list[str] = []
    for dim in field.dims:
        key, coordinates = _column_for(model, field, dim)
        if key == geometry.vertical and dim in given and dim != key:  # a level's own number is exact
            key, coordinates = dim, _numbers(field.dims[dim])
        moving = key == geometry.vertical and levels_move(model)
        if len(coordinates) == 1 and key not in given:
            continue
        if key not in given or (moving and len(coordinates) > 1):
            left.append(dim)
            continue
        scale = geometry.level if key == geometry.vertical else np.asarray
        along = _along(scale(coordinates), scale(columns[key].astype(float)), geometry.periods.get(key))
        if dim == model.independent or field.dims[dim].dtype.kind in "US":  # nothing lies between these
            along = along._replace(inside=along.inside & (along.weight[:, 0] == 1))
        corners = corners.times(along._replace(indices=along.indices * strides[dim]))
        used.append(key)

    mesh = [dim for dim in left if any(dim in varies(field, axis) for axis in geometry.axes)]
    axes = [axis for axis in geometry.axes if set(varies(field, axis)) & set(mesh)]
    if mesh and given.issuperset(axes):
        corners = corners.times(_scattered(geometry, field, mesh, {axis: columns[axis] for axis in axes}))
        used, left = used + axes, [dim for dim in left if dim not in mesh]

    profiles = None
    if len(left) == 1 and geometry.vertical in given and left[0] in varies(field, geometry.vertical):
        offsets = np.arange(len(field.dims[left[0]])) * strides[left.pop()]
        profiles = Profiles(corners, offsets, geometry.level(columns[geometry.vertical]), geometry)
        corners = profiles.through(field.position(geometry.vertical))
        used.append(geometry.vertical)
    placed = np.full(rows, not left)
    for key in used:
        placed &= ~np.isnan(columns[key].astype(float))
    if left and not any(_column_for(model, field, dim)[0] in columns for dim in left):
        needed = _column_for(model, field, left[0])[0]
        raise daf.InputError(
            f'has no column "{needed}", which is needed to place a row in the field "{name}"'
        )
    return Stencil(corners, placed, profiles)


def levels_move(model: daf.Model) -> bool:
    return type(model).levels is not daf.Model.levels


def grid_columns(model: daf.Model, field: daf.Field) -> dict[str, Array]:
    """The columns that place a row on each of a field's values, in the field's shape."""
    geometry = model.geometry
    columns = {axis: field.position(axis) for axis in (*geometry.axes, geometry.vertical)}
    for dim in field.dims:
        key, coordinates = _column_for(model, field, dim)
        if key == geometry.vertical and levels_move(model):  # stay on the level when it moves
            key, coordinates = dim, _numbers(field.dims[dim])
        line = coordinates.reshape([-1 if other == dim else 1 for other in field.dims])
        columns[key] = np.broadcast_to(line, field.shape)
    return {key: values for key, values in columns.items() if not np.isnan(values).all()}


def _column_for(model: daf.Model, field: daf.Field, dim: str) -> tuple[str, Array]:
    """The column of the observations that places them along a dimension, and that column's grid."""
    if dim == model.independent:
        return dim, np.arange(len(field.dims[dim]), dtype=float)
    axes = (*model.geometry.axes, model.geometry.vertical)
    along = [axis for axis in axes if field.dimension(axis) == dim or dim in varies(field, axis)]
    if len(along) > 1:  # terrain makes heights vary along x too
        along = [axis for axis in along if axis != model.geometry.vertical]
    if len(along) == 1 and set(varies(field, along[0])) <= {dim}:
        line = tuple(slice(None) if other == dim else 0 for other in field.dims)
        return along[0], field.position(along[0])[line]
    return dim, _numbers(field.dims[dim])


def _numbers(coordinates: Array) -> Array:
    """Numeric coordinates as they are, and labels by their place."""
    return (coordinates if coordinates.dtype.kind in "iuf" else np.arange(len(coordinates))).astype(float)


def varies(field: daf.Field | daf.Parameter, axis: str) -> list[str]:
    """The dimensions along which a field's position on an axis changes."""
    if not field.dims:
        return []
    position = field.position(axis)
    position = position[tuple(slice(None) if stride else slice(1) for stride in position.strides)]
    return [dim for place, dim in enumerate(field.dims) if (np.ptp(position, axis=place) > 0).any()]


def _along(coordinates: Array, targets: Array, period: float | None) -> Corners:
    """Linear interpolation along coordinates in any order, which may wrap round."""
    count = len(targets)
    if len(coordinates) == 1:  # a single layer or column stands for the whole axis
        return Corners(np.zeros((count, 1), np.intp), np.ones((count, 1)), np.ones(count, bool))
    grid, order = np.unique(coordinates % period if period else coordinates, return_index=True)
    if period:
        gaps = np.diff(grid, append=grid[0] + period)
        seam = int(gaps.argmax())
        if len(gaps) > 1 and gaps[seam] > _SEAM * np.delete(gaps, seam).max():
            grid = np.concatenate([grid[seam + 1 :], grid[: seam + 1] + period])
            order, origin = np.roll(order, -seam - 1), grid[0] - gaps[seam] / 2
        else:
            grid, order, origin = np.append(grid, grid[0] + period), np.append(order, order[0]), grid[0]
        with np.errstate(invalid="ignore"):
            targets = targets - period * np.floor((targets - origin) / period)
    below = np.clip(np.searchsorted(grid, targets, side="right") - 1, 0, len(grid) - 2)
    share = (targets - grid[below]) / (grid[below + 1] - grid[below])
    inside = np.abs(share - 0.5) <= 0.5 + _ON_THE_EDGE
    below = below + (share > 1 - _ON_THE_POINT)
    share = np.where((share >= _ON_THE_POINT) & (share <= 1 - _ON_THE_POINT), share, 0.0)
    if not share.any():
        return Corners(order[below, None], np.ones((count, 1)), inside)
    index = np.column_stack([order[below], order[below + (share > 0)]])
    return Corners(index, np.column_stack([1 - share, share]), inside)


def _scattered(
    geometry: daf.Geometry, field: daf.Field, mesh: list[str], targets: Mapping[str, Array]
) -> Corners:
    """Inverse-distance weights of the nearest points of a curvilinear or unstructured mesh."""
    from scipy.spatial import cKDTree

    layer = tuple(slice(None) if dim in mesh else 0 for dim in field.dims)
    flat = np.arange(field.size).reshape(field.shape)[layer].ravel()
    tree = cKDTree(cartesian(geometry, {axis: field.position(axis)[layer].ravel() for axis in targets}))
    points = cartesian(geometry, {axis: np.nan_to_num(values) for axis, values in targets.items()})
    distance, nearest = tree.query(points, min(4, tree.n))
    spacing = tree.query(tree.data[nearest[:, 0]], min(4, tree.n))[0][:, -1]
    exact = distance[:, :1] <= _ON_THE_POINT * spacing[:, None]
    weight = np.where(exact, np.arange(distance.shape[1]) == 0, 1 / np.where(exact, 1, distance) ** 2)
    index = flat[np.where(exact, nearest[:, :1], nearest)]
    return Corners(
        index, weight / weight.sum(axis=1, keepdims=True), distance[:, 0] <= spacing / math.sqrt(2)
    )


def cartesian(geometry: daf.Geometry, positions: Mapping[str, Array]) -> Array:
    """Horizontal positions as points (count, axes) between which straight lines cross no seam."""
    if isinstance(geometry, daf.Sphere):
        east, north = (positions.get(axis, 0.0) for axis in geometry.axes)
        return geometry.radius * unit_vectors(north, east)
    found = []
    for axis, values in positions.items():
        if radius := geometry.periods.get(axis, 0) / (2 * math.pi):
            found += [radius * np.cos(values / radius), radius * np.sin(values / radius)]
        else:
            found.append(values)
    return np.column_stack(found)
