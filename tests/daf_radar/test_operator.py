import math

import attrs
import numpy as np
import pytest

import daframework as daf
from daf_radar._beam import beam_elevation, beam_height, ground_distance, power_gain
from daf_radar._operator import Radar, RadarOperator

EARTH = 4 / 3 * 6371e3
X, Y, Z = np.arange(1e3, 40e3, 2e3), np.arange(1e3, 32e3, 2e3), np.arange(250, 12e3, 500.0)
LIN = {
    "rain_intercept": 8e6,
    "snow_intercept": 3e6,
    "hail_intercept": 4e4,
    "snow_density": 100,
    "hail_density": 913,
}


def field(**dims):
    return daf.Field(dims={"z": Z, "y": Y, "x": X} | dims, positions={"height": "z"})


FIELDS = {name: field() for name in ("pressure", "theta", "qv", "qr", "qs", "qh")} | {
    "u": field(x=np.arange(0, 41e3, 2e3)),
    "v": field(y=np.arange(0, 33e3, 2e3)),
    "w": field(z=np.arange(0, 12.1e3, 500.0)),
}


@attrs.frozen
class Still(daf.Model):
    fields: dict = FIELDS
    motion: tuple = (0.0, 0.0)

    def advance(self, state, parameters, start, stop, rng):
        return state


def uniform(celsius=10.0, **values):
    """Air of density 1 kg/m³."""
    temperature = 273.15 + celsius
    pressure = 287.04 * temperature
    values = {"pressure": pressure, "theta": temperature * (1e5 / pressure) ** (287.04 / 1005.7)} | values
    return {name: np.full((1, *f.shape), values.get(name, 0.0), float) for name, f in FIELDS.items()}


def storm(members=1):
    rng = np.random.default_rng(0)
    state = {name: rng.normal(0, 10, (members, *f.shape)) for name, f in FIELDS.items()}
    height = Z[:, None, None]
    state["pressure"] += 1e5 * np.exp(-height / 8e3)
    state["theta"] = 295 + 3e-3 * height + state["theta"] / 10
    for name in ("qv", "qr", "qs", "qh"):
        state[name] = np.maximum(state[name], 0) * 1e-4 * (X > 15e3)
    return state


def at(variable, x=21e3, y=15e3, height=3e3, **columns):
    return daf.Observations(variable=variable, columns={"x": x, "y": y, "height": height, **columns})


def observe(state, observations, parameters=None, model=None, **options):
    operator = RadarOperator(**options)
    return operator.observe(state, parameters or {}, operator.prepare(model or Still(), observations), None)


def test_the_beam_follows_the_four_thirds_earth():
    slant, elevation = np.array([5e3, 100e3, 230e3]), np.radians([19.5, 0.5, -0.2])
    height = np.sqrt(slant**2 + EARTH**2 + 2 * slant * EARTH * np.sin(elevation)) - EARTH
    distance = EARTH * np.arcsin(slant * np.cos(elevation) / (EARTH + height))
    np.testing.assert_allclose(ground_distance(slant, elevation), distance)
    np.testing.assert_allclose(beam_height(distance, elevation), height)
    np.testing.assert_allclose(beam_elevation(distance, height), elevation)
    assert power_gain(0.5) == pytest.approx(0.25)  # half the power, both ways


@pytest.mark.parametrize(
    ("name", "celsius", "coefficient", "exponent"),
    [
        ("qr", 10, 3.631e9, 1.75),
        ("qs", -10, 9.589e8, 1.75),
        ("qs", 1, 4.261e11, 1.75),
        ("qh", 2.6, 6.126e10, 1.6625),
        ("qh", -2.6, 4.248e10, 1.75),
    ],
)
def test_reflectivity_has_the_coefficients_of_arps(name, celsius, coefficient, exponent):
    for mass in (1e-3, 1e-4):
        found = observe(uniform(celsius, **{name: mass}), at("reflectivity"))
        assert found.item() == pytest.approx(10 * math.log10(coefficient * mass**exponent), abs=0.005)


