"""The column as a model."""

from typing import Any, Literal

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere.microphysics import goddard
from daf_column import _environment, _stepping

_CENTIMETRE = 0.01  # m

_PROFILES = {
    "qv": ("kg/kg", "water vapour"),
    "qc": ("kg/kg", "cloud water"),
    "qr": ("kg/kg", "rain"),
    "qi": ("kg/kg", "cloud ice"),
    "qs": ("kg/kg", "snow"),
    "qg": ("kg/kg", "graupel"),
    "eddy_viscosity": ("m2/s", "eddy viscosity"),
}


def _positive(default: float, units: str, description: str) -> daf.Parameter:
    return daf.Parameter(default, lower=0, units=units, description=description)


@attrs.frozen(kw_only=True)
class CloudColumn(daf.Model):
    """A column of cloud under a passing squall line (Posselt and Bishop 2012).

    Time is in seconds from the start of the storm, whose forcing lasts three hours. The parameters default
    to the paper's truth.
    """

    time_units = "s"
    block = 64
    parameters = {
        "snow_speed": _positive(2.0, "m/s", "fall speed of snow of 1 cm diameter"),
        "snow_exponent": _positive(0.3, "1", "power of the diameter in the fall speed of snow"),
        "graupel_speed": _positive(4.0, "m/s", "fall speed of graupel of 1 cm diameter"),
        "graupel_exponent": _positive(0.4, "1", "power of the diameter in the fall speed of graupel"),
        "rain_intercept": _positive(5e7, "m-4", "intercept of the size distribution of rain"),
        "snow_intercept": _positive(5e7, "m-4", "intercept of the size distribution of snow at 0 °C"),
        "graupel_intercept": _positive(5e7, "m-4", "intercept of the size distribution of graupel"),
        "snow_density": _positive(200.0, "kg/m3", "density of snow"),
        "graupel_density": _positive(400.0, "kg/m3", "density of graupel"),
        "cloud_threshold": _positive(1e-3, "kg/kg", "cloud water above which it turns to rain by itself"),
    }

    precision: Literal["float32", "float64"] = "float32"
    """The precision of the state and of the arithmetic. float64 takes over twice as long."""

    @property
    def fields(self) -> dict[str, daf.Field]:
        layers: dict[str, Any] = {"dims": {"z": _environment.HEIGHTS}, "dim_units": {"z": "m"}}
        common: dict[str, Any] = {"lower": 0, "dtype": self.precision}
        return {
            **{
                name: daf.Field(units=units, description=description, **layers, **common)
                for name, (units, description) in _PROFILES.items()
            },
            "rain_rate": daf.Field(
                units="kg/m2/s", description="rain at the ground in the last step", **common
            ),
            "accumulated": daf.Field(
                units="kg/m2", description="all water that has reached the ground", updated=False, **common
            ),
        }

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        if not 0 <= time < _environment.DURATION:
            raise daf.InputError(
                f"the cloud column cannot start at time {time:g}: its times are seconds from the start of a "
                f"storm that lasts {_environment.DURATION:g}. Set start = 0 under [cycling]"
            )
        cloudless = {
            name: np.zeros((members, *field.shape), field.dtype) for name, field in self.fields.items()
        }
        cloudless["qv"][:] = _environment.CENTRES.vapour
        return cloudless

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        settings = {
            "rain_intercept": np.maximum(parameters["rain_intercept"], goddard.SMALLEST_INTERCEPT),
            "cloud_threshold": parameters["cloud_threshold"],
            "snow": _particles(parameters, "snow"),
            "graupel": _particles(parameters, "graupel"),
        }
        result = _stepping.integrate(state, settings, _environment.forcing(start, stop, self.precision))
        # The kernels' minima and maxima can swallow a NaN, which must fail its member.
        given = [*(parameters[name] for name in self.parameters), *state.values()]
        for values in given:
            result["accumulated"][~np.isfinite(values).reshape(len(values), -1).all(axis=1)] = np.nan
        return result


def _particles(parameters: daf.Arrays, species: str) -> np.ndarray:
    exponent = parameters[f"{species}_exponent"]
    coefficient = parameters[f"{species}_speed"] / _CENTIMETRE**exponent
    return goddard.particles(
        parameters[f"{species}_intercept"], parameters[f"{species}_density"], coefficient, exponent
    )
