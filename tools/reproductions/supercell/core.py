"""The standard tests of a nonhydrostatic core, set up and judged without the model's own thermodynamics."""

import numpy as np
from scipy.optimize import newton

import daframework as daf
from evidence import Claim

from .storm import WATER, advance, at_rest, with_bubble

# Bryan and Fritsch (2002).
G, R_DRY, R_VAPOUR, CP_DRY, CP_VAPOUR, C_WATER = 9.81, 287.04, 461.5, 1005.7, 1870.0, 4190.0
EPSILON, KAPPA = R_DRY / R_VAPOUR, R_DRY / CP_DRY
TOTAL_WATER, THETA_E = 0.02, 320.0


def claims(options):
    yield from rest()
    yield straka(options.work)
    yield from moist_bubble(options.work)
    yield water_budget()


def rest():
    model = daf.Model.use("supercell")
    start = at_rest(model)
    end = advance(model, start, 3600.0)
    drift = max(np.abs(end[name] - start[name]).max() for name in "uvw")
    yield Claim(
        "The undisturbed sounding: change of wind in 1 h", "< 1e-3 m/s", f"{drift:.1g} m/s", drift < 1e-3
    )

    # The base state is balanced by construction, so also rest on another one.
    model = daf.Model.use("supercell", sides="periodic", damping_depth=0, microphysics="none")
    other = daf.Model.use("supercell", sounding="weisman-klemp")
    end = advance(model, at_rest(other) | {name: 0 * start[name] for name in "uv"}, 3600.0)
    rising = np.abs(end["w"]).max()
    yield Claim(
        "At rest, 35 hPa from the base state: w after 1 h", "< 0.01 m/s", f"{rising:.1g} m/s", rising < 0.01
    )


def slab(folder, name, width, height, theta, vapour, **options):
    """A two-dimensional model at 100 m between walls, over a calm sounding."""
    path = folder / f"{name}.input_sounding"
    rows = [f"{z:.1f} {t:.4f} {1e3 * q:.5f} 0 0" for z, t, q in zip(height, theta, vapour, strict=True)]
    path.write_text("\n".join([f"1000 {theta[0]:.4f} {1e3 * vapour[0]:.5f}", *rows]))
    cells, size = [round(width / 100), 1, len(height)], [width, 100.0, 100.0 * len(height)]
    return daf.Model.use(
        "supercell",
        sounding=str(path),
        cells=cells,
        extent=size,
        sides="rigid",
        step=1,
        damping_depth=0,
        **options,
    )


def distance(model, x, z, x_radius, z_radius):
    field = model.fields["theta"]
    return np.minimum(
        np.hypot((field.position("x") - x) / x_radius, (field.position("height") - z) / z_radius), 1
    )


def straka(folder):
    z = np.arange(50.0, 6400, 100)
    model = slab(folder, "straka", 25600.0, z, 0 * z + 300, 0 * z, viscosity=75, microphysics="none")
    state = at_rest(model)
    cooling = 7.5 * (1 + np.cos(np.pi * distance(model, 0, 3000, 4000, 2000)))
    state["theta"] -= cooling / (state["pressure"] / 1e5) ** KAPPA
    ground = advance(model, state, 900.0)["theta"][0, 0, 0] - 300
    last = np.flatnonzero(ground < -1)[-1]
    front = np.interp(-1, ground[last : last + 2], model.fields["theta"].dims["x"][last : last + 2])
    return Claim("Straka's front at 900 s", "15537 m ± 3%", f"{front:.0f} m", abs(front / 15537 - 1) < 0.03)


def saturation(pressure, temperature):
    vapour_pressure = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    return EPSILON * vapour_pressure / (pressure - vapour_pressure)


