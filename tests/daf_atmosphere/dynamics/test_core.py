import numpy as np
import pytest

from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import GRAVITY
from daf_atmosphere.dynamics.base_state import BaseState
from daf_atmosphere.dynamics.core import Core, Settings, Unstable
from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.microphysics.lin import Lin
from daf_atmosphere.soundings.load import load_sounding

EVEN = np.linspace(0, 16e3, 25)
STRETCHED = 16e3 * np.linspace(0, 1, 25) ** 1.5
SIDES = ["open", "periodic", "rigid", "relaxed"]


def stormy(sides, z_face=EVEN, wind=True, spacing=2000.0, **settings):
    grid = Grid(12, 12, spacing, spacing, z_face)
    air = load_sounding("weisman-klemp").at(grid.z)
    base = BaseState.hydrostatic(grid, 1e5, air.theta, air.vapour, wind * air.u, wind * air.v)
    return Core(grid, base, Settings(time_step=0.006 * spacing, sides=(sides, sides), **settings))


def bubble(core, x=12e3, y=12e3, amplitude=4.0):
    grid = core.grid
    across = np.hypot(grid.x - x, grid.y[:, None] - y) / 7e3
    distance = np.minimum(np.hypot(across, (grid.z[:, None, None] - 1500) / 1500), 1)
    return {"theta": core.base.theta[:, None, None] + amplitude * np.cos(np.pi / 2 * distance) ** 2}


def masses(core):
    air = core.thermodynamic_state()[2].astype(float) * core.grid.dz[:, None, None]
    return air.sum(), (air * sum(core.water.values())).sum() + core.precipitation.sum(dtype=float)


def slab(nx, dx, z_face, theta, u=0.0, sides="periodic", **settings):
    grid = Grid(nx, 1, dx, dx, z_face)
    base = BaseState.hydrostatic(grid, 1e5, theta(grid.z), u=u)
    return Core(grid, base, Settings(sides=(sides, "periodic"), **{"mixing": "none", **settings}))


@pytest.mark.parametrize("sides", SIDES)
def test_a_sounding_stays_as_it_is(sides):
    core = stormy(sides, STRETCHED, wind=sides != "rigid", damping_height=12e3, coriolis=1e-4)
    before = core.fields()
    core.advance(600)
    for name in ("u", "v", "w", "theta"):
        np.testing.assert_allclose(core.fields()[name], before[name], atol=1e-3)


@pytest.mark.parametrize(("sides", "z_face"), [("periodic", EVEN), ("rigid", STRETCHED)])
def test_a_storm_conserves_air_and_water_and_keeps_water_positive(sides, z_face):
    core = stormy(sides, z_face, wind=False)
    core.load(bubble(core))
    before = masses(core)
    core.advance(1800, Lin())
    assert core.precipitation.sum() > 1e-3 * before[1]
    np.testing.assert_allclose(masses(core), before, rtol=2e-6)
    assert min(q.min() for q in core.water.values()) >= 0


@pytest.mark.parametrize("sides", SIDES)
def test_x_and_y_are_alike(sides):
    ends = []
    for x, y in ((6e3, 14e3), (14e3, 6e3)):
        core = stormy(sides, wind=False)
        core.load(bubble(core, x, y))
        core.advance(600, Lin())
        ends.append(core.fields())
    assert ends[0]["w"].max() > 2
    for first, second in ("ww", "uv"):
        np.testing.assert_allclose(ends[0][first], ends[1][second].swapaxes(1, 2), atol=0.01)


def test_periodic_sides_have_no_seam():
    core = stormy("periodic")
    start, ends = bubble(core)["theta"], []
    for shift in (0, 5):
        core.load({"theta": np.roll(start, shift, (1, 2))})
        core.advance(600, Lin())
        ends.append(np.roll(core.w, -shift, (1, 2)))
    np.testing.assert_allclose(*ends, atol=0.01)


def test_a_uniform_mixing_ratio_stays_uniform():
    core = stormy("open", STRETCHED)
    core.load(bubble(core) | {"qi": np.full(core.grid.shape("qi"), 1e-4)})
    core.advance(600)
    np.testing.assert_allclose(core.water["qi"], 1e-4, rtol=2e-5)


def test_straka_density_current():
    z_face = np.linspace(0, 6400, 33)
    core = slab(
        128, 200.0, z_face, lambda z: 300, sides="rigid", time_step=2, mixing="constant", viscosity=75
    )
    distance = np.minimum(np.hypot(core.grid.x / 4000, (core.grid.z[:, None, None] - 3000) / 2000), 1)
    core.load({"theta": 300 - 7.5 * (1 + np.cos(np.pi * distance)) / core.base.exner[:, None, None]})
    core.advance(900)
    front = core.grid.x_face[1:][core.theta_perturbation[0, 0] < -1].max()
    assert front == pytest.approx(15537, rel=0.03)


