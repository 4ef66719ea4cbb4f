"""The model's step: mixing, three Runge-Kutta stages of dynamics, transport, relaxation, microphysics."""

import math
from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np

from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.dynamics import acoustic, advection, boundaries, turbulence, variables
from daf_atmosphere.dynamics.base_state import BaseState, level_table
from daf_atmosphere.dynamics.column import Columns, Microphysics
from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.dynamics.layout import Layout, Side
from daf_atmosphere.dynamics.single import Float32
from daf_atmosphere.dynamics.variables import Triple, Water

WINDS = ("u", "v", "w")
FIELDS = (*WINDS, "theta", "pressure", *Water._fields, "tke")

_STAGES = (1 / 3, 1 / 2, 1.0)  # fractions of the step: Wicker and Skamarock (2002)
_ADVECTIVE_COURANT = 1.4  # their limit at fifth order, here on the sum over the three directions
_ACOUSTIC_COURANT = 0.8  # of the forward-backward limit, which divergence damping lowers
_SHORTEST_STEP = 0.05  # of `time_step`; a flow that needs less has blown up


class Unstable(ArithmeticError):
    """The flow has blown up."""


@attrs.frozen(kw_only=True)
class Settings:
    time_step: float
    """The longest step, in seconds."""
    sides: tuple[Side, Side] = ("open", "open")
    """West and east; south and north."""
    relaxation_width: int = 5
    """Cells along a relaxed side."""
    relaxation_time: float = 300.0
    """Seconds, at a relaxed side itself."""
    damping_height: float | None = None
    """Where the damping layer begins, in metres."""
    damping_time: float = 300.0
    """Seconds, at the lid."""
    coriolis: float = 0.0
    """The Coriolis parameter, in 1/s."""
    mixing: Literal["tke", "constant", "none"] = "tke"
    viscosity: float = 0.0
    """For constant mixing of everything, in m²/s."""
    vertical_viscosity: float | None = None
    """Where it differs from `viscosity`."""


