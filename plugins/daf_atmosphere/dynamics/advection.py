"""Fifth-order upwind advection in flux form (Wicker and Skamarock 2002), and a limiter that keeps sign.

`flow` is the dry mass flux through the cells' west, south and lower faces. `planes` is scratch space.
"""

from typing import Any

import numpy as np

from daf_atmosphere.dynamics.layout import Ghosts, Mesh, fill
from daf_atmosphere.dynamics.single import Pointer, formula, level, part, shifted, single

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]

# Weights of the sums, then of the differences, of the three pairs of points about a face.
_FIFTH_ORDER = (37 / 60, -8 / 60, 1 / 60, 10 / 60, -5 / 60, 1 / 60)
_THIRD_ORDER = (7 / 12, -1 / 12, 0.0, 3 / 12, -1 / 12, 0.0)
_SECOND_ORDER = (1 / 2, 0.0, 0.0, 0.0, 0.0, 0.0)
_CLOSED = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

_TRACE = 1e-9  # a level that holds no more than this anywhere need not be moved
_VANISHING = 1e-18  # less than this is dropped, before it decays to subnormal numbers, which are slow
_SPREAD = 2  # levels that a scalar can newly reach in one step


@formula
def _across(q: Pointer, stride: int) -> Any:
    """The stencil of the faces between points i − stride and i."""
    behind = shifted(q, -3 * stride), shifted(q, -2 * stride), shifted(q, -stride)
    return (*behind, q, shifted(q, stride), shifted(q, 2 * stride)), _FIFTH_ORDER


@formula
def _below(q: np.ndarray, k: int, bottom: int, top: int) -> Any:
    """The stencil of the face below level k. Its order falls near the ends, `bottom` and `top`."""
    room = min(k - bottom, top - k)
    weights = _FIFTH_ORDER if room > 2 else _THIRD_ORDER if room == 2 else _SECOND_ORDER if room else _CLOSED
    under = level(q, max(k - 3, bottom)), level(q, max(k - 2, bottom)), level(q, max(k - 1, bottom))
    over = level(q, min(k, top - 1)), level(q, min(k + 1, top - 1)), level(q, min(k + 2, top - 1))
    return under + over, weights


@formula
def _mean_and_bias(stencil: Any, i: int) -> tuple[float, float]:
    """The centred value at a face, and what upwinding takes from it where the flow is positive."""
    (a, b, c, d, e, f), weights = stencil
    mean = weights[0] * (d[i] + c[i]) + weights[1] * (e[i] + b[i]) + weights[2] * (f[i] + a[i])
    bias = weights[3] * (d[i] - c[i]) + weights[4] * (e[i] - b[i]) + weights[5] * (f[i] - a[i])
    return mean, bias


@part
def _fluxes(out: Pointer, flow: Pointer, stencil: Any, points: int) -> None:
    for i in range(points):
        mean, bias = _mean_and_bias(stencil, i)
        out[i] = flow[i] * mean - abs(flow[i]) * bias


@part
def _values(out: Pointer, flow: Pointer, stencil: Any, base: float, points: int) -> None:
    for i in range(points):
        mean, bias = _mean_and_bias(stencil, i)
        out[i] = base + (mean - bias if flow[i] > 0.0 else mean + bias)


@part
def _blend(out: Pointer, first: Pointer, second: Pointer, share: float, points: int) -> None:
    for i in range(points):
        out[i] = second[i] + share * (first[i] - second[i])


@formula
def _divergence(fluxes: Any, i: int, rdz: float, mesh: Mesh) -> float:
    x, y, lower, upper = fluxes
    return (x[i + 1] - x[i]) * mesh.rdx + (y[i + mesh.row] - y[i]) * mesh.rdy + (upper[i] - lower[i]) * rdz


@single
def face_theta(out: Triple, theta: np.ndarray, flow: Triple, levels: np.ndarray, mesh: Mesh) -> None:
    """The full moist potential temperature that crosses each face, from its departure `theta`."""
    for k in range(mesh.nz):
        base, here = levels[k].moist_theta, level(theta, k)
        _values(level(out[0], k), level(flow[0], k), _across(here, 1), base, mesh.faces)
        _values(level(out[1], k), level(flow[1], k), _across(here, mesh.row), base, mesh.faces)
        stencil = _below(theta, k, 0, mesh.nz)
        _values(level(out[2], k), level(flow[2], k), stencil, levels[k].moist_theta_face, mesh.cells)


