"""Distances on rings, planes and spheres."""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from daframework._values.types import Array

_EARTH_RADIUS = 6.371e6  # m, mean
_POINTS_A_SEARCH = 8192  # bounds the memory that the tree's list of pairs takes


@attrs.frozen
class Geometry(abc.ABC):
    """The space that a model lives in.

    Positions are mappings from axis names to arrays. An axis that is absent or NaN adds no distance.
    """

    axes: ClassVar[tuple[str, ...]]
    """The names of the horizontal axes."""

    vertical: Literal["height", "pressure"] = attrs.field(
        default="height", kw_only=True, validator=attrs.validators.in_(("height", "pressure"))
    )
    """The name of the vertical axis: height in m, or pressure in Pa with distances in its logarithm."""

    @property
    @abc.abstractmethod
    def periods(self) -> Mapping[str, float]:
        """The length of each axis that wraps round."""

    def level(self, vertical: Any) -> Array:
        """Vertical positions on the scale where distance is a plain difference."""
        values = np.asarray(vertical, float)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values) if self.vertical == "pressure" else values

    def distance(self, a: Mapping[str, Any], b: Mapping[str, Any]) -> Array:
        """The horizontal distance between positions, which broadcast against each other."""
        squares = np.zeros(())
        for axis in self.axes:
            gap = np.abs(np.subtract(a.get(axis, np.nan), b.get(axis, np.nan), dtype=float))
            if period := self.periods.get(axis):
                gap = np.minimum(gap % period, period - gap % period)
            squares = squares + np.nan_to_num(gap) ** 2
        return np.sqrt(squares)

    def neighbours(
        self, a: Mapping[str, Array], b: Mapping[str, Array], radius: float
    ) -> tuple[Array, Array, Array]:
        """For each point of `a`, the points of `b` within a horizontal distance of `radius`.

        Returns compressed rows `(starts, indices, distances)`: the neighbours of point `i` are
        `indices[starts[i]:starts[i + 1]]`, in rising order. The cost is in proportion to the pairs found.
        """
        ours, (theirs, place) = self._table(a), distinct(self._table(b))
        repeats = np.bincount(place, minlength=len(theirs))
        sharing, shared_from = np.argsort(place, kind="stable"), np.cumsum(repeats) - repeats
        searches = [(rows, _Search(self, theirs, rows, known)) for known, rows in _by_known_axes(theirs)]
        counts, indices, distances = [np.zeros(1, np.int64)], [np.empty(0, np.int32)], [np.empty(0)]
        for first in range(0, len(ours), _POINTS_A_SEARCH):
            points = ours[first : first + _POINTS_A_SEARCH]
            found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
            for known, rows in _by_known_axes(points):
                for others, search in searches:
                    i, j, gaps = search.pairs(points[rows], known, radius)
                    found.append((rows[i], others[j], gaps))
            i, j, gaps = (np.concatenate(column) for column in zip(*found, strict=True))
            pair = np.repeat(np.arange(len(j)), repeats[j])  # one for each point at the position found
            within = np.arange(len(pair)) - (np.cumsum(repeats[j]) - repeats[j])[pair]
            i, j, gaps = i[pair], sharing[shared_from[j][pair] + within], gaps[pair]
            order = np.argsort(i * len(place) + j)
            counts.append(np.bincount(i, minlength=len(points)))
            indices.append(j[order].astype(np.int32))
            distances.append(gaps[order])
        return np.cumsum(np.concatenate(counts)), np.concatenate(indices), np.concatenate(distances)

    def _table(self, positions: Mapping[str, Array]) -> Array:
        absent = np.full(len(next(iter(positions.values()))), np.nan)
        return np.column_stack([positions.get(axis, absent) for axis in self.axes]).astype(float)

    def _embed(self, table: Array, known: Array) -> tuple[Array, Array | None]:
        """Cartesian coordinates along the known axes, and the box that wraps them (0: no wrapping)."""
        box = np.array([self.periods.get(axis, 0.0) for axis in self.axes])[known]
        points = table[:, known]
        if not box.any():
            return points, None
        wrap = np.where(box > 0, box, 1.0)
        return np.where(box > 0, points % wrap % wrap, points), box  # twice: -1e-17 % 40 rounds to 40

    def _chord(self, distance: float) -> float:
        return distance

    def _arc(self, chords: Array) -> Array:
        return chords


