"""What a satellite retrieves of the column."""

from collections.abc import Mapping

import attrs
import numpy as np

import daframework as daf
from daf_column._environment import AIR_MASS, HEIGHTS
from daf_column._layout import whole_batches
from daf_column._radiation import air
from daf_column._radiation.clouds import clouds
from daf_column._radiation.longwave import outgoing_longwave
from daf_column._radiation.shortwave import outgoing_shortwave

_UNITS = {
    "precipitation": "mm/h",
    "liquid_water_path": "kg/m2",
    "ice_water_path": "kg/m2",
    "outgoing_longwave": "W/m2",
    "outgoing_shortwave": "W/m2",
}
_FLUXES = {"outgoing_longwave": outgoing_longwave, "outgoing_shortwave": outgoing_shortwave}
_CONDENSATES = ("qc", "qr", "qi", "qs", "qg")
_SIZES = ("rain_intercept", "snow_intercept", "graupel_intercept", "snow_density", "graupel_density")


@attrs.frozen
class ColumnRetrievals(daf.ObservationOperator):
    """Precipitation, water paths, and fluxes at the top of the atmosphere, of the cloud column."""

    def variables(self, model: daf.Model) -> Mapping[str, str]:
        lacking = [name for name in ("qv", *_CONDENSATES, "rain_rate") if name not in model.fields]
        lacking += [name for name in _SIZES if name not in model.parameters]
        if lacking:
            raise daf.InputError(f'needs the model "cloud-column": this one has no {", ".join(lacking)}')
        if model.fields["qv"].shape != HEIGHTS.shape:
            raise daf.InputError(f'needs the {len(HEIGHTS)} layers of the model "cloud-column"')
        return _UNITS

    def network(self, model: daf.Model) -> daf.Observations:
        return daf.Observations(variable=np.arange(len(_UNITS)), variables=tuple(_UNITS))

    def prepare(self, model: daf.Model, observations: daf.Observations) -> list[str]:
        return [observations.variables[code] for code in observations.variable]

    def observe(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: list[str], rng: np.random.Generator
    ) -> daf.Array:
        members = len(state["qv"])
        filled = whole_batches(members)
        water = {name: np.ascontiguousarray(state[name][filled].T, float) for name in _CONDENSATES}
        found = {
            "precipitation": 3600.0 * state["rain_rate"][filled],
            "liquid_water_path": _path(water["qc"] + water["qr"]),
            "ice_water_path": _path(water["qi"] + water["qs"] + water["qg"]),
        }
        if fluxes := _FLUXES.keys() & plan:
            vapour = np.ascontiguousarray(state["qv"][filled].T, float)
            vapour = air.extended(np.maximum(vapour, air.DRIEST), air.DRIEST)
            optics = clouds(water, {name: parameters[name][filled] for name in _SIZES})
            found |= {name: _FLUXES[name](vapour, optics) for name in fluxes}
        return np.column_stack([found[name] for name in plan])[:members].astype(float)


def _path(mixing_ratio: np.ndarray) -> np.ndarray:
    return (mixing_ratio * AIR_MASS[:, None]).sum(axis=0)
