"""Surface fluxes, drag and vertical mixing, after Troen and Mahrt (1986) and Hong and Pan (1996)."""

import math
from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_atmosphere.constants import CP_DRY, EPSILON, GRAVITY, L_VAPORISATION, VON_KARMAN
from daf_atmosphere.dynamics.base_state import BaseState
from daf_atmosphere.dynamics.grid import Grid

_MIXED_DEPTH = 4500.0  # m; nothing is mixed above
_ROUGHNESS = 0.1  # m, of crops and grass
_CRITICAL_RICHARDSON = 0.25  # of the whole layer, at its top
_SURFACE_LAYER = 0.1  # of the layer's depth
_THERMAL = 7.8  # Hong and Pan's b: the excess of a thermal, over the surface flux / the velocity scale
_MOST_EXCESS = 3.0  # K
_FREE_LENGTH = 30.0  # m, of eddies above the layer
_LEAST_WIND = 1.0  # m/s
_VAPOUR_LIGHTNESS = 1 / EPSILON - 1

_kernel = daf.kernel(_nrt=False, no_cfunc_wrapper=True)


class _Levels(NamedTuple):
    height: np.ndarray
    face: np.ndarray  # the height of each level's top
    mass: np.ndarray  # kg/m²
    conductance: np.ndarray  # density / distance, across each level's top


class _Exchange(NamedTuple):
    """For one step. Arrays are (level, y, x), and hold for the top of each level."""

    rate: np.ndarray  # of exchange of air, kg/(m² s)
    carried: np.ndarray  # the share of the surface's heat flux that thermals carry there
    drag: np.ndarray  # (y, x): the stress over the lowest wind, kg/(m² s)


class BoundaryLayer:
    """Work space for one thread."""

    def __init__(self, grid: Grid, base: BaseState) -> None:
        self._count = count = int(np.searchsorted(grid.z, _MIXED_DEPTH))
        conductance = np.interp(grid.z_face[1:-1], grid.z, base.density) / np.diff(grid.z)
        profiles = grid.z, grid.z_face[1:], base.density * grid.dz, conductance
        self._levels = _Levels(*(profile[:count].copy() for profile in profiles))
        shape = count, grid.ny, grid.nx
        self._exchange = _Exchange(np.zeros(shape), np.zeros(shape), np.zeros(shape[1:]))
        self._work = np.zeros((2, count, grid.nx + 1))
        self._theta = base.theta[:count, None, None].astype(np.float32)
        self._density, self._exner = float(base.density[0]), float(base.exner[0])

    def apply(self, fields: daf.Arrays, sensible: float, latent: float, seconds: float, winds: bool) -> None:
        """Change u, v, qv and theta, which is a departure from the base state, in place. Fluxes are W/m²."""
        low = {name: fields[name][: self._count].astype(np.float32) for name in ("u", "v", "theta", "qv")}
        low["theta"] += self._theta
        heat, water = sensible / (CP_DRY * self._exner), latent / L_VAPORISATION
        lightness = (heat + _VAPOUR_LIGHTNESS * float(self._theta[0, 0, 0]) * water) / self._density
        shared = self._exchange, self._levels
        _diagnose(*low.values(), lightness, self._density, *shared)
        _mix(low["theta"], heat, heat, 0.0, seconds, self._work, *shared)
        _mix(low["qv"], water, 0.0, 0.0, seconds, self._work, *shared)
        low["theta"] -= self._theta
        for name in ("u", "v") if winds else ():
            _mix(low[name], 0.0, 0.0, 1.0, seconds, self._work, *shared)
        for name, values in low.items():
            fields[name][: self._count] = values


@_kernel
def _air(
    u: np.ndarray, v: np.ndarray, theta: np.ndarray, vapour: np.ndarray, k: int, j: int, i: int
) -> tuple[float, float, float]:
    """The wind and the virtual potential temperature at the centre of a cell."""
    east, north = 0.5 * (u[k, j, i] + u[k, j, i + 1]), 0.5 * (v[k, j, i] + v[k, j + 1, i])
    return east, north, theta[k, j, i] * (1 + _VAPOUR_LIGHTNESS * vapour[k, j, i])


