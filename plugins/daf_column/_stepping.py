"""The time step of the column."""

import numpy as np

import daframework as daf
from daf_atmosphere.microphysics import goddard
from daf_atmosphere.microphysics.goddard_collisions import collide_cold, collide_warm
from daf_atmosphere.microphysics.goddard_vapour import exchange_cold, exchange_warm, without_traces
from daf_atmosphere.vector_math import interleave_loops_above, prefer_wide_vectors
from daf_column import _layout, _transport, _turbulence
from daf_column._environment import LAYERS, Forcing
from daf_column._layout import (
    LANES,
    WARM_LAYERS,
    air_of,
    set_spectra,
    set_water,
    settings_of,
    spectra_of,
    stage,
    water_of,
)

# The fields that have a value in each layer, and their names in a layer's record.
_PROFILES = {
    "qv": "vapour",
    "qc": "cloud",
    "qr": "rain",
    "qi": "ice",
    "qs": "snow",
    "qg": "graupel",
    "eddy_viscosity": "eddy",
}


@stage
def _prepare_microphysics(column: np.ndarray, batch: np.record, moistening: np.ndarray, dt: float) -> None:
    """Find the spectra. The two local sources ride along, since loops so short would not be vectorised."""
    prefer_wide_vectors()
    for k in range(1, LAYERS + 1):
        layer, air, added = column[k], air_of(column[k]), dt * moistening[k - 1]
        for m in range(LANES):
            layer.vapour[m] += added
            layer.eddy[m] = _turbulence.changed_eddy(layer.eddy[m], layer.eddy_change[m])
            q = water_of(layer, m)
            set_spectra(layer, m, goddard.spectra(q.rain, q.snow, q.graupel, settings_of(batch, m), air))
    interleave_loops_above()


@stage
def _warm_microphysics(column: np.ndarray, batch: np.record, dt: float) -> None:
    prefer_wide_vectors()
    for k in range(1, WARM_LAYERS + 1):
        layer, air = column[k], air_of(column[k])
        for m in range(LANES):
            found = spectra_of(layer, m)
            q = collide_warm(water_of(layer, m), found, settings_of(batch, m), air, dt)
            set_water(layer, m, without_traces(exchange_warm(q, found.rain, air, dt)))
    interleave_loops_above()


@stage
def _cold_collisions(column: np.ndarray, batch: np.record, dt: float) -> None:
    prefer_wide_vectors()
    for k in range(WARM_LAYERS + 1, LAYERS + 1):
        layer, air = column[k], air_of(column[k])
        for m in range(LANES):
            q = collide_cold(water_of(layer, m), spectra_of(layer, m), settings_of(batch, m), air, dt)
            set_water(layer, m, q)
    interleave_loops_above()


@stage
def _cold_exchanges(column: np.ndarray, batch: np.record, dt: float) -> None:
    prefer_wide_vectors()
    for k in range(WARM_LAYERS + 1, LAYERS + 1):
        layer, air = column[k], air_of(column[k])
        for m in range(LANES):
            q = exchange_cold(water_of(layer, m), spectra_of(layer, m), settings_of(batch, m), air, dt)
            set_water(layer, m, without_traces(q))
    interleave_loops_above()


@daf.kernel
def _integrate(column: np.ndarray, batch: np.record, forcing: Forcing) -> None:
    for step, dt in enumerate(forcing.seconds):
        updraft = forcing.updraft[step]
        _turbulence.find_eddy_change(column, updraft, dt)
        _transport.find_sinking(column, batch, dt)
        _transport.advect(column, updraft, dt)
        _transport.sink(column, batch, dt)
        _prepare_microphysics(column, batch, forcing.moistening[step], dt)
        _warm_microphysics(column, batch, dt)
        _cold_collisions(column, batch, dt)
        _cold_exchanges(column, batch, dt)


def integrate(state: daf.Arrays, settings: daf.Arrays, forcing: Forcing) -> dict[str, np.ndarray]:
    """Take the steps of `forcing`, a batch of members at a time. `settings` have the member axis last."""
    precision = forcing.seconds.dtype.name
    members = len(state["accumulated"])
    filled = _layout.whole_batches(members)
    column, batch = _layout.new_column(precision), _layout.new_batch(precision)
    slots = {name: column[entry][1:-1].T for name, entry in _PROFILES.items()}
    slots |= {name: batch[name][0] for name in ("rain_rate", "accumulated")}
    result = {name: np.maximum(state[name][filled], 0, dtype=precision) for name in slots}
    for first in range(0, members, LANES):
        lanes = slice(first, first + LANES)
        for name, values in settings.items():
            batch[name] = values[..., filled[lanes]]
        for name, slot in slots.items():
            slot[:] = result[name][lanes]
        _integrate(column, batch[0], forcing)
        for name, slot in slots.items():
            result[name][lanes] = slot
    return {name: values[:members] for name, values in result.items()}