class Core:
    """One member's fields and work space. A step allocates nothing; use one `Core` in each thread."""

    def __init__(self, grid: Grid, base: BaseState, settings: Settings) -> None:
        self.grid, self.base, self.settings = grid, base, settings
        self._layout = layout = Layout(grid, settings.sides)
        self._mesh, self._levels = layout.mesh, level_table(grid, base)
        self._geometry = self._levels, self._mesh
        self._memory: list[np.ndarray] = []

        def new(levels: int | None = None) -> np.ndarray:
            self._memory.append(layout.allocate(levels))
            return self._memory[-1]

        def three() -> Triple:
            return new(), new(), new()

        # Theta and density are departures from the base state.
        self._state = {name: new() for name in (*WINDS, "theta", "density", *Water._fields, "tke")}
        self._wind = self._state["u"], self._state["v"], self._state["w"]
        self._water = Water(*(self._state[name] for name in Water._fields))
        self._precipitation, self._planes = new(1), new(8)
        self._moist_theta, self._total_water, self._warming = new(), new(), new()
        self._eddies = turbulence.Eddies(new(), new(), new(), new())
        self._shears = three()
        self._sound = acoustic.Sound(
            flow=three(),
            density=self._state["density"],
            heat=new(),
            tendency=three(),
            face_theta=three(),
            dry_fraction=new(),
            pressure=new(),
            pushing=new(),
            change=new(),
            coupling=new(),
            mean_flow=three(),
            free=self._free_faces(),
            planes=self._planes,
        )
        self._conserved = (*self._sound.flow, self._sound.heat, self._sound.density)
        self._start = tuple(new() for _ in self._conserved)
        self._scratch = three()
        self._volumes = three()
        self._columns = Columns(
            self._state["theta"],
            self._water,
            self._precipitation,
            *self._scratch,
            self._planes,
            self._levels,
            self._mesh.cells,
        )
        self._no_profile = np.zeros(grid.nz + 1, np.float32)
        self._profiles = {"qv": self._levels["vapour"].copy(), "qc": self._levels["cloud"].copy()}
        waves = math.hypot(*(1 / d for d, n in ((grid.dx, grid.nx), (grid.dy, grid.ny)) if n > 1))
        self._sound_rate = waves * float(base.sound_speed.max()) / _ACOUSTIC_COURANT
        self._relaxations = self._plan_relaxation()

        self.u, self.v, self.w = (layout.interior(self._state[name], name) for name in WINDS)
        self.theta_perturbation = layout.interior(self._state["theta"])
        self.water = {name: layout.interior(self._state[name]) for name in Water._fields}
        self.tke = layout.interior(self._state["tke"])
        self.precipitation = layout.interior(self._precipitation)[0]
        """What has reached the ground since `load`, in kg/m²."""
        self.steps = 0
        """Taken since `load`."""
        self.relax_towards({})
        self.load({})

    def load(self, fields: Mapping[str, np.ndarray]) -> None:
        """Start from (z, y, x) arrays named as in `FIELDS`. Those left out are the base state's."""
        for field in self._memory:  # nothing of an earlier member may be left, even in ghost cells
            field.fill(0)
        if self.settings.mixing == "constant":
            self._set_constant_mixing()
        for name, values in self._departures(fields).items():
            self._layout.interior(self._state[name], name)[...] = values
        self.steps = 0

    def relax_towards(self, fields: Mapping[str, np.ndarray]) -> None:
        """Set what relaxed sides and the damping layer pull towards, in the form that `load` takes."""
        departures = self._departures(fields)
        for name, (target, _, _) in self._relaxations.items():
            self._layout.interior(target, name)[...] = departures[name]

    def fields(self) -> dict[str, np.ndarray]:
        """Copies, in the form that `load` takes."""
        fields = {name: getattr(self, name).copy() for name in WINDS}
        fields["theta"] = self.theta_perturbation + self._column("theta")
        fields["pressure"] = self.thermodynamic_state()[1]
        return fields | {name: q.copy() for name, q in self.water.items()} | {"tke": self.tke.copy()}

    def thermodynamic_state(self) -> Triple:
        """Temperature, pressure and the density of dry air, as new (z, y, x) arrays."""
        temperature, pressure, density = (self._layout.interior(field).copy() for field in self._air())
        return temperature, pressure, density

    def advance(self, seconds: float, microphysics: Microphysics | None = None) -> None:
        """Run for any time, in steps as long as `time_step` and the Courant number allow."""
        longest = self.settings.time_step
        while seconds > 1e-9 * longest:
            rate = advection.largest_courant_rate(self._wind, self._planes, *self._geometry)
            allowed = _ADVECTIVE_COURANT / max(rate, _ADVECTIVE_COURANT / longest)
            if allowed < _SHORTEST_STEP * longest:
                raise Unstable(f"the wind crosses {rate * longest:.3g} cells in a step of {longest:g} s")
            dt = seconds / max(math.ceil(seconds / allowed - 1e-6), 1)
            self._step(np.float32(dt), microphysics)
            seconds -= dt
        for name in WINDS:
            self._layout.fill(self._state[name], name)

    def _step(self, dt: Float32, microphysics: Microphysics | None) -> None:
        for name, field in self._state.items():
            self._layout.fill(field, name)
        variables.total_water(self._total_water, self._sound.dry_fraction, self._water, self._mesh)
        self._layout.fill(self._sound.dry_fraction)
        self._conserve_and_mix(dt)
        variables.anticipate_heating(self._total_water, self._warming, *self._geometry)
        for start, field in zip(self._start, self._conserved, strict=True):
            np.copyto(start, field)
        for fraction in _STAGES:
            self._dynamics_stage(dt, fraction)
        self._transport(dt)
        theta = self._state["theta"]
        variables.dry_theta(theta, self._moist_theta, self._water, self._wind[2], dt, *self._geometry)
        sides = "relaxed" in self.settings.sides
        for name, (target, aloft, side) in self._relaxations.items():
            boundaries.relax(self._state[name], target, aloft, side, sides, dt, self._mesh)
        if microphysics is not None:
            self._air()
            np.copyto(self._warming, theta)
            microphysics.apply(self._columns, dt)
            np.subtract(theta, self._warming, out=self._warming)
        self.steps += 1

    def _conserve_and_mix(self, dt: Float32) -> None:
        """Form the conserved variables, with a forward step of mixing in them."""
        sound, eddies, shears, wind, geometry = (
            self._sound,
            self._eddies,
            self._shears,
            self._wind,
            self._geometry,
        )
        theta, tke, moist = self._state["theta"], self._state["tke"], self._moist_theta
        variables.convert_wind(sound.flow, wind, sound.density, True, *geometry)
        if self.settings.mixing != "none":
            turbulence.shear(shears, wind, *geometry)
            if self.settings.mixing == "tke":
                turbulence.advance_tke(
                    tke,
                    eddies,
                    wind,
                    shears,
                    theta,
                    self._water,
                    self._total_water,
                    dt,
                    self._planes,
                    *geometry,
                )
                for field in (tke, *eddies[:3]):
                    self._layout.fill(field)
            turbulence.stresses(shears, eddies, *geometry)
            turbulence.mix_momentum(sound.flow, wind, shears, eddies, sound.free, dt, *geometry)
        variables.moist_theta(moist, theta, self._water.qv, *geometry)
        self._layout.fill(moist)
        turbulence.mixed_mass(
            sound.heat, moist, self._no_profile, sound.density, eddies, dt, 0, self.grid.nz, *geometry
        )
        variables.complete_heat(sound.heat, sound.density, *geometry)
        if "open" in self.settings.sides:
            is_open = tuple(side == "open" for side in self.settings.sides)
            boundaries.balance_outflow(sound.flow, sound.heat, is_open, dt, self._planes, *geometry)
        self._fill_three(sound.flow)

    def _dynamics_stage(self, dt: Float32, fraction: float) -> None:
        """Go from the start of the step to `fraction` of it, with the slow tendencies of the latest state."""
        sound, geometry, last = self._sound, self._geometry, fraction == _STAGES[-1]
        self._slow_tendencies()
        if fraction != _STAGES[0]:
            for start, field in zip(self._start, self._conserved, strict=True):
                np.copyto(field, start)
        if last:
            for mean in sound.mean_flow:
                mean.fill(0)
        needed = fraction * float(dt) * self._sound_rate
        # The first stage only predicts, and is too short for sound to grow in.
        steps = max(round(needed) if fraction == _STAGES[0] else math.ceil(needed), 1)
        short, weight = np.float32(fraction * dt / steps), np.float32(last / steps)
        wrap, ghosts = "periodic" in self.settings.sides, self._layout.ghosts["scalar"]
        acoustic.sound_steps(sound, steps, short, weight, wrap, ghosts, *geometry)
        if last:
            acoustic.damp_last_step(sound, short, wrap, ghosts, self._mesh)

        self._layout.fill(sound.density)
        variables.convert_wind(self._wind, sound.flow, sound.density, False, *geometry)
        variables.theta_from_heat(self._moist_theta, sound.heat, sound.density, *geometry)
        self._layout.fill(self._moist_theta)
        if not last:
            self._fill_three(sound.flow)
            self._fill_three(self._wind)

    def _slow_tendencies(self) -> None:
        sound, wind, geometry = self._sound, self._wind, self._geometry
        advection.face_theta(sound.face_theta, self._moist_theta, sound.flow, *geometry)
        for axis in range(3):
            advection.advect_wind(sound.tendency[axis], wind[axis], axis, sound.flow, self._planes, *geometry)
        variables.add_loading(sound.tendency[2], self._total_water, *geometry)
        if self.settings.coriolis:
            boundaries.add_coriolis(sound.tendency, wind, np.float32(self.settings.coriolis), *geometry)
        for axis, side in enumerate(self.settings.sides):
            tendency = sound.tendency[axis]
            if side == "periodic":
                self._layout.fill(tendency, WINDS[axis])
            else:
                boundaries.set_side_tendency(
                    tendency, sound.flow[axis], wind[axis], axis, side == "open", self._mesh
                )

    def _transport(self, dt: Float32) -> None:
        """Move water and TKE with the mass flux that moved the air, so that a uniform q stays uniform."""
        geometry, old_density, flow = self._geometry, self._start[-1], self._sound.mean_flow
        mass, first, second = self._scratch
        ghosts = self._layout.ghosts["scalar"]
        for volume, fraction in zip(self._volumes, _STAGES, strict=True):
            variables.specific_volume(
                volume, old_density, self._sound.density, np.float32(fraction), *geometry
            )
        for name in (*Water._fields, "tke"):
            q = self._state[name]
            span = advection.occupied_levels(q, self._mesh)
            if span[0] >= span[1]:
                continue
            profile = self._profiles.get(name, self._no_profile)
            turbulence.mixed_mass(mass, q, profile, old_density, self._eddies, dt, *span, *geometry)
            stages = zip((first, second, q), (q, first, second), self._volumes, _STAGES, strict=True)
            for out, latest, volume, fraction in stages:
                advection.advect_scalar(
                    out,
                    latest,
                    mass,
                    volume,
                    flow,
                    dt * fraction,
                    out is q,
                    *span,
                    self._planes,
                    ghosts,
                    *geometry,
                )

    def _air(self) -> Triple:
        state = self._state
        variables.equation_of_state(
            self._scratch, state["theta"], state["qv"], state["density"], *self._geometry
        )
        return self._scratch

    def _fill_three(self, components: Triple) -> None:
        for name, component in zip(WINDS, components, strict=True):
            self._layout.fill(component, name)

    def _column(self, name: str) -> np.ndarray:
        return self._levels[name][:-1, None, None]

    def _departures(self, fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        if unknown := set(fields) - set(FIELDS):
            raise ValueError(f"the core has no field {', '.join(sorted(unknown))}")
        columns = {
            "u": "u",
            "v": "v",
            "theta": "theta",
            "pressure": "pressure",
            "qv": "vapour",
            "qc": "cloud",
        }
        base = {name: self._column(columns[name]) if name in columns else np.zeros(()) for name in FIELDS}
        state = base | {name: np.asarray(values) for name, values in fields.items()}
        for name in (*Water._fields, "tke"):
            state[name] = np.maximum(state[name], 0)
        state["w"] = state["w"] * (np.arange(self.grid.nz + 1) % self.grid.nz > 0)[:, None, None]

        def density(air: Mapping[str, np.ndarray]) -> np.ndarray:
            pressure, theta, vapour = (air[name].astype(float) for name in ("pressure", "theta", "qv"))
            return thermo.dry_air_density(
                pressure, thermo.temperature_from_potential(pressure, theta), vapour
            )

        with np.errstate(all="ignore"):
            state["density"] = density(state) - density(base)
        state["theta"] = state["theta"] - base["theta"]
        del state["pressure"]
        return state

    def _free_faces(self) -> np.ndarray:
        free = self._layout.allocate(2)
        for axis, side in enumerate(self.settings.sides):
            faces = np.moveaxis(self._layout.interior(free, WINDS[axis])[axis], 1 - axis, 0)
            faces[slice(None) if side == "periodic" else slice(1, -1)] = 1
        return free

    def _plan_relaxation(self) -> dict[str, Triple]:
        """For each field that is relaxed anywhere: its target, its rate at each level, and at each point."""
        grid, settings = self.grid, self.settings
        plan: dict[str, Triple] = {}
        for name in self._state:
            damped = settings.damping_height is not None and name in (*WINDS, "theta")
            if damped or "relaxed" in settings.sides:
                heights = getattr(grid, grid.dims(name)[0])[: grid.nz]
                start = settings.damping_height if damped else None
                aloft = boundaries.damping_rates(heights, start, grid.z_face[-1], settings.damping_time)
                side = self._layout.allocate(1)
                self._layout.interior(side, name)[0] = boundaries.side_rates(
                    grid, name, settings.sides, settings.relaxation_width, settings.relaxation_time
                )
                plan[name] = self._layout.allocate(), aloft, side
        return plan

    def _set_constant_mixing(self) -> None:
        horizontal, vertical = self.settings.viscosity, self.settings.vertical_viscosity
        values = (horizontal, horizontal if vertical is None else vertical) * 2
        for field, value in zip(self._eddies, values, strict=True):
            self._layout.interior(field)[...] = value * self._column("density")
            self._layout.fill(field)
