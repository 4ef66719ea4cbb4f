"""Lin's five-class ice microphysics on the nonhydrostatic core: condensation, conversions, and fall."""

import attrs
import numpy as np

from daf_atmosphere.constants import (
    C_ICE,
    C_WATER,
    CP_DRY,
    CP_VAPOUR,
    EPSILON,
    FREEZING_POINT,
    L_FUSION,
    L_VAPORISATION,
    MAGNUS_ICE_A,
    MAGNUS_ICE_B,
    MAGNUS_WATER_A,
    MAGNUS_WATER_B,
    WATER_DENSITY,
)
from daf_atmosphere.dynamics.column import Columns
from daf_atmosphere.dynamics.layout import CHUNK
from daf_atmosphere.dynamics.single import formula, level, part, single
from daf_atmosphere.microphysics import lin_rates as rates
from daf_atmosphere.microphysics.lin_rates import TRACE, Kind
from daf_atmosphere.vector_math import vectorise_loop_above

_ALL_ICE = 233.15  # K; colder cloud water freezes at once
_ACTIVE = 1e-9  # kg/kg of condensate, below which a run of cells is left as it is


@attrs.frozen(kw_only=True)
class Lin:
    """The scheme, for one choice of its intercepts (m⁻⁴) and densities (kg/m³)."""

    rain_intercept: float = 8e6
    snow_intercept: float = 3e6
    hail_intercept: float = 4e4
    snow_density: float = 100.0
    hail_density: float = 913.0
    _kinds: tuple[Kind, Kind, Kind] = attrs.field(init=False, repr=False, eq=False)

    @_kinds.default
    def _describe_kinds(self) -> tuple[Kind, Kind, Kind]:
        return (
            rates.rain_kind(self.rain_intercept, WATER_DENSITY),
            rates.snow_kind(self.snow_intercept, self.snow_density),
            rates.hail_kind(self.hail_intercept, self.hail_density),
        )

    def apply(self, columns: Columns, dt: float) -> None:
        condense(columns, True)
        convert(columns, *self._kinds, dt)
        water = columns.water
        for q, kind in zip((water.qr, water.qs, water.qh), self._kinds, strict=True):
            fall(columns, q, kind, dt)


@attrs.frozen
class Condensation:
    """Reversible condensation of liquid cloud, with no ice and no rain."""

    def apply(self, columns: Columns, dt: float) -> None:
        condense(columns, False)


@formula
def _heat_capacity(vapour: float, liquid: float, frozen: float) -> float:
    return CP_DRY + CP_VAPOUR * vapour + C_WATER * liquid + C_ICE * frozen


@formula
def _vaporisation(temperature: float) -> float:
    return L_VAPORISATION - (C_WATER - CP_VAPOUR) * (temperature - FREEZING_POINT)


@formula
def _saturation_slope(saturation: float, temperature: float, a: float, b: float) -> float:
    """∂qs/∂T at fixed pressure, for the Magnus coefficients a and b."""
    return saturation * (1.0 + saturation / EPSILON) * a * (FREEZING_POINT - b) / (temperature - b) ** 2


@formula
def _adjustment(
    temperature: float,
    pressure: float,
    vapour: float,
    cloud: float,
    ice: float,
    capacity: float,
    liquid: float,
) -> tuple[float, float]:
    """The cloud water and ice that bring the air to saturation: Tao, Simpson and McCumber (1989).

    Saturation is weighted by the masses of cloud water and ice. The share `liquid` of new condensate is
    water; the two evaporate in proportion to their masses.
    """
    present = cloud / (cloud + ice) if cloud + ice > TRACE else liquid
    water = rates.saturation_over_water(temperature, pressure)
    frozen = rates.saturation_over_ice(temperature, pressure)
    excess = vapour - (frozen + present * (water - frozen))
    water_slope = _saturation_slope(water, temperature, MAGNUS_WATER_A, MAGNUS_WATER_B)
    ice_slope = _saturation_slope(frozen, temperature, MAGNUS_ICE_A, MAGNUS_ICE_B)
    share = liquid if excess > 0.0 else present
    warming = (_vaporisation(temperature) + (1.0 - share) * L_FUSION) / capacity
    condensed = excess / (1.0 + warming * (ice_slope + present * (water_slope - ice_slope)))
    return max(share * condensed, -cloud), max((1.0 - share) * condensed, -ice)


