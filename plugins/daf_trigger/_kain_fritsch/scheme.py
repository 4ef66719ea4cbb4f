"""The scheme's outline, and its use on a grid of columns."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_atmosphere.constants import CP_DRY, GRAVITY
from daf_trigger._kain_fritsch import closure, downdraft, updraft
from daf_trigger._kain_fritsch.column import ENERGY, ICE, LIQUID, VAPOUR, Column, empty_column, process
from daf_trigger._kain_fritsch.trigger import (
    ORIGINAL,
    SOURCE_REACH,
    SOURCE_SPACING,
    Trigger,
    fires,
    source_layer,
)

PARAMETERS = {
    "trigger_offset": daf.Parameter(-2.5, description="β0: the probit's constant"),
    "parcel_weight": daf.Parameter(1.0, units="1/K", description="β1: of the parcel's temperature"),
    "ascent_coefficient": daf.Parameter(4.64, description="β2: of the power of the resolved ascent"),
    "ascent_exponent": daf.Parameter(1 / 3, lower=0, transform="none", description="β3: that power"),
    "environment_weight": daf.Parameter(1.0, units="1/K", description="β4: of the air's temperature"),
}


class Air(NamedTuple):
    """Contiguous float32 arrays (z, y, x), at the centres of the cells."""

    temperature: np.ndarray
    pressure: np.ndarray
    density: np.ndarray  # of dry air
    vapour: np.ndarray
    ascent: np.ndarray  # a running mean
    speed: np.ndarray


class Convection(NamedTuple):
    """What the clouds do while they last: contiguous float32 arrays, first (z, y, x) and then (y, x)."""

    convective_warming: np.ndarray
    convective_moistening: np.ndarray
    convective_cloud_water: np.ndarray
    convective_cloud_ice: np.ndarray
    convective_rain_rate: np.ndarray
    convection_time_left: np.ndarray
    cloud_base: np.ndarray
    cloud_top: np.ndarray
    cape: np.ndarray
    cape_left: np.ndarray


PROFILES = {
    "convective_warming": ("K/s", "change of temperature by convection"),
    "convective_moistening": ("1/s", "change of vapour by convection"),
    "convective_cloud_water": ("1/s", "cloud water that convection detrains"),
    "convective_cloud_ice": ("1/s", "cloud ice that convection detrains"),
}
MAPS = {
    "convective_rain_rate": ("kg/m2/s", "at the ground, while convection lasts"),
    "convection_time_left": ("s", "for which the convective tendencies still act"),
    "cloud_base": ("m", "of the latest convective cloud"),
    "cloud_top": ("m", "of the latest convective cloud"),
    "cape": ("J/kg", "of the diluted updraft, before the latest convection; 0 if that was shallow"),
    "cape_left": ("J/kg", "what that convection leaves of it"),
}


class _Outcome(NamedTuple):
    seconds: float  # over which the column reaches `adjusted`; 0 if nothing happens
    deep: bool
    precipitation: float  # kg/m² in that time
    cloud_base: float
    cloud_top: float
    cape: float
    cape_left: float


def convect(
    air: Air,
    convection: Convection,
    z_face: np.ndarray,
    spacing: float,
    interval: float,
    parameters: Mapping[str, float],
    rng: np.random.Generator,
) -> None:
    """Start clouds in the columns that have none. Without `parameters` the trigger is the original one.

    Deep clouds last their lifetime, and shallow ones for `interval`.
    """
    column, shape = empty_column(len(z_face) - 1), convection.cape.shape
    column.air["height"], column.air["thickness"] = (z_face[:-1] + z_face[1:]) / 2, np.diff(z_face)
    trigger = Trigger(**parameters) if parameters else ORIGINAL
    noise = rng.standard_normal(shape) if parameters else np.zeros(shape)
    _convect_grid(air, convection, column, trigger, noise, float(spacing), float(interval))


@process
def _choose_source(column: Column, trigger: Trigger, noise: float, spacing: float) -> int:
    """The bottom of the lowest source that gives a deep cloud, or else of the deepest shallow one, or −1."""
    air, chosen, deepest, tried = column.air, -1, 0.0, math.inf
    for bottom in range(len(air) - 2):
        if air[0].pressure - air[bottom].pressure > SOURCE_REACH:
            break
        if tried - air[bottom].pressure < SOURCE_SPACING:
            continue
        tried, source = air[bottom].pressure, source_layer(air, bottom, spacing)
        if fires(source, trigger, noise):
            cloud = updraft.rise(column, source)
            if cloud.deep:
                return bottom
            if cloud.equilibrium >= source.first and cloud.depth > deepest:
                chosen, deepest = bottom, cloud.depth
    return chosen


@process
def _convect_column(column: Column, trigger: Trigger, noise: float, spacing: float) -> _Outcome:
    nothing = _Outcome(0.0, False, 0.0, 0.0, 0.0, 0.0, 0.0)
    bottom = _choose_source(column, trigger, noise, spacing)
    if bottom < 0:
        return nothing
    source = source_layer(column.air, bottom, spacing)
    cloud = updraft.rise(column, source)
    rain, snow = updraft.exchange(column, source, cloud)
    base, top = source.cloud_base, source.cloud_base + cloud.depth
    if not cloud.deep:
        closure.vent(column, source, cloud)
        return _Outcome(closure.SHALLOW_TIME, False, 0.0, base, top, 0.0, 0.0)
    evaporated = downdraft.descend(column, source, cloud, rain + downdraft.melt(column, snow, cloud.top))
    seconds = closure.lifetime(column, source, spacing)
    exposure, cape, left = closure.remove_cape(column, source, cloud, seconds)
    if left >= cape:
        return nothing
    return _Outcome(seconds, True, exposure * max(rain + snow - evaporated, 0.0), base, top, cape, left)


@process
def _gather(column: Column, air: Air, j: int, i: int) -> None:
    for k in range(len(column.air)):
        layer = column.air[k]
        layer.temperature, layer.pressure = air.temperature[k, j, i], air.pressure[k, j, i]
        layer.vapour, layer.ascent, layer.speed = air.vapour[k, j, i], air.ascent[k, j, i], air.speed[k, j, i]
        layer.mass = air.density[k, j, i] * layer.thickness
        layer.energy = CP_DRY * layer.temperature + GRAVITY * layer.height


@process
def _feed_back(out: Convection, column: Column, outcome: _Outcome, interval: float, j: int, i: int) -> None:
    adjusted, rate = column.adjusted, 1 / outcome.seconds
    for k in range(len(column.air)):
        out.convective_warming[k, j, i] = rate * (adjusted[ENERGY, k] - column.air[k].energy) / CP_DRY
        out.convective_moistening[k, j, i] = rate * (adjusted[VAPOUR, k] - column.air[k].vapour)
        out.convective_cloud_water[k, j, i] = rate * adjusted[LIQUID, k]
        out.convective_cloud_ice[k, j, i] = rate * adjusted[ICE, k]
    out.convective_rain_rate[j, i] = rate * outcome.precipitation
    out.convection_time_left[j, i] = outcome.seconds if outcome.deep else min(interval, outcome.seconds)
    out.cloud_base[j, i], out.cloud_top[j, i] = outcome.cloud_base, outcome.cloud_top
    out.cape[j, i], out.cape_left[j, i] = outcome.cape, outcome.cape_left


@daf.kernel(_nrt=False, no_cfunc_wrapper=True)
def _convect_grid(
    air: Air,
    out: Convection,
    column: Column,
    trigger: Trigger,
    noise: np.ndarray,
    spacing: float,
    interval: float,
) -> None:
    for j in range(noise.shape[0]):
        for i in range(noise.shape[1]):
            if out.convection_time_left[j, i] < 1:  # s; rounding must not cost a cloud its turn
                _gather(column, air, j, i)
                outcome = _convect_column(column, trigger, noise[j, i], spacing)
                if outcome.seconds > 0:
                    _feed_back(out, column, outcome, interval, j, i)
