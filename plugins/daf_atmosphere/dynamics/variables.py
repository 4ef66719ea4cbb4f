"""Conversions between the variables that physics sees and the conserved ones that the dynamics advances.

With ρ the density of dry air and θm = θ(1 + qv/ε), the conserved variables are ρu, ρv, ρw, ρ and ρθm, and
p = p0 (R ρθm / p0)^γ (Klemp, Skamarock and Dudhia 2007). Thermodynamic ones are held as departures from the
base state, which keeps their precision in float32 and leaves that state exactly in balance.
"""

from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import (
    C_ICE,
    C_WATER,
    CP_DRY,
    CP_VAPOUR,
    CV_DRY,
    EPSILON,
    GRAVITY,
    KAPPA,
    R_DRY,
    R_VAPOUR,
)
from daf_atmosphere.dynamics.layout import Mesh
from daf_atmosphere.dynamics.single import formula, level, single

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]

GAMMA = CP_DRY / CV_DRY
_VAPOUR_WEIGHT = 1 / EPSILON


class Water(NamedTuple):
    """Mixing ratios of vapour, cloud water, rain, cloud ice, snow and hail."""

    qv: np.ndarray
    qc: np.ndarray
    qr: np.ndarray
    qi: np.ndarray
    qs: np.ndarray
    qh: np.ndarray


@formula
def relative_pressure(x: float) -> float:
    """p′/p̄ = (1 + x)^γ − 1 for x = (ρθm)′/ρ̄θ̄m, by its series: within 2e-7 for |x| < 0.1."""
    tail = 1.0 + (GAMMA - 2.0) / 3.0 * x * (1.0 + (GAMMA - 3.0) / 4.0 * x)
    return GAMMA * x * (1.0 + (GAMMA - 1.0) / 2.0 * x * tail)


@formula
def _moist_theta(theta: float, vapour: float, base_theta: float, base_vapour: float) -> float:
    """The departure of θm, from that of θ."""
    return theta + _VAPOUR_WEIGHT * (theta * vapour + base_theta * (vapour - base_vapour))


@single
def moist_theta(
    out: np.ndarray, theta: np.ndarray, vapour: np.ndarray, levels: np.ndarray, mesh: Mesh
) -> None:
    for k in range(mesh.nz):
        result, dry, qv = level(out, k), level(theta, k), level(vapour, k)
        base_theta, base_vapour = levels[k].theta, levels[k].vapour
        for i in range(mesh.cells):
            result[i] = _moist_theta(dry[i], qv[i], base_theta, base_vapour)


@single
def dry_theta(
    out: np.ndarray, moist: np.ndarray, water: Water, w: np.ndarray, dt: float, levels: np.ndarray, mesh: Mesh
) -> None:
    """The inverse of `moist_theta`, plus a step of the one source of θ that needs no change of phase.

    Air that carries water cools as p^(Rm/cpm) when it rises, and θ assumes the exponent of dry air (Bryan
    and Fritsch 2002).
    """
    for k in range(mesh.nz):
        result, theta_m, below, above = level(out, k), level(moist, k), level(w, k), level(w, k + 1)
        qv, qc, qr = level(water.qv, k), level(water.qc, k), level(water.qr, k)
        qi, qs, qh = level(water.qi, k), level(water.qs, k), level(water.qh, k)
        base_theta, base_vapour = levels[k].theta, levels[k].vapour
        expansion = 0.5 * dt * levels[k].log_pressure_slope
        for i in range(mesh.cells):
            moistening = _VAPOUR_WEIGHT * base_theta * (qv[i] - base_vapour)
            theta = (theta_m[i] - moistening) / (1.0 + _VAPOUR_WEIGHT * qv[i])
            capacity = (
                CP_DRY + CP_VAPOUR * qv[i] + C_WATER * (qc[i] + qr[i]) + C_ICE * (qi[i] + qs[i] + qh[i])
            )
            exponent = (R_DRY + R_VAPOUR * qv[i]) / capacity - KAPPA
            result[i] = theta + (base_theta + theta) * exponent * expansion * (below[i] + above[i])


@single
def total_water(out: np.ndarray, dry_fraction: np.ndarray, water: Water, mesh: Mesh) -> None:
    """Set `out` to the sum of the mixing ratios, and `dry_fraction` to the share of dry air in the mass."""
    for k in range(mesh.nz):
        qv, qc, qr = level(water.qv, k), level(water.qc, k), level(water.qr, k)
        qi, qs, qh = level(water.qi, k), level(water.qs, k), level(water.qh, k)
        total, fraction = level(out, k), level(dry_fraction, k)
        for i in range(mesh.cells):
            total[i] = qv[i] + qc[i] + qr[i] + qi[i] + qs[i] + qh[i]
            fraction[i] = 1.0 / (1.0 + total[i])


