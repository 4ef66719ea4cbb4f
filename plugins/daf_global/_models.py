"""The global atmosphere as models: with its physics, and dry."""

import abc
import functools
import math
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import ge, gt, in_, le, optional

import daframework as daf
from daf_atmosphere.analysis_file import read_analysis

from . import _idealised, _starts
from ._atmosphere import RESTART, Atmosphere, Convection, MoistAtmosphere
from ._column import LAYERS
from ._constants import DAY, HOUR
from ._core import Fields
from ._earth import idealised_earth
from ._levels import Levels
from ._sphere import Sphere
from ._surface import Seasons
from ._surface_file import read_surface

SPIN_UP = 90 * DAY  # from rest; the top layer is the slowest to settle
SEPARATION = 25 * DAY  # after which members with the noise below have weather of their own
NOISE = 2.0  # K at each grid point
STEP, STEP_TRUNCATION = 2400.0, 31  # s, and the finest truncation at which that is stable

PROFILES = {
    "u": ("m/s", "eastward wind"),
    "v": ("m/s", "northward wind"),
    "temperature": ("K", "air temperature"),
    "humidity": ("kg/kg", "specific humidity"),
}
DIAGNOSTICS = {
    "precipitation": ("kg/m2/s", "convective and large-scale rain"),
    "convective_precipitation": ("kg/m2/s", "convective rain"),
    "outgoing_longwave": ("W/m2", "thermal radiation at the top"),
}

_TRUNCATION = [ge(5), le(170)]


class SpectralModel(daf.Model):
    """What the two models share."""

    __slots__ = ()
    geometry = daf.Sphere(vertical="pressure")
    time_units = "s"
    block = 1  # a member already fills the vector units, and small blocks share out evenly

    @property
    @abc.abstractmethod
    def _atmosphere(self) -> Atmosphere: ...

    @property
    def fields(self) -> dict[str, daf.Field]:
        return _fields(self._atmosphere)

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        atmosphere = self._atmosphere
        members = [{name: values[i] for name, values in state.items()} for i in range(len(state["u"]))]
        return _stacked(
            atmosphere.advance(member, self._convection(parameters, i), start, stop)
            for i, member in enumerate(members)
        )

    def _convection(self, parameters: daf.Arrays, member: int) -> Convection:
        return 0.0, 0.0, 0.0

    @classmethod
    def figures(cls, run: Any) -> Iterator[tuple[str, Any]]:
        from ._figures import figures

        return figures(run)


@attrs.frozen(kw_only=True)
class GlobalAtmosphere(SpectralModel):
    """A spectral atmosphere of SPEEDY's class: seven levels, mountains, seasons, rain and radiation."""

    truncation: int = attrs.field(default=30, validator=_TRUNCATION)
    """The highest degree of the harmonics. Up to 10, 21 and 31 the grid has 32, 64 and 96 longitudes."""
    surface: Path | None = None
    """A global netCDF climatology with SPEEDY's variable names. By default, an idealised Earth."""
    analysis: Path | None = None
    """A global netCDF analysis on pressure levels to start from. By default the air starts at rest."""
    spinup: daf.Duration | None = attrs.field(default=None, validator=optional(ge(0)))
    """How long before the experiment that start is: by default 90 days for rest, and none for an analysis.

    Members run the last 25 days of it apart, so that each has weather of its own.
    """
    step: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The longest time step: by default 40 minutes, and less beyond truncation 31."""

    parameters = {
        "convection_rate": daf.Parameter(
            0.16, lower=0, units="1/h", description="inverse of the convective adjustment time (TRCNV)"
        ),
        "humidity_threshold": daf.Parameter(
            0.9, lower=0, upper=1, description="relative humidity at which convection starts (RHBL)"
        ),
        "entrainment": daf.Parameter(
            0.5, lower=0, description="air that an updraft entrains, over its flux at cloud base (ENTMAX)"
        ),
    }

    @property
    def _atmosphere(self) -> Atmosphere:
        with _BUILDING:
            return _moist_atmosphere(self.truncation, self.step, self.surface, _version(self.surface))

    def _convection(self, parameters: daf.Arrays, member: int) -> Convection:
        rate, threshold, entrainment = (float(parameters[name][member]) for name in self.parameters)
        return rate / HOUR, threshold, entrainment

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        """The spin-up uses the default parameters, so that experiments which differ in them start alike."""
        atmosphere = self._atmosphere
        length = (0.0 if self.analysis else SPIN_UP) if self.spinup is None else self.spinup
        usual = self._convection({name: np.array([p.default]) for name, p in self.parameters.items()}, 0)
        parting = time - min(length, SEPARATION)
        with _BUILDING:
            source = (self.analysis, _version(self.analysis))
            common = _common_start(atmosphere, source, usual, time - length, parting)
        if length == 0:
            return common
        return _stacked(
            atmosphere.advance(_stirred(common, rng), usual, parting, time) for _ in range(members)
        )


@attrs.frozen(kw_only=True)
class DryAtmosphere(SpectralModel):
    """The dynamical core of `global-atmosphere` alone, in one of its standard tests."""

    case: Literal["held-suarez", "steady-jet", "baroclinic-wave"] = attrs.field(
        default="held-suarez", validator=in_(("held-suarez", "steady-jet", "baroclinic-wave"))
    )
    """Held and Suarez's forcing from rest; or Jablonowski and Williamson's jet, or their wave on it."""
    truncation: int = attrs.field(default=30, validator=_TRUNCATION)
    """The highest degree of the spherical harmonics."""
    layers: int = attrs.field(default=LAYERS, validator=[ge(3), le(100)])
    """How many. Seven are those of `global-atmosphere`; any other number are of equal mass."""
    step: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The longest time step: by default 40 minutes, and less beyond truncation 31."""

    @property
    def _atmosphere(self) -> Atmosphere:
        with _BUILDING:
            return _dry_atmosphere(self.truncation, self.step, self.layers, self.case == "held-suarez")

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        atmosphere = self._atmosphere
        sphere, levels = atmosphere.sphere, atmosphere.levels
        if self.case != "held-suarez":
            return atmosphere.resolved(
                _idealised.baroclinic_jet(sphere, levels, self.case == "baroclinic-wave")
            )
        rest = _starts.rest(sphere, levels, atmosphere.orography, moist=False)
        return _stacked(atmosphere.resolved(_stirred(rest, rng)) for _ in range(members))


