import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import daframework as daf
from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import CP_DRY, GRAVITY, L_FUSION, L_VAPORISATION
from daf_trigger._kain_fritsch.updraft import sort_mixtures

HOUR = 3600.0


def column(**options):
    return daf.Model.use(
        "convective-column", **{"trigger": "original", "convection_interval": HOUR} | options
    )


def start(model, members=1):
    return {
        n: np.repeat(np.asarray(v)[None], members, 0) for n, v in model.initial_state({}, 0, 1, None).items()
    }


def advance(model, state, times=(0, HOUR), **values):
    count = len(state["qv"])
    parameters = {n: np.full(count, values.get(n, p.default)) for n, p in model.parameters.items()}
    return model.advance(state, parameters, *times, np.random.default_rng(0))


def assert_conserved(before, after):
    change, mass = {name: after[name] - before[name] for name in before}, before["mass"][0]
    water = (change["qv"] + change["qc"] + change["qi"]) @ mass + change["precipitation"]
    heat = (CP_DRY * change["temperature"] + L_VAPORISATION * change["qv"] - L_FUSION * change["qi"]) @ mass
    assert np.abs(water).max() < 1e-5
    assert np.abs(heat).max() < 1e-5 * L_VAPORISATION
    assert min(after[name].min() for name in ("qv", "qc", "qi")) > -1e-9


def undilute_cape(state, z):
    """By Bolton's θe, which the scheme does not use."""
    pressure, temperature, vapour, mass = (
        state[name][0] for name in ("pressure", "temperature", "qv", "mass")
    )
    wanted = (
        thermo.equivalent_potential_temperature(pressure, temperature, vapour)[:3] @ mass[:3] / mass[:3].sum()
    )
    trials, parcel = np.arange(150, 310, 0.05), []
    for p in pressure:
        adiabat = thermo.equivalent_potential_temperature(
            p, trials, thermo.saturation_mixing_ratio(p, trials)
        )
        parcel.append(trials[np.argmax(adiabat > wanted)])
    return np.trapezoid(GRAVITY * np.maximum(parcel / temperature - 1, 0), z)


@pytest.mark.parametrize("name", ["arps/may20.snd", "spc/99050400.OUN", "wyoming/snd_Darwin.txt"])
def test_a_real_sounding_loses_nine_tenths_of_its_cape_and_nothing_else(shared, name):
    model = column(sounding=shared(f"data/soundings/{name}"))
    before = start(model)
    after = advance(model, before)
    assert after["precipitation"] > 1
    assert 0.04 < after["cape_left"] / after["cape"] <= 0.1
    assert_conserved(before, after)


def test_deep_convection_warms_aloft_cools_the_ground_and_lowers_an_independent_cape():
    model = column(sounding="del-city")
    before, z = start(model), model.fields["qv"].dims["z"]
    after = advance(model, before)
    warming = (after["temperature"] - before["temperature"])[0]
    assert warming[0] < 0 and (warming[(z > 3e3) & (z < 10e3)] > 0).all()
    assert 0.4 < after["cape"] / undilute_cape(before, z) < 1
    assert undilute_cape(after, z) < 0.5 * undilute_cape(before, z)
    assert z[after["qi"][0].argmax()] > 8e3


def test_perturbed_soundings_conserve_water_and_enthalpy():
    model, rng = column(ascent=0.5), np.random.default_rng(3)
    before = start(model, 300)
    before["temperature"] += rng.normal(0, 1.5, (300, 24))
    before["qv"] *= rng.uniform(0.3, 1.2, (300, 24)) ** (np.arange(24) > 3)
    after = advance(model, before)
    assert (after["precipitation"] > 0).sum() > 100
    assert_conserved(before, after)


def test_a_stable_sounding_is_left_alone_even_if_the_trigger_always_fires():
    model = column(trigger="probit", ascent=1.0)
    before = start(model)
    before["temperature"][:] = 290 - 3e-3 * model.fields["qv"].dims["z"]
    before["qv"] *= 0.6
    after = advance(model, before, trigger_offset=100)
    assert all(np.array_equal(after[name], before[name]) for name in before)


def test_a_capped_cloud_is_shallow_and_lifts_moisture_without_rain():
    model = column(ascent=0.5, layers=40)
    before, z = start(model), model.fields["qv"].dims["z"]
    before["temperature"][:, z > 2800] += 15
    after = advance(model, before)
    assert after["precipitation"] == 0 and 0 < after["cloud_top"] < 3500
    assert (after["qv"] + after["qc"] - before["qv"])[0, z > 1500] @ before["mass"][0, z > 1500] > 0.1
    assert_conserved(before, after)


def test_descent_stops_the_original_trigger():
    model = column(ascent=-0.2)
    assert advance(model, start(model))["precipitation"] == 0


@pytest.mark.parametrize("offset", [-1.5, 0.0, 1.0])
def test_the_firing_frequency_is_the_probit_probability(offset):
    model = column(trigger="probit", ascent=1.3)
    # Without the temperatures, the probit is β0 + β2 w′ with w′ = 1.3 × 10/25 less 0.02 z_LCL / 2 km.
    values = {"parcel_weight": 0, "environment_weight": 0, "ascent_coefficient": 1, "ascent_exponent": 1}
    after = advance(model, start(model, 1500), (0, 1), trigger_offset=offset - 0.508, **values)
    expected = norm.cdf(offset)
    assert abs((after["precipitation"] > 0).mean() - expected) < 3 * np.sqrt(expected * (1 - expected) / 1500)


@pytest.mark.parametrize("ascent", [-0.2, 0.0, 0.04, 0.3])
def test_the_original_trigger_is_the_limit_of_a_sharp_probit(ascent):
    original, probit = column(ascent=ascent), column(ascent=ascent, trigger="probit")
    sharp = {"parcel_weight": 1e6, "environment_weight": 1e6, "ascent_coefficient": 4.64e6}
    np.testing.assert_array_equal(
        advance(original, start(original))["qv"], advance(probit, start(probit), **sharp)["qv"]
    )


def test_two_short_advances_equal_a_long_one():
    model = column(convection_interval=300)
    halves = advance(model, advance(model, start(model), (0, 1000)), (1000, HOUR))
    np.testing.assert_allclose(halves["temperature"], advance(model, start(model))["temperature"], rtol=1e-7)


@pytest.mark.parametrize("neutral", [0.0, 0.3, 0.5, 1.0])
def test_buoyancy_sorting_equals_quadrature(neutral, monkeypatch):
    from daf_trigger._kain_fritsch import updraft

    def density(fraction):
        return np.exp(-18 * (fraction - 0.5) ** 2) - np.exp(-4.5)

    monkeypatch.setattr(updraft, "_mixtures_below", updraft._mixtures_below.py_func)
    inward, outward = (
        quad(lambda f: f * density(f), 0, neutral),
        quad(lambda f: (1 - f) * density(f), neutral, 1),
    )
    expected = 2 * np.array([inward[0], outward[0]]) / quad(density, 0, 1)[0]
    np.testing.assert_allclose(sort_mixtures.py_func(neutral), expected, atol=1e-10)
