"""The observation operator of Doppler radars."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, gt, le, lt, min_len

import daframework as daf
from daf_atmosphere.scattering import DEFAULT_MICROPHYSICS, WATER, decibels, scatter
from daf_radar._beam import beam_elevation, beam_height, local_elevation
from daf_radar._grid import Grid, frame_motion
from daf_radar._sampling import Stencil, build_stencil, sample, trace_rays
from daf_radar._variables import UNITS

PRECIPITATION_MODE = (0.5, 1.45, 2.4, 3.35, 4.3, 5.25, 6.2, 7.5, 8.7, 10.0, 12.0, 14.0, 16.7, 19.5)  # degrees
SCALARS = (*WATER, "qv", "pressure", "theta", "temperature")
WINDS = ("u", "v", "w")


@attrs.frozen(kw_only=True)
class Radar:
    """One radar. By default, a WSR-88D in precipitation mode at the origin."""

    x: float = 0.0
    """Its position in the model's coordinates, in m. It may lie outside the domain."""
    y: float = 0.0
    """Its position along y, in m."""
    height: float = 0.0
    """Of the antenna above the model's ground, in m."""
    elevations: tuple[float, ...] = attrs.field(
        default=PRECIPITATION_MODE, validator=deep_iterable([gt(-90), lt(90)], min_len(1))
    )
    """Of its sweeps, in degrees."""
    beam_width: float = attrs.field(default=1.0, validator=[ge(0), le(10)])
    """Between the half-power points, in degrees."""
    max_range: float = attrs.field(default=230e3, validator=gt(0))
    """How far it sees along the ground, in m."""


@attrs.frozen(eq=False)
class Beams:
    """The rows of one variable, and how to sample the model for them."""

    rows: daf.Array
    stencils: Mapping[str, Stencil]  # "scalars", and for velocity each wind
    direction: daf.Array  # (3, rows): eastward, northward and upward parts of the beam's unit vector


@attrs.frozen(eq=False)
class Plan:
    grids: Mapping[str, Grid]
    reflectivity: Beams
    velocity: Beams
    motion: tuple[float, float]


