"""The hydrostatic primitive equations in vorticity and divergence (Bourke 1974), semi-implicit in time.

A spectral state has the rows vorticity, divergence, humidity and temperature, each on every level, and then
ln(p_s/p0). One step synthesises `grid_record`, forms `product_record` there, analyses it and leaps.
"""

from typing import Any

import numpy as np

import daframework as daf
from daf_common.lanes import WIDTH, uniform

from ._constants import GAS_CONSTANT, KAPPA
from ._lanes import column, inlined, record, rows
from ._sphere import round_up
from ._transforms import GROUP, curl_and_divergence, gradient, neighbours, spectrum, wind

LATITUDES = record(secant=None, coriolis=None)
LEVEL = np.dtype([(name, "f4") for name in ("thickness", "share", "reference", "advection", "compression")])


def _whole_groups(**fields: int | None) -> np.dtype:
    used = record(**fields).itemsize // (4 * WIDTH)
    return record(**fields, unused=round_up(used, GROUP) - used)


def grid_record(levels: int) -> np.dtype:
    """The state on the grid. Vectors carry a factor cos φ; the physics sees the earlier time level."""
    now = dict.fromkeys(["u", "v", "vorticity", "divergence", "humidity", "temperature"], levels)
    earlier = dict.fromkeys(["old_humidity", "old_temperature"], levels)
    flat = dict.fromkeys(["old_log_pressure", "old_u", "old_v", "slope_east", "slope_north"])
    return _whole_groups(**now, **earlier, **flat)


def product_record(levels: int) -> np.dtype:
    """The nonlinear terms. Vectors are divided by cos φ."""
    vectors = [f"{name}_{way}" for name in ("force", "moisture", "heat") for way in ("east", "north")]
    scalars = ["kinetic_energy", "moistening", "heating"]
    return _whole_groups(**dict.fromkeys(vectors + scalars, levels), pressure_rise=None)


def forcing_record(levels: int) -> np.dtype:
    """Tendencies from the physics; the drag acts on the lowest layer."""
    return record(heating=levels, moistening=levels, drag_east=None, drag_north=None)


@daf.kernel
def gather(waves: np.ndarray, before: np.ndarray, now: np.ndarray, out: np.ndarray) -> None:
    """The spectra of `grid_record`."""
    n = len(now) // 4
    for block in range(1, waves.size - 1):
        wave, spectra = column(waves, block), spectrum(out, 0, block)
        vorticity, divergence = neighbours(now, 0, block), neighbours(now, n, block)
        for k in range(n):
            spectra[k], spectra[n + k] = wind(wave, vorticity, divergence, k)
        for row in range(4 * n):
            spectra[2 * n + row] = spectrum(now, 0, block)[row]
        for row in range(2 * n + 1):
            spectra[6 * n + row] = spectrum(before, 2 * n, block)[row]
        lowest = wind(wave, neighbours(before, 0, block), neighbours(before, n, block), n - 1)
        spectra[8 * n + 1], spectra[8 * n + 2] = lowest
        spectra[8 * n + 3], spectra[8 * n + 4] = gradient(wave, neighbours(now, 4 * n, block))


@inlined
def _pressure_advection(air: Any, secant: Any, k: int) -> Any:
    """v·∇ ln p_s."""
    return (air.u[k] * air.slope_east + air.v[k] * air.slope_north) * (secant * secant)


@inlined
def _vertical_advection(profile: Any, k: int, last: int, above: Any, below: Any) -> Any:
    """−σ̇ ∂/∂σ, given σ̇/2Δσ at the layer's top and bottom."""
    return above * (profile[max(k - 1, 0)] - profile[k]) + below * (profile[k] - profile[min(k + 1, last)])


@inlined
def _momentum_terms(air: Any, place: Any, k: int, last: int, excess: Any, sinking: Any, out: Any) -> None:
    rotation, weight = air.vorticity[k] + place.coriolis, place.secant * place.secant
    east = rotation * air.v[k] + _vertical_advection(air.u, k, last, sinking[0], sinking[1])
    north = _vertical_advection(air.v, k, last, sinking[0], sinking[1]) - rotation * air.u[k]
    out.force_east[k] = weight * (east - GAS_CONSTANT * excess * air.slope_east)
    out.force_north[k] = weight * (north - GAS_CONSTANT * excess * air.slope_north)
    out.kinetic_energy[k] = 0.5 * weight * (air.u[k] * air.u[k] + air.v[k] * air.v[k])


