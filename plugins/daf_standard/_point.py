"""The operator that observes a model's own fields."""

import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np
from attrs.validators import ge

import daframework as daf
from daf_standard._stencil import Corners, Profiles, Stencil, grid_columns, levels_move, stencil, varies
from daframework import Array, Arrays


class _Gather(NamedTuple):
    """How to predict the rows of one field."""

    name: str
    rows: Array
    corners: Corners
    whole: bool
    """Whether the rows are all the field's values, in order."""
    profiles: Profiles | None


class _Plan(NamedTuple):
    rows: int
    gathers: list[_Gather]
    moving: daf.Model | None
    """The model, if its levels move with the state and some rows lie between them."""


@attrs.frozen(kw_only=True)
class Point(daf.ObservationOperator):
    """The value of any of the model's fields, interpolated linearly to each observation's position.

    Rows are placed by columns named for the geometry's axes, and along any other dimension of the field by
    a column of that dimension's name.
    """

    stride: int = attrs.field(default=1, validator=ge(1))
    """In a twin experiment, observe every n-th grid point along each horizontal axis."""

    def variables(self, model: daf.Model) -> Mapping[str, str]:
        return {name: field.units for name, field in model.fields.items()}

    def prepare(self, model: daf.Model, observations: daf.Observations) -> _Plan:
        gathers = []
        for name, rows, (corners, _, profiles) in _stencils(model, observations):
            size = model.fields[name].size
            whole = corners.indices.shape == (size, 1) and np.array_equal(
                corners.indices[:, 0], np.arange(size)
            )
            gathers.append(_Gather(name, rows, corners, whole, profiles))
        moving = levels_move(model) and any(gather.profiles for gather in gathers)
        return _Plan(len(observations), gathers, model if moving else None)

    def screen(self, model: daf.Model, observations: daf.Observations) -> Mapping[str, Array]:
        unplaced, outside = np.zeros((2, len(observations)), bool)
        for _, rows, found in _stencils(model, observations):
            unplaced[rows], outside[rows] = ~found.placed, found.placed & ~found.corners.inside
        return {"no position": unplaced, "outside the domain": outside}

    def observe(self, state: Arrays, parameters: Arrays, plan: _Plan, rng: np.random.Generator) -> Array:
        if plan.moving is not None:
            return np.concatenate([_predict(*each) for each in _member_by_member(state, plan, plan.moving)])
        return _predict(state, plan)

    def adjoint(
        self, state: Arrays, parameters: Arrays, plan: _Plan, gradient: Array
    ) -> tuple[Arrays, Arrays]:
        if plan.moving is not None:
            raise daf.InputError("point has no adjoint between levels that move with the state")
        found = {}
        for name, rows, (index, weight, _), *_ in plan.gathers:
            values = state[name]
            places = index + values[0].size * np.arange(len(values))[:, None, None]
            shares = gradient[:, rows, None] * weight
            found[name] = np.bincount(places.ravel(), shares.ravel(), values.size).reshape(values.shape)
        return found, {}

    def network(self, model: daf.Model) -> daf.Observations:
        tables = [self._grid(model, field) for field in model.fields.values()]
        counts = [len(next(iter(table.values()))) if table else 1 for table in tables]
        columns = {
            key: np.concatenate(
                [table.get(key, np.full(count, np.nan)) for table, count in zip(tables, counts, strict=True)]
            )
            for key in dict.fromkeys(key for table in tables for key in table)
        }
        codes = np.repeat(np.arange(len(tables)), counts)
        return daf.Observations(variable=codes, variables=tuple(model.fields), columns=columns)

    def _grid(self, model: daf.Model, field: daf.Field) -> dict[str, Array]:
        """The columns that place a row on each of a field's chosen points."""
        columns = grid_columns(model, field)
        horizontal = {dim for axis in model.geometry.axes for dim in varies(field, axis)} - {
            model.independent
        }
        chosen = tuple(slice(None, None, self.stride if dim in horizontal else 1) for dim in field.dims)
        return {key: np.ravel(values[chosen]) for key, values in columns.items()}


def _stencils(model: daf.Model, observations: daf.Observations) -> Iterator[tuple[str, Array, Stencil]]:
    for name in observations.variables:
        if name in model.fields and len(rows := observations.rows(name)):
            columns = {key: values[rows] for key, values in observations.columns.items()}
            yield name, rows, stencil(model, name, columns, len(rows))


def _predict(state: Arrays, plan: _Plan) -> Array:
    if len(plan.gathers) == 1:
        return _gather(state, plan.gathers[0])
    predicted = np.empty((len(next(iter(state.values()))), plan.rows))
    for gather in plan.gathers:
        predicted[:, gather.rows] = _gather(state, gather)
    return predicted


def _gather(state: Arrays, gather: _Gather) -> Array:
    values = state[gather.name]
    values = values.reshape(len(values), -1)
    if gather.whole:
        return values.astype(float)
    index, weight, _ = gather.corners
    if index.shape[1] == 1:
        return values.take(index[:, 0], axis=1).astype(float, copy=False)
    return functools.reduce(
        np.add, (values.take(i, axis=1) * w for i, w in zip(index.T, weight.T, strict=True))
    )


def _member_by_member(state: Arrays, plan: _Plan, model: daf.Model) -> Iterator[tuple[Arrays, _Plan]]:
    """Each member, with a plan for its own levels. Beyond the last level, that level's value holds."""
    for member in range(len(next(iter(state.values())))):
        levels = model.levels({name: values[member] for name, values in state.items()})
        gathers = []
        for gather in plan.gathers:
            if gather.profiles and gather.name in levels:
                positions = np.broadcast_to(levels[gather.name], model.fields[gather.name].shape)
                gather = gather._replace(corners=gather.profiles.through(positions))
            gathers.append(gather)
        yield {name: values[member, None] for name, values in state.items()}, plan._replace(gathers=gathers)
