import numpy as np
import pytest
from scipy.constants import sigma
from scipy.integrate import solve_bvp

from daf_column._environment import CENTRES, LAYERS
from daf_column._radiation import air, longwave, shortwave
from daf_column._radiation.clouds import clouds

SIZES = {
    **{f"{name}_intercept": np.array([5e7]) for name in ("rain", "snow", "graupel")},
    **{f"{name}_density": np.array([300.0]) for name in ("snow", "graupel")},
}
VAPOUR = air.extended(CENTRES.vapour[:, None], air.DRIEST)


def sky(species="qc", layers=slice(0), amount=0.0):
    water = {name: np.zeros((LAYERS, 1)) for name in ("qc", "qr", "qi", "qs", "qg")}
    water[species][layers] = amount
    return clouds(water, SIZES)


@pytest.mark.parametrize(("depth", "albedo", "g"), [(0.3, 0.9, 0.4), (3.0, 0.999, 0.45), (1.0, 0.5, 0.0)])
def test_a_layer_solves_the_eddington_equations(depth, albedo, g):
    cosine = 0.7

    def slopes(tau, moments):  # of I = I0 + μ I1, with μ positive downward and a unit flux on the top
        mean, tilt = moments
        source = 3 * albedo / (4 * np.pi * cosine) * np.exp(-tau / cosine)
        return [-(1 - albedo * g) * tilt + source * g * cosine, -3 * (1 - albedo) * mean + source]

    def no_diffuse_light_enters(top, bottom):
        return [top[0] + 2 / 3 * top[1], bottom[0] - 2 / 3 * bottom[1]]

    mean, tilt = solve_bvp(
        slopes, no_diffuse_light_enters, np.linspace(0, depth, 50), np.zeros((2, 50)), tol=1e-8
    ).y
    expected = (
        np.pi * (mean[0] - 2 / 3 * tilt[0]),
        np.pi * (mean[-1] + 2 / 3 * tilt[-1]),
        np.exp(-depth / cosine),
    )
    assert shortwave.beam_response(depth, albedo, g, cosine) == pytest.approx(expected, rel=1e-5)


def test_the_solution_is_smooth_where_the_beam_decays_as_diffuse_light_does():
    resonant = 1 / np.sqrt(3 * 0.5)
    nearby = shortwave.beam_response(1.0, 0.5, 0.0, resonant + 1e-5)
    assert shortwave.beam_response(1.0, 0.5, 0.0, resonant) == pytest.approx(nearby, rel=1e-3)


def test_the_bands_hold_all_sunlight_and_all_emission():
    assert shortwave._INTERVALS.share.sum() == pytest.approx(1, abs=1e-4)
    temperature = np.array([200.0, 300.0])
    np.testing.assert_allclose(
        longwave.planck_fluxes(temperature).sum(axis=0), sigma * temperature**4, rtol=1e-3
    )


def test_a_clear_humid_sky_has_the_fluxes_of_the_tropical_ocean():
    assert 240 < longwave.outgoing_longwave(VAPOUR, sky())[0] < 280
    assert 0.07 < shortwave.outgoing_shortwave(VAPOUR, sky())[0] / (1378 * shortwave.SUN) < 0.11


def test_a_thick_high_cloud_emits_at_the_temperature_of_its_top():
    found = longwave.outgoing_longwave(VAPOUR, sky("qi", slice(30, 50), 2e-3))[0]
    assert found == pytest.approx(sigma * CENTRES.temperature[49] ** 4, rel=0.03)


def test_more_water_reflects_more_and_rain_less_than_cloud():
    def reflected(species, amount):
        return shortwave.outgoing_shortwave(VAPOUR, sky(species, slice(8, 12), amount))[0]

    assert reflected("qc", 0) < reflected("qc", 1e-4) < reflected("qc", 1e-3) < 1378 * shortwave.SUN
    assert reflected("qr", 1e-3) < reflected("qc", 1e-4)
