"""How a batch of members lies in memory while it is stepped.

A column is an array of records, one for each layer and a ghost at either end. A record holds each quantity
for `LANES` members side by side. Every offset is then known when a kernel is compiled, so its loops over
members become vector instructions with no tests for overlap and no scalar remainder.
"""

import functools
import math

import numpy as np

import daframework as daf
from daf_atmosphere.constants import CP_DRY, KAPPA, L_VAPORISATION, REFERENCE_PRESSURE
from daf_atmosphere.microphysics import goddard
from daf_atmosphere.microphysics.goddard import Air, Particles, Settings, Spectra, Spectrum, Water
from daf_atmosphere.vector_math import as_tuple, inline
from daf_column._environment import AIR_MASS, CENTRES, FACES, LAYERS

LANES = 32
CONDENSATES = ("cloud", "rain", "ice", "snow", "graupel")
CARRIED = (*CONDENSATES, "eddy")  # by the updraft; `eddy` is the eddy viscosity
CONDENSATE_LANES = len(CONDENSATES) * LANES
CARRIED_LANES = len(CARRIED) * LANES
CLOUD, RAIN, ICE, SNOW, GRAUPEL = range(0, CONDENSATE_LANES, LANES)  # offsets into `carried` and `sinking`
WARM_LAYERS = int(np.sum(CENTRES.temperature >= goddard.TRIPLE_POINT))
_AIR_ENTRIES = len(Air._fields)
_CACHE_LINE = 64  # bytes

_LAYER = {
    **dict.fromkeys(CARRIED, (LANES,)),
    "vapour": (LANES,),
    "eddy_change": (LANES,),
    "sinking": (CONDENSATE_LANES,),  # kg/m², through the floor in this step, by falling and mixing
    "upstream": (CARRIED_LANES,),  # this and the next three are the advection's
    "correction": (CARRIED_LANES,),
    "may_gain": (CARRIED_LANES,),
    "may_lose": (CARRIED_LANES,),
    "spectra": (3, len(Spectrum._fields), LANES),  # of rain, snow and graupel
    "air": (_AIR_ENTRIES,),
    "mass": (),  # kg/m²
    "floor_density": (),
    "theta": (),
    "temperature": (),
    "latent_warming": (),
}
_BATCH = {
    "rain_intercept": (LANES,),
    "cloud_threshold": (LANES,),
    "snow": (len(Particles._fields), LANES),
    "graupel": (len(Particles._fields), LANES),
    "rain_rate": (LANES,),
    "accumulated": (LANES,),
}

stage = daf.kernel(fastmath={"contract"})
"""Decorates a kernel that takes a whole column through one part of a step."""


def _record(shapes: dict[str, tuple[int, ...]], precision: str, **aliases: tuple[int, ...]) -> np.dtype:
    """A record of whole cache lines. `aliases` are further names for the entries at its start."""
    packed = np.dtype([(name, precision, shape) for name, shape in shapes.items()])
    entries: dict[str, tuple] = {name: ((precision, shape), 0) for name, shape in aliases.items()}
    entries.update(packed.fields or ())
    formats, offsets = zip(*entries.values(), strict=True)
    size = _CACHE_LINE * math.ceil(packed.itemsize / _CACHE_LINE)
    return np.dtype({"names": list(entries), "formats": formats, "offsets": offsets, "itemsize": size})


def _aligned_zeros(count: int, record: np.dtype) -> np.ndarray:
    raw = np.zeros(count * record.itemsize + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][: count * record.itemsize].view(record)


@functools.cache
def _empty_column(precision: str) -> np.ndarray:
    column = _aligned_zeros(LAYERS + 2, _record(_LAYER, precision, carried=(CARRIED_LANES,)))
    exner = (CENTRES.pressure / REFERENCE_PRESSURE) ** KAPPA
    constants = {
        "air": goddard.air_properties(CENTRES.temperature, CENTRES.pressure, CENTRES.density),
        "mass": AIR_MASS,
        "floor_density": FACES.density[:-1],
        "theta": CENTRES.temperature / exner,
        "temperature": CENTRES.temperature,
        "latent_warming": L_VAPORISATION / (CP_DRY * exner),
        "vapour": CENTRES.vapour[:, None],
    }
    for name, values in constants.items():
        column[name] = np.concatenate([values[:1], values, values[-1:]])
    column["theta"][-1] += column["theta"][-2] - column["theta"][-3]
    return column


def new_column(precision: str) -> np.ndarray:
    """A cloudless column in the base state."""
    template = _empty_column(precision)
    column = _aligned_zeros(template.size, template.dtype)
    column.view(np.uint8)[:] = template.view(np.uint8)
    return column


def whole_batches(members: int) -> np.ndarray:
    """Indices that repeat the last member to fill its batch. Then no result depends on a block's size."""
    return np.minimum(np.arange(members + -members % LANES), members - 1)


def new_batch(precision: str) -> np.ndarray:
    """One record, for the members' parameters and for what reaches the ground."""
    return _aligned_zeros(1, _record(_BATCH, precision))


@inline
def air_of(layer: np.record) -> Air:
    return Air(*as_tuple(layer.air, _AIR_ENTRIES))


@inline
def _particles_of(rows: np.ndarray, m: int) -> Particles:
    return Particles(
        rows[0, m], rows[1, m], rows[2, m], rows[3, m], rows[4, m], rows[5, m], rows[6, m], rows[7, m]
    )


@inline
def settings_of(batch: np.record, m: int) -> Settings:
    snow, graupel = _particles_of(batch.snow, m), _particles_of(batch.graupel, m)
    return Settings(batch.rain_intercept[m], batch.cloud_threshold[m], snow, graupel)


@inline
def water_of(layer: np.record, m: int) -> Water:
    return Water(
        layer.vapour[m], layer.cloud[m], layer.rain[m], layer.ice[m], layer.snow[m], layer.graupel[m]
    )


@inline
def set_water(layer: np.record, m: int, q: Water) -> None:
    layer.vapour[m], layer.cloud[m], layer.rain[m], layer.ice[m], layer.snow[m], layer.graupel[m] = q


@inline
def _spectrum_of(rows: np.ndarray, s: int, m: int) -> Spectrum:
    return Spectrum(rows[s, 0, m], rows[s, 1, m], rows[s, 2, m], rows[s, 3, m])


@inline
def spectra_of(layer: np.record, m: int) -> Spectra:
    rows = layer.spectra
    return Spectra(_spectrum_of(rows, 0, m), _spectrum_of(rows, 1, m), _spectrum_of(rows, 2, m))


@inline
def set_spectra(layer: np.record, m: int, found: Spectra) -> None:
    rows = layer.spectra
    rows[0, 0, m], rows[0, 1, m], rows[0, 2, m], rows[0, 3, m] = found.rain
    rows[1, 0, m], rows[1, 1, m], rows[1, 2, m], rows[1, 3, m] = found.snow
    rows[2, 0, m], rows[2, 1, m], rows[2, 2, m], rows[2, 3, m] = found.graupel
