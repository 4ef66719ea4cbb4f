"""What precipitation does on its way down: it melts, and it drives a downdraft by evaporating."""

from daf_atmosphere.constants import FREEZING_POINT, L_FUSION, L_VAPORISATION
from daf_atmosphere.thermodynamics import relative_humidity
from daf_trigger._kain_fritsch.column import (
    ENERGY,
    Column,
    Parcel,
    buoyancy,
    moist_energy,
    process,
    temperature_of,
    vapour_at_humidity,
)
from daf_trigger._kain_fritsch.trigger import Source
from daf_trigger._kain_fritsch.updraft import FIRST_FLUX, Cloud, detrain, entrain

_ORIGIN = 150e2  # Pa above the source layer
_LEAST_DEPTH = 50e2  # Pa, of the layer that feeds a downdraft
_DRYING = 0.2e-3  # relative humidity lost in each metre of descent under that layer
_MELTING_MASS = 2000.0  # kg/m² under the melting level, about 200 hPa, that give the heat to melt snow


@process
def melt(column: Column, snow: float, top: int) -> float:
    """Cool the air under the melting level. Returns what melts: all, unless the whole column is freezing."""
    air, level = column.air, top
    while level >= 0 and air[level].temperature <= FREEZING_POINT:
        level -= 1
    lowest, mass = level + 1, 0.0
    while lowest > 0 and mass < _MELTING_MASS:
        lowest -= 1
        mass += air[lowest].mass
    for k in range(lowest, level + 1):
        column.gain[ENERGY, k] -= L_FUSION * snow * air[k].mass / mass
    return snow if level >= 0 else 0.0


@process
def _feeding_mixture(column: Column, bottom: int, top: int) -> tuple[float, float, float, float]:
    """The mass of some layers, and their mean moist static energy, vapour and relative humidity."""
    mass = energy = vapour = humidity = 0.0
    for k in range(bottom, top + 1):
        layer = column.air[k]
        mass += layer.mass
        energy += layer.mass * moist_energy(layer)
        vapour += layer.mass * layer.vapour
        humidity += layer.mass * relative_humidity(layer.pressure, layer.temperature, layer.vapour)
    return mass, energy / mass, vapour / mass, humidity / mass


@process
def _sink(column: Column, start: int, energy: float, vapour: float) -> tuple[int, float, float]:
    """Descend from `start` until buoyant. Returns the last layer, the mass passed, and the mean uptake."""
    lowest, mass, uptake = start, 0.0, 0.0
    while lowest > 0:
        lowest -= 1
        layer = column.air[lowest]
        humidity = max(1 - _DRYING * (column.air[start].height - layer.height), 0.0)
        held = max(vapour_at_humidity(energy, humidity, layer), vapour)
        column.drafts[lowest].downdraft_vapour = held
        mass, uptake = mass + layer.mass, uptake + layer.mass * (held - vapour)
        parcel = Parcel(temperature_of(energy - L_VAPORISATION * held, layer), held, 0.0, 0.0)
        if buoyancy(parcel, layer.temperature, layer.vapour) > 0:
            break
    return lowest, mass, uptake / mass


@process
def descend(column: Column, source: Source, cloud: Cloud, rain: float) -> float:
    """Enter the downdraft's exchanges with each layer. Returns the rain that it evaporates, kg/(m² s)."""
    air, start = column.air, source.top + 1
    origin = start
    while origin < cloud.equilibrium - 1 and air[start].pressure - air[origin].pressure < _ORIGIN:
        origin += 1
    if air[start].pressure - air[origin].pressure < _LEAST_DEPTH:
        return 0.0
    fed, energy, vapour, humidity = _feeding_mixture(column, start, origin)
    lowest, filled, uptake = _sink(column, start, energy, vapour)
    if uptake <= 0:
        return 0.0
    flux = min(2 * max(1 - humidity, 0.0) * FIRST_FLUX, rain / uptake)
    for k in range(start, origin + 1):
        entrain(column, k, flux * air[k].mass / fed)
    for k in range(lowest, start):
        held = column.drafts[k].downdraft_vapour
        detrain(column, k, flux * air[k].mass / filled, energy - L_VAPORISATION * held, held)
    return flux * uptake
