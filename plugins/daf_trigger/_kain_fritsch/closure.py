"""How strong the drafts are, and what they leave of the environment."""

import math

from daf_atmosphere.constants import GRAVITY, L_FUSION, L_VAPORISATION
from daf_trigger._kain_fritsch.column import (
    ENERGY,
    ICE,
    LIQUID,
    VAPOUR,
    Column,
    Parcel,
    buoyancy,
    condense,
    process,
    temperature_of,
)
from daf_trigger._kain_fritsch.trigger import Source
from daf_trigger._kain_fritsch.updraft import FIRST_FLUX, Cloud

SHALLOW_TIME = 2400.0  # s

_SHORTEST, _LONGEST = 1800.0, 3600.0  # s, of deep convection
_STEERING_PRESSURE = 500e2  # Pa
_MOST_LEFT, _AIM = 0.10, 0.05  # of the CAPE
_ITERATIONS = 10
_COURANT = 0.75
_SHALLOW_SHARE = 0.25  # of the source that is lifted: Kain's TKE / 20 m²/s², with a TKE of 5 m²/s²


@process
def lifetime(column: Column, source: Source, spacing: float) -> float:
    """The time that the wind takes to carry a cloud across the cell, within limits."""
    air, k = column.air, 0
    while k < len(air) - 1 and air[k + 1].pressure >= _STEERING_PRESSURE:
        k += 1
    speed = (air[source.first].speed + air[k].speed) / 2
    return min(max(spacing / max(speed, 1e-3), _SHORTEST), _LONGEST)


@process
def _subside(column: Column, top: int, exposure: float) -> None:
    """One upstream step of the motion that compensates the drafts; `exposure` is seconds × their scale."""
    for quantity in range(4):
        values, flow, entering = column.adjusted[quantity], 0.0, 0.0
        for k in range(top + 1):
            flow += column.drafts[k].detrained - column.drafts[k].entrained
            leaving = flow * values[k if flow > 0 else k + 1] if k < top else 0.0
            values[k] += exposure * (entering - leaving + column.gain[quantity, k]) / column.air[k].mass
            entering = leaving


@process
def _fill_deficits(column: Column, top: int) -> None:
    """The drafts take vapour at its first value, which can overdraw a layer. The others make that good."""
    vapour, total, positive = column.adjusted[VAPOUR], 0.0, 0.0
    for k in range(top + 1):
        total += column.air[k].mass * vapour[k]
        positive += column.air[k].mass * max(vapour[k], 0.0)
    for k in range(top + 1 if total < positive else 0):
        vapour[k] = max(vapour[k], 0.0) * total / positive


@process
def adjust(column: Column, top: int, exposure: float) -> None:
    """Fill `column.adjusted` with the environment after the drafts have acted for seconds × scale."""
    adjusted, flow, fastest = column.adjusted, 0.0, 0.0
    for k in range(len(column.air)):
        layer, draft = column.air[k], column.drafts[k]
        adjusted[ENERGY, k], adjusted[VAPOUR, k] = layer.energy, layer.vapour
        adjusted[LIQUID, k] = adjusted[ICE, k] = 0.0
        below, flow = flow, flow + draft.detrained - draft.entrained
        fastest = max(fastest, (max(flow, 0.0) + max(-below, 0.0)) / layer.mass)
    steps = math.ceil(exposure * fastest / _COURANT)
    for _ in range(steps):
        _subside(column, top, exposure / steps)
    _fill_deficits(column, top)


@process
def diluted_cape(column: Column, source: Source, cloud: Cloud) -> float:
    """Of the adjusted environment, in J/kg, for a parcel that mixes and carries water as the updraft did."""
    dry, vapour = column.adjusted[ENERGY], column.adjusted[VAPOUR]
    energy = water = cape = 0.0
    for k in range(source.bottom, source.top + 1):
        energy += (dry[k] + L_VAPORISATION * vapour[k]) * column.air[k].mass / source.mass
        water += vapour[k] * column.air[k].mass / source.mass
    for k in range(source.first, cloud.top + 1):
        layer, draft = column.air[k], column.drafts[k]
        wet = condense(energy, water, layer)
        kept = min((draft.liquid + draft.ice) / max(wet.liquid + wet.ice, 1e-12), 1.0)
        parcel = Parcel(wet.temperature, wet.vapour, kept * wet.liquid, kept * wet.ice)
        lift = buoyancy(parcel, temperature_of(dry[k], layer), vapour[k])
        cape += GRAVITY * max(lift, 0.0) * layer.thickness
        energy, water = energy + L_FUSION * (wet.ice - parcel.ice), wet.vapour + parcel.liquid + parcel.ice
        around = dry[k] + L_VAPORISATION * vapour[k]
        energy = around + (energy - around) / draft.dilution
        water = vapour[k] + (water - vapour[k]) / draft.dilution
    return cape


@process
def _largest_exposure(column: Column, top: int) -> float:
    """At which the drafts have taken all of some layer's air."""
    fastest = 0.0
    for k in range(top + 1):
        fastest = max(fastest, column.drafts[k].entrained / column.air[k].mass)
    return 1 / fastest


@process
def remove_cape(column: Column, source: Source, cloud: Cloud, seconds: float) -> tuple[float, float, float]:
    """Scale the drafts until 5 to 10% of the CAPE is left. Returns seconds × scale, CAPE, and what is left.

    Kain's proportional update is kept inside a bracket, since it crawls once all the CAPE has gone.
    """
    adjust(column, cloud.top, 0.0)
    cape, largest = diluted_cape(column, source, cloud), _largest_exposure(column, cloud.top)
    weak, strong, exposure, left = 0.0, math.inf, min(seconds, largest), cape
    for iteration in range(_ITERATIONS):
        adjust(column, cloud.top, exposure)
        left = diluted_cape(column, source, cloud)
        enough = left <= _MOST_LEFT * cape
        if (left >= _AIM * cape if enough else exposure == largest) or iteration == _ITERATIONS - 1:
            break
        weak, strong = (weak, exposure) if enough else (exposure, strong)
        exposure = min(exposure * (1 - _AIM) * cape / max(cape - left, 0.1 * cape), largest)
        if enough or exposure >= strong:
            exposure = (weak + strong) / 2
    return exposure, cape, left


@process
def vent(column: Column, source: Source, cloud: Cloud) -> None:
    """Shallow convection lifts a fixed share of its source in `SHALLOW_TIME`."""
    exposure = _SHALLOW_SHARE * source.mass / FIRST_FLUX
    adjust(column, cloud.top, min(exposure, _largest_exposure(column, cloud.top)))