@single
def anticipate_heating(total: np.ndarray, warming: np.ndarray, levels: np.ndarray, mesh: Mesh) -> None:
    """Lighten the load `total` by the buoyancy of half of the last step's latent `warming`.

    Latent heat is released only after the dynamics, so cloudy air would be half a step's worth too cold.
    """
    for k in range(mesh.nz):
        load, change, scale = level(total, k), level(warming, k), 0.5 / levels[k].theta
        for i in range(mesh.cells):
            load[i] -= scale * change[i]


@single
def add_loading(tendency: np.ndarray, total: np.ndarray, levels: np.ndarray, mesh: Mesh) -> None:
    """Add to the tendency of ρw the weight of the water that the base state does not have."""
    for k in range(1, mesh.nz):
        out, over, under = level(tendency, k), level(total, k), level(total, k - 1)
        here, below = levels[k], levels[k - 1]
        weight_over, weight_under = here.share * here.density, (1.0 - here.share) * below.density
        base_over, base_under = here.vapour + here.cloud, below.vapour + below.cloud
        for i in range(mesh.cells):
            excess = weight_over * (over[i] - base_over) + weight_under * (under[i] - base_under)
            out[i] -= GRAVITY * excess / (1.0 + 0.5 * (over[i] + under[i]))


@single
def convert_wind(
    out: Triple, given: Triple, density: np.ndarray, to_flow: bool, levels: np.ndarray, mesh: Mesh
) -> None:
    """Winds to mass fluxes, or back."""
    for k in range(mesh.nz):
        here, base = level(density, k), levels[k].density
        for axis in range(2):
            result, values, back = level(out[axis], k), level(given[axis], k), mesh.row if axis else 1
            for i in range(mesh.faces):
                face = base + 0.5 * (here[i] + here[i - back])
                result[i] = values[i] * face if to_flow else values[i] / face
        if k > 0:
            result, values, under = level(out[2], k), level(given[2], k), level(density, k - 1)
            share, base_under = levels[k].share, levels[k - 1].density
            for i in range(mesh.cells):
                face = share * (base + here[i]) + (1.0 - share) * (base_under + under[i])
                result[i] = values[i] * face if to_flow else values[i] / face


@single
def complete_heat(heat: np.ndarray, density: np.ndarray, levels: np.ndarray, mesh: Mesh) -> None:
    """Turn ρθm′ into (ρθm)′."""
    for k in range(mesh.nz):
        out, rho, base = level(heat, k), level(density, k), levels[k].moist_theta
        for i in range(mesh.cells):
            out[i] += rho[i] * base


@single
def theta_from_heat(
    out: np.ndarray, heat: np.ndarray, density: np.ndarray, levels: np.ndarray, mesh: Mesh
) -> None:
    """θm′ from (ρθm)′."""
    for k in range(mesh.nz):
        result, conserved, rho = level(out, k), level(heat, k), level(density, k)
        base_theta, base_density = levels[k].moist_theta, levels[k].density
        for i in range(mesh.cells):
            result[i] = (conserved[i] - rho[i] * base_theta) / (base_density + rho[i])


@single
def specific_volume(
    out: np.ndarray, start: np.ndarray, end: np.ndarray, fraction: float, levels: np.ndarray, mesh: Mesh
) -> None:
    """1/ρ at a fraction of the way through a step, from the departures of ρ at its ends."""
    for k in range(mesh.nz):
        result, before, after, base = level(out, k), level(start, k), level(end, k), levels[k].density
        for i in range(mesh.cells):
            result[i] = 1.0 / (base + (before[i] + fraction * (after[i] - before[i])))


@single
def equation_of_state(
    out: Triple, theta: np.ndarray, vapour: np.ndarray, density: np.ndarray, levels: np.ndarray, mesh: Mesh
) -> None:
    """The full temperature, pressure and dry density."""
    for k in range(mesh.nz):
        temperature, pressure, full_density = level(out[0], k), level(out[1], k), level(out[2], k)
        dry, qv, rho, base = level(theta, k), level(vapour, k), level(density, k), levels[k]
        base_theta, base_vapour, base_density, base_pressure = (
            base.theta,
            base.vapour,
            base.density,
            base.pressure,
        )
        base_moist, base_exner = base.moist_theta, base.exner
        for i in range(mesh.cells):
            warmer = _moist_theta(dry[i], qv[i], base_theta, base_vapour) / base_moist
            denser = rho[i] / base_density
            x = warmer + denser + warmer * denser
            relative = relative_pressure(x)
            temperature[i] = (base_theta + dry[i]) * base_exner * (1.0 + (relative - x) / (1.0 + x))
            pressure[i] = base_pressure + base_pressure * relative
            full_density[i] = base_density + rho[i]
