"""Cuts a space into regions, each with the observations near it."""

from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np

from daframework._contracts.window import Region
from daframework._errors import InputError
from daframework._values.geometry import Geometry, distinct
from daframework._values.space import Space
from daframework._values.types import Array, Arrays

_UNDIVIDED = 1024  # points; fewer are not worth a task
_POINTS_A_REGION = 16384


class Sites:
    """The horizontal positions of a space's points, and the regions that they fall in."""

    def __init__(self, space: Space, geometry: Geometry) -> None:
        self.geometry = geometry
        table = np.column_stack([positions(space, axis) for axis in geometry.axes])
        # Regions are cut across the axis that varies slowest in memory, so that each is a few long runs.
        order = slice(None, None, -1 if len(table) > 1 and table[0, 0] != table[1, 0] else 1)
        sites, site = distinct(table[:, order])
        self.positions = dict(zip(geometry.axes, sites.T[order], strict=True))
        self.level = geometry.level(positions(space, geometry.vertical))
        count = 1 if len(site) < _UNDIVIDED else min(len(sites), max(4, len(site) // _POINTS_A_REGION))
        self.edges = [len(sites) * index // count for index in range(count + 1)]
        region = np.searchsorted(self.edges, site, side="right") - 1
        self.columns = np.split(np.argsort(region, kind="stable"), np.cumsum(np.bincount(region))[:-1])
        starts = [columns.start for columns in space.slices.values()]
        self.variable = [np.searchsorted(starts, columns, side="right") - 1 for columns in self.columns]
        self.site = [site[columns] - edge for columns, edge in zip(self.columns, self.edges, strict=False)]

    def plans(self, observed: Arrays, radius: float) -> list["RegionPlan"]:
        starts, indices, distances = self.geometry.neighbours(self.positions, observed, radius)
        level, plans = self.geometry.level(observed[self.geometry.vertical]), []
        local = np.zeros(len(level), np.int32)
        for number, columns in enumerate(self.columns):
            own = starts[self.edges[number] : self.edges[number + 1] + 1]
            near = indices[own[0] : own[-1]]
            low = near.min(initial=len(level))
            rows = low + np.flatnonzero(np.bincount(near - low))
            local[rows] = np.arange(len(rows))
            neighbours = own - own[0], local[near], distances[own[0] : own[-1]]
            static = self.variable[number], self.site[number], self.level[columns]
            plans.append(RegionPlan(columns, *static, neighbours, rows, level[rows]))
        return plans


def positions(space: Space, axis: str) -> Array:
    return np.concatenate([np.empty(0), *(v.position(axis).ravel() for v in space.variables.values())])


@attrs.frozen(eq=False)
class RegionPlan:
    """What a region keeps from window to window."""

    columns: Array
    variable: Array
    site: Array
    level: Array
    neighbours: tuple[Array, Array, Array]
    rows: Array
    row_level: Array
    cache: dict[Hashable, Any] = attrs.field(factory=dict)


def analyse_region(
    analyse: Callable[[Region], tuple[Array, Any]],
    plan: RegionPlan,
    values: Array,
    level: Array | None,
    predicted: Array,
    observed: Array,
) -> tuple[Array, Any]:
    region = Region(
        values=values,
        columns=plan.columns,
        variable=plan.variable,
        site=plan.site,
        level=plan.level if level is None else level,
        neighbours=plan.neighbours,
        predicted=predicted,
        observed=observed,
        rows=plan.rows,
        row_level=plan.row_level,
        cache=plan.cache,
    )
    new, extra = analyse(region)
    if np.shape(new) != values.shape:
        raise InputError(f"a local analysis returned values of shape {np.shape(new)}, not {values.shape}")
    return new, extra