@_kernel
def _depth(
    u: np.ndarray,
    v: np.ndarray,
    theta: np.ndarray,
    vapour: np.ndarray,
    j: int,
    i: int,
    thermal: float,
    height: np.ndarray,
) -> float:
    """Where the bulk Richardson number of a thermal of this virtual potential temperature turns critical."""
    below = 0.0
    for k in range(1, len(height)):
        east, north, virtual = _air(u, v, theta, vapour, k, j, i)
        energy = max(east * east + north * north, _LEAST_WIND**2)
        richardson = GRAVITY * (virtual - thermal) * height[k] / (thermal * energy)
        if richardson > _CRITICAL_RICHARDSON:
            share = (_CRITICAL_RICHARDSON - below) / (richardson - below)
            return height[k - 1] + share * (height[k] - height[k - 1])
        below = richardson
    return height[-1]


@_kernel
def _velocity_scale(friction: float, lightness: float, virtual: float, depth: float) -> float:
    """(u*³ + 7 ε κ w*³)^⅓, for the surface flux `lightness` of virtual potential temperature."""
    convective = GRAVITY * max(lightness, 0.0) * depth / virtual
    return (friction**3 + 7 * _SURFACE_LAYER * VON_KARMAN * convective) ** (1 / 3)


@_kernel
def _local_diffusivity(east: float, north: float, warmer: float, distance: float) -> float:
    """l² (S² − N² / Ri_c)^½, from the differences of wind and of ln θv between two levels."""
    excess = east * east + north * north - GRAVITY * warmer * distance / _CRITICAL_RICHARDSON
    return _FREE_LENGTH**2 * math.sqrt(excess) / distance if excess > 0 else 0.0


@_kernel
def _diagnose(
    u: np.ndarray,
    v: np.ndarray,
    theta: np.ndarray,
    vapour: np.ndarray,
    lightness: float,
    density: float,
    out: _Exchange,
    levels: _Levels,
) -> None:
    height, logarithmic = levels.height, VON_KARMAN / math.log(levels.height[0] / _ROUGHNESS)
    for j in range(theta.shape[1]):
        for i in range(theta.shape[2]):
            east, north, virtual = _air(u, v, theta, vapour, 0, j, i)
            friction = logarithmic * max(math.sqrt(east * east + north * north), _LEAST_WIND)
            out.drag[j, i] = density * logarithmic * friction
            depth = _depth(u, v, theta, vapour, j, i, virtual, height)
            scale = _velocity_scale(friction, lightness, virtual, depth)
            excess = min(_THERMAL * max(lightness, 0.0) / scale, _MOST_EXCESS)
            depth = _depth(u, v, theta, vapour, j, i, virtual + excess, height)
            for k in range(len(height) - 1):
                above, share = _air(u, v, theta, vapour, k + 1, j, i), min(levels.face[k] / depth, 1.0)
                shape, distance = VON_KARMAN * share * (1 - share) ** 2, height[k + 1] - height[k]
                local = _local_diffusivity(
                    above[0] - east, above[1] - north, above[2] / virtual - 1, distance
                )
                out.rate[k, j, i] = levels.conductance[k] * max(scale * depth * shape, local)
                out.carried[k, j, i] = _THERMAL * shape if lightness > 0 else 0.0
                east, north, virtual = above


@_kernel
def _mix(
    field: np.ndarray,
    flux: float,
    thermal_flux: float,
    friction: float,
    seconds: float,
    work: np.ndarray,
    exchange: _Exchange,
    levels: _Levels,
) -> None:
    """An implicit step of diffusion, by elimination upwards and substitution downwards, a row at a time.

    A wind on the cells' faces takes the mean exchange of the cells on either side.
    """
    (count, rows, width), (ny, nx) = field.shape, exchange.drag.shape
    ratio, solved, rate, carried = work[0], work[1], exchange.rate, exchange.carried
    for j in range(rows):
        north, south = min(j, ny - 1), max(j - (rows - ny), 0)
        for k in range(count):
            inertia = levels.mass[k] / seconds
            for i in range(width):
                east, west = min(i, nx - 1), max(i - (width - nx), 0)
                upper = 0.5 * (rate[k, north, east] + rate[k, south, west])
                content = inertia * field[k, j, i] - thermal_flux * carried[k, north, east]
                if k == 0:
                    held = friction * 0.5 * (exchange.drag[north, east] + exchange.drag[south, west])
                    content += flux
                else:
                    lower = 0.5 * (rate[k - 1, north, east] + rate[k - 1, south, west])
                    held = lower * (1 - ratio[k - 1, i])
                    content += lower * solved[k - 1, i] + thermal_flux * carried[k - 1, north, east]
                pivot = 1 / (inertia + upper + held)
                ratio[k, i], solved[k, i] = upper * pivot, content * pivot
        for k in range(count - 1, -1, -1):
            for i in range(width):
                solved[k, i] += ratio[k, i] * solved[min(k + 1, count - 1), i]
                field[k, j, i] = solved[k, i]
