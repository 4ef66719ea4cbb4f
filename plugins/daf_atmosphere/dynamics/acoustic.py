"""The short steps that carry sound: forward-backward in the horizontal, implicit in the vertical.

This is the time splitting of Klemp, Skamarock and Dudhia (2007). Advection of momentum, and the θm on the
faces, stay fixed through the short steps of a Runge-Kutta stage.
"""

from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import GRAVITY
from daf_atmosphere.dynamics.layout import Ghosts, Mesh, fill
from daf_atmosphere.dynamics.single import level, part, single
from daf_atmosphere.dynamics.variables import GAMMA, Triple, relative_pressure

_IMPLICIT = 0.6  # weight of the new time level; above one half it damps sound that travels vertically
_DIVERGENCE_DAMPING = 0.15  # the pressure that pushes horizontally is extrapolated by this much of a step


class Sound(NamedTuple):
    """The fields of the short steps."""

    flow: Triple  # ρu, ρv, ρw
    density: np.ndarray  # ρ′
    heat: np.ndarray  # (ρθm)′
    tendency: Triple  # the slow part, of `flow`
    face_theta: Triple
    dry_fraction: np.ndarray  # 1 / (1 + total water)
    pressure: np.ndarray  # p′
    pushing: np.ndarray  # p′, extrapolated
    change: np.ndarray  # of ρw in a short step
    coupling: np.ndarray  # of `change` to that of the face above, after elimination
    mean_flow: Triple  # over the step, as the continuity equation used it
    free: np.ndarray  # two planes, for u and v: 1 on the faces that feel the pressure, 0 on the sides
    planes: np.ndarray


@part
def _push_horizontally(
    s: Sound, k: int, axis: int, dt: float, slow_dt: float, weight: float, mesh: Mesh
) -> None:
    flow, slow, mean = level(s.flow[axis], k), level(s.tendency[axis], k), level(s.mean_flow[axis], k)
    p, fraction, free = level(s.pushing, k), level(s.dry_fraction, k), level(s.free, axis)
    back, scale = (mesh.row, 0.5 * dt * mesh.rdy) if axis else (1, 0.5 * dt * mesh.rdx)
    for i in range(mesh.faces):
        push = scale * free[i] * (fraction[i] + fraction[i - back]) * (p[i] - p[i - back])
        flow[i] += slow_dt * slow[i] - push
    if weight > 0.0:
        for i in range(mesh.faces):
            mean[i] += weight * flow[i]


@part
def _converge(s: Sound, k: int, dt: float, levels: np.ndarray, mesh: Mesh) -> None:
    """Advance ρ and ρθm with the old ρw, and leave the off-centred p′ and ρ′ of the level in `planes`."""
    u, v, lower, upper = (
        level(s.flow[0], k),
        level(s.flow[1], k),
        level(s.flow[2], k),
        level(s.flow[2], k + 1),
    )
    west, south = level(s.face_theta[0], k), level(s.face_theta[1], k)
    under, over = level(s.face_theta[2], k), level(s.face_theta[2], k + 1)
    density, heat = level(s.density, k), level(s.heat, k)
    centred_pressure, centred_density = level(s.planes, k % 2), level(s.planes, 2 + k % 2)
    row, cx, cy, cz = mesh.row, dt * mesh.rdx, dt * mesh.rdy, dt * levels[k].rdz
    base_pressure, per_heat = levels[k].pressure, 1.0 / (levels[k].density * levels[k].moist_theta)
    for i in range(mesh.cells):
        mass_lost = cx * (u[i + 1] - u[i]) + cy * (v[i + row] - v[i]) + cz * (upper[i] - lower[i])
        heat_lost = (
            cx * (u[i + 1] * west[i + 1] - u[i] * west[i])
            + cy * (v[i + row] * south[i + row] - v[i] * south[i])
            + cz * (upper[i] * over[i] - lower[i] * under[i])
        )
        old_density, old_heat = density[i], heat[i]
        centred_density[i] = old_density - _IMPLICIT * mass_lost
        centred_pressure[i] = base_pressure * relative_pressure((old_heat - _IMPLICIT * heat_lost) * per_heat)
        density[i] = old_density - mass_lost
        heat[i] = old_heat - heat_lost


