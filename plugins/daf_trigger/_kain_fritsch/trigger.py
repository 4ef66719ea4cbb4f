"""Source layers, and the decision whether one of them starts a cloud."""

import math
from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import CP_DRY, GRAVITY
from daf_atmosphere.thermodynamics import condensation_temperature, dewpoint, vapour_pressure
from daf_trigger._kain_fritsch.column import process

SOURCE_SPACING = 15e2  # Pa between the source layers that are tried
SOURCE_REACH = 300e2  # Pa above the ground, within which they begin

_SOURCE_DEPTH = 50e2  # Pa, at least
_REFERENCE_SPACING = 25e3  # m: the grid that the scheme's ascent was tuned on
_THRESHOLD_ASCENT, _THRESHOLD_HEIGHT = 0.02, 2000.0  # m/s, reached for a cloud base this high in m


class Trigger(NamedTuple):
    """β0 to β4 of Song et al. (2007), Eq. 2."""

    trigger_offset: float
    parcel_weight: float
    ascent_coefficient: float
    ascent_exponent: float
    environment_weight: float


ORIGINAL = Trigger(0.0, 1.0, 4.64, 1 / 3, 1.0)  # their Eq. 1


class Source(NamedTuple):
    """A mixture of neighbouring layers, and what it meets at its lifting condensation level."""

    bottom: int
    top: int
    mass: float
    energy: float
    vapour: float
    cloud_base: float  # m
    temperature: float
    air_temperature: float
    air_vapour: float
    ascent: float  # w′: the grid's running mean, scaled to 25 km, less the threshold
    first: int  # the lowest layer of the cloud


@process
def source_layer(air: np.ndarray, bottom: int, spacing: float) -> Source:
    top, mass, energy, vapour, height, pressure = bottom - 1, 0.0, 0.0, 0.0, 0.0, 0.0
    while GRAVITY * mass < _SOURCE_DEPTH and top < len(air) - 2:
        top += 1
        layer = air[top]
        mass += layer.mass
        energy += layer.mass * layer.energy
        vapour += layer.mass * layer.vapour
        height += layer.mass * layer.height
        pressure += layer.mass * layer.pressure
    energy, vapour, height, pressure = energy / mass, vapour / mass, height / mass, pressure / mass
    temperature = (energy - GRAVITY * height) / CP_DRY
    dew = min(dewpoint(max(vapour_pressure(pressure, vapour), 1e-3)), temperature)
    lifted = condensation_temperature(temperature, dew)
    base = (energy - CP_DRY * lifted) / GRAVITY

    k = bottom + 1
    while k < len(air) - 1 and air[k].height < base:
        k += 1
    below, above = air[k - 1], air[k]
    share = min((base - below.height) / (above.height - below.height), 1.0)
    ascent = (below.ascent + share * (above.ascent - below.ascent)) * spacing / _REFERENCE_SPACING
    return Source(
        bottom,
        top,
        mass,
        energy,
        vapour,
        base,
        lifted,
        below.temperature + share * (above.temperature - below.temperature),
        below.vapour + share * (above.vapour - below.vapour),
        ascent - _THRESHOLD_ASCENT * min(base / _THRESHOLD_HEIGHT, 1.0),
        max(k, top + 1),
    )


@process
def kick(ascent: float, trigger: Trigger) -> float:
    """The warmth, in K, that resolved ascent lends a parcel. Descent takes it away."""
    return trigger.ascent_coefficient * math.copysign(abs(ascent) ** trigger.ascent_exponent, ascent)


@process
def fires(source: Source, trigger: Trigger, noise: float) -> bool:
    """With standard normal `noise`, this is true with the probability Φ(margin); with 0, if margin > 0."""
    margin = (
        trigger.trigger_offset
        + trigger.parcel_weight * source.temperature
        + kick(source.ascent, trigger)
        - trigger.environment_weight * source.air_temperature
    )
    return margin + noise > 0