def plain(state, parameters, member, variable, x, y, height, radar):
    """The paper's equations for one observation, by fine quadrature across the beam."""
    from scipy.interpolate import RegularGridInterpolator

    s, p = {n: v[member] for n, v in state.items()}, {n: v[member] for n, v in parameters.items()}
    t = s["theta"] * (s["pressure"] / 1e5) ** (287.04 / 1005.7)
    rho = s["pressure"] / (t * (287.04 + 461.5 * s["qv"]))
    echo, flux = 0, 0
    for q, n0, density, a, b in (
        ("qr", p["rain_intercept"], 1000, 842 * (1.225 / rho) ** 0.5, 0.8),
        ("qs", p["snow_intercept"], p["snow_density"], 4.836 * (1.225 / rho) ** 0.5, 0.25),
        (
            "qh",
            p["hail_intercept"],
            p["hail_density"],
            (4 * 9.81 * p["hail_density"] / (1.8 * rho)) ** 0.5,
            0.5,
        ),
    ):
        wet = 7.2e20 * (rho * s[q]) ** 1.75 / (np.pi**1.75 * n0**0.75 * density**1.75)
        dry = 0.176 / 0.93 * (density / 917) ** 2 * wet
        melted = np.interp(t, [270.65, 275.65], [0, 1])
        part = {
            "qr": wet,
            "qs": np.where(t > 273.15, wet, dry),
            "qh": melted * wet**0.95 + (1 - melted) * dry,
        }[q]
        echo = echo + part
        flux = flux + part * a * math.gamma(4 + b) / 6 * (rho * s[q] / (np.pi * density * n0)) ** (b / 4)
    arc = math.hypot(x - radar.x, y - radar.y) / EARTH
    z = np.linspace(0, 12e3, 12001)
    angle = lambda h: np.arctan((np.cos(arc) - EARTH / (EARTH + h - radar.height)) / np.sin(arc))  # noqa: E731
    offset = np.degrees(angle(z) - angle(height)) / radar.beam_width
    gain = np.exp(-4 * np.log(4) * offset**2) * (np.abs(offset) <= 1.05)

    def beam(values, like):
        axes = list(FIELDS[like].dims.values())
        column = RegularGridInterpolator(axes, values)([(level, y, x) for level in axes[0]])
        return np.average(np.interp(z, axes[0], column), weights=gain)

    if variable == "reflectivity":
        return 10 * np.log10(max(beam(echo, "qr"), 1))
    azimuth, tilt = math.atan2(x - radar.x, y - radar.y), angle(height) + arc
    u, v, w = (beam(s[name], name) for name in "uvw")
    fall = beam(flux / np.maximum(echo, 1e-30), "qr")
    return (u * np.sin(azimuth) + v * np.cos(azimuth)) * np.cos(tilt) + (w - fall) * np.sin(tilt)


@pytest.mark.parametrize("radar", [Radar(), Radar(x=70e3, y=-20e3, height=40.0, beam_width=1.5)])
def test_equals_plain_numpy_with_each_members_own_parameters(radar):
    rng = np.random.default_rng(1)
    state, parameters = storm(2), {name: value * rng.uniform(0.3, 1, 2) for name, value in LIN.items()}
    variable = np.tile(["reflectivity", "radial_velocity"], 12)
    x, y, height = rng.uniform((12e3, 1e3, 2e3), (39e3, 31e3, 9e3), (24, 3)).T
    found = observe(state, at(variable, x, y, height), parameters, radars=(radar,))
    rows = list(zip(variable, x, y, height, strict=True))
    expected = [[plain(state, parameters, member, *row, radar) for row in rows] for member in range(2)]
    np.testing.assert_allclose(found, expected, atol=0.15)  # white noise is hard on 21 rays


def test_a_radar_that_looks_up_sees_rain_fall():
    slope = (math.pi * 1000 * 8e6 / 1e-3) ** 0.25
    speed = 842 * 1.225**0.5 * math.gamma(4.8) / (6 * slope**0.8)
    found = observe(uniform(qr=1e-3, w=2), at("radial_velocity", radar_x=21e3 - 1, radar_y=15e3))
    assert found.item() == pytest.approx(2 - speed, abs=1e-3)


def test_rows_name_their_own_radars():
    rows = at(["radial_velocity"] * 3, height=50.0, radar_x=[11e3, 31e3, 21e3], radar_y=[15e3, 15e3, 5e3])
    np.testing.assert_allclose(observe(uniform(u=7, v=-3), rows), [[7, -7, -3]], atol=1e-3)
    with pytest.raises(daf.InputError, match="radar_x"):
        observe(uniform(), at("reflectivity"), radars=(Radar(), Radar(x=1e4)))


