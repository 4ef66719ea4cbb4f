import math

import numpy as np
import pytest

from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import CP_DRY, L_FUSION, L_VAPORISATION
from daf_atmosphere.dynamics.base_state import BaseState, level_table
from daf_atmosphere.dynamics.column import Columns
from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.dynamics.layout import CHUNK
from daf_atmosphere.dynamics.variables import Water
from daf_atmosphere.microphysics import lin, lin_rates

PRESSURE, DZ = 7e4, 500.0
KINDS = lin_rates.rain_kind(8e6, 1000), lin_rates.snow_kind(3e6, 100), lin_rates.hail_kind(4e4, 913)


def parcels(temperature, humidity=1.0, levels=2, **water):
    """Identical levels of air whose θ equals its temperature, so that the two change alike."""
    grid = Grid(1, 1, 1.0, 1.0, DZ * np.arange(levels + 1))

    def field(values, count=levels):
        return np.array(np.broadcast_to(values, (count, CHUNK)), np.float32, order="C")

    water = {"qv": humidity * thermo.saturation_mixing_ratio(PRESSURE, temperature)} | water
    return Columns(
        field(temperature - 300.0),
        Water(*(field(water.get(name, 0)) for name in Water._fields)),
        field(0, 1),
        field(temperature),
        field(PRESSURE),
        field(thermo.dry_air_density(PRESSURE, temperature, water["qv"])),
        field(0, 1),
        level_table(grid, BaseState.hydrostatic(grid, 1e5, 300.0)),
        CHUNK,
    )


def rates(columns, dt=1.0):
    before = np.array(columns.water, float)
    lin.convert(columns, *KINDS, np.float32(dt))
    return Water(*(np.array(columns.water, float) - before)[:, 0, 0] / dt)


def slope(columns, q, intercept, density):
    return (np.pi * density * intercept / (float(columns.density[0, 0]) * q)) ** 0.25


@pytest.mark.parametrize("dt", [1, 12, 120])
def test_any_mixture_conserves_water_and_heat_and_stays_positive(dt):
    rng = np.random.default_rng(dt)
    shape = (20, CHUNK)
    water = {
        name: 10 ** rng.uniform(-9, -2.3, shape) * (rng.random(shape) < 0.7) for name in Water._fields[1:]
    }
    columns = parcels(rng.uniform(200, 300, shape), rng.uniform(0, 1.1, shape), 20, **water)

    def heat():
        q = columns.water
        return columns.theta + (L_VAPORISATION * q.qv - L_FUSION * (q.qi + q.qs + q.qh)) / CP_DRY

    total, start, theta = sum(columns.water), heat(), columns.theta.copy()
    lin.condense(columns, True)
    lin.convert(columns, *KINDS, np.float32(dt))
    np.testing.assert_allclose(sum(columns.water), total, rtol=1e-5, atol=1e-11)
    assert np.min(columns.water) >= 0
    # Heat capacity and latent heat vary by some percent.
    assert np.all(np.abs(heat() - start) < 0.12 * np.abs(columns.theta - theta) + 0.3)


def test_condensation_leaves_warm_air_saturated():
    columns = parcels(285.0, 1.03)
    lin.condense(columns, True)
    saturated = thermo.saturation_mixing_ratio(PRESSURE, columns.temperature)
    np.testing.assert_allclose(columns.water.qv, saturated, rtol=3e-4)
    assert columns.water.qc.min() > 0 == columns.water.qi.max()


def test_cloud_freezes_below_minus_forty_and_ice_melts_above_zero():
    cold, warm = parcels(230.0, qc=1e-3), parcels(275.0, qi=1e-3)
    for columns in (cold, warm):
        lin.condense(columns, True)
    assert cold.water.qc.max() == warm.water.qi.max() == 0
    assert min(cold.water.qi.min(), warm.water.qc.min()) > 9e-4


def test_rain_collects_cloud_as_in_equation_51():
    columns = parcels(290.0, qc=5e-4, qr=2e-3)
    speed = 842 * math.sqrt(1.225 / columns.density[0, 0])
    expected = np.pi / 4 * 8e6 * speed * 5e-4 * math.gamma(3.8) / slope(columns, 2e-3, 8e6, 1000) ** 3.8
    assert rates(columns).qr == pytest.approx(expected, rel=1e-3)


def test_rain_evaporates_as_in_equation_52():
    temperature, columns = 290.0, parcels(290.0, 0.5, qr=1e-3)
    density, size = float(columns.density[0, 0]), 1 / slope(columns, 1e-3, 8e6, 1000)
    dynamic, diffusivity = 1.496e-6 * 290**1.5 / 410, 8.76e-5 * temperature**1.81 / PRESSURE
    viscosity, speed = dynamic / density, 842 * math.sqrt(1.225 / density)
    moving = 0.31 * (viscosity / diffusivity) ** (1 / 3) * math.gamma(2.9) * math.sqrt(speed / viscosity)
    resistance = 2.501e6**2 / (1413 * dynamic * 461.5 * temperature**2)
    resistance += 1 / (density * thermo.saturation_mixing_ratio(PRESSURE, temperature) * diffusivity)
    expected = 2 * np.pi * 8e6 * -0.5 * (0.78 * size**2 + moving * size**2.9) / (density * resistance)
    assert rates(columns).qr == pytest.approx(expected, rel=0.01)


def test_hail_grows_dry_in_the_cold_and_sheds_rain_near_zero():
    cold, mild = (parcels(temperature, qc=6e-4, qh=2e-3) for temperature in (245.0, 272.5))
    speed = math.sqrt(4 * 9.81 * 913 / (3 * 0.6 * cold.density[0, 0]))
    swept = np.pi / 4 * 4e4 * speed * 6e-4 * math.gamma(3.5) / slope(cold, 2e-3, 4e4, 913) ** 3.5
    dry, wet = rates(cold), rates(mild)
    assert (dry.qh, dry.qr) == (pytest.approx(swept, rel=2e-3), 0)
    assert wet.qr > wet.qh > 0


@pytest.mark.parametrize("name", ["qs", "qh"])
def test_ice_melts_to_rain_in_warm_air(name):
    change = rates(parcels(280.0, **{name: 1e-3}))
    assert change.qr == pytest.approx(-getattr(change, name), rel=1e-3)
    assert change.qr > 1e-7


@pytest.mark.parametrize(("rain", "product"), [(5e-5, "qs"), (5e-4, "qh")])
def test_rain_that_meets_ice_makes_snow_if_light_and_hail_if_heavy(rain, product):
    change = rates(parcels(268.0, qr=rain, qi=1e-5))
    assert getattr(change, product) > -0.99 * change.qr > 0


@pytest.mark.parametrize("dt", [5.0, 400.0])
def test_rain_falls_at_its_mass_weighted_speed_and_none_is_lost(dt):
    columns = parcels(290.0, levels=6, qr=1e-3)
    density = float(columns.density[0, 0])
    speed = 842 * math.sqrt(1.225 / density) * math.gamma(4.8) / 6 / slope(columns, 1e-3, 8e6, 1000) ** 0.8
    lin.fall(columns, columns.water.qr, KINDS[0], np.float32(dt))
    fallen, left = columns.precipitation[0, 0], columns.water.qr[:, 0].sum() * density * DZ
    assert fallen + left == pytest.approx(6e-3 * density * DZ, rel=1e-5)
    assert fallen == pytest.approx(1e-3 * density * speed * dt, rel=1e-3 if dt < 10 else 0.3)
