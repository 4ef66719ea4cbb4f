"""First states for the full model."""

import numpy as np

import daframework as daf
from daf_atmosphere.analyses import Analysis
from daf_common.gridded import extent

from ._constants import LAPSE_EXPONENT, LAPSE_RATE, REFERENCE_TEMPERATURE
from ._core import Fields
from ._levels import Levels
from ._sphere import Sphere
from ._surface import HUMIDITY_EXPONENT, humidity_near_ground

SEA_LEVEL_PRESSURE = 101300.0  # Pa
STRATOSPHERE = 216.0  # K


def standard_pressure(height: np.ndarray) -> np.ndarray:
    """In Pa, at so many metres in the reference atmosphere."""
    return SEA_LEVEL_PRESSURE * (1 - LAPSE_RATE * height / REFERENCE_TEMPERATURE) ** (1 / LAPSE_EXPONENT)


def standard_height(pressure: np.ndarray) -> np.ndarray:
    """The inverse of `standard_pressure`."""
    return REFERENCE_TEMPERATURE / LAPSE_RATE * (1 - (pressure / SEA_LEVEL_PRESSURE) ** LAPSE_EXPONENT)


def rest(sphere: Sphere, levels: Levels, orography: np.ndarray, moist: bool) -> Fields:
    """A standard atmosphere without wind, in hydrostatic balance over the mountains."""
    ground = REFERENCE_TEMPERATURE - LAPSE_RATE * orography
    pressure = standard_pressure(orography)
    sigma, calm = levels.sigma[:, None, None], np.zeros((levels.count, *sphere.shape))
    humidity = humidity_near_ground(ground, pressure) * sigma**HUMIDITY_EXPONENT * moist
    humidity[0] = 0
    temperature = np.maximum(STRATOSPHERE, ground * sigma**LAPSE_EXPONENT)
    return {
        "u": calm,
        "v": calm,
        "temperature": temperature,
        "humidity": humidity,
        "surface_pressure": pressure,
    }


def from_analysis(sphere: Sphere, levels: Levels, orography: np.ndarray, analysis: Analysis) -> Fields:
    """An analysis on the model's levels, over the model's own mountains."""
    if not analysis.is_global:
        region = extent(analysis.latitude, analysis.longitude)
        raise daf.InputError(f"{analysis.path} covers only {region}, and a global model needs the globe")
    if analysis.pressure[0] > 1.3 * levels.sigma[0] * SEA_LEVEL_PRESSURE:
        top, needed = analysis.pressure[0] / 100, levels.sigma[0] * 1000
        raise daf.InputError(
            f"{analysis.path} ends at {top:g} hPa, far below the top level at {needed:g} hPa"
        )
    columns = analysis.columns(sphere.latitude[:, None], sphere.longitude)
    pressure = analysis.pressure_at(columns, orography)
    fields = analysis.on_pressures(columns, levels.sigma[:, None, None] * pressure)
    del fields["height"]
    return {**fields, "surface_pressure": pressure}