@attrs.frozen(kw_only=True)
class RadarOperator(daf.ObservationOperator):
    """Reflectivity and radial velocity as Doppler radars see them (Tong and Xue 2008).

    The model needs `pressure`, `theta` or `temperature`, at least one of `qr`, `qs` and `qh`, and for
    velocity `u`, `v` and `w`. Rows have the columns `x`, `y` and `height`. Their radar is given by the
    columns `radar_x`, `radar_y`, `radar_height` and `beam_width`, or else is the first of `radars`.
    """

    radars: tuple[Radar, ...] = attrs.field(default=(Radar(),), validator=min_len(1))
    """The radars of a twin experiment, which observe wherever a sweep crosses a column of the model."""
    velocity_threshold: float = 10.0
    """A twin experiment observes velocity only where the true reflectivity exceeds this, in dBZ."""
    reflectivity_threshold: float | None = None
    """Likewise for reflectivity. By default it is observed everywhere, in clear air too."""
    microphysics: Mapping[str, float] = attrs.field(factory=dict)
    """Intercepts and densities to use in place of each member's own, such as `{ hail_density = 913 }`."""
    fields: Mapping[str, str] = attrs.field(factory=dict)
    """The model's names for fields that it calls something else, such as `{ qh = "graupel" }`."""
    motion: tuple[float, float] | None = None
    """The velocity of the grid over the ground, in m/s. By default the model's `motion`, if it has one."""

    def __attrs_post_init__(self) -> None:
        for option, known in (("microphysics", tuple(DEFAULT_MICROPHYSICS)), ("fields", SCALARS + WINDS)):
            for name in sorted(getattr(self, option).keys() - set(known)):
                raise ValueError(f'{option} has no "{name}". Choose from: {", ".join(known)}.')
        for name, value in self.microphysics.items():
            if not value > 0:
                raise ValueError(f"microphysics.{name} must be positive, but is {value}")

    def variables(self, model: daf.Model) -> Mapping[str, str]:
        return UNITS if self._grids(model).keys() >= set(WINDS) else {"reflectivity": UNITS["reflectivity"]}

    def network(self, model: daf.Model) -> daf.Observations:
        grid = self._grids(model)["pressure"]
        scans = [_scan(radar, grid) for radar in self.radars]
        names = tuple(self.variables(model))
        columns = {key: np.concatenate([scan[key] for scan in scans] * len(names)) for key in scans[0]}
        if not columns["x"].size:
            raise daf.InputError("no radar's beam reaches the model's domain. Positions and ranges are in m.")
        variable = np.repeat(np.arange(len(names)), columns["x"].size // len(names))
        return daf.Observations(variable=variable, variables=names, columns=columns)

    def screen(self, model: daf.Model, observations: daf.Observations) -> Mapping[str, daf.Array]:
        at = self._positions(observations)
        placed = np.isfinite(sum(at.values()))
        inside = self._grids(model)["pressure"].contains(at["x"], at["y"], at["height"])
        overhead = np.hypot(at["x"] - at["radar_x"], at["y"] - at["radar_y"]) == 0
        return {
            "no position": ~placed,
            "outside the domain": placed & ~inside,
            "above the radar": placed & inside & overhead,
        }

    def prepare(self, model: daf.Model, observations: daf.Observations) -> Plan:
        grids, at = self._grids(model), self._positions(observations)
        scalars = {"scalars": grids["pressure"]}
        winds = {name: grids[name] for name in WINDS if name in grids}
        return Plan(
            grids,
            _aim(observations.rows("reflectivity"), at, scalars),
            _aim(observations.rows("radial_velocity"), at, scalars | winds),
            frame_motion(model, self.motion),
        )

    def observe(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: Plan, rng: np.random.Generator
    ) -> daf.Array:
        members = range(len(state[self._name("pressure")]))
        return np.stack([self._measure(state, parameters, plan, member)[0] for member in members])

    def simulate(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: Plan, rng: np.random.Generator
    ) -> daf.Array:
        values, echo = self._measure(state, parameters, plan, 0)
        for beams, threshold in (
            (plan.velocity, self.velocity_threshold),
            (plan.reflectivity, self.reflectivity_threshold),
        ):
            if threshold is not None:
                values[beams.rows[decibels(sample(echo, beams.stencils["scalars"])) <= threshold]] = np.nan
        return values

    @classmethod
    def figures(cls, run: Any) -> Iterable[tuple[str, Any]]:
        from daf_radar._displays import displays

        return displays(run)

    def _measure(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: Plan, member: int
    ) -> tuple[daf.Array, daf.Array]:
        """One member's predictions, and its reflectivity factor on the grid."""
        fields = {name: grid.arrange(state[self._name(name)][member]) for name, grid in plan.grids.items()}
        own = {name: parameters[name][member] for name in DEFAULT_MICROPHYSICS if name in parameters}
        microphysics = {
            name: float(p) for name, p in {**DEFAULT_MICROPHYSICS, **own, **self.microphysics}.items()
        }
        values = np.full(plan.reflectivity.rows.size + plan.velocity.rows.size, np.nan)
        if not all(value > 0 for value in microphysics.values()):  # this member fails, and no other
            return values, np.full(fields["pressure"].shape, np.nan)
        echo, fall = scatter(fields, microphysics)
        values[plan.reflectivity.rows] = decibels(sample(echo, plan.reflectivity.stencils["scalars"]))
        if plan.velocity.rows.size:
            stencils, (east, north, up) = plan.velocity.stencils, plan.velocity.direction
            u, v, w = (sample(fields[name], stencils[name]) for name in WINDS)
            w -= sample(fall, stencils["scalars"])
            values[plan.velocity.rows] = (u + plan.motion[0]) * east + (v + plan.motion[1]) * north + w * up
        return values, echo

    def _name(self, field: str) -> str:
        return self.fields.get(field, field)

    def _grids(self, model: daf.Model) -> dict[str, Grid]:
        """Of the fields that the model has, by our names for them."""
        present = [name for name in SCALARS + WINDS if self._name(name) in model.fields]
        for choices in (("pressure",), ("theta", "temperature"), WATER, *((name,) for name in self.fields)):
            if not set(choices) & set(present):
                wanted = " or ".join(f'"{self._name(name)}"' for name in choices)
                raise daf.InputError(
                    f"a radar needs the field {wanted}, but the model has {', '.join(model.fields)}. "
                    "The option `fields` gives other names."
                )
        grids = {name: Grid.of(model, self._name(name)) for name in present}
        for name in present:
            if name in SCALARS and not grids[name].matches(grids["pressure"]):
                raise daf.InputError(f'a radar needs "{self._name(name)}" on the same grid as pressure')
        return grids

    def _positions(self, observations: daf.Observations) -> dict[str, daf.Array]:
        columns = observations.columns
        if missing := [axis for axis in ("x", "y", "height") if axis not in columns]:
            raise daf.InputError(
                f"radar observations need the columns x, y and height, but lack {missing[0]}"
            )
        at = {axis: np.asarray(columns[axis], float) for axis in ("x", "y", "height")}
        for name, default in _describe(self.radars[0]).items():
            if name not in columns and name in ("radar_x", "radar_y") and len(self.radars) > 1:
                raise daf.InputError(f"with several radars, observations need the column {name}")
            given = np.asarray(columns.get(name, np.full(len(observations), default)), float)
            at[name] = given if name in ("radar_x", "radar_y") else np.where(np.isnan(given), default, given)
        return at


def _describe(radar: Radar) -> dict[str, float]:
    return {
        "radar_x": radar.x,
        "radar_y": radar.y,
        "radar_height": radar.height,
        "beam_width": radar.beam_width,
    }


def _scan(radar: Radar, grid: Grid) -> dict[str, daf.Array]:
    """The columns of the points where a radar's sweeps cross the grid's columns."""
    elevation, y, x = np.meshgrid(np.array(radar.elevations, float), grid.y, grid.x, indexing="ij")
    distance = np.hypot(x - radar.x, y - radar.y)
    height = radar.height + beam_height(distance, np.radians(elevation))
    seen = grid.contains(x, y, height) & (distance > 0) & (distance <= radar.max_range)
    columns = {"x": x, "y": y, "height": height, "elevation": elevation, **_describe(radar)}
    return {name: np.broadcast_to(np.asarray(c, float), x.shape)[seen] for name, c in columns.items()}


def _aim(rows: daf.Array, positions: Mapping[str, daf.Array], grids: Mapping[str, Grid]) -> Beams:
    at = {name: values[rows] for name, values in positions.items()}
    east, north = at["x"] - at["radar_x"], at["y"] - at["radar_y"]
    distance = np.hypot(east, north)
    elevation = beam_elevation(distance, at["height"] - at["radar_height"])
    top = grids["scalars"].extent("height")[1]
    rays = trace_rays(distance, elevation, np.radians(at["beam_width"]), at["radar_height"], top)
    tilt = local_elevation(distance, elevation)
    direction = np.array([np.cos(tilt) * east / distance, np.cos(tilt) * north / distance, np.sin(tilt)])
    stencils = {name: build_stencil(grid, at["x"], at["y"], rays) for name, grid in grids.items()}
    return Beams(rows, stencils, direction)
