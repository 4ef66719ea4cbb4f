"""The mesoscale model."""

import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, gt, le, optional

import daframework as daf
from daf_atmosphere.clock import is_multiple
from daf_atmosphere.dynamics.core import Settings, Unstable
from daf_atmosphere.dynamics.fields import GROUND, on_grid, resolved_fields
from daf_atmosphere.dynamics.grid import Grid
from daf_trigger._analysed import AnalysedCase
from daf_trigger._earth import Site
from daf_trigger._front import ALTITUDE, Front, FrontalCase
from daf_trigger._kain_fritsch.scheme import MAPS, PARAMETERS, PROFILES
from daf_trigger._levels import stretched_faces
from daf_trigger._simulation import Domain, Simulation

_STEP_PER_SPACING = 6e-3  # s/m
_DAMPING_HEIGHT = 13.5e3  # m
_EDDY_SPEED = 1.5  # m/s: horizontal diffusion is this × the spacing, which tames storms one cell wide
_UNDATED = 365 * 86400.0  # s: times nearer to zero than this are plain numbers, not dates

_CARRIED = {"mean_w": ("m/s", "running mean of the upward wind"), **PROFILES}
_AT_THE_GROUND = {
    "precipitation": ("mm", "accumulated at the ground, resolved and convective"),
    "convective_precipitation": ("mm", "the part of it that the convection scheme gave"),
    **MAPS,
}


@attrs.frozen(kw_only=True, slots=False)
class LimitedArea(daf.Model):
    """A nonhydrostatic mesoscale model with Kain-Fritsch convection and a random trigger (Song et al. 2007).

    Positions are metres from the south-west corner of the domain. Where times are plain numbers, 0 stands for
    the first analysis's time, or with the front for 19 UTC on 15 May 2002.
    """

    trigger: Literal["probit", "original"] = "probit"
    """Song et al.'s random trigger with its five parameters, or Kain and Fritsch's, which has none."""
    analysis: Path | tuple[Path, ...] | None = None
    """Pressure-level netCDF files, at one time or several, for the start and the sides."""
    front: Front | None = None
    """The idealised case that serves without `analysis`."""
    latitude: float = attrs.field(default=38.6, validator=[ge(-85), le(85)])
    """Of the domain's centre, in degrees north. The default is in western Kansas."""
    longitude: float = attrs.field(default=-100.8, validator=[ge(-360), le(360)])
    """Of the domain's centre, in degrees east."""
    altitude: float | None = attrs.field(default=None, validator=optional([ge(-500), le(5000)]))
    """Of the flat ground above sea level, in m. By default 800 under the front and 0 under an analysis."""
    cells: tuple[int, int, int] = attrs.field(default=(40, 40, 24), validator=deep_iterable(ge(12)))
    """Along x, y and z. The levels reach 18 km, and are closer together near the ground."""
    spacing: float = attrs.field(default=10e3, validator=gt(0))
    """Of the cells along x and y, in m."""
    relaxation_width: int = attrs.field(default=4, validator=ge(1))
    """The cells along each side that are relaxed towards the front or the analysis."""
    step: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The longest time step, shortened to divide `convection_interval`. By default 6 s for each km."""
    convection_interval: daf.Duration = attrs.field(default=300.0, validator=gt(0))
    """How often the trigger is tried in a column without a deep cloud. Its probability is for one try."""
    sensible_heat: float = attrs.field(default=200.0, validator=ge(0))
    """The ground's flux of heat with the sun overhead, in W/m². It follows the cosine of the zenith angle."""
    latent_heat: float = attrs.field(default=300.0, validator=ge(0))
    """The same for evaporation."""
    accumulation: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """How often the accumulated precipitation starts again from zero. By default, never."""

    time_units = "s"
    block = 1

    def __attrs_post_init__(self) -> None:
        if self.analysis is not None and self.front is not None:
            raise ValueError("has both analysis and front; give one")
        if self.analysis == ():
            raise ValueError("analysis names no file")
        if 2 * self.relaxation_width >= min(self.cells[:2]):
            raise ValueError(f"relaxation_width ({self.relaxation_width}) leaves no cells inside the domain")
        step = self._domain.settings.time_step
        if self.accumulation and not is_multiple(self.accumulation, step):
            raise ValueError(
                f"accumulation ({self.accumulation:g} s) must be a multiple of the step ({step:g} s)"
            )

    @property
    def parameters(self) -> dict[str, daf.Parameter]:
        return PARAMETERS if self.trigger == "probit" else {}

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        grid = self._domain.grid
        fields = resolved_fields(grid)
        for name, (units, description) in (_CARRIED | _AT_THE_GROUND).items():
            fields[name] = on_grid(
                grid,
                GROUND if name in _AT_THE_GROUND else grid.dims(name),
                units=units,
                description=description,
                lower=0 if name.endswith("precipitation") else -np.inf,
                updated=False,
            )
        return fields | {"elapsed": daf.Field(units="s", description="since the start", updated=False)}

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        return dict(_first_state(self, self._date(time)))

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        result = {name: np.full(np.shape(state[name]), np.nan, f.dtype) for name, f in self.fields.items()}
        for member, elapsed in enumerate(state["elapsed"]):
            simulation = Simulation(self._domain, self._date(round(start - float(elapsed), 3)))
            own = {name: float(parameters[name][member]) for name in self.parameters}
            try:
                moved = simulation.advance(
                    {name: state[name][member] for name in result}, own, stop - start, rng
                )
            except Unstable:
                continue  # its NaN fails this member alone
            for name, values in result.items():
                values[member] = moved[name]
        return result

    @classmethod
    def figures(cls, run: Any) -> Iterable[tuple[str, Any]]:
        from daf_trigger._figures import figures

        return figures(run)

    def _date(self, time: float) -> float:
        return time + self._domain.case.date if abs(time) < _UNDATED else time

    @functools.cached_property
    def _domain(self) -> Domain:
        (nx, ny, nz), site = self.cells, Site(self.latitude, self.longitude)
        grid = Grid(nx, ny, self.spacing, self.spacing, stretched_faces(nz))
        case: FrontalCase | AnalysedCase
        if self.analysis is None:
            case = FrontalCase(
                self.front or Front(), grid, ALTITUDE if self.altitude is None else self.altitude
            )
        else:
            paths = self.analysis if isinstance(self.analysis, tuple) else (self.analysis,)
            case = AnalysedCase(paths, grid, site, self.altitude or 0.0)
        longest = self.step or _STEP_PER_SPACING * self.spacing
        settings = Settings(
            time_step=self.convection_interval / math.ceil(self.convection_interval / longest - 1e-9),
            sides=("relaxed", "relaxed"),
            relaxation_width=self.relaxation_width,
            damping_height=_DAMPING_HEIGHT,
            coriolis=site.coriolis,
            mixing="constant",
            viscosity=_EDDY_SPEED * self.spacing,
            vertical_viscosity=0.0,
        )
        return Domain(
            grid=grid,
            site=site,
            case=case,
            settings=settings,
            sensible_heat=self.sensible_heat,
            latent_heat=self.latent_heat,
            convection_interval=self.convection_interval,
            accumulation=self.accumulation,
        )


@functools.lru_cache(maxsize=2)
def _first_state(model: LimitedArea, origin: float) -> dict[str, np.ndarray]:
    """Every block of members gets the same read-only arrays, so that a thousand take the memory of one."""
    model._domain.case.check(origin)
    given, state = model._domain.case.fields(origin, 0.0), {}
    for name, field in model.fields.items():
        state[name] = np.array(given.get(name, np.zeros(field.shape)), field.dtype)
        state[name].flags.writeable = False
    return state
