"""The storm-scale model."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, gt, optional

import daframework as daf
from daf_atmosphere.constants import WATER_DENSITY
from daf_atmosphere.dynamics.base_state import BaseState
from daf_atmosphere.dynamics.core import FIELDS, Core, Settings, Unstable
from daf_atmosphere.dynamics.fields import GROUND, on_grid, resolved_fields
from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.microphysics.lin import Condensation, Lin
from daf_atmosphere.soundings.load import load_sounding

Side = Literal["open", "periodic", "rigid"]

_STEP_PER_SPACING = 6e-3  # s/m: the paper's grid of 2 km takes 12 s
_DAMPED_FRACTION = 0.25  # of the depth


def _parameter(name: str, units: str, upper: float = np.inf) -> daf.Parameter:
    default = attrs.fields_dict(Lin)[name].default
    return daf.Parameter(default, units=units, lower=0, upper=upper, transform="decibel")


@attrs.frozen(kw_only=True, slots=False)
class Supercell(daf.Model):
    """A compressible nonhydrostatic cloud model with Lin's ice microphysics (Tong and Xue 2008).

    It starts horizontally uniform, from a sounding: the prior `warm-bubble` on `theta` sets off a storm. The
    defaults are the paper's. Positions are metres from the south-west corner of the domain.
    """

    sounding: Literal["del-city", "weisman-klemp"] | Path = "del-city"
    """Built in (del-city is 20 May 1977), or an ARPS, input_sounding, Wyoming or SPC file."""
    motion: tuple[float, float] = (0.0, 0.0)
    """The grid's velocity over the ground in m/s, which is taken from the sounding's winds."""
    cells: tuple[int, int, int] = attrs.field(default=(32, 32, 32), validator=deep_iterable(ge(1)))
    """Along x, y and z. With one along y the model is two-dimensional."""
    extent: tuple[float, float, float] = attrs.field(
        default=(64e3, 64e3, 16e3), validator=deep_iterable(gt(0))
    )
    """Of the domain along x, y and z, in m."""
    sides: Side | tuple[Side, Side] = "open"
    """For all four sides, or for those across x and those across y."""
    step: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The longest time step; strong winds shorten it. By default 6 s for each km of horizontal spacing."""
    damping_depth: float | None = attrs.field(default=None, validator=optional(ge(0)))
    """Of the layer under the lid that absorbs gravity waves, in m. By default a quarter of the domain."""
    viscosity: float | None = attrs.field(default=None, validator=optional(ge(0)))
    """A constant mixing coefficient in m²/s, in place of the closure on turbulent kinetic energy."""
    coriolis: float = 0.0
    """The Coriolis parameter in 1/s. It acts on departures from the sounding's winds."""
    microphysics: Literal["lin", "condensation", "none"] = "lin"
    """Five classes with ice; liquid cloud that never rains; or no change of phase."""

    time_units = "s"
    block = 2
    parameters = {
        "rain_intercept": _parameter("rain_intercept", "m-4"),
        "snow_intercept": _parameter("snow_intercept", "m-4"),
        "hail_intercept": _parameter("hail_intercept", "m-4"),
        "snow_density": _parameter("snow_density", "kg/m3", WATER_DENSITY),
        "hail_density": _parameter("hail_density", "kg/m3", WATER_DENSITY),
    }

    def __attrs_post_init__(self) -> None:
        if self.cells[0] < 4 or self.cells[2] < 4 or self.cells[1] in (2, 3):
            raise ValueError(
                f"cells needs at least 4 along each axis, or 1 along y, but is {list(self.cells)}"
            )
        if self.damping_depth is not None and self.damping_depth >= self.extent[2]:
            raise ValueError(f"damping_depth ({self.damping_depth:g}) must be less than the domain's depth")
        self._base  # noqa: B018 (a bad sounding is refused before anything runs)

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        carried = functools.partial(on_grid, self._grid, lower=0, updated=False)
        return resolved_fields(self._grid) | {
            "tke": carried(self._grid.dims("tke"), units="m2/s2", description="subgrid kinetic energy"),
            "precipitation": carried(GROUND, units="kg/m2", description="accumulated at the ground"),
        }

    @property
    def geometry(self) -> daf.Plane:
        x, y = (
            size if side == "periodic" else None for size, side in zip(self.extent, self._sides, strict=False)
        )
        return daf.Plane(period_x=x, period_y=y)

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        base = self._base
        profiles = {
            "u": base.u,
            "v": base.v,
            "theta": base.theta,
            "pressure": base.pressure,
            "qv": base.vapour,
        }
        state = {name: np.zeros(field.shape, np.float32) for name, field in self.fields.items()}
        for name, profile in profiles.items():
            state[name][...] = profile[:, None, None]
        return state

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        core = Core(self._grid, self._base, self._settings)
        result = {name: np.full(np.shape(state[name]), np.nan, np.float32) for name in self.fields}
        for member in range(len(state["theta"])):
            values = {name: float(parameters[name][member]) for name in self.parameters}
            if not all(0 < value < np.inf for value in values.values()):
                continue
            core.load({name: state[name][member] for name in FIELDS})
            try:
                core.advance(stop - start, self._scheme(values))
            except Unstable:
                continue  # its NaN fails this member alone
            for name, field in core.fields().items():
                result[name][member] = field
            result["precipitation"][member] = state["precipitation"][member] + core.precipitation
        return result

    @classmethod
    def figures(cls, run: Any) -> Iterable[tuple[str, Any]]:
        from daf_supercell._figures import figures

        return figures(run)

    def _scheme(self, parameters: dict[str, float]) -> Lin | Condensation | None:
        if self.microphysics == "lin":
            return Lin(**parameters)
        return Condensation() if self.microphysics == "condensation" else None

    @property
    def _sides(self) -> tuple[Side, Side]:
        x, y = (self.sides, self.sides) if isinstance(self.sides, str) else self.sides
        return x, "periodic" if self.cells[1] == 1 else y

    @functools.cached_property
    def _grid(self) -> Grid:
        (nx, ny, nz), (width, breadth, depth) = self.cells, self.extent
        return Grid(nx, ny, width / nx, breadth / ny, np.linspace(0, depth, nz + 1))

    @functools.cached_property
    def _base(self) -> BaseState:
        sounding = load_sounding(self.sounding).relative_to(*self.motion)
        air = sounding.at(self._grid.z)
        return BaseState.hydrostatic(
            self._grid, sounding.surface_pressure, air.theta, air.vapour, air.u, air.v
        )

    @property
    def _settings(self) -> Settings:
        grid, depth = self._grid, self.extent[2]
        spacing = min(grid.dx, grid.dy) if grid.ny > 1 else grid.dx
        damped = _DAMPED_FRACTION * depth if self.damping_depth is None else self.damping_depth
        return Settings(
            time_step=self.step or _STEP_PER_SPACING * spacing,
            sides=self._sides,
            damping_height=depth - damped if damped else None,
            coriolis=self.coriolis,
            mixing="tke" if self.viscosity is None else "constant" if self.viscosity else "none",
            viscosity=self.viscosity or 0.0,
        )