@daf.kernel
def nonlinear_terms(
    levels: np.ndarray, latitudes: np.ndarray, grid: np.ndarray, forcing: np.ndarray, products: np.ndarray
) -> None:
    """Fill `products`. Horizontal advection is in flux form, of the excess over the reference temperature."""
    last = levels.size - 1
    for index in range(grid.size):
        air, physics, out = column(grid, index), column(forcing, index), column(products, index)
        place = column(latitudes, index % latitudes.size)
        rise = uniform(0)
        for k in range(levels.size):
            rise -= levels[k].share * (air.divergence[k] + _pressure_advection(air, place.secant, k))
        out.pressure_rise = rise
        below = uniform(0)
        for k in range(levels.size):
            level, following = levels[k], rise + _pressure_advection(air, place.secant, k)
            above = below
            below = above - level.thickness * (air.divergence[k] + following)
            sinking = (above * level.advection, below * level.advection)
            excess, humidity = air.temperature[k] - level.reference, air.humidity[k]
            _momentum_terms(air, place, k, last, excess, sinking, out)

            east, north = air.u[k] * (place.secant * place.secant), air.v[k] * (place.secant * place.secant)
            out.heat_east[k], out.heat_north[k] = east * excess, north * excess
            out.moisture_east[k], out.moisture_north[k] = east * humidity, north * humidity
            adiabatic = KAPPA * air.temperature[k] * (following + (above + below) * level.compression)
            carried = _vertical_advection(air.temperature, k, last, sinking[0], sinking[1])
            out.heating[k] = excess * air.divergence[k] + carried + adiabatic + physics.heating[k]
            # Centred differences across the tropopause would flood the dry top layer, so none is taken.
            upper, lower = sinking[0] * int(k > 1), sinking[1] * int(k > 0)
            carried = _vertical_advection(air.humidity, k, last, upper, lower)
            out.moistening[k] = humidity * air.divergence[k] + carried + physics.moistening[k]
        out.force_east[last] += physics.drag_east * place.secant
        out.force_north[last] += physics.drag_north * place.secant


@inlined
def _mix(matrix: np.ndarray, k: int, profile: Any) -> Any:
    """Row k of `matrix @ profile`."""
    total = uniform(0)
    for j in range(matrix.shape[1]):
        total += matrix[k, j] * profile[j]
    return total


@inlined
def _explicit_tendencies(wave: Any, products: np.ndarray, block: int, n: int, ground: Any, out: Any) -> None:
    """The tendency of every row of the state, but for the linear part of the pressure gradient force."""
    scalars = spectrum(products, 6 * n, block)
    east, north = neighbours(products, 0, block), neighbours(products, n, block)
    for k in range(n):
        out[k], divergence = curl_and_divergence(wave, east, north, k)
        out[n + k] = divergence + wave.laplacian * (scalars[k] + ground)
        out[2 * n + k] = scalars[n + k] - curl_and_divergence(wave, east, north, 2 * n + k)[1]
        out[3 * n + k] = scalars[2 * n + k] - curl_and_divergence(wave, east, north, 4 * n + k)[1]
    out[4 * n] = scalars[3 * n]


@inlined
def _gravity_waves(wave: Any, linear: Any, before: Any, now: Any, half_span: float, scratch: Any) -> None:
    """Centre the gravity waves' terms between the two ends of the leap, solving mode by mode."""
    head, expansion, to_modes, from_modes, speeds_squared = linear
    n = len(head)
    divergence, mass = rows(scratch, n * WIDTH, WIDTH), rows(scratch, 3 * n * WIDTH, WIDTH)
    work = rows(scratch, (4 * n + 1) * WIDTH, WIDTH)
    for k in range(n):
        work[k] = before[n + k] - now[n + k]
    for k in range(n + 1):
        mass[k] -= _mix(expansion, k, work)
    for k in range(n + 1):
        work[k] = before[3 * n + k] + half_span * mass[k]
    for k in range(n):
        divergence[k] += wave.laplacian * _mix(head, k, work)
    for k in range(n):
        work[k] = _mix(to_modes, k, divergence) / (1 + half_span**2 * speeds_squared[k] * wave.laplacian)
    for k in range(n):
        divergence[k] = _mix(from_modes, k, work)
    for k in range(n + 1):
        mass[k] -= half_span * _mix(expansion, k, divergence)


@daf.kernel
def leap(
    waves: np.ndarray,
    linear: tuple[np.ndarray, ...],
    ground: np.ndarray,
    damping: np.ndarray,
    target: np.ndarray,
    products: np.ndarray,
    span: float,
    smoothing: float,
    before: np.ndarray,
    now: np.ndarray,
    after: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """`after` is `before` moved on by `span` seconds; `now` gets Robert's filter of strength `smoothing`.

    Every coefficient also relaxes implicitly towards `target` at the rate `damping`.
    """
    n = len(now) // 4
    tendency = rows(scratch, 0, WIDTH)
    for block in range(1, waves.size - 1):
        wave = column(waves, block)
        old, middle, new = spectrum(before, 0, block), spectrum(now, 0, block), spectrum(after, 0, block)
        _explicit_tendencies(wave, products, block, n, spectrum(ground, 0, block)[0], tendency)
        _gravity_waves(wave, linear, old, middle, span / 2, scratch)
        rate, goal = spectrum(damping, 0, block), spectrum(target, 0, block)
        for row in range(len(now)):
            change = span * (tendency[row] + rate[row] * (goal[row] - old[row])) / (1 + span * rate[row])
            new[row] = wave.kept * (old[row] + change)
            middle[row] += smoothing * (old[row] - 2 * middle[row] + new[row])