def theta_e(pressure, temperature, vapour, total):
    capacity = CP_DRY + C_WATER * total
    latent = 2.501e6 - (C_WATER - CP_VAPOUR) * (temperature - 273.15)
    dry = pressure * EPSILON / (EPSILON + vapour)
    return (
        temperature * (dry / 1e5) ** (-R_DRY / capacity) * np.exp(latent * vapour / (capacity * temperature))
    )


def density_temperature(pressure, temperature):
    return temperature * (1 + saturation(pressure, temperature) / EPSILON) / (1 + TOTAL_WATER)


def neutral_saturated(z):
    """Pressure and temperature, in hydrostatic balance, at heights 100 m apart."""
    pressure, temperature = 1e5 * np.exp(-z / 8000), 290 - 0.006 * z
    for _ in range(20):
        temperature = newton(
            lambda t, p: theta_e(p, t, saturation(p, t), TOTAL_WATER) - THETA_E, temperature, args=(pressure,)
        )
        drop = 100 * G / (R_DRY * density_temperature(pressure, temperature))
        pressure = 1e5 * np.exp(drop / 2 - np.cumsum(drop))
    return pressure, temperature


def moist_bubble(folder):
    z = np.arange(50.0, 10000, 100)
    pressure, temperature = neutral_saturated(z)
    theta, vapour = temperature / (pressure / 1e5) ** KAPPA, saturation(pressure, temperature)
    model = slab(folder, "moist", 20000.0, z, theta, vapour, viscosity=0, microphysics="condensation")

    buoyancy = 2 / 300 * np.cos(np.pi / 2 * distance(model, 10000, 2000, 2000, 2000)) ** 2
    pressure, temperature = (profile[:, None, None] + 0 * buoyancy for profile in (pressure, temperature))
    wanted = density_temperature(pressure, temperature) * (1 + buoyancy)
    for _ in range(20):
        temperature += 0.8 * (wanted - density_temperature(pressure, temperature))
    vapour = saturation(pressure, temperature)
    given = {
        "pressure": pressure,
        "theta": temperature / (pressure / 1e5) ** KAPPA,
        "qv": vapour,
        "qc": TOTAL_WATER - vapour,
    }
    state = at_rest(model) | {name: values[None].astype(np.float32) for name, values in given.items()}
    end = {name: values.astype(float) for name, values in advance(model, state, 1000.0).items()}

    temperature = end["theta"] * (end["pressure"] / 1e5) ** KAPPA
    excess = theta_e(end["pressure"], temperature, end["qv"], end["qv"] + end["qc"]) - THETA_E
    for name, ours, published, units in (
        ("largest θe′", excess.max(), 4.095, "K"),
        ("smallest θe′", excess.min(), -0.306, "K"),
        ("largest w", end["w"].max(), 15.71, "m/s"),
        ("smallest w", end["w"].min(), -9.93, "m/s"),
    ):
        holds = abs(ours / published - 1) < 0.1
        yield Claim(
            f"Moist bubble at 1000 s: {name}", f"{published} {units} ± 10%", f"{ours:.3f} {units}", holds
        )


def water_budget():
    model = daf.Model.use("supercell", sides="periodic")
    depth = np.diff(model.fields["w"].dims["z_face"])[:, None, None]

    def airborne(state):
        air = {name: values[0].astype(float) for name, values in state.items()}
        temperature = air["theta"] * (air["pressure"] / 1e5) ** KAPPA
        density = air["pressure"] / (R_DRY * temperature * (1 + air["qv"] / EPSILON))
        return np.sum(density * depth * sum(air[name] for name in WATER))

    start = with_bubble(model)
    end = advance(model, start, 3600.0)
    fallen = end["precipitation"].sum(dtype=float)
    residual = abs(airborne(end) + fallen - airborne(start))
    ours = f"{residual / fallen:.1g} of the rain, {residual / airborne(start):.1g} of all water"
    return Claim(
        "Water unaccounted for after 1 h of a periodic storm",
        "< 1e-3 of the rain",
        ours,
        residual < 1e-3 * fallen,
    )