@single
def condense(columns: Columns, with_ice: bool) -> None:
    """Adjust to saturation at fixed pressure; melt warm cloud ice, and freeze cloud water below −40 °C."""
    water, melting_point = columns.water, FREEZING_POINT if with_ice else 0.0
    all_ice = melting_point - (FREEZING_POINT - _ALL_ICE)
    for k in range(len(columns.levels) - 1):
        theta, temperature, pressure = (
            level(columns.theta, k),
            level(columns.temperature, k),
            level(columns.pressure, k),
        )
        qv, qc, qr = level(water.qv, k), level(water.qc, k), level(water.qr, k)
        qi, qs, qh = level(water.qi, k), level(water.qs, k), level(water.qh, k)
        base_theta = columns.levels[k].theta
        for i in range(columns.points):
            air, vapour, cloud, ice = temperature[i], qv[i], qc[i], qi[i]
            capacity = _heat_capacity(vapour, cloud + qr[i], ice + qs[i] + qh[i])
            liquid = max(min((air - all_ice) / (FREEZING_POINT - _ALL_ICE), 1.0), 0.0)
            to_cloud, to_ice = _adjustment(air, pressure[i], vapour, cloud, ice, capacity, liquid)
            cloud, ice = cloud + to_cloud, ice + to_ice
            freezing = -ice if air > melting_point else cloud if air < all_ice else 0.0
            warming = (_vaporisation(air) * (to_cloud + to_ice) + L_FUSION * (to_ice + freezing)) / capacity
            qv[i], qc[i], qi[i] = vapour - (to_cloud + to_ice), cloud - freezing, ice + freezing
            theta[i] += warming * (base_theta + theta[i]) / air
            temperature[i] = air + warming


@part
def _convert_run(
    columns: Columns, k: int, first: int, last: int, rain: Kind, snow: Kind, hail: Kind, dt: float
) -> None:
    water, base_theta = columns.water, columns.levels[k].theta
    theta, temperature = level(columns.theta, k), level(columns.temperature, k)
    pressure, density = level(columns.pressure, k), level(columns.density, k)
    qv, qc, qr = level(water.qv, k), level(water.qc, k), level(water.qr, k)
    qi, qs, qh = level(water.qi, k), level(water.qs, k), level(water.qh, k)
    for i in range(first, last):
        air = rates.describe_air(temperature[i], pressure[i], density[i], qv[i])
        falling = (
            rates.describe(qr[i], air, rain),
            rates.describe(qs[i], air, snow),
            rates.describe(qh[i], air, hail),
        )
        dc, dr, di, ds, dh = rates.changes(air, qc[i], qi[i], falling[0], falling[1], falling[2], rain, dt)
        frozen = di + ds + dh
        condensed = dc + dr + frozen
        capacity = _heat_capacity(qv[i], qc[i] + qr[i], qi[i] + qs[i] + qh[i])
        warming = (_vaporisation(air.temperature) * condensed + L_FUSION * frozen) / capacity
        theta[i] += warming * (base_theta + theta[i]) / air.temperature
        qv[i], qc[i], qr[i] = max(qv[i] - condensed, 0.0), max(qc[i] + dc, 0.0), max(qr[i] + dr, 0.0)
        qi[i], qs[i], qh[i] = max(qi[i] + di, 0.0), max(qs[i] + ds, 0.0), max(qh[i] + dh, 0.0)
    vectorise_loop_above()


@formula
def _holds_condensate(columns: Columns, k: int, first: int) -> bool:
    water, found = columns.water, False
    qc, qr, qi, qs, qh = (
        level(water.qc, k),
        level(water.qr, k),
        level(water.qi, k),
        level(water.qs, k),
        level(water.qh, k),
    )
    for i in range(first, first + CHUNK):
        found |= qc[i] + qr[i] + qi[i] + qs[i] + qh[i] > _ACTIVE
    return found


@single
def convert(columns: Columns, rain: Kind, snow: Kind, hail: Kind, dt: float) -> None:
    """Apply the conversions to each unbroken run of chunks that hold condensate."""
    for k in range(len(columns.levels) - 1):
        first = int(np.int64(0))  # a literal would compile the run a second time
        for start in range(0, columns.points + CHUNK, CHUNK):
            if start == columns.points or not _holds_condensate(columns, k, start):
                if first < start:
                    _convert_run(columns, k, first, start, rain, snow, hail, dt)
                first = start + CHUNK


@part
def _fall_through(columns: Columns, q: np.ndarray, k: int, kind: Kind, dt: float) -> None:
    """Where particles cross more than a level in a step, it empties and passes on a share of what enters it.

    That conserves mass and keeps the steady flux for any step.
    """
    falling, values, density = level(columns.planes, 0), level(q, k), level(columns.density, k)
    dz, found = 1.0 / columns.levels[k].rdz, False
    for i in range(columns.points):
        found |= (values[i] > _ACTIVE) | (falling[i] > 0.0)
    for i in range(columns.points if found else 0):
        courant = dt / dz * kind.fall * rates.size_and_speed(values[i], density[i], kind)[1]
        air = density[i] * dz
        entering = falling[i] / air
        leaving = min(courant, 1.0) * values[i] + (1.0 - 1.0 / max(courant, 1.0)) * entering
        values[i], falling[i] = max(values[i] + (entering - leaving), 0.0), leaving * air


@single
def fall(columns: Columns, q: np.ndarray, kind: Kind, dt: float) -> None:
    """Upstream sedimentation, from the top down."""
    falling, ground = level(columns.planes, 0), level(columns.precipitation, 0)  # kg/m²
    for i in range(columns.points):
        falling[i] = 0.0
    for k in range(len(columns.levels) - 2, -1, -1):
        _fall_through(columns, q, k, kind, dt)
    for i in range(columns.points):
        ground[i] += falling[i]
