"""Winds, temperature, humidity and surface pressure at any place, from a global model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs.validators import ge

import daframework as daf
from daf_common.grids import bracket

from ._constants import GAS_CONSTANT, GRAVITY, LAPSE_EXPONENT, LAPSE_RATE
from ._models import PROFILES
from ._starts import standard_height

SURFACE_PRESSURE = "surface_pressure"
DEEPEST = 1.05  # over the standard surface pressure there; a high may bring the ground this far down
HIGHEST = 0.85  # over the top level's pressure
LARGEST_HEIGHT_GAP = 500.0  # m between a barometer and the model's ground


class _Rows(NamedTuple):
    """The observations of one variable that are on sigma levels, or those at pressures or heights."""

    variable: str
    places: np.ndarray
    weights: Any
    """A sparse matrix from the flattened field; with `vertical`, from one level of it."""
    vertical: np.ndarray | None = None
    """Pressures; for surface pressure, heights above the model's ground."""


class _Plan(NamedTuple):
    size: int
    sigma: np.ndarray
    groups: list[_Rows]


@attrs.frozen(kw_only=True)
class UpperAir(daf.ObservationOperator):
    """Interpolates a global model to a latitude, longitude and pressure, on each member's own levels.

    A column `sigma` takes the place of `pressure`. Surface pressure is carried to a station's `height`, in m
    above sea level, if there is one.
    """

    stride: int = attrs.field(default=2, validator=ge(1))
    """A twin experiment observes every level of every n-th grid point, east and north."""

    def variables(self, model: daf.Model) -> Mapping[str, str]:
        fields = model.fields
        on_sigma = all(name in fields and "sigma" in fields[name].dims for name in PROFILES)
        if not on_sigma or SURFACE_PRESSURE not in fields:
            raise daf.InputError("needs a global model on sigma levels, such as global-atmosphere")
        return {name: fields[name].units for name in (*PROFILES, SURFACE_PRESSURE)}

    def network(self, model: daf.Model) -> daf.Observations:
        field, some = model.fields["temperature"], np.s_[:, :: self.stride, :: self.stride]
        aloft = {axis: field.position(axis)[some] for axis in ("longitude", "latitude", "sigma", "pressure")}
        ground = {axis: values[-1:] for axis, values in aloft.items()}
        ground |= {axis: ground[axis] / ground["sigma"] for axis in ("sigma", "pressure")}
        sites = [aloft] * len(PROFILES) + [ground]
        return daf.Observations(
            variables=(*PROFILES, SURFACE_PRESSURE),
            variable=np.repeat(np.arange(len(sites)), [site["sigma"].size for site in sites]),
            columns={axis: np.concatenate([site[axis] for site in sites]) for axis in aloft},
        )

    def screen(self, model: daf.Model, observations: daf.Observations) -> Mapping[str, np.ndarray]:
        for axis in ("latitude", "longitude"):
            if axis not in observations.columns:
                raise daf.InputError(f'needs the column "{axis}"')
        north, east = observations.columns["latitude"], observations.columns["longitude"]
        placed = (np.abs(north) <= 90) & np.isfinite(east)
        ground = _horizontal(model, np.where(placed, north, 0), np.where(placed, east, 0)) @ _ground(model)
        sigma = _column(observations, "sigma")
        sigma = np.where(np.isnan(sigma), _column(observations, "pressure") / ground, sigma)
        aloft = placed.copy()
        aloft[observations.rows(SURFACE_PRESSURE)] = False
        gap = np.abs(_column(observations, "height") - standard_height(ground))
        return {
            "outside the domain": ~placed,
            "no pressure": aloft & np.isnan(sigma),
            "above the model's top": aloft & (sigma < HIGHEST * model.fields["u"].dims["sigma"][0]),
            "below the model's ground": aloft & (sigma > DEEPEST),
            "far from the model's ground": placed & ~aloft & (gap > LARGEST_HEIGHT_GAP),
        }

    def prepare(self, model: daf.Model, observations: daf.Observations) -> _Plan:
        levels = model.fields["u"].dims["sigma"]
        across = _horizontal(model, observations.columns["latitude"], observations.columns["longitude"])
        sigma, pressure = _column(observations, "sigma"), _column(observations, "pressure")
        groups = []
        for name in PROFILES:
            rows = observations.rows(name)
            fixed, moving = rows[~np.isnan(sigma[rows])], rows[np.isnan(sigma[rows])]
            groups.append(_Rows(name, fixed, _on_sigma(across[fixed], levels, sigma[fixed], name)))
            groups.append(_Rows(name, moving, across[moving], pressure[moving]))
        rows = observations.rows(SURFACE_PRESSURE)
        height = _column(observations, "height")[rows] - across[rows] @ standard_height(_ground(model))
        fixed, moving = rows[np.isnan(height)], rows[~np.isnan(height)]
        groups.append(_Rows(SURFACE_PRESSURE, fixed, across[fixed]))
        groups.append(_Rows(SURFACE_PRESSURE, moving, across[moving], height[~np.isnan(height)]))
        return _Plan(len(observations), levels, [group for group in groups if group.places.size])

    def observe(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: _Plan, rng: np.random.Generator
    ) -> np.ndarray:
        predicted = np.empty((len(state[SURFACE_PRESSURE]), plan.size))
        for member, out in enumerate(predicted):
            for rows in plan.groups:
                field = state[rows.variable][member]
                if rows.vertical is None:
                    out[rows.places] = rows.weights @ field.ravel()
                    continue
                surface = rows.weights @ state[SURFACE_PRESSURE][member].ravel()
                if rows.variable == SURFACE_PRESSURE:
                    lowest = rows.weights @ state["temperature"][member, -1].ravel()
                    out[rows.places] = _at_height(
                        surface, lowest / plan.sigma[-1] ** LAPSE_EXPONENT, rows.vertical
                    )
                else:
                    profiles = rows.weights @ field.reshape(len(field), -1).T
                    index, upper, lower = _vertical(plan.sigma, rows.vertical / surface, rows.variable)
                    each = np.arange(index.size)
                    out[rows.places] = upper * profiles[each, index] + lower * profiles[each, index + 1]
        return predicted


