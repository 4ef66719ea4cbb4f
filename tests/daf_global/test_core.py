import numpy as np
import pytest

import daframework as daf
from daf_global import _core, _idealised, _starts
from daf_global._constants import DAY, GAS_CONSTANT, GRAVITY, KAPPA, RADIUS, ROTATION
from daf_global._levels import Levels
from daf_global._sphere import Sphere


def run(days, **options):
    model, rng = daf.Model.use("dry-atmosphere", **options), np.random.default_rng(0)
    first = model.initial_state({}, 0.0, 1, rng)
    first = {name: values.reshape(1, *model.fields[name].shape) for name, values in first.items()}
    last = model.advance(first, {}, 0.0, days * DAY, rng)
    return ({name: values[0] for name, values in state.items()} for state in (first, last))


def undamped(sphere, levels, orography, fields, seconds, steps):
    nothing = np.zeros((4 * levels.count + 1, sphere.size), np.float32)
    return _core.Core(sphere, levels, orography, nothing).integrate(fields, seconds, steps, None, nothing)


def test_an_isothermal_atmosphere_stays_at_rest_over_a_mountain():
    sphere, levels = Sphere(10), Levels(7)
    orography = 1500 * sphere.cosine[:, None] ** 3 * (1 + np.cos(3 * np.radians(sphere.longitude)))
    orography = sphere.truncated(orography)
    fields = _starts.rest(sphere, levels, orography, moist=False)
    fields["temperature"] = np.full_like(fields["u"], 260)
    fields["surface_pressure"] = 1e5 * np.exp(-GRAVITY * orography / (GAS_CONSTANT * 260))
    later = undamped(sphere, levels, orography, fields, DAY, 36)
    assert np.abs([later["u"], later["v"]]).max() < 5e-3


def test_solid_rotation_is_steady_and_carries_a_tracer_round():
    sphere, levels, speed, temperature = Sphere(21), Levels(7), 40.0, 215.0
    cosine, east = sphere.cosine[:, None], np.radians(sphere.longitude)
    ones = np.ones((7, *sphere.shape))
    drop = (RADIUS * ROTATION * speed + speed**2 / 2) * (1 - cosine**2) / (GAS_CONSTANT * temperature)
    fields = {"u": speed * cosine * ones, "v": 0 * ones, "temperature": temperature * ones}
    fields |= {
        "humidity": cosine**2 * np.cos(2 * east) * ones,
        "surface_pressure": 1e5 * np.exp(-drop) * ones[0],
    }
    later = undamped(sphere, levels, 0 * ones[0], fields, DAY, 36)
    np.testing.assert_allclose(later["u"], fields["u"], atol=5e-3)
    moved = cosine**2 * np.cos(2 * (east - speed * DAY / RADIUS)) * ones
    np.testing.assert_allclose(later["humidity"], moved, atol=3e-3)


def test_the_fastest_linear_mode_is_the_lamb_wave():
    levels = Levels(60)
    speed = np.sqrt(np.linalg.eigvals(levels.head() @ levels.expansion()).real.max())
    lamb = np.sqrt(GAS_CONSTANT * levels.reference[0] / (1 - KAPPA))
    assert speed == pytest.approx(lamb, rel=0.03)


def test_a_growing_wave_conserves_total_energy():
    sphere, levels = Sphere(21), Levels(7)
    orography = _idealised.jet_orography(sphere)
    first = _idealised.baroclinic_jet(sphere, levels, 20.0)
    last = undamped(sphere, levels, orography, first, 8 * DAY, 576)

    def mean(fields, per_mass):
        return levels.share @ sphere.mean(fields["surface_pressure"] * per_mass)

    kinetic = [mean(f, (f["u"] ** 2 + f["v"] ** 2) / 2) for f in (first, last)]
    potential = [
        mean(f, GAS_CONSTANT / KAPPA * f["temperature"] + GRAVITY * orography) for f in (first, last)
    ]
    assert kinetic[1] > 1.02 * kinetic[0]
    assert potential[0] - potential[1] == pytest.approx(kinetic[1] - kinetic[0], rel=0.2)


def test_the_jablonowski_williamson_jet_stays_steady():
    first, last = run(10, case="steady-jet", truncation=21)
    assert np.abs(last["u"] - first["u"]).max() < 1.5
    assert np.abs(last["surface_pressure"] - 1e5).max() < 100
    assert np.ptp(last["u"], axis=-1).max() < 0.05


def test_its_wave_deepens_by_day_nine():
    _, last = run(9, case="baroclinic-wave")
    pressure = last["surface_pressure"]
    row, place = np.unravel_index(pressure.argmin(), pressure.shape)
    assert 940e2 < pressure.min() < 962e2  # 940 hPa at high resolution, near 60°N and 210°E
    assert Sphere(30).latitude[row] == pytest.approx(60, abs=6)
    assert Sphere(30).longitude[place] == pytest.approx(210, abs=12)


def test_held_suarez_forcing_makes_jets_and_keeps_mass():
    first, last = run(120, truncation=21)
    sphere, wind = Sphere(21), last["u"].mean(axis=-1)
    for half in (slice(0, 16), slice(16, 32)):
        assert 20 < wind[1, half].max() < 45
        assert 25 < abs(sphere.latitude[half][wind[1, half].argmax()]) < 55
    assert wind[-1, 12:20].mean() < 0 < wind[-1, [7, 24]].mean()
    assert sphere.mean(last["surface_pressure"]) == pytest.approx(
        sphere.mean(first["surface_pressure"]), abs=0.5
    )