def distinct(table: Array) -> tuple[Array, Array]:
    """The distinct rows of a table of one or two axes, with NaN equal to NaN, and each row's place there."""
    known = np.where(np.isfinite(table), table, np.inf)
    keys = known[:, 0] if table.shape[1] == 1 else np.ascontiguousarray(known).view(complex)[:, 0]
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return table[first], place


def _by_known_axes(table: Array) -> list[tuple[Array, Array]]:
    known = np.isfinite(table)
    pattern = known @ (1 << np.arange(table.shape[1]))
    groups = [np.flatnonzero(pattern == value) for value in np.unique(pattern)]
    return [(known[rows[0]], rows) for rows in groups]


class _Search:
    """Points that have the same axes, with a tree for each set of axes that they are searched along."""

    def __init__(self, geometry: Geometry, table: Array, rows: Array, known: Array) -> None:
        self.geometry, self.table, self.known = geometry, table[rows], known
        self.trees: dict[bytes, Any] = {}

    def pairs(self, points: Array, known: Array, radius: float) -> tuple[Array, Array, Array]:
        from scipy.spatial import cKDTree

        known, geometry = known & self.known, self.geometry
        embedded, box = geometry._embed(points, known)
        if not embedded.shape[1]:
            i, j = np.divmod(np.arange(len(points) * len(self.table)), len(self.table))
            return i, j, np.zeros(len(i))
        if known.tobytes() not in self.trees:
            self.trees[known.tobytes()] = cKDTree(geometry._embed(self.table, known)[0], boxsize=box)
        found = cKDTree(embedded, boxsize=box).sparse_distance_matrix(
            self.trees[known.tobytes()], geometry._chord(radius), output_type="ndarray"
        )
        return found["i"], found["j"], geometry._arc(found["v"])


@attrs.frozen
class Ring(Geometry):
    """A circle with the axis `x`."""

    axes = ("x",)
    length: float = attrs.field(validator=attrs.validators.gt(0))
    """The circumference, in the unit of `x`."""

    @property
    def periods(self) -> Mapping[str, float]:
        return {"x": self.length}


@attrs.frozen
class Plane(Geometry):
    """A plane with the axes `x` and `y`, or a line where there is no `y`. Either axis may wrap round."""

    axes = ("x", "y")
    period_x: float | None = None
    """The length after which `x` wraps round. By default it does not."""
    period_y: float | None = None
    """The length after which `y` wraps round. By default it does not."""

    @property
    def periods(self) -> Mapping[str, float]:
        return {axis: period for axis, period in (("x", self.period_x), ("y", self.period_y)) if period}


@attrs.frozen
class Sphere(Geometry):
    """A sphere with the axes `longitude` and `latitude` in degrees. Distances have the radius's unit.

    A point with a latitude and no longitude stands for its whole circle of latitude.
    """

    axes = ("longitude", "latitude")
    radius: float = attrs.field(default=_EARTH_RADIUS, validator=attrs.validators.gt(0))
    """The sphere's radius. By default the Earth's, in m."""

    @property
    def periods(self) -> Mapping[str, float]:
        return {"longitude": 360.0}

    def distance(self, a: Mapping[str, Any], b: Mapping[str, Any]) -> Array:
        north_a, north_b = (np.radians(p.get("latitude", np.nan)) for p in (a, b))
        east = np.nan_to_num(np.radians(np.subtract(a.get("longitude", np.nan), b.get("longitude", np.nan))))
        haversine = np.sin((north_a - north_b) / 2) ** 2
        haversine = haversine + np.cos(north_a) * np.cos(north_b) * np.sin(east / 2) ** 2
        return 2 * self.radius * np.arcsin(np.sqrt(np.clip(np.nan_to_num(haversine), 0, 1)))

    def _embed(self, table: Array, known: Array) -> tuple[Array, Array | None]:
        if not known[1]:
            return table[:, :0], None
        east, north = np.radians(table[:, 0]) if known[0] else 0.0, np.radians(table[:, 1])
        unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return self.radius * np.column_stack(unit), None

    def _chord(self, distance: float) -> float:
        angle = distance / (2 * self.radius)
        return 2 * self.radius * math.sin(angle) if angle < math.pi / 2 else math.inf

    def _arc(self, chords: Array) -> Array:
        return 2 * self.radius * np.arcsin(np.minimum(chords / (2 * self.radius), 1))
