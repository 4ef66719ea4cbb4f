"""An idealised cold front on a convective afternoon over the Great Plains."""

import datetime
import math

import attrs
import numpy as np
from attrs.validators import ge, gt, le

from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import CP_DRY, GRAVITY, R_DRY
from daf_atmosphere.dynamics.base_state import BaseState
from daf_atmosphere.dynamics.grid import Grid

AFTERNOON = datetime.datetime(2002, 5, 15, 19, tzinfo=datetime.UTC).timestamp()  # the paper's first case
ALTITUDE = 800.0  # m, between the radars of Goodland and Dodge City

_SCALE_HEIGHT = R_DRY * 293.0 / GRAVITY  # m, of the air between sea level and the ground
_MIXED_THETA, _MIXED_DEPTH, _CAP_DEPTH = 305.0, 1100.0, 500.0  # K, m, m
_STABILITY, _TROPOPAUSE, _STRATOSPHERE = 3.1e-3, 11e3, 215.0  # K/m, m, K
_HUMIDITY = (1600.0, 4000.0, 10e3, 13e3), (0.65, 0.5, 0.35, 0.05)  # m; relative humidity
_WIND_HEIGHTS = (0.0, 500.0, 1500.0, 5000.0, 11e3, 18e3)  # m
_EAST, _NORTH = (0.0, 0.5, 4.0, 13.0, 22.0, 8.0), (5.0, 8.0, 9.0, 7.0, 5.0, 2.0)  # m/s
_COLD_DEPTH, _WIDTH, _SLOPE = 2500.0, 25e3, 1 / 40  # m, m, and rise over distance
_COLD_WIND, _COLD_DRYNESS = 10.0, 0.35  # m/s towards the warm air; the share of vapour that is lacking
_MEANDER_LENGTH, _TONGUE_LENGTH, _TONGUE = 260e3, 170e3, 0.06  # m, m, and the share of vapour


@attrs.frozen(kw_only=True)
class Front:
    """A wedge of cool, dry air that advances on a moist mixed layer under a cap, in veering winds."""

    bearing: float = 35.0
    """The direction in which the front runs, in degrees east of north. The cold air is on its left."""
    position: float = -60e3
    """How far it lies past the domain's centre at the start, in m."""
    speed: float = 6.0
    """At which it moves along the domain's sides, in m/s. Inside, it moves freely."""
    contrast: float = attrs.field(default=5.0, validator=[ge(0), le(20)])
    """How much colder the cold air is at the ground, in K."""
    meander: float = 20e3
    """The amplitude of the front's waves, in m."""
    vapour: float = attrs.field(default=0.0115, validator=[gt(0), le(0.025)])
    """The mixing ratio of the warm air's mixed layer, in kg/kg. It varies by 6% along the front."""
    cap: float = attrs.field(default=3.5, validator=ge(0))
    """The rise of potential temperature across the inversion above that layer, in K."""


@attrs.frozen(eq=False)
class FrontalCase:
    front: Front
    grid: Grid
    altitude: float

    date = AFTERNOON
    steady = True

    def check(self, time: float) -> None:
        """The front can start at any time."""

    def base(self, start: float) -> BaseState:
        """The warm air. Its wind is balanced by a pressure gradient that the grid does not hold."""
        z, surface = self.grid.z, 1013e2 * math.exp(-self.altitude / _SCALE_HEIGHT)
        capped = np.clip((z - _MIXED_DEPTH) / _CAP_DEPTH, 0, 1)
        free = np.clip(z, _MIXED_DEPTH + _CAP_DEPTH, _TROPOPAUSE) - _MIXED_DEPTH - _CAP_DEPTH
        theta = _MIXED_THETA + self.front.cap * capped + _STABILITY * free
        theta *= np.exp(GRAVITY * np.maximum(z - _TROPOPAUSE, 0) / (CP_DRY * _STRATOSPHERE))
        dry = BaseState.hydrostatic(self.grid, surface, theta)
        saturation = thermo.saturation_mixing_ratio(dry.pressure, dry.temperature)
        vapour = (1 - capped) * self.front.vapour + capped * np.interp(z, *_HUMIDITY) * saturation
        east, north = (np.interp(z, _WIND_HEIGHTS, wind) for wind in (_EAST, _NORTH))
        return BaseState.hydrostatic(self.grid, surface, theta, vapour, east, north)

    def fields(self, start: float, elapsed: float) -> dict[str, np.ndarray]:
        grid, base, angle = self.grid, self.base(start), math.radians(self.front.bearing)
        cold, along = self._cold_share(grid.x, grid.y, elapsed)
        theta = base.theta[:, None, None] - self.front.contrast * cold
        low = np.clip(1 - grid.z / _COLD_DEPTH, 0, 1)[:, None, None]
        tongue = 1 + _TONGUE * np.sqrt(low) * np.cos(2 * np.pi * along / _TONGUE_LENGTH)
        vapour = base.vapour[:, None, None] * tongue * (1 - _COLD_DRYNESS * np.sqrt(cold))
        fields = {"theta": theta, "qv": vapour, "pressure": hydrostatic_pressure(grid, base, theta, vapour)}
        for name, x, y, share in (
            ("u", grid.x_face, grid.y, math.cos(angle)),
            ("v", grid.x, grid.y_face, -math.sin(angle)),
        ):
            surge = _COLD_WIND * share * self._cold_share(x, y, elapsed)[0]
            surge -= np.average(surge, 0, base.density * grid.dz)  # the return flow, so no air piles up
            fields[name] = getattr(base, name)[:, None, None] + surge
        return fields

    def _cold_share(self, x: np.ndarray, y: np.ndarray, elapsed: float) -> tuple[np.ndarray, np.ndarray]:
        """1 at the ground far behind the front, and 0 in the warm air; and the distance along the front."""
        front, z, angle = self.front, self.grid.z[:, None, None], math.radians(self.front.bearing)
        x, y = x - self.grid.x_face[-1] / 2, y[:, None] - self.grid.y_face[-1] / 2
        along, across = x * math.sin(angle) + y * math.cos(angle), x * math.cos(angle) - y * math.sin(angle)
        edge = (
            front.position
            + front.speed * elapsed
            + front.meander * np.sin(2 * np.pi * along / _MEANDER_LENGTH)
        )
        behind = (1 - np.tanh((across - edge + z / _SLOPE) / _WIDTH)) / 2
        return behind * np.clip(1 - z / _COLD_DEPTH, 0, 1), along


def hydrostatic_pressure(grid: Grid, base: BaseState, theta: np.ndarray, vapour: np.ndarray) -> np.ndarray:
    """Of columns that have the base state's pressure at the lid."""
    level = 1 / thermo.virtual_temperature(base.theta, base.vapour)[:, None, None]
    excess = (
        GRAVITY / CP_DRY * grid.dz[:, None, None] * (1 / thermo.virtual_temperature(theta, vapour) - level)
    )
    return thermo.pressure_from_exner(
        base.exner[:, None, None] + np.cumsum(excess[::-1], 0)[::-1] - excess / 2
    )
