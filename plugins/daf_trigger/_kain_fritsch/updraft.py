"""The entraining and detraining plume of Kain and Fritsch (1990), with the changes of Kain (2004)."""

import math
from typing import Any, NamedTuple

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
    moist_energy,
    process,
)
from daf_trigger._kain_fritsch.trigger import ORIGINAL, Source, kick

FIRST_FLUX = 0.01  # kg/(m² s) at cloud base: about 1% of the cell at 1 m/s. The closure rescales it.

_MIXING = 0.03  # m/Pa: the air that mixes in a layer is this × the base's flux × Δp / radius
_VIRTUAL_MASS = 1.5
_FALLOUT = 0.03  # 1/s
_FRESH_SHARE = 0.6  # of the condensate formed in a layer, that can fall out in it
_LEAST_ENTRAINMENT = 0.5  # of the air that mixes
_DETRAINMENT_FACTOR = 1.5
_SHARPNESS = 18.0  # the mixtures' fractions follow exp(−18 (χ − ½)²), lowered to vanish at 0 and 1
_EDGE = math.exp(-_SHARPNESS / 4)
_LEAST_CAPE = 1.0  # J/kg


class Cloud(NamedTuple):
    equilibrium: int  # the highest layer in which the updraft is buoyant
    top: int  # under the source's `first` if there is no cloud
    depth: float  # m
    deep: bool


@process
def _start_speed(source: Source) -> float:
    warmth = max(kick(source.ascent, ORIGINAL), 0.0)
    return min(1 + 0.5 * math.sqrt(1000 * GRAVITY * warmth / source.air_temperature), 3.0)


@process
def _radius(source: Source) -> float:
    return 1000 + 1000 * min(max(source.ascent / 0.1, 0.0), 1.0)


@process
def _least_depth(source: Source) -> float:
    """Of a cloud that rains. A cold base needs less, since ice forms sooner."""
    return 2000 + 100 * min(max(source.temperature - 273, 0.0), 20.0)


@process
def _mixtures_below(fraction: float) -> tuple[float, float]:
    """∫f dχ and ∫χ f dχ from 0 to `fraction`, for the unnormalised density f of mixtures."""
    root, offset = math.sqrt(_SHARPNESS), fraction - 0.5
    bell = math.sqrt(math.pi) / (2 * root) * (math.erf(root * offset) + math.erf(root / 2))
    moment = bell / 2 - (math.exp(-_SHARPNESS * offset**2) - _EDGE) / (2 * _SHARPNESS)
    return bell - _EDGE * fraction, moment - _EDGE * fraction**2 / 2


@process
def sort_mixtures(neutral: float) -> tuple[float, float]:
    """Entrainment and detrainment, over the air that mixes, if mixtures up to `neutral` are buoyant."""
    total = _mixtures_below(1.0)[0]
    count, environmental = _mixtures_below(neutral)
    return 2 * environmental / total, 1 - 2 * (count - environmental) / total


@process
def _mixture_buoyancy(energy: float, water: float, layer: Any, fraction: float) -> float:
    mixture = condense(
        energy + fraction * (moist_energy(layer) - energy), water + fraction * (layer.vapour - water), layer
    )
    return buoyancy(mixture, layer.temperature, layer.vapour)


@process
def _neutral_fraction(energy: float, water: float, lift: float, layer: Any) -> float:
    """The environment's share in the mixture without buoyancy. While it is cloudy, buoyancy is linear."""
    if lift <= 0:
        return 0.0
    if _mixture_buoyancy(energy, water, layer, 0.95) > 0:
        return 1.0
    loss = lift - _mixture_buoyancy(energy, water, layer, 0.1)
    return min(0.1 * lift / loss, 1.0) if loss > 0 else 1.0


@process
def _fallout(condensate: float, carried: float, seconds: float) -> float:
    """The share of the condensate that is lost in crossing a layer: Ogura and Cho (1973)."""
    exposed = condensate - (1 - _FRESH_SHARE) * max(condensate - carried, 0.0)
    return exposed * (1 - math.exp(-_FALLOUT * seconds)) / condensate if condensate > 0 else 0.0


@process
def _accelerate(square: float, lift: float, rise: float, mixed: float) -> float:
    """w² after a rise with the mean buoyancy `lift`, in which the share `mixed` of still air is met."""
    return square + 2 * GRAVITY * rise * lift / _VIRTUAL_MASS - 2 * square * mixed