def _column(observations: daf.Observations, name: str) -> np.ndarray:
    return np.asarray(observations.columns.get(name, np.full(len(observations), np.nan)), float)


def _ground(model: daf.Model) -> np.ndarray:
    """The standard surface pressure of each column."""
    field = model.fields["temperature"]
    return field.position("pressure")[-1].ravel() / field.dims["sigma"][-1]


def _horizontal(model: daf.Model, north: np.ndarray, east: np.ndarray) -> Any:
    """The sparse matrix of bilinear weights. Beyond the last circle of latitude, its values hold."""
    from scipy.sparse import csr_array

    dims = model.fields[SURFACE_PRESSURE].dims
    width = dims["longitude"].size
    row, up = bracket(dims["latitude"], north)
    first, right = bracket(np.append(dims["longitude"], 360), east % 360)
    corners = [(row + j) * width + (first + i) % width for j in (0, 1) for i in (0, 1)]
    weights = [a * b for a in (1 - up, up) for b in (1 - right, right)]
    layout = (np.ravel(weights, "F"), np.ravel(corners, "F"), 4 * np.arange(north.size + 1))
    matrix = csr_array(layout, shape=(north.size, dims["latitude"].size * width))
    matrix.eliminate_zeros()
    return matrix


def _vertical(levels: np.ndarray, sigma: np.ndarray, variable: str) -> tuple[np.ndarray, ...]:
    """The level above, and its weight and the next one's in ln σ. Below the last, air warms downwards."""
    index, weight = bracket(np.log(levels), np.log(sigma))
    warming = np.maximum(1, sigma / levels[-1]) ** LAPSE_EXPONENT if variable == "temperature" else 1
    return index, 1 - weight, weight * warming


def _on_sigma(across: Any, levels: np.ndarray, sigma: np.ndarray, variable: str) -> Any:
    from scipy.sparse import diags_array, hstack

    index, upper, lower = _vertical(levels, sigma, variable)
    shares = [upper * (index == k) + lower * (index + 1 == k) for k in range(levels.size)]
    return hstack([diags_array(share) @ across for share in shares], format="csr")


def _at_height(pressure: np.ndarray, temperature: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The pressure so many metres above ground of this pressure and temperature."""
    return pressure * np.exp(-GRAVITY * height / (GAS_CONSTANT * (temperature - LAPSE_RATE * height / 2)))
