"""Accumulated precipitation, cell by cell."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_common.grids import cell_edges

VARIABLE = "precipitation"
_SLACK = 1.0  # s


class _Plan(NamedTuple):
    cells: daf.Array
    periods: daf.Array
    accumulation: float | None


def rain_field(model: daf.Model) -> daf.Field:
    field = model.fields.get(VARIABLE)
    if field is None or tuple(field.dims) != ("y", "x"):
        raise daf.InputError(f'needs a model with the field "{VARIABLE}" on the dimensions y and x')
    return field


@attrs.frozen(kw_only=True)
class Rain(daf.ObservationOperator):
    """The model's accumulated precipitation in the cell that holds each row's x and y, in mm.

    A row with a `period` in seconds must have been accumulated for as long as the model's. The cells along
    the sides that the model relaxes are left out.
    """

    def variables(self, model: daf.Model) -> dict[str, str]:
        rain_field(model)
        return {VARIABLE: "mm"}

    def network(self, model: daf.Model) -> daf.Observations:
        field = rain_field(model)
        inside = _interior(model)
        return daf.Observations(
            variable=VARIABLE, columns={axis: field.position(axis)[inside] for axis in "xy"}
        )

    def screen(self, model: daf.Model, observations: daf.Observations) -> dict[str, daf.Array]:
        cells = _cells(model, observations)
        relaxed = (cells >= 0) & ~_interior(model).ravel()[cells]
        return {"outside the domain": cells < 0, "in the relaxation zone": relaxed}

    def prepare(self, model: daf.Model, observations: daf.Observations) -> _Plan:
        periods = np.unique(observations.columns.get("period", np.empty(0)))
        return _Plan(_cells(model, observations), periods, getattr(model, "accumulation", None))

    def observe(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: Any, rng: np.random.Generator
    ) -> daf.Array:
        if "elapsed" in state:
            _check_period(plan, float(np.nanmax(state["elapsed"])))
        return state[VARIABLE].reshape(len(state[VARIABLE]), -1)[:, plan.cells]


def _interior(model: daf.Model) -> daf.Array:
    width, (ny, nx) = getattr(model, "relaxation_width", 0), rain_field(model).shape
    inside = np.zeros((ny, nx), bool)
    inside[width : ny - width, width : nx - width] = True
    return inside


def _cells(model: daf.Model, observations: daf.Observations) -> daf.Array:
    """Flat indices, and −1 outside the domain."""
    field = rain_field(model)
    if not {"x", "y"} <= observations.columns.keys():
        raise daf.InputError("needs the columns x and y, in metres from the domain's south-west corner")
    (ny, nx), columns = field.shape, observations.columns
    j, i = (np.searchsorted(cell_edges(field.dims[axis]), columns[axis], side="right") - 1 for axis in "yx")
    return np.where((j >= 0) & (j < ny) & (i >= 0) & (i < nx), j * nx + i, -1)


def _check_period(plan: _Plan, elapsed: float) -> None:
    restarts = math.ceil((elapsed - _SLACK) / plan.accumulation) - 1 if plan.accumulation else 0
    own = elapsed - max(restarts, 0) * (plan.accumulation or 0)
    for period in plan.periods[np.abs(plan.periods - own) > _SLACK]:
        raise daf.InputError(
            f"{elapsed / 3600:g} h into the run, the observed rain is that of {period / 3600:g} h but the "
            f"model's that of {own / 3600:g} h. Set [cycling] start to when the first observed period "
            "begins, and [model] accumulation to its length."
        )
