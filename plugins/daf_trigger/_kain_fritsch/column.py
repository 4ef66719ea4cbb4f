"""One column as the scheme sees it, and the thermodynamics of its parcels.

A parcel carries its total water and its moist static energy, cp T + g z + Lv q_vapour − Lf q_ice. Masses are
of dry air, for each square metre of the grid cell.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import daframework as daf
from daf_atmosphere.constants import (
    CP_DRY,
    EPSILON,
    FREEZING_POINT,
    GRAVITY,
    L_FUSION,
    L_VAPORISATION,
    MAGNUS_WATER_A,
    MAGNUS_WATER_B,
)
from daf_atmosphere.thermodynamics import saturation_mixing_ratio, virtual_temperature

ENERGY, VAPOUR, LIQUID, ICE = range(4)  # what convection changes; the energy is cp T + g z

_FREEZING_BEGINS, _FREEZING_ENDS = 268.16, 248.16  # K, in the updraft
_TOLERANCE = 0.05  # K; after a Newton step this small the error is under a millikelvin

_AIR = ("height", "thickness", "pressure", "mass", "temperature", "energy", "vapour", "ascent", "speed")
_DRAFTS = (
    "flux",  # of the updraft through the top of the layer, kg/(m² s)
    "dilution",  # that flux, over the part of it that came from below
    "energy",  # of the updraft before it mixes, as are the next three
    "vapour",
    "liquid",
    "ice",
    "rain",  # what fell out of it on the way into the layer, kg/kg
    "snow",
    "entrained",  # by both drafts, kg/(m² s)
    "detrained",
    "downdraft_vapour",
)


class Column(NamedTuple):
    air: np.ndarray  # a record for each layer of the environment
    drafts: np.ndarray  # a record for each layer
    gain: np.ndarray  # (4, layer): what the drafts give to the environment in a second, less what they take
    adjusted: np.ndarray  # (4, layer): the environment after convection


class Parcel(NamedTuple):
    temperature: float
    vapour: float
    liquid: float
    ice: float


def empty_column(layers: int) -> Column:
    air, drafts = (np.zeros(layers, [(name, float) for name in names]) for names in (_AIR, _DRAFTS))
    return Column(air, drafts, np.zeros((4, layers)), np.zeros((4, layers)))


def process(function: Callable[..., Any]) -> Any:
    """Decorate a kernel that only other kernels call, and that allocates nothing."""
    return daf.kernel(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@process
def _saturation_slope(saturation: float, temperature: float) -> float:
    rate = MAGNUS_WATER_A * (FREEZING_POINT - MAGNUS_WATER_B) / (temperature - MAGNUS_WATER_B) ** 2
    return saturation * (1 + saturation / EPSILON) * rate


@process
def condense(energy: float, water: float, layer: Any) -> Parcel:
    """The parcel with this moist static energy and total water, at a layer's height and pressure."""
    enthalpy, temperature, vapour, ice = energy - GRAVITY * layer.height, layer.temperature, 0.0, 0.0
    for _ in range(8):
        saturation = saturation_mixing_ratio(layer.pressure, temperature)
        slope = _saturation_slope(saturation, temperature)
        frozen = min(max((_FREEZING_BEGINS - temperature) / (_FREEZING_BEGINS - _FREEZING_ENDS), 0.0), 1.0)
        latent = L_VAPORISATION * saturation - L_FUSION * frozen * max(water - saturation, 0.0)
        step = (enthalpy - CP_DRY * temperature - latent) / (CP_DRY + L_VAPORISATION * slope)
        vapour = min(max(saturation + slope * step, 0.0), water)
        temperature, ice = temperature + step, frozen * (water - vapour)
        if abs(step) < _TOLERANCE:
            break
    temperature = (enthalpy - L_VAPORISATION * vapour + L_FUSION * ice) / CP_DRY
    return Parcel(temperature, vapour, water - vapour - ice, ice)


@process
def vapour_at_humidity(energy: float, humidity: float, layer: Any) -> float:
    """What a parcel holds once rain has evaporated into it up to a relative humidity."""
    enthalpy, temperature, vapour = energy - GRAVITY * layer.height, layer.temperature, 0.0
    for _ in range(8):
        saturation = saturation_mixing_ratio(layer.pressure, temperature)
        vapour, slope = humidity * saturation, humidity * _saturation_slope(saturation, temperature)
        step = (enthalpy - CP_DRY * temperature - L_VAPORISATION * vapour) / (CP_DRY + L_VAPORISATION * slope)
        temperature, vapour = temperature + step, vapour + slope * step
        if abs(step) < _TOLERANCE:
            break
    return vapour


@process
def temperature_of(energy: float, layer: Any) -> float:
    """From the dry static energy."""
    return (energy - GRAVITY * layer.height) / CP_DRY


@process
def moist_energy(layer: Any) -> float:
    return layer.energy + L_VAPORISATION * layer.vapour


@process
def buoyancy(parcel: Parcel, temperature: float, vapour: float) -> float:
    """In units of g, against air of this temperature and vapour, with the weight of the condensate."""
    own = virtual_temperature(parcel.temperature, parcel.vapour) * (1 - parcel.liquid - parcel.ice)
    return own / virtual_temperature(temperature, vapour) - 1
