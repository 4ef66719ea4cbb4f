"""A two-layer energy-balance model, written as a plugin from outside the project would be. Times are years.

    surface_capacity dT/dt = F − (F₂ / sensitivity) T − exchange (T − D)
    deep_capacity    dD/dt = exchange (T − D)

T and D are the warming of the surface and of the deep ocean, F the forcing and F₂ that of doubled CO₂.
"""

import functools
import math
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

import daframework as daf

DOUBLING = 3.93  # W m⁻², the effective forcing of doubled CO₂ in the IPCC's Sixth Assessment
ZETTAJOULES = 16.1  # in 1 W m⁻² over the Earth's 5.1e14 m² for a year
OCEAN_SHARE = 0.9  # of the heat that the Earth gains
STEP = 0.25  # years; the surface takes about four to respond


@daf.kernel
def _step(surface, deep, forcing, sensitivity, exchange, surface_capacity, deep_capacity, step):
    """One member's changes over a step of Heun's scheme."""
    rise = sink = 0.0
    for reach in (0.0, 2.0):  # the second slope is taken where the first would lead
        upper, lower = surface + reach * rise, deep + reach * sink
        flux = exchange * (upper - lower)
        rise += step / 2 * (forcing - DOUBLING / sensitivity * upper - flux) / surface_capacity
        sink += step / 2 * flux / deep_capacity
    return rise, sink


@daf.kernel
def _integrate(surface, deep, heat, constants, forcings, start, stop, counted_from):
    """`forcings` has a row for each year, from which the three times are counted."""
    sensitivity, exchange, surface_capacity, deep_capacity, aerosol, volcanic = constants
    time = start
    while time < stop:
        step = min(stop, (math.floor(time / STEP) + 1) * STEP) - time
        of_aerosol, of_volcanoes, others = forcings[int(time)]
        for i in range(len(surface)):
            forcing = others + aerosol[i] * of_aerosol + volcanic[i] * of_volcanoes
            above, below = surface_capacity[i], deep_capacity[i]
            rise, sink = _step(surface[i], deep[i], forcing, sensitivity[i], exchange[i], above, below, step)
            surface[i] += rise
            deep[i] += sink
            if time >= counted_from:
                heat[i] += OCEAN_SHARE * ZETTAJOULES * (above * rise + below * sink)
        time += step


@attrs.frozen(slots=False)
class TwoLayer(daf.Model):
    forcing: Path
    """A table of each year's forcing in W m⁻², with the columns `time`, `aerosol`, `volcanic` and `total`."""
    heat_since: float = 1971.5
    """When the field `heat` starts to count the ocean's gain."""

    time_units = "year"
    fields = {"surface": daf.Field(units="K"), "deep": daf.Field(units="K"), "heat": daf.Field(units="ZJ")}
    parameters = {
        "sensitivity": daf.Parameter(3.0, units="K", lower=0, description="warming for doubled CO₂"),
        "exchange": daf.Parameter(0.7, units="W m-2 K-1", lower=0),
        "surface_capacity": daf.Parameter(8.0, units="W yr m-2 K-1", lower=0),
        "deep_capacity": daf.Parameter(100.0, units="W yr m-2 K-1", lower=0),
        "aerosol": daf.Parameter(1.0, description="factor on the aerosols' forcing"),
        "volcanic": daf.Parameter(1.0, description="factor on the volcanoes' forcing"),
    }

    @functools.cached_property
    def _forcings(self):
        table = pd.read_csv(self.forcing)
        table["others"] = table.total - table.aerosol - table.volcanic
        return math.floor(table.time[0]), np.ascontiguousarray(table[["aerosol", "volcanic", "others"]])

    def advance(self, state, parameters, start, stop, rng):
        first, forcings = self._forcings
        if start < first or stop > first + len(forcings):
            raise daf.InputError(f"{self.forcing} covers only {first} to {first + len(forcings)}")
        state = {name: np.array(state[name]) for name in self.fields}
        constants = np.array([parameters[name] for name in self.parameters])
        _integrate(*state.values(), constants, forcings, start - first, stop - first, self.heat_since - first)
        return state


@attrs.frozen
class Thermometers(daf.ObservationOperator):
    """The surface's warming since the record's own baseline, which is not the model's state of rest."""

    parameters = {"baseline": daf.Parameter(0.0, units="K")}

    def variables(self, model):
        return {"temperature": "K"}

    def observe(self, state, parameters, plan, rng):
        return np.repeat((state["surface"] - parameters["baseline"])[:, None], len(plan), axis=1)