def test_the_motion_of_the_grid_is_added_to_its_winds():
    row = at("radial_velocity")
    still = observe(uniform(u=8, v=9), row)
    np.testing.assert_allclose(observe(uniform(u=5, v=-5), row, model=Still(motion=(3, 14))), still)
    np.testing.assert_allclose(observe(uniform(u=5, v=-5), row, motion=(3, 14)), still)


def test_fixed_microphysics_replaces_the_members():
    state, row, own = uniform(qr=1e-3), at("reflectivity"), {"rain_intercept": np.array([8e7])}
    assert (observe(state, row) - observe(state, row, own)).item() == pytest.approx(7.5)
    assert observe(state, row, own, microphysics={"rain_intercept": 8e6}) == observe(state, row)


def test_the_twin_network_has_reflectivity_everywhere_and_velocity_in_echo():
    operator, state = RadarOperator(radars=(Radar(), Radar(x=60e3, max_range=40e3))), storm()
    network = operator.network(Still())
    first = network.columns["radar_x"] == 0
    assert np.unique(network.columns["elevation"][first])[[0, 1, -1]].tolist() == [0.5, 1.45, 19.5]
    assert (first & (network.columns["elevation"] == 0.5)).sum() == 2 * X.size * Y.size
    assert network.columns["x"][~first].min() > 20e3
    assert not any(mask.any() for mask in operator.screen(Still(), network).values())
    plan = operator.prepare(Still(), network)
    simulated, predicted = (
        operator.simulate(state, {}, plan, None),
        operator.observe(state, {}, plan, None)[0],
    )
    reflectivity, velocity = (simulated[network.rows(name)] for name in ("reflectivity", "radial_velocity"))
    assert reflectivity.min() == 0 and reflectivity.max() > 50
    np.testing.assert_array_equal(np.isfinite(velocity), reflectivity > 10)
    np.testing.assert_array_equal(predicted[np.isfinite(simulated)], simulated[np.isfinite(simulated)])
    assert np.isfinite(predicted).all()
    assert (
        np.nanmin(
            attrs.evolve(operator, reflectivity_threshold=20).simulate(state, {}, plan, None)[
                network.rows("reflectivity")
            ]
        )
        > 20
    )


def test_any_layout_and_any_names_serve():
    flipped = daf.Field(dims={"x": X, "level": Z[::-1], "y": Y}, positions={"height": "level"})
    model, state = Still({"p": flipped, "temperature": flipped, "rain": flipped}), storm()
    state |= {name: 0 * state[name] for name in ("qv", "qs", "qh")}
    temperature = state["theta"] * (state["pressure"] / 1e5) ** (287.04 / 1005.7)
    other = {"p": state["pressure"], "temperature": temperature, "rain": state["qr"]}
    other = {name: values[:, ::-1].transpose(0, 3, 1, 2) for name, values in other.items()}
    row, names = at("reflectivity", height=[900.0, 5e3]), {"pressure": "p", "qr": "rain"}
    assert list(RadarOperator(fields=names).variables(model)) == ["reflectivity"]
    np.testing.assert_allclose(observe(other, row, model=model, fields=names), observe(state, row))
    with pytest.raises(daf.InputError, match='needs the field "pressure"'):
        RadarOperator().variables(model)


def test_a_broken_member_fails_alone_and_negative_water_is_none():
    state = storm(4)
    state["qh"][1] = np.nan
    state["qr"][3] = state["qs"][3] = state["qh"][3] = -1e-4
    found = observe(state, at("reflectivity"), {"snow_density": np.array([100, 100, -5, 100])})[:, 0]
    assert found[0] > 0 and np.isnan(found[1:3]).all() and found[3] == 0


def test_rows_that_cannot_be_predicted_are_screened():
    rows = at("reflectivity", [5e3, 41e3, 5e3, 5e3, np.nan, 0], 0.0, [1e3, 1e3, 13e3, -5, 1e3, 1e3])
    reasons = {
        why: np.flatnonzero(mask).tolist() for why, mask in RadarOperator().screen(Still(), rows).items()
    }
    assert reasons == {"outside the domain": [1, 2, 3], "no position": [4], "above the radar": [5]}


def test_mistakes_in_options_are_named():
    with pytest.raises(ValueError, match="hail_densty"):
        RadarOperator(microphysics={"hail_densty": 900})
    with pytest.raises(daf.InputError, match="reaches the model's domain"):
        RadarOperator(radars=(Radar(x=-900e3),)).network(Still())
