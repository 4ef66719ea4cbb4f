"""Subgrid mixing by Deardorff's (1980) 1.5-order closure, with a horizontal and a vertical length.

As in ARPS, the horizontal length is the grid's spacing, and only the vertical one shortens in stable air.
Vertical fluxes act on departures from the base state, so that mixing leaves a storm's environment alone.
"""

from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import CP_DRY, EPSILON, GRAVITY, L_VAPORISATION, R_DRY
from daf_atmosphere.dynamics.layout import Mesh
from daf_atmosphere.dynamics.single import formula, level, part, single
from daf_atmosphere.dynamics.variables import Triple, Water

_MIXING = 0.1  # K = 0.1 l √e
_STABLE_LENGTH = 0.76  # l = 0.76 √e / N in stable air
_DISSIPATION = (0.19, 0.51)  # ε = (0.19 + 0.51 l/Δ) e^1.5 / l
_SHORTEST = 1e-3  # of the layer's depth: a floor on l, from which shear can start turbulence
_CLOUDY = 1e-6  # kg/kg of cloud water and ice, above which the air counts as saturated
_LARGEST_STEP = 0.08  # K dt / Δ², small enough for a forward step to be stable and to keep sign


class Eddies(NamedTuple):
    """Mixing coefficients at the cells' centres, times the base state's density."""

    horizontal_viscosity: np.ndarray
    vertical_viscosity: np.ndarray
    horizontal_diffusivity: np.ndarray
    vertical_diffusivity: np.ndarray


@single
def shear(out: Triple, wind: Triple, levels: np.ndarray, mesh: Mesh) -> None:
    """∂u/∂y + ∂v/∂x, ∂u/∂z + ∂w/∂x and ∂v/∂z + ∂w/∂y, on the cells' edges. Floor and lid are free-slip."""
    for k in range(mesh.nz):
        xy, u, v = level(out[0], k), level(wind[0], k), level(wind[1], k)
        for i in range(mesh.faces):
            xy[i] = (u[i] - u[i - mesh.row]) * mesh.rdy + (v[i] - v[i - 1]) * mesh.rdx
        w, rdz = level(wind[2], k), levels[k].rdz_face
        for axis in range(2 if k else 0):
            result, over, under = level(out[1 + axis], k), level(wind[axis], k), level(wind[axis], k - 1)
            back, rate = (mesh.row, mesh.rdy) if axis else (1, mesh.rdx)
            for i in range(mesh.faces):
                result[i] = (over[i] - under[i]) * rdz + (w[i] - w[i - back]) * rate


@part
def _deformation(planes: np.ndarray, wind: Triple, shears: Triple, k: int, rdz: float, mesh: Mesh) -> None:
    """Put the squared deformation in planes 0 and 1: the parts that each viscosity acts on."""
    horizontal, vertical, row = level(planes, 0), level(planes, 1), mesh.row
    u, v, w, w_over = level(wind[0], k), level(wind[1], k), level(wind[2], k), level(wind[2], k + 1)
    xy, xz, yz = level(shears[0], k), level(shears[1], k), level(shears[2], k)
    xz_over, yz_over = level(shears[1], k + 1), level(shears[2], k + 1)
    for i in range(mesh.cells):
        stretching = ((u[i + 1] - u[i]) * mesh.rdx) ** 2 + ((v[i + row] - v[i]) * mesh.rdy) ** 2
        horizontal[i] = 2.0 * stretching + (0.25 * (xy[i] + xy[i + 1] + xy[i + row] + xy[i + row + 1])) ** 2
    for i in range(mesh.cells):
        along_x = 0.25 * (xz[i] + xz[i + 1] + xz_over[i] + xz_over[i + 1])
        along_y = 0.25 * (yz[i] + yz[i + row] + yz_over[i] + yz_over[i + row])
        vertical[i] = 2.0 * ((w_over[i] - w[i]) * rdz) ** 2 + along_x**2 + along_y**2


@formula
def _saturated_lapse(temperature: float, vapour: float, theta_slope: float, vapour_slope: float) -> float:
    """N²/g in cloud, less the water's weight, from slopes of ln θ and qv: Durran and Klemp (1982), Eq. 36."""
    heating = L_VAPORISATION / (CP_DRY * temperature)
    moisture = L_VAPORISATION * vapour / (R_DRY * temperature)
    return (1.0 + moisture) / (1.0 + EPSILON * heating * moisture) * (theta_slope + heating * vapour_slope)