@process
def rise(column: Column, source: Source) -> Cloud:
    """Lift the source until it stops, and write what it does in each layer into `column.drafts`."""
    energy, water = source.energy + L_VAPORISATION * source.vapour, source.vapour
    parcel = Parcel(source.temperature, water, 0.0, 0.0)
    lift = buoyancy(parcel, source.air_temperature, source.air_vapour)
    flux, square, height, carried = FIRST_FLUX, _start_speed(source) ** 2, source.cloud_base, 0.0
    entraining, detraining, cape = 1.0, 0.0, 0.0
    top = equilibrium = source.first - 1
    for k in range(source.first, len(column.air) - 1):
        layer, draft = column.air[k], column.drafts[k]
        mixing = _MIXING * FIRST_FLUX * GRAVITY * layer.mass / _radius(source)
        step, wet = layer.height - height, condense(energy, water, layer)

        laden = (lift + buoyancy(wet, layer.temperature, layer.vapour)) / 2
        speed = (math.sqrt(square) + math.sqrt(max(_accelerate(square, laden, step, mixing / flux), 0.0))) / 2
        lost = _fallout(wet.liquid + wet.ice, carried, step / speed)
        parcel = Parcel(wet.temperature, wet.vapour, (1 - lost) * wet.liquid, (1 - lost) * wet.ice)
        energy, water = energy + L_FUSION * lost * wet.ice, water - lost * (wet.liquid + wet.ice)
        below, lift = lift, buoyancy(parcel, layer.temperature, layer.vapour)
        square = _accelerate(square, (below + lift) / 2, step, mixing / flux)
        if square <= 0:
            break

        top, height, equilibrium = k, layer.height, k if lift > 0 else equilibrium
        cape += GRAVITY * max(lift, 0.0) * layer.thickness
        draft.energy = energy - L_VAPORISATION * parcel.vapour + L_FUSION * parcel.ice
        draft.vapour, draft.liquid, draft.ice = parcel.vapour, parcel.liquid, parcel.ice
        draft.rain, draft.snow = lost * wet.liquid, lost * wet.ice

        inward, outward = sort_mixtures(_neutral_fraction(energy, water, lift, layer))
        inward, outward = max(inward, _LEAST_ENTRAINMENT), _DETRAINMENT_FACTOR * outward
        kept = flux - mixing * (detraining + outward) / 2
        if kept < 0.01 * FIRST_FLUX:
            break
        flux, entraining, detraining = kept + mixing * (entraining + inward) / 2, inward, outward
        draft.flux, draft.dilution = flux, flux / kept
        energy = moist_energy(layer) + (energy - moist_energy(layer)) / draft.dilution
        water = layer.vapour + (water - layer.vapour) / draft.dilution
        carried = (parcel.liquid + parcel.ice) / draft.dilution
    depth = height - source.cloud_base
    return Cloud(equilibrium, top, depth, depth > _least_depth(source) and cape > _LEAST_CAPE)


@process
def _taper(column: Column, last_full: int, flux: float, top: int) -> None:
    """Let the flux fall from `flux` above the layer `last_full` to nothing at the top, linearly in mass."""
    above = 0.0
    for k in range(top, last_full, -1):
        column.drafts[k].flux = above
        above += column.air[k].mass
    for k in range(last_full + 1, top + 1):
        column.drafts[k].flux *= flux / above
    column.drafts[top].dilution = 1.0


@process
def entrain(column: Column, k: int, flux: float) -> None:
    column.drafts[k].entrained += flux
    column.gain[ENERGY, k] -= flux * column.air[k].energy
    column.gain[VAPOUR, k] -= flux * column.air[k].vapour


@process
def detrain(column: Column, k: int, flux: float, energy: float, vapour: float) -> None:
    column.drafts[k].detrained += flux
    column.gain[ENERGY, k] += flux * energy
    column.gain[VAPOUR, k] += flux * vapour


@process
def exchange(column: Column, source: Source, cloud: Cloud) -> tuple[float, float]:
    """Enter what the updraft takes from each layer and gives to it. Returns its rain and snow, kg/(m² s)."""
    drafts, gain = column.drafts, column.gain
    for k in range(len(drafts)):
        drafts[k].entrained = drafts[k].detrained = 0.0
        gain[ENERGY, k] = gain[VAPOUR, k] = gain[LIQUID, k] = gain[ICE, k] = 0.0
    for k in range(source.bottom, source.top + 1):
        entrain(column, k, FIRST_FLUX * column.air[k].mass / source.mass)
    drafts[source.first - 1].flux = FIRST_FLUX
    last_full = min(cloud.equilibrium, cloud.top - 1) if cloud.deep else source.first - 1
    _taper(column, last_full, drafts[last_full].flux, cloud.top)

    rain = snow = 0.0
    for k in range(source.first, cloud.top + 1):
        draft, arriving = drafts[k], drafts[k - 1].flux
        leaving = arriving - draft.flux / draft.dilution
        entrain(column, k, draft.flux - draft.flux / draft.dilution)
        detrain(column, k, leaving, draft.energy, draft.vapour)
        gain[LIQUID, k], gain[ICE, k] = leaving * draft.liquid, leaving * draft.ice
        if cloud.deep:
            rain, snow = rain + arriving * draft.rain, snow + arriving * draft.snow
        else:  # a shallow cloud leaves its fallout where it formed
            gain[LIQUID, k] += arriving * draft.rain
            gain[ICE, k] += arriving * draft.snow
    return rain, snow
