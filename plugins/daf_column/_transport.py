"""Vertical transport of condensate, in flux form: advection, sedimentation and mixing.

`column` is as `_layout` describes. Layer k lies between its floor, face k, and face k + 1.
"""

import numpy as np

from daf_atmosphere.microphysics.goddard import ICE_FALL_SPEED, Air, Settings, Water, spectra
from daf_atmosphere.vector_math import inline, interleave_loops_above, like, prefer_wide_vectors
from daf_column._environment import LAYERS, THICKNESS
from daf_column._layout import (
    CARRIED_LANES,
    CLOUD,
    CONDENSATE_LANES,
    GRAUPEL,
    ICE,
    LANES,
    RAIN,
    SNOW,
    air_of,
    settings_of,
    stage,
    water_of,
)
from daf_column._turbulence import mixing, thermal_of

_SOME_GRAUPEL = 1e-12  # kg/m³
_NEGLIGIBLE = 1e-10  # kg/kg, keeps ratios of mixing ratios finite

# The most of a layer's water that may leave it in a step, downward and upward. With less than 1 in all,
# nothing turns negative. Only the largest drops of the smallest intercepts fall as fast: 37 m/s.
_MOST_DOWN = 0.75
_MOST_UP = 0.2


@inline
def _fall_speeds(lower: Water, upper: Water, settings: Settings, air: Air) -> tuple[float, ...]:
    """Of rain, cloud ice, snow and graupel, at the face between two layers.

    Wherever there is graupel, the authors' model lets cloud ice fall at its speed. That brings ice down to
    the rain, and so decides how much rain freezes to snow: the paper's posteriors depend on it.
    """
    half = like(air.density, 0.5)
    rain, snow, graupel = lower.rain + upper.rain, lower.snow + upper.snow, lower.graupel + upper.graupel
    found = spectra(half * rain, half * snow, half * graupel, settings, air)
    with_graupel = half * graupel * air.density > like(half, _SOME_GRAUPEL)
    ice = found.graupel.fall if with_graupel else like(half, ICE_FALL_SPEED)
    return found.rain.fall, ice, found.snow.fall, found.graupel.fall


@stage
def find_sinking(column: np.ndarray, batch: np.record, dt: float) -> None:
    """Set `sinking` to what falls and is mixed down through each floor in a step."""
    prefer_wide_vectors()
    for k in range(1, LAYERS + 1):
        below, layer, air = column[k - 1], column[k], air_of(column[k])
        crossing = dt * layer.floor_density
        stirring = like(dt, 0) if k == 1 else crossing / like(dt, THICKNESS)
        thermals = thermal_of(below), thermal_of(layer)
        for m in range(LANES):
            lower, q = water_of(below, m), water_of(layer, m)
            rain, ice, snow, graupel = _fall_speeds(lower, q, settings_of(batch, m), air)
            mixed = mixing(lower, q, *thermals, like(dt, 0.5) * (below.eddy[m] + layer.eddy[m]))
            layer.sinking[CLOUD + m] = stirring * mixed.cloud
            layer.sinking[RAIN + m] = stirring * mixed.rain + crossing * rain * q.rain
            layer.sinking[ICE + m] = stirring * mixed.ice + crossing * ice * q.ice
            layer.sinking[SNOW + m] = stirring * mixed.snow + crossing * snow * q.snow
            layer.sinking[GRAUPEL + m] = stirring * mixed.graupel + crossing * graupel * q.graupel
    interleave_loops_above()


@stage
def sink(column: np.ndarray, batch: np.record, dt: float) -> None:
    """Move the water in `sinking`, as far as the layer that gives it can afford to."""
    prefer_wide_vectors()
    for k in range(LAYERS, 0, -1):
        below, layer, above = column[k - 1], column[k], column[k + 1]
        most_down, most_up = like(dt, _MOST_DOWN) * layer.mass, like(dt, _MOST_UP) * below.mass
        per_mass = like(dt, 1) / layer.mass
        for i in range(CONDENSATE_LANES):
            sinking = max(min(layer.sinking[i], most_down * layer.carried[i]), -most_up * below.carried[i])
            layer.sinking[i] = sinking
            layer.carried[i] += (above.sinking[i] - sinking) * per_mass
    ground = column[1].sinking
    for m in range(LANES):
        batch.rain_rate[m] = ground[RAIN + m] / dt
        batch.accumulated[m] += ground[RAIN + m] + ground[ICE + m] + ground[SNOW + m] + ground[GRAUPEL + m]


@inline
def _courant(updraft: np.ndarray, k: int, dt: float) -> float:
    """The fraction of a layer that rises through face k in a step."""
    return updraft[k - 1] * dt * like(dt, 1 / THICKNESS) if 1 <= k <= LAYERS else like(dt, 0)


@stage
def advect(column: np.ndarray, updraft: np.ndarray, dt: float) -> None:
    """Carry condensate and eddies up with the non-oscillatory MPDATA of Smolarkiewicz and Grabowski (1990).

    An upstream step is followed by a correction that undoes its diffusion, limited so as to make no new
    extremes. `updraft` ≥ 0 is given at each layer's floor, and is zero at the ground.
    """
    prefer_wide_vectors()
    zero, one, tiny = like(dt, 0), like(dt, 1), like(dt, _NEGLIGIBLE)
    first, last = LAYERS, 0  # the layers that the updraft touches
    for k in range(2, LAYERS + 1):
        if updraft[k - 1] > 0:
            first, last = min(first, k - 1), k

    for k in range(max(first - 1, 1), min(last + 1, LAYERS) + 1):
        below, layer = column[k - 1], column[k]
        entering = _courant(updraft, k, dt)
        leaving = _courant(updraft, k + 1, dt) * column[k + 1].mass / layer.mass
        sharpening = entering * (one - entering) * layer.mass
        for i in range(CARRIED_LANES):
            lower = below.upstream[i]
            upper = layer.carried[i] + (entering * below.carried[i] - leaving * layer.carried[i])
            layer.upstream[i] = upper
            layer.correction[i] = sharpening * (upper - lower) / (upper + lower + tiny) * min(lower, upper)

    for k in range(first, last + 1):
        below, layer, above = column[k - 1], column[k], column[k + 1]
        mass = layer.mass
        for i in range(CARRIED_LANES):
            before = below.carried[i], layer.carried[i], above.carried[i]
            after = below.upstream[i], layer.upstream[i], above.upstream[i]
            gain = max(layer.correction[i], zero) - min(above.correction[i], zero)
            loss = max(above.correction[i], zero) - min(layer.correction[i], zero)
            layer.may_gain[i] = min(mass * (max(*before, *after) - after[1]) / (gain + tiny), one)
            layer.may_lose[i] = min(mass * (after[1] - min(*before, *after)) / (loss + tiny), one)

    for k in range(last, first - 1, -1):
        below, layer, above = column[k - 1], column[k], column[k + 1]
        per_mass = one / layer.mass
        for i in range(CARRIED_LANES):
            rising = min(below.may_lose[i], layer.may_gain[i])
            falling = min(layer.may_lose[i], below.may_gain[i])
            correction = layer.correction[i] * (rising if layer.correction[i] > zero else falling)
            layer.correction[i] = correction
            layer.carried[i] = max(layer.upstream[i] + (correction - above.correction[i]) * per_mass, zero)