@pytest.mark.parametrize("power", [1, 1.4])
def test_a_gravity_wave_has_the_period_of_linear_theory(power):
    frequency, depth, length = 0.01, 2000.0, 8000.0
    z_face = depth * np.linspace(0, 1, 21) ** power
    core = slab(32, length / 32, z_face, lambda z: 300 * np.exp(frequency**2 * z / GRAVITY), time_step=4)
    mode = np.sin(np.pi * core.grid.z[:, None, None] / depth) * np.cos(2 * np.pi * core.grid.x / length)
    core.load({"theta": core.base.theta[:, None, None] + 0.05 * mode})
    period = 2 * np.pi / frequency * np.hypot(2 / length, 1 / depth) / (2 / length)
    amplitudes = []
    for fraction in (0.5, 0.25):
        core.advance(fraction * period)
        amplitudes.append(np.sum(core.theta_perturbation * mode) / np.sum(0.05 * mode**2))
    np.testing.assert_allclose(amplitudes, [-1, 0], atol=0.04)


def test_advection_converges_at_high_order():
    errors = []
    for cells in (12, 24):
        core = slab(cells, 24e3 / cells, [0, 100, 200], lambda z: 300, u=20.0, time_step=5)
        wave = 1e-7 * (2 + np.sin(2 * np.pi * core.grid.x / 24e3)) * np.ones((2, 1, 1))
        core.load({"qi": wave})
        core.advance(1200)
        errors.append(np.abs(core.water["qi"] - wave).max())
    assert errors[0] / errors[1] > 2**4.5


def test_rotation_turns_the_wind_to_the_right():
    core = slab(8, 1e4, [0, 500, 1000], lambda z: 300, time_step=60, coriolis=1e-3)
    core.load({"u": np.full(core.grid.shape("u"), 5.0)})
    core.advance(np.pi / 2 / 1e-3)
    np.testing.assert_allclose(core.u, 0, atol=0.01)
    np.testing.assert_allclose(core.v, -5, atol=0.01)


def test_open_sides_let_a_deep_gravity_wave_out():
    left, z_face = {}, np.linspace(0, 1e4, 11)
    for sides in ("rigid", "open"):
        core = slab(50, 2e3, z_face, lambda z: 300 * np.exp(1e-4 * z / GRAVITY), sides=sides, time_step=12)
        pulse = np.sin(np.pi * core.grid.z[:, None, None] / 1e4) * np.exp(-(((core.grid.x - 5e4) / 1e4) ** 2))
        core.load({"theta": core.base.theta[:, None, None] + 0.1 * pulse})
        core.advance(2700)
        left[sides] = core.theta_perturbation.std()
    assert left["open"] < 0.3 * left["rigid"]


def test_open_sides_vent_excess_pressure():
    core = stormy("open")
    core.load({"pressure": 1.01 * core.base.pressure[:, None, None]})
    core.advance(900)
    assert abs(np.mean(core.fields()["pressure"] - core.base.pressure[:, None, None])) < 30


def test_relaxed_sides_bring_in_the_target():
    core = stormy("relaxed", STRETCHED, wind=False, spacing=1e4, relaxation_width=3)
    target = {"u": np.full(core.grid.shape("u"), 15.0), "qi": np.full(core.grid.shape("qi"), 1e-6)}
    core.relax_towards(target)
    core.load({"u": target["u"]})
    core.advance(4 * 3600)
    np.testing.assert_allclose(core.water["qi"], 1e-6, rtol=0.02)
    np.testing.assert_allclose(core.u, 15, atol=0.1)


def test_shear_makes_turbulence_only_below_the_critical_richardson_number():
    energy = []
    for frequency in (0.005, 0.03):
        z_face = np.linspace(0, 1000, 11)
        core = slab(
            8,
            100.0,
            z_face,
            lambda z, n=frequency: 300 * np.exp(n**2 * z / GRAVITY),
            u=0.02 * z_face[1:],
            time_step=1,
            mixing="tke",
        )
        core.tke[...] = 0.05
        core.advance(2500)
        energy.append(core.tke[5].mean())
    # Production 0.1 l √e (S² − 3N²) balances dissipation 0.7 e^1.5 / l.
    assert energy[0] == pytest.approx(100**2 * (0.02**2 - 3 * 0.005**2) / 7, rel=0.1)
    assert energy[1] == 0


def test_loading_returns_the_same_fields_and_the_gas_law_holds():
    core = stormy("open")
    given = bubble(core) | {"pressure": core.base.pressure[:, None, None] * np.linspace(0.98, 1.02, 12)}
    core.load(given)
    temperature, pressure, density = core.thermodynamic_state()
    np.testing.assert_allclose(pressure, np.broadcast_to(given["pressure"], pressure.shape), rtol=1e-6)
    np.testing.assert_allclose(temperature, thermo.temperature_from_potential(pressure, given["theta"]), 1e-6)
    np.testing.assert_allclose(density, thermo.dry_air_density(pressure, temperature, core.water["qv"]), 1e-6)


def test_a_blow_up_is_reported_and_leaves_nothing_behind():
    core, ends = stormy("open"), []
    for _ in range(2):
        core.load(bubble(core))
        core.advance(240, Lin())
        ends.append(core.fields())
        core.theta_perturbation[3, 3, 3] = np.nan
        with pytest.raises(Unstable):
            core.advance(240, Lin())
    np.testing.assert_equal(*ends)


def test_strong_winds_shorten_the_step():
    core = slab(16, 1000.0, [0, 500, 1000], lambda z: 300, u=70.0, time_step=60)
    core.advance(600)
    assert core.steps in (30, 31)