@part
def _stability(
    planes: np.ndarray,
    theta: np.ndarray,
    water: Water,
    total: np.ndarray,
    k: int,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """Put the squared buoyancy frequency in plane 2."""
    down, up = max(k - 1, 0), min(k + 1, mesh.nz - 1)
    depth = (1.0 / levels[k].rdz_face if down < k else 0.0) + (1.0 / levels[up].rdz_face if up > k else 0.0)
    out, here, under, over = level(planes, 2), level(theta, k), level(theta, down), level(theta, up)
    qv, qv_under, qv_over = level(water.qv, k), level(water.qv, down), level(water.qv, up)
    qc, qi, total_under, total_over = (
        level(water.qc, k),
        level(water.qi, k),
        level(total, down),
        level(total, up),
    )
    base, base_rise, exner, scale = (
        levels[k].theta,
        levels[up].theta - levels[down].theta,
        levels[k].exner,
        GRAVITY / depth,
    )
    for i in range(mesh.cells):
        theta_rise, vapour_rise = (
            (base_rise + over[i] - under[i]) / (base + here[i]),
            qv_over[i] - qv_under[i],
        )
        cloudy = _saturated_lapse((base + here[i]) * exner, qv[i], theta_rise, vapour_rise)
        clear = theta_rise + vapour_rise * (1.0 / EPSILON)
        out[i] = scale * ((cloudy if qc[i] + qi[i] > _CLOUDY else clear) - (total_over[i] - total_under[i]))


@single
def advance_tke(
    tke: np.ndarray,
    eddies: Eddies,
    wind: Triple,
    shears: Triple,
    theta: np.ndarray,
    water: Water,
    total: np.ndarray,
    dt: float,
    planes: np.ndarray,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """Apply production and dissipation to `tke`, and set `eddies` from it.

    The equation is stepped for √e, whose production does not vanish with it and so needs no seed.
    """
    width = 1.0 / np.sqrt(mesh.rdx * mesh.rdy)
    widest = _LARGEST_STEP / (dt * max(mesh.rdx, mesh.rdy) ** 2)
    horizontal, vertical, stability = level(planes, 0), level(planes, 1), level(planes, 2)
    for k in range(mesh.nz):
        rdz, density, energy = levels[k].rdz, levels[k].density, level(tke, k)
        deepest = _LARGEST_STEP / (dt * rdz**2)
        _deformation(planes, wind, shears, k, rdz, mesh)
        _stability(planes, theta, water, total, k, levels, mesh)
        for i in range(mesh.cells):
            speed = np.sqrt(max(energy[i], 0.0))
            stable = _STABLE_LENGTH * speed * rdz / np.sqrt(max(stability[i], 1e-12))
            relative = max(min(stable, 1.0), _SHORTEST) if stability[i] > 0.0 else 1.0  # l / Δz
            length, per_prandtl = relative / rdz, 1.0 + 2.0 * relative
            forcing = width * horizontal[i] + length * (vertical[i] - per_prandtl * stability[i])
            decay = 0.5 * dt * (_DISSIPATION[0] + _DISSIPATION[1] * relative) * speed
            speed = max(speed + 0.5 * dt * _MIXING * forcing, 0.0) * length / (length + decay)
            energy[i] = speed * speed
            horizontal[i], vertical[i] = _MIXING * width * speed, _MIXING * length * speed
            stability[i] = per_prandtl
        for kind in range(4):
            out = level(eddies[kind], k)
            viscosity, largest = (vertical, deepest) if kind % 2 else (horizontal, widest)
            for i in range(mesh.cells):
                out[i] = density * min(viscosity[i] * (stability[i] if kind >= 2 else 1.0), largest)


@single
def stresses(shears: Triple, eddies: Eddies, levels: np.ndarray, mesh: Mesh) -> None:
    """Turn the shears into the stresses on the same edges."""
    row = mesh.row
    for k in range(mesh.nz):
        xy, viscosity = level(shears[0], k), level(eddies.horizontal_viscosity, k)
        for i in range(mesh.faces):
            xy[i] *= 0.25 * (viscosity[i] + viscosity[i - 1] + viscosity[i - row] + viscosity[i - row - 1])
        for axis in range(2 if k else 0):
            out, back = level(shears[1 + axis], k), row if axis else 1
            over, under = level(eddies.vertical_viscosity, k), level(eddies.vertical_viscosity, k - 1)
            rise = levels[k].v - levels[k - 1].v if axis else levels[k].u - levels[k - 1].u
            base = rise * levels[k].rdz_face
            for i in range(mesh.faces):
                out[i] = (out[i] - base) * 0.25 * (over[i] + over[i - back] + under[i] + under[i - back])


@single
def mix_momentum(
    flow: Triple,
    wind: Triple,
    stress: Triple,
    eddies: Eddies,
    free: np.ndarray,
    dt: float,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """Add a step of the divergence of the stress to the mass fluxes."""
    for k in range(mesh.nz):
        xy, viscosity, rdz = level(stress[0], k), level(eddies.horizontal_viscosity, k), levels[k].rdz
        for axis in range(2):
            out, u, inside = level(flow[axis], k), level(wind[axis], k), level(free, axis)
            under, over = level(stress[1 + axis], k), level(stress[1 + axis], k + 1)
            along, across = (mesh.row, 1) if axis else (1, mesh.row)
            rate, cross_rate = (mesh.rdy, mesh.rdx) if axis else (mesh.rdx, mesh.rdy)
            for i in range(mesh.cells):
                normal = viscosity[i] * (u[i + along] - u[i]) - viscosity[i - along] * (u[i] - u[i - along])
                force = (
                    2.0 * rate**2 * normal
                    + (xy[i + across] - xy[i]) * cross_rate
                    + (over[i] - under[i]) * rdz
                )
                out[i] += dt * inside[i] * force
        if k > 0:
            out, xz, yz = level(flow[2], k), level(stress[1], k), level(stress[2], k)
            w_under, w, w_over = level(wind[2], k - 1), level(wind[2], k), level(wind[2], k + 1)
            under, over = level(eddies.vertical_viscosity, k - 1), level(eddies.vertical_viscosity, k)
            rdz_under, rdz_face = levels[k - 1].rdz, levels[k].rdz_face
            for i in range(mesh.cells):
                normal = over[i] * (w_over[i] - w[i]) * rdz - under[i] * (w[i] - w_under[i]) * rdz_under
                sideways = (xz[i + 1] - xz[i]) * mesh.rdx + (yz[i + mesh.row] - yz[i]) * mesh.rdy
                out[i] += dt * (2.0 * rdz_face * normal + sideways)


@formula
def _departure_rise(under: float, over: float, base_rise: float) -> float:
    """The rise of a positive scalar less that of its base state, limited so that mixing keeps it positive."""
    return over - under - max(min(base_rise, max(under, 0.0)), -max(over, 0.0))


@single
def mixed_mass(
    out: np.ndarray,
    q: np.ndarray,
    base: np.ndarray,
    density: np.ndarray,
    eddies: Eddies,
    dt: float,
    bottom: int,
    top: int,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """ρq after a step of mixing within a range of levels. `base` is the profile of q that is left alone."""
    row, cx, cy = mesh.row, 0.5 * dt * mesh.rdx**2, 0.5 * dt * mesh.rdy**2
    for k in range(bottom, top):
        down, up = max(k - 1, bottom), min(k + 1, top - 1)
        result, here, under, over, rho = (
            level(out, k),
            level(q, k),
            level(q, down),
            level(q, up),
            level(density, k),
        )
        kh, kv = level(eddies.horizontal_diffusivity, k), level(eddies.vertical_diffusivity, k)
        kv_under, kv_over = level(eddies.vertical_diffusivity, down), level(eddies.vertical_diffusivity, up)
        c_under, c_over = (
            0.5 * dt * levels[k].rdz * levels[k].rdz_face,
            0.5 * dt * levels[k].rdz * levels[k + 1].rdz_face,
        )
        rise_under, rise_over, base_density = base[k] - base[down], base[up] - base[k], levels[k].density
        for i in range(mesh.cells):
            value = here[i]
            x = (kh[i + 1] + kh[i]) * (here[i + 1] - value) - (kh[i - 1] + kh[i]) * (value - here[i - 1])
            y = (kh[i + row] + kh[i]) * (here[i + row] - value) - (kh[i - row] + kh[i]) * (
                value - here[i - row]
            )
            from_over = c_over * (kv_over[i] + kv[i]) * _departure_rise(value, over[i], rise_over)
            to_under = c_under * (kv_under[i] + kv[i]) * _departure_rise(under[i], value, rise_under)
            result[i] = (base_density + rho[i]) * value + (cx * x + cy * y + from_over - to_under)
