"""The convection scheme alone, on a sounding."""

import functools
import itertools
from pathlib import Path
from typing import Literal

import attrs
import numpy as np
from attrs.validators import ge, gt

import daframework as daf
from daf_atmosphere.clock import is_multiple, steps
from daf_atmosphere.soundings.load import load_sounding
from daf_atmosphere.thermodynamics import dry_air_density
from daf_trigger._kain_fritsch.scheme import MAPS, PARAMETERS, PROFILES, Air, Convection, convect
from daf_trigger._levels import stretched_faces

_CHANGED = dict(zip(("temperature", "qv", "qc", "qi"), PROFILES, strict=True))
_AIR = {
    "temperature": ("K", "temperature"),
    "qv": ("kg/kg", "mixing ratio of vapour"),
    "qc": ("kg/kg", "mixing ratio of detrained cloud water"),
    "qi": ("kg/kg", "mixing ratio of detrained cloud ice"),
    "pressure": ("Pa", "pressure, which stays as it is"),
    "mass": ("kg/m2", "of the dry air in each layer, which stays as it is"),
}


@attrs.frozen(kw_only=True, slots=False)
class ConvectiveColumn(daf.Model):
    """One column in which nothing acts but Kain-Fritsch convection: to see what it makes of a sounding."""

    sounding: Literal["del-city", "weisman-klemp"] | Path = "weisman-klemp"
    """Built in, or an ARPS, input_sounding, Wyoming or SPC file. Above its top the air is isothermal."""
    ascent: float = 0.2
    """The resolved upward wind that the trigger sees, in m/s. It moves no air."""
    trigger: Literal["probit", "original"] = "probit"
    """Song et al.'s random trigger with its five parameters, or Kain and Fritsch's."""
    convection_interval: daf.Duration = attrs.field(default=300.0, validator=gt(0))
    """The trigger is tried at each multiple of this time, unless a cloud is at work."""
    spacing: float = attrs.field(default=10e3, validator=gt(0))
    """The width of the grid cell that the column stands for, in m."""
    layers: int = attrs.field(default=24, validator=ge(12))
    """Up to 18 km, and closer together near the ground."""

    time_units = "s"

    def __attrs_post_init__(self) -> None:
        self._start  # noqa: B018 (a bad sounding is refused before anything runs)

    @property
    def parameters(self) -> dict[str, daf.Parameter]:
        return PARAMETERS if self.trigger == "probit" else {}

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        profile = {"dims": {"z": self._heights}, "dim_units": {"z": "m"}, "positions": {"height": "z"}}
        numbers = {"precipitation": ("kg/m2", "accumulated at the ground"), **MAPS}
        return {
            name: daf.Field(
                units=units,
                description=description,
                updated=name in _CHANGED,
                **({} if name in numbers else profile),  # type: ignore[arg-type]
            )
            for name, (units, description) in (_AIR | PROFILES | numbers).items()
        }

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        return {name: self._start.get(name, np.zeros(field.shape)) for name, field in self.fields.items()}

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        new = {name: np.array(values, float) for name, values in state.items()}
        for begin, end in itertools.pairwise(steps(start, stop, self.convection_interval)):
            if is_multiple(begin, self.convection_interval):
                for member in np.flatnonzero(new["convection_time_left"] < 1).tolist():
                    own = {name: float(parameters[name][member]) for name in self.parameters}
                    self._try_trigger(new, member, own, rng)
            seconds = np.minimum(new["convection_time_left"], end - begin)
            for name, tendency in _CHANGED.items():
                new[name] += seconds[:, None] * new[tendency]
            new["precipitation"] += seconds * new["convective_rain_rate"]
            new["convection_time_left"] -= seconds
        return new

    def _try_trigger(
        self, state: daf.Arrays, member: int, parameters: dict[str, float], rng: np.random.Generator
    ) -> None:
        def gridded(values: np.ndarray) -> np.ndarray:
            return np.array(values, np.float32)[..., None, None]

        own, faces = {name: values[member] for name, values in state.items()}, stretched_faces(self.layers)
        density, ascent = own["mass"] / np.diff(faces), np.full(self.layers, self.ascent)
        profiles = own["temperature"], own["pressure"], density, own["qv"], ascent, self._start["speed"]
        air = Air(*map(gridded, profiles))
        convection = Convection(*(gridded(own[name]) for name in Convection._fields))
        convect(air, convection, faces, self.spacing, self.convection_interval, parameters, rng)
        for name, values in convection._asdict().items():
            state[name][member] = values[..., 0, 0]

    @property
    def _heights(self) -> np.ndarray:
        faces = stretched_faces(self.layers)
        return (faces[:-1] + faces[1:]) / 2

    @functools.cached_property
    def _start(self) -> dict[str, np.ndarray]:
        air = load_sounding(self.sounding).at(self._heights, extend=True)
        density = dry_air_density(air.pressure, air.temperature, air.vapour)
        return {
            "temperature": air.temperature,
            "qv": air.vapour,
            "pressure": air.pressure,
            "mass": density * np.diff(stretched_faces(self.layers)),
            "speed": np.hypot(air.u, air.v),
        }
