"""All the schemes in order, as the forcing of the core."""

from typing import Any

import numpy as np

import daframework as daf
from daf_common.lanes import maximum, minimum

from . import _boundary_layer, _radiation, _rain
from ._column import AIR, GROUND, LAYERS, RADIATION, SKY, diagnose, layer_mass
from ._constants import HEAT_CAPACITY
from ._lanes import column, exp, inlined, record, zeros
from ._sphere import Sphere

STEPS_BETWEEN_CLOUDS = 3
TOTALS = record(precipitation=None, convective_precipitation=None, outgoing_longwave=None)


@inlined
def _read_column(state: Any, sun: Any, air: Any) -> None:
    air.pressure = exp(state.old_log_pressure)
    air.u, air.v = state.old_u / sun.cosine, state.old_v / sun.cosine
    for k in range(LAYERS):
        air.temperature[k] = state.old_temperature[k]
        air.humidity[k] = maximum(0, state.old_humidity[k])  # truncation leaves ripples below zero


@inlined
def _write_tendencies(air: Any, optics: Any, braking: Any, out: Any) -> None:
    out.drag_east, out.drag_north = -braking * air.u, -braking * air.v
    for k in range(LAYERS):
        per_mass = 1 / layer_mass(air, k)
        out.heating[k] = (air.heat[k] + optics.solar_heat[k]) * per_mass * (1 / HEAT_CAPACITY)
        out.moistening[k] = air.water[k] * per_mass


@daf.kernel
def tendencies(
    grid: np.ndarray,
    grounds: np.ndarray,
    skies: np.ndarray,
    parameters: tuple[float, float, float],
    new_clouds: bool,
    scratch: np.ndarray,
    radiation: np.ndarray,
    forcing: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Fill `forcing` and add to `totals`. Sunlight and opacities stay in `radiation` until `new_clouds`."""
    air = column(scratch, 0)
    for index in range(grid.size):
        ground, sun = column(grounds, index), column(skies, index % skies.size)
        optics, total = column(radiation, index), column(totals, index)
        _read_column(column(grid, index), sun, air)
        diagnose(air, ground)

        showers, convection_top = _rain.convection(air, parameters[0], parameters[1], parameters[2])
        steady_rain, condensation_top = _rain.condensation(air)
        total.convective_precipitation += showers
        total.precipitation += showers + steady_rain

        if new_clouds:
            rain_top = minimum(convection_top, condensation_top)
            cover, cloud_top = _radiation.clouds(air, showers + steady_rain, rain_top)
            _radiation.shortwave(air, ground, sun, cover, cloud_top, optics)
            _radiation.longwave_transmissions(air, cover, cloud_top, optics)
        skin = _boundary_layer.skin_temperature(air, ground, sun, optics.solar_surface)
        land, sea = ground.land, 1 - ground.land
        emission = land * _radiation.black_body(skin) + sea * _radiation.black_body(ground.sea_temperature)
        surface = land * skin + sea * ground.sea_temperature
        total.outgoing_longwave += _radiation.longwave(air, optics, sun, surface, emission)

        braking = _boundary_layer.surface_fluxes(air, ground, skin)
        _boundary_layer.shallow_convection(air, convection_top)
        _boundary_layer.vertical_diffusion(air)
        _write_tendencies(air, optics, braking, column(forcing, index))


class Physics:
    """A `Forcing` with its working arrays, which threads cannot share."""

    def __init__(self, sphere: Sphere) -> None:
        self._sphere = sphere
        self._scratch, self._radiation = zeros((1,), AIR), zeros(sphere.blocks, RADIATION)
        self._totals = zeros(sphere.blocks, TOTALS)
        self.begin(zeros(sphere.blocks, GROUND), zeros(sphere.blocks[1:], SKY), (0.0, 0.0, 0.0))

    def begin(self, ground: np.ndarray, sky: np.ndarray, parameters: tuple[float, float, float]) -> None:
        """Set the conditions for some steps, and start the means afresh."""
        self._conditions = (ground, sky, parameters)
        self._totals.view(np.float32).fill(0)
        self._calls = 0

    def __call__(self, grid: np.ndarray, forcing: np.ndarray, step: int) -> None:
        new_clouds = step % STEPS_BETWEEN_CLOUDS == 0
        tendencies(grid, *self._conditions, new_clouds, self._scratch, self._radiation, forcing, self._totals)
        self._calls += 1

    def means(self) -> dict[str, np.ndarray]:
        """Rain and outgoing radiation since `begin`."""
        return {name: self._sphere.unblocked(self._totals[name]) / self._calls for name in TOTALS.names or ()}