_BUILDING = threading.Lock()  # or each thread would build, and spin up, its own


def _version(path: Path | None) -> Any:
    """A key that changes when the file does."""
    if path is None:
        return None
    try:
        status = Path(path).stat()
    except OSError as error:
        raise daf.InputError(f"{path} cannot be read: {error.strerror}") from None
    return status.st_mtime_ns, status.st_size


def _step(truncation: int, step: float | None) -> float:
    return step or RESTART / math.ceil(RESTART / STEP * max(1, truncation / STEP_TRUNCATION))


@functools.lru_cache(4)
def _moist_atmosphere(truncation: int, step: float | None, path: Path | None, version: Any) -> Atmosphere:
    sphere, levels = Sphere(truncation), Levels(LAYERS)
    surface = read_surface(path, sphere) if path else idealised_earth(sphere)
    return MoistAtmosphere(sphere, levels, _step(truncation, step), Seasons(sphere, levels, surface))


@functools.lru_cache(4)
def _dry_atmosphere(truncation: int, step: float | None, layers: int, forced: bool) -> Atmosphere:
    sphere = Sphere(truncation)
    orography = np.zeros(sphere.shape) if forced else _idealised.jet_orography(sphere)
    return Atmosphere(sphere, Levels(layers), _step(truncation, step), orography, forced)


@functools.lru_cache(4)
def _common_start(
    atmosphere: Atmosphere, source: tuple[Path | None, Any], convection: Convection, start: float, stop: float
) -> Fields:
    grid = (atmosphere.sphere, atmosphere.levels, atmosphere.orography)
    path = source[0]
    first = (
        _starts.from_analysis(*grid, read_analysis(path, start)) if path else _starts.rest(*grid, moist=True)
    )
    fields = atmosphere.resolved(first) | {name: np.zeros(grid[0].shape, np.float32) for name in DIAGNOSTICS}
    return atmosphere.advance(fields, convection, start, stop) if stop > start else fields


@functools.lru_cache(4)
def _fields(atmosphere: Atmosphere) -> dict[str, daf.Field]:
    sphere, sigma = atmosphere.sphere, atmosphere.levels.sigma
    flat = {"latitude": sphere.latitude, "longitude": sphere.longitude}
    degrees = {"latitude": "degrees_north", "longitude": "degrees_east"}
    field = functools.partial(daf.Field, dim_units=degrees, dtype=np.float32)
    # Weather moves a level by a few percent in pressure, far less than any radius of localization.
    pressure = sigma[:, None, None] * _starts.standard_pressure(atmosphere.orography)
    fields = {
        name: field(
            dims={"sigma": sigma, **flat}, positions={"pressure": pressure}, units=units, description=text
        )
        for name, (units, text) in PROFILES.items()
    }
    fields["surface_pressure"] = field(
        dims=flat, positions={"pressure": pressure[-1]}, units="Pa", description="at the ground"
    )
    if isinstance(atmosphere, MoistAtmosphere):
        for name, (units, text) in DIAGNOSTICS.items():
            description = f"{text}, mean since the last analysis or multiple of six hours"
            fields[name] = field(dims=flat, units=units, description=description, updated=False)
    return fields


def _stirred(fields: Fields, rng: np.random.Generator) -> Fields:
    return fields | {"temperature": rng.normal(fields["temperature"], NOISE)}


def _stacked(members: Iterable[Fields]) -> Fields:
    first, *others = members
    return {name: np.stack([first[name], *(other[name] for other in others)]) for name in first}
