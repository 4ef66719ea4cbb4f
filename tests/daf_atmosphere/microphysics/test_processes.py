"""Each closed form against the integral over particle sizes that defines it."""

import math

import numpy as np
import pytest
from scipy.integrate import dblquad, quad, solve_ivp

from daf_atmosphere.microphysics import processes as p

AIR, RAIN, INTERCEPT, DENSITY, A, B = 0.9, 2e-3, 8e6, 1000.0, 842.0, 0.8
SIZE = (AIR * RAIN / (math.pi * DENSITY * INTERCEPT)) ** 0.25
SPEED = A * SIZE**B
MOMENTS = p.moments(B)


def over_drops(quantity):
    return quad(lambda x: quantity(x * SIZE) * INTERCEPT * math.exp(-x) * SIZE, 0, 80, epsabs=0)[0]


def mass(diameter):
    return math.pi / 6 * DENSITY * diameter**3


def test_the_distribution_holds_the_content_and_falls_at_its_mass_weighted_speed():
    assert p.mean_size(over_drops(mass), INTERCEPT, DENSITY) == pytest.approx(SIZE)
    weighted = over_drops(lambda d: mass(d) * A * d**B) / (AIR * RAIN)
    assert p.fall_speed(p.particle_speed(SIZE, A, B), MOMENTS.fall) == pytest.approx(weighted)


def test_sweep_out_and_capture_follow_the_swept_volume():
    def swept(diameter):
        return math.pi / 4 * diameter**2 * A * diameter**B

    assert p.sweep_out(SIZE, SPEED, INTERCEPT, MOMENTS.sweep) == pytest.approx(over_drops(swept))
    captured = over_drops(lambda d: 1e4 * swept(d) * mass(d)) / AIR
    assert p.capture_by_crystals(RAIN, SIZE, SPEED, 1e4, MOMENTS.capture) == pytest.approx(captured)


def test_collection_is_the_double_integral_over_both_species():
    size, intercept, difference = 1e-3, 4e4, -3.0

    def pairs(x, y):
        number = INTERCEPT * SIZE * intercept * size * math.exp(-x - y)
        return math.pi / 4 * (x * SIZE + y * size) ** 2 * abs(difference) * mass(x * SIZE) * number / AIR

    expected = dblquad(pairs, 0, 60, 0, 60, epsabs=0)[0]
    assert p.collection(RAIN, SIZE, size, intercept, difference) == pytest.approx(expected)


def test_evaporation_and_melting_sum_the_fluxes_to_ventilated_spheres():
    viscosity = 1.5e-5
    surface = over_drops(lambda d: 2 * math.pi * d * (0.78 + 0.31 * math.sqrt(A * d**B * d / viscosity)))
    ventilated = p.ventilation(SIZE, SPEED, viscosity, 0.78, 0.31 * MOMENTS.ventilation)
    assert p.diffusional_growth(-0.2, ventilated, INTERCEPT, 1e7, AIR) == pytest.approx(-2e-8 * surface / AIR)
    assert p.melting(0.1, ventilated, INTERCEPT, AIR, 4.0, 0.0) == pytest.approx(0.1 * surface / AIR / 3.33e5)
    assert p.melting(-0.1, ventilated, INTERCEPT, AIR, 4.0, 0.0) == 0


def test_resistance_gives_the_growth_parameter_of_rogers_and_yau():
    # Their figure 7.1: 1/(F_k + F_d) is about 100 µm²/s at 10 °C and 800 hPa.
    resistance = p.diffusion_resistance(283.15, 9.4e-3, 2.477e6, 2.48e-2, 2.36e-5 / 0.8)
    assert 1e12 / (DENSITY * resistance) == pytest.approx(100, rel=0.05)


def test_drops_freeze_in_proportion_to_their_volume_and_only_when_supercooled():
    nuclei = p.freezing_nuclei(-15.0)
    assert nuclei == pytest.approx(100 * math.expm1(0.66 * 15))
    expected = over_drops(lambda d: nuclei * mass(d) ** 2 / DENSITY) / AIR
    assert p.rain_freezing(RAIN, SIZE, nuclei) == pytest.approx(expected)
    assert p.freezing_nuclei(3.0) == 0


def test_a_crystal_reaches_the_larger_mass_in_the_growth_time():
    time = p.crystal_growth_time()[14]
    grown = solve_ivp(lambda _, m: p.crystal_growth(m[0])[14], (0, time), [p.MASS_40], rtol=1e-9, atol=0)
    assert grown.y[0, -1] == pytest.approx(p.MASS_50, rel=1e-6, abs=0)
    assert p.crystal_growth_time().argmin() == 14  # dendrites, at −15 °C


def test_an_absent_species_gives_zero_and_float32_is_not_promoted():
    zero, one = np.float32(0), np.float32(1)
    calls = {
        p.mean_size: (zero, one, one),
        p.particle_speed: (zero, one, one),
        p.sweep_out: (zero, zero, one, one),
        p.collection: (one, one, zero, one, one),
        p.ventilation: (zero, zero, one, one, one),
        p.melting: (one, zero, one, one, one, zero),
        p.bergeron_from_cloud: (zero, one, one),
        p.affordable: (zero, one),
    }
    for function, arguments in calls.items():
        assert function(*arguments) == 0
        assert "float32" in [str(signature.return_type) for signature in function.nopython_signatures]
