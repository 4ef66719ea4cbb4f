"""The schemes on sixteen columns at a time, against budgets and the equations written plainly."""

import numba
import numpy as np
import pytest

from daf_common.lanes import WIDTH, uniform
from daf_global import _boundary_layer, _radiation, _rain
from daf_global._column import AIR, GROUND, INTERFACES, NOWHERE, RADIATION, SIGMA, THICKNESS, diagnose
from daf_global._constants import DAY, GRAVITY, HEAT_CAPACITY, HOUR, LATENT_HEAT, STEFAN_BOLTZMANN, YEAR
from daf_global._lanes import column, rows, zeros
from daf_global._sphere import Sphere

RATE, THRESHOLD, ENTRAINMENT = 0.2 / HOUR, 0.85, 0.4
CONVECTION, CONDENSATION, MIXING, SHORTWAVE, LONGWAVE, SURFACE = range(6)


@numba.njit(error_model="numpy")
def apply(scheme, airs, grounds, skies, radiation, results):
    air, ground, sun, optics = column(airs, 0), column(grounds, 0), column(skies, 0), column(radiation, 0)
    out = rows(results, 0, WIDTH)
    diagnose(air, ground)
    if scheme == CONVECTION:
        out[0], out[1] = _rain.convection(air, RATE, THRESHOLD, ENTRAINMENT)
    elif scheme == CONDENSATION:
        out[0], out[1] = _rain.condensation(air)
    elif scheme == MIXING:
        _boundary_layer.shallow_convection(air, uniform(NOWHERE))
        _boundary_layer.vertical_diffusion(air)
    elif scheme == SHORTWAVE:
        _radiation.shortwave(air, ground, sun, out[0], out[1], optics)
    elif scheme == LONGWAVE:
        _radiation.longwave_transmissions(air, out[0], out[1], optics)
        surface = ground.sea_temperature
        out[0] = _radiation.longwave(air, optics, sun, surface, _radiation.black_body(surface))
    else:
        out[0] = _boundary_layer.surface_fluxes(air, ground, ground.land_temperature)


class Columns:
    """Tropical columns over a sea at 301 K, some of them humid and unstable."""

    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)
        self._records = (zeros((1,), AIR), zeros((1,), GROUND), _radiation.sky(np.zeros(WIDTH), 0.0))
        self._records += (zeros((1,), RADIATION),)
        self.air, self.ground, self.sun, self.optics = (records[0] for records in self._records)
        self.air["pressure"] = rng.uniform(0.84, 1.02, WIDTH)
        self.air["temperature"] = rng.normal([[195], [222], [249], [267], [280], [289], [296]], 2, (7, WIDTH))
        self.ground["sea_temperature"] = 301
        self.apply(CONDENSATION)
        relative = rng.uniform([[0], [0.1], [0.1], [0.2], [0.3], [0.7], [0.7]], 1.02, (7, WIDTH))
        self.air["humidity"] = relative * self.air["saturation"]

    def apply(self, scheme, cover=0.0, top=NOWHERE):
        results = np.repeat(np.float32([[cover], [top]]), WIDTH, axis=1)
        apply(scheme, *self._records, results)
        return results


def plain_convection(pressure, s, q, saturated):
    """Molteni's scheme for one column: the gains of heat and water, the rain and the top."""
    heat, water, n = np.zeros(7), np.zeros(7), 6

    def half(values):
        return np.interp(np.log(INTERFACES[1:-1]), np.log(SIGMA), values)

    h, barrier = s + LATENT_HEAT * q, half(s + LATENT_HEAT * saturated)
    tops = [k for k in (1, 2, 3) if max(h[n], s[n] + LATENT_HEAT * saturated[n]) > barrier[k]]
    buoyant = [k for k in tops if min(h[n], h[n - 1]) > barrier[k]]
    excess = q[n] - THRESHOLD * saturated[n]
    if buoyant:
        excess = max(excess, (h[n] - barrier[buoyant[0]]) / LATENT_HEAT)
    elif not tops or np.any(q[n - 1 :] <= THRESHOLD * saturated[n - 1 :]):
        return heat, water, 0, NOWHERE
    top, up, down = tops[0], max(1.01 * q[n], saturated[n]), half(q)
    down[-1] = min(down[-1], q[n])
    base = 1e5 * THICKNESS[n] / GRAVITY * RATE * pressure * min(1, 10 * (pressure - 0.8))
    base *= min(5, excess / (up - down[-1]))
    shape = np.maximum(0, SIGMA[:n] - 0.5) ** 2
    entering = np.append(ENTRAINMENT * shape / shape.sum() * pressure, 1) * base * (np.arange(7) > top)
    mass, heat_up, water_up = (np.cumsum((entering * v)[::-1])[::-1] for v in (1, s, np.append(q[:n], up)))
    inside = np.arange(n) >= top
    heat = np.diff(np.pad(inside * (heat_up[1:] - mass[1:] * half(s)), 1))
    water = np.diff(np.pad(inside * (water_up[1:] - mass[1:] * down), 1))
    shallow = 0.8 * base * np.maximum(0, 0.7 * saturated - q)[top + 1 : n]
    water[top + 1 :] += np.append(shallow, -shallow.sum())
    rain = max(0, water_up[top] - mass[top] * half(saturated)[top])
    heat[top] += LATENT_HEAT * rain
    water[top] -= rain
    return heat, water, rain, top