@single
def advect_wind(
    tendency: np.ndarray,
    wind: np.ndarray,
    axis: int,
    flow: Triple,
    planes: np.ndarray,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """Set the tendency of one component of momentum: `axis` is 0 for u, 1 for v and 2 for w."""
    x, y, lower, upper, mean = (
        level(planes, 0),
        level(planes, 1),
        level(planes, 2),
        level(planes, 3),
        level(planes, 4),
    )
    vertical = int(axis == 2)
    back = -1 if axis == 0 else -mesh.row if axis == 1 else -wind.shape[1]  # to the other cell of this face
    for i in range(mesh.cells):
        lower[i] = 0.0
    for k in range(mesh.nz):
        share = levels[k].share if vertical else 0.5
        through = level(flow[2], k + 1)
        _blend(mean, through, shifted(through, back), 0.5, mesh.cells)
        _fluxes(upper, mean, _below(wind, k + 1, 0, mesh.nz + vertical), mesh.cells)
        if k >= vertical:
            for direction in range(2):
                through, stride = level(flow[direction], k), mesh.row if direction else 1
                _blend(mean, through, shifted(through, back), share, mesh.faces)
                _fluxes(y if direction else x, mean, _across(level(wind, k), stride), mesh.faces)
            out, rdz = level(tendency, k), levels[k].rdz_face if vertical else levels[k].rdz
            for i in range(mesh.cells):
                out[i] = -_divergence((x, y, lower, upper), i, rdz, mesh)
        lower, upper = upper, lower


@part
def _occupied(values: Pointer, points: int) -> bool:
    found = False
    for i in range(points):
        found |= values[i] > _TRACE
    return found


@single
def occupied_levels(q: np.ndarray, mesh: Mesh) -> tuple[int, int]:
    """The range of levels that `q` fills or can reach in a step; empty when there is none of it."""
    bottom, top = 0, mesh.nz
    while bottom < top and not _occupied(level(q, bottom), mesh.cells):
        bottom += 1
    while bottom < top and not _occupied(level(q, top - 1), mesh.cells):
        top -= 1
    return (max(bottom - _SPREAD, 0), min(top + _SPREAD, mesh.nz)) if bottom < top else (0, 0)


@part
def _affordable(out: Pointer, mass: Pointer, fluxes: Any, dt: float, rdz: float, mesh: Mesh) -> None:
    """The fraction of its outflow that each cell can supply.

    What rises into a cell has been limited already and counts as supply, so that an updraft may cross more
    than one level in a step.
    """
    x, y, lower, upper = fluxes
    for i in range(mesh.cells):
        outflow = dt * (
            (max(x[i + 1], 0.0) - min(x[i], 0.0)) * mesh.rdx
            + (max(y[i + mesh.row], 0.0) - min(y[i], 0.0)) * mesh.rdy
            + (max(upper[i], 0.0) - min(lower[i], 0.0)) * rdz
        )
        supply = max(mass[i], 0.0) + dt * rdz * max(lower[i], 0.0)
        out[i] = supply / outflow if outflow > supply else 1.0


@part
def _limit(fluxes: Any, fraction: Pointer, mesh: Mesh) -> None:
    """Scale what leaves each cell of a level. What sinks into it waits until the level above is known."""
    x, y, lower, upper = fluxes
    for i in range(mesh.faces):
        west, south, here = fraction[i - 1], fraction[i - mesh.row], fraction[i]
        x[i] *= west if x[i] > 0.0 else here
        y[i] *= south if y[i] > 0.0 else here
    for i in range(mesh.cells):
        here = fraction[i]
        lower[i] *= 1.0 if lower[i] > 0.0 else here
        upper[i] *= here if upper[i] > 0.0 else 1.0


@single
def advect_scalar(
    out: np.ndarray,
    q: np.ndarray,
    mass: np.ndarray,
    volume: np.ndarray,
    flow: Triple,
    dt: float,
    positive: bool,
    bottom: int,
    top: int,
    planes: np.ndarray,
    ghosts: Ghosts,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """One Runge-Kutta stage: out = (mass − dt ∇·(flow q)) × volume, where `volume` is 1/ρ at its end.

    Nothing crosses the ends of the range of levels. With `positive`, no cell gives more than it has.
    """
    x, y, lower, upper = level(planes, 0), level(planes, 1), level(planes, 2), level(planes, 3)
    for i in range(mesh.cells):
        lower[i] = 0.0
    for k in range(bottom, top):
        _fluxes(x, level(flow[0], k), _across(level(q, k), 1), mesh.faces)
        _fluxes(y, level(flow[1], k), _across(level(q, k), mesh.row), mesh.faces)
        _fluxes(upper, level(flow[2], k + 1), _below(q, k + 1, bottom, top), mesh.cells)
        fluxes, rdz = (x, y, lower, upper), levels[k].rdz
        result, start, specific = level(out, k), level(mass, k), level(volume, k)
        if positive:
            _affordable(level(planes, 4), start, fluxes, dt, rdz, mesh)
            fill(planes, 4, 5, ghosts, mesh)
            _limit(fluxes, level(planes, 4), mesh)
            for i in range(mesh.cells):
                kept = start[i] - dt * _divergence(fluxes, i, rdz, mesh) + dt * rdz * min(upper[i], 0.0)
                result[i] = kept * specific[i] if kept > _VANISHING else 0.0
            if k > bottom:
                result, specific, rdz = level(out, k - 1), level(volume, k - 1), levels[k - 1].rdz
                for i in range(mesh.cells):
                    result[i] -= dt * rdz * min(lower[i], 0.0) * specific[i]
        else:
            for i in range(mesh.cells):
                result[i] = (start[i] - dt * _divergence(fluxes, i, rdz, mesh)) * specific[i]
        lower, upper = upper, lower
    fill(out, bottom, top, ghosts, mesh)


@single
def largest_courant_rate(wind: Triple, planes: np.ndarray, levels: np.ndarray, mesh: Mesh) -> float:
    """The largest |u|/Δx + |v|/Δy + |w|/Δz, in 1/s; infinite if any wind is NaN."""
    largest = level(planes, 0)
    for i in range(mesh.cells):
        largest[i] = 0.0
    for k in range(mesh.nz):
        u, v, w, rdz = level(wind[0], k), level(wind[1], k), level(wind[2], k), levels[k].rdz_face
        for i in range(mesh.cells):
            rate = abs(u[i]) * mesh.rdx + abs(v[i]) * mesh.rdy + abs(w[i]) * rdz
            largest[i] = max(largest[i], rate if rate == rate else np.float32(np.inf))
    result = 0.0
    for j in range(mesh.ny):
        for i in range(mesh.nx):
            result = max(result, largest[j * mesh.row + i])
    return result