@part
def _eliminate(s: Sound, k: int, dt: float, levels: np.ndarray, mesh: Mesh) -> None:
    """One row of the tridiagonal system for the change of ρw: that of the face below level k."""
    p_over, p_under = level(s.planes, k % 2), level(s.planes, 1 - k % 2)
    rho_over, rho_under = level(s.planes, 2 + k % 2), level(s.planes, 3 - k % 2)
    dry_over, dry_under, slow = (
        level(s.dry_fraction, k),
        level(s.dry_fraction, k - 1),
        level(s.tendency[2], k),
    )
    theta = level(s.face_theta[2], k)
    theta_under, theta_over = level(s.face_theta[2], k - 1), level(s.face_theta[2], k + 1)
    change, coupling = level(s.change, k), level(s.coupling, k)
    change_under, coupling_under = level(s.change, k - 1), level(s.coupling, k - 1)

    over, under, square = levels[k], levels[k - 1], (_IMPLICIT * dt) ** 2
    rdz, g_over, g_under = over.rdz_face, GRAVITY * over.share, GRAVITY * (1.0 - over.share)
    weight_over, weight_under = square * g_over * over.rdz, square * g_under * under.rdz
    # ∂p/∂(ρθm) = γp/ρθm, which grows with pressure as p^(1 − 1/γ).
    stiff_over = square * rdz * over.rdz * GAMMA * over.pressure / (over.density * over.moist_theta)
    stiff_under = square * rdz * under.rdz * GAMMA * under.pressure / (under.density * under.moist_theta)
    stiffening = (1.0 - 1.0 / GAMMA) / (over.pressure + under.pressure)
    for i in range(mesh.cells):
        dry = 0.5 * (dry_over[i] + dry_under[i])
        force = slow[i] - dry * rdz * (p_over[i] - p_under[i]) - g_over * rho_over[i] - g_under * rho_under[i]
        local = dry * (1.0 + stiffening * (p_over[i] + p_under[i]))
        above = local * stiff_over * theta_over[i] + weight_over
        below = local * stiff_under * theta_under[i] - weight_under
        diagonal = 1.0 + weight_over - weight_under + local * (stiff_over + stiff_under) * theta[i]
        pivot = 1.0 / (diagonal - below * coupling_under[i])
        change[i] = (dt * force + below * change_under[i]) * pivot
        coupling[i] = above * pivot


@part
def _substitute(s: Sound, k: int, dt: float, weight: float, levels: np.ndarray, mesh: Mesh) -> None:
    """Finish ρw on the face below level k, and with it the level's ρ, ρθm and pressure."""
    change, change_over, coupling = level(s.change, k), level(s.change, k + 1), level(s.coupling, k)
    flow, mean = level(s.flow[2], k), level(s.mean_flow[2], k)
    for i in range(mesh.cells):
        change[i] += coupling[i] * change_over[i]
        flow[i] += change[i]
    if weight > 0.0:
        for i in range(mesh.cells):
            mean[i] += weight * (flow[i] - (1.0 - _IMPLICIT) * change[i])

    theta, theta_over = level(s.face_theta[2], k), level(s.face_theta[2], k + 1)
    density, heat, pressure, pushing = (
        level(s.density, k),
        level(s.heat, k),
        level(s.pressure, k),
        level(s.pushing, k),
    )
    cz = _IMPLICIT * dt * levels[k].rdz
    base_pressure, per_heat = levels[k].pressure, 1.0 / (levels[k].density * levels[k].moist_theta)
    for i in range(mesh.cells):
        new_heat = heat[i] - cz * (change_over[i] * theta_over[i] - change[i] * theta[i])
        density[i] -= cz * (change_over[i] - change[i])
        new_pressure = base_pressure * relative_pressure(new_heat * per_heat)
        pushing[i] = new_pressure + _DIVERGENCE_DAMPING * (new_pressure - pressure[i])
        heat[i], pressure[i] = new_heat, new_pressure


@single
def sound_steps(
    s: Sound, steps: int, dt: float, weight: float, wrap: bool, ghosts: Ghosts, levels: np.ndarray, mesh: Mesh
) -> None:
    """Take `steps` short steps of `dt`, adding `weight` times each one's mass flux to `mean_flow`.

    `wrap` says that a side is periodic, so that the pressure beyond it is needed.
    """
    for k in range(mesh.nz):
        heat, pressure, pushing = level(s.heat, k), level(s.pressure, k), level(s.pushing, k)
        base_pressure, per_heat = levels[k].pressure, 1.0 / (levels[k].density * levels[k].moist_theta)
        for i in range(mesh.cells):
            pressure[i] = pushing[i] = base_pressure * relative_pressure(heat[i] * per_heat)
    for _ in range(steps):
        if wrap:
            fill(s.pushing, 0, mesh.nz, ghosts, mesh)
        for k in range(mesh.nz):
            for axis in range(2):
                _push_horizontally(s, k, axis, dt, dt, weight, mesh)
            _converge(s, k, dt, levels, mesh)
            if k > 0:
                _eliminate(s, k, dt, levels, mesh)
        for k in range(mesh.nz - 1, -1, -1):
            _substitute(s, k, dt, weight, levels, mesh)


@single
def damp_last_step(s: Sound, dt: float, wrap: bool, ghosts: Ghosts, mesh: Mesh) -> None:
    """Apply the divergence damping that a next short step would have (Klemp, Skamarock and Ha 2018).

    Without it, sound at the scale of the grid grows when a step has only two short ones.
    """
    for k in range(mesh.nz):
        pressure, pushing = level(s.pressure, k), level(s.pushing, k)
        for i in range(mesh.cells):
            pushing[i] -= pressure[i]
        if wrap:
            fill(s.pushing, k, k + 1, ghosts, mesh)
        for axis in range(2):
            _push_horizontally(s, k, axis, dt, 0.0, 0.0, mesh)