def test_convection_equals_the_equations_column_by_column():
    tops = set()
    for seed in range(8):
        columns = Columns(seed)
        rain, top = columns.apply(CONVECTION)
        air = {name: columns.air[name].astype(float).T for name in AIR.names}
        for i in range(WIDTH):
            given = (air[name][i] for name in ("pressure", "energy", "humidity", "saturation"))
            heat, water, plain_rain, plain_top = plain_convection(*given)
            assert top[i] == plain_top
            assert rain[i] == pytest.approx(plain_rain, rel=1e-3, abs=1e-9)
            np.testing.assert_allclose(air["heat"][i], heat, rtol=2e-3, atol=0.05)
            np.testing.assert_allclose(air["water"][i], water, rtol=2e-3, atol=1e-9)
        tops |= set(top)
    assert {1, 2, NOWHERE} <= tops


@pytest.mark.parametrize("scheme", [CONVECTION, CONDENSATION, MIXING])
def test_water_and_moist_energy_are_conserved(scheme):
    columns = Columns()
    rain = columns.apply(scheme)[0]
    heat, water = columns.air["heat"], columns.air["water"]
    assert np.abs(heat).max() > 50
    np.testing.assert_allclose(water.sum(axis=0), -rain, atol=1e-9)
    np.testing.assert_allclose(heat.sum(axis=0), LATENT_HEAT * rain, atol=0.05)


def test_saturation_humidity_has_its_tabulated_values():
    columns = Columns()
    columns.air["pressure"] = 1 / SIGMA[-1]
    columns.air["temperature"][-1, :3] = 253.15, 273.15, 303.15
    columns.apply(CONDENSATION)
    np.testing.assert_allclose(columns.air["saturation"][-1, :3], [0.642e-3, 3.81e-3, 26.8e-3], rtol=0.01)


def test_sunlight_is_all_absorbed_or_reflected():
    columns = Columns()
    entering = columns.sun["sunlight"] - columns.sun["ozone_above"] * columns.air["pressure"]

    def reflected(**cloud):
        columns.apply(SHORTWAVE, **cloud)
        return 1 - (columns.optics["solar_heat"].sum(axis=0) + columns.optics["solar_surface"]) / entering

    np.testing.assert_allclose(reflected(), 0, atol=1e-6)
    np.testing.assert_allclose(reflected(cover=1.0, top=1), 0.35 * 0.95, rtol=0.03)


def test_the_yearly_mean_of_sunlight_is_a_quarter_of_the_solar_constant():
    sphere = Sphere(30)
    daily = [_radiation.sky(sphere.sine, t)["sunlight"].ravel() for t in np.arange(73) * YEAR / 73]
    assert np.mean(daily, axis=0) @ sphere.weights == pytest.approx(342, rel=1e-3)
    june = _radiation.sky(sphere.sine, 171 * DAY)["sunlight"].ravel()
    assert (june[0], june[-1]) == pytest.approx((0, 525), abs=3)


def test_an_isothermal_column_radiates_as_a_black_body_and_high_cloud_lowers_a_warm_ones():
    columns = Columns()
    columns.sun["cooling"] = 0
    assert np.all(columns.apply(LONGWAVE, cover=1.0, top=1)[0] < columns.apply(LONGWAVE)[0] - 30)
    columns.air["temperature"] = columns.ground["sea_temperature"] = 270
    np.testing.assert_allclose(columns.apply(LONGWAVE)[0], 0.95 * STEFAN_BOLTZMANN * 270**4, rtol=5e-3)


def test_fluxes_over_a_warm_sea_follow_the_bulk_formulas():
    columns = Columns()
    air = columns.air
    air["pressure"], air["u"], air["temperature"], air["humidity"][-1] = 1, 20, 290, 0.01
    braking = columns.apply(SURFACE)[0]
    flow = 1e5 / (287 * 290) * 13  # the wind at the surface is 12 m/s, and gusts are 5
    np.testing.assert_allclose(braking, 0.8e-3 * flow * GRAVITY / 1e4, rtol=1e-3)
    np.testing.assert_allclose(air["heat"][-1], HEAT_CAPACITY * 0.8e-3 * 1.67 * flow * 11, rtol=1e-3)
    np.testing.assert_allclose(air["water"][-1], 0.8e-3 * 1.67 * flow * (0.02365 - 0.01), rtol=0.01)
