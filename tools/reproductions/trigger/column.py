"""The convection scheme in one column, on real soundings."""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

import daframework as daf
from evidence import Claim, outside_file, skipped
from reproductions.trigger.running import advanced, started

SOUNDINGS = (
    "arps/may20.snd",
    "arps/fife.snd",
    "input_sounding/wrf_em_quarter_ss.input_sounding",
    "input_sounding/cm1_trier.input_sounding",
    "spc/99050400.OUN",
    "spc_ihop_period/02051700.AMA",
    "spc_ihop_period/02061300.DDC",
    "wyoming/may4_sounding.txt",
    "wyoming/may22_sounding.txt",
    "wyoming/snd_Darwin.txt",
)
STABLE = "arps/fife.snd"  # an early morning in Kansas
CP, VAPORISATION, FUSION, GRAVITY = 1005.7, 2.501e6, 0.333e6, 9.81
HOUR, TRIALS, ASCENT = 3600.0, 4000, 0.2


def claims(options):
    files = {name: outside_file(options, f"data/soundings/{name}") for name in SOUNDINGS}
    if None in files.values():
        yield skipped("Kain-Fritsch on real soundings", "soundings")
        return
    changes = {name: one_cloud(path) for name, path in files.items()}
    fired = [change for change in changes.values() if change["precipitation"] > 0]
    count = f"{len(fired)} of {len(files)} soundings fire"
    water = max(abs(c["water"] / c["precipitation"] + 1) for c in fired)
    heat = max(abs(c["enthalpy"] / (VAPORISATION * c["precipitation"])) for c in fired)
    yield Claim("Water is conserved", "error < 1e-5 of the rain", f"{water:.1e}; {count}", water < 1e-5)
    yield Claim("Moist enthalpy is conserved", "error < 1e-5 of the latent heat", f"{heat:.1e}", heat < 1e-5)
    removed = [1 - c["cape_left"] / c["cape"] for c in fired]
    ours = f"{min(removed):.1%} to {max(removed):.1%}"
    yield Claim(
        "Diluted CAPE that a cloud removes", "about 90%", ours, 0.85 < min(removed) < max(removed) < 0.96
    )
    largest = max(np.abs(change).max() for change in changes[STABLE].values())
    yield Claim("A stable sounding is left alone", "no change", f"largest change {largest:g}", largest == 0)
    yield firing(files["spc/99050400.OUN"])


def one_cloud(path):
    model = daf.Model.use(
        "convective-column", sounding=path, trigger="original", ascent=ASCENT, convection_interval=HOUR
    )
    before = started(model)
    after, mass = advanced(model, before, HOUR), before["mass"][0]
    change = {name: after[name][0] - values[0] for name, values in before.items()}
    change["water"] = mass @ (change["qv"] + change["qc"] + change["qi"])
    change["enthalpy"] = mass @ (
        CP * change["temperature"] + VAPORISATION * change["qv"] - FUSION * change["qi"]
    )
    return change


def firing(path):
    """The lowest source is tried first, so it gives the cloud whenever its own trigger fires."""
    model = daf.Model.use("convective-column", sounding=path, ascent=ASCENT)
    state = started(model, TRIALS)
    base, margin = lowest_source({name: values[0] for name, values in state.items()}, model)
    pairs = []
    for offset in np.array([-1.5, -0.5, 0.5, 1.5]) - margin:
        after = advanced(model, state, 1.0, trigger_offset=offset)
        fired = (after["precipitation"] > 0) & (np.abs(after["cloud_base"] - base) < 10)
        pairs.append((fired.mean(), norm.cdf(offset + margin)))
    holds = all(abs(found - p) < 3 * np.sqrt(p * (1 - p) / TRIALS) for found, p in pairs)
    found, wanted = (", ".join(f"{value:.3f}" for value in values) for values in zip(*pairs, strict=True))
    return Claim(
        f"Firing frequency in {TRIALS} tries", f"Φ = {wanted}, within 3 standard errors", found, holds
    )


def lowest_source(air, model):
    """Its cloud base, found by lifting it until it saturates, and the probit's argument without β0."""
    z = model.fields["temperature"].dims["z"]
    depth = np.searchsorted(np.cumsum(GRAVITY * air["mass"]), 50e2) + 1
    height, temperature, vapour, pressure = (
        np.average(values[:depth], weights=air["mass"][:depth])
        for values in (z, air["temperature"], air["qv"], air["pressure"])
    )

    def excess(lifted):
        partial = pressure * (lifted / temperature) ** 3.504 * vapour / (0.622 + vapour)
        return partial - 611.2 * np.exp(17.67 * (lifted - 273.15) / (lifted - 29.65))

    lifted = brentq(excess, 200, temperature)
    base = height + (temperature - lifted) * CP / GRAVITY
    ascent = ASCENT * model.spacing / 25e3 - 0.02 * min(base / 2000, 1)
    return base, lifted + 4.64 * np.cbrt(ascent) - np.interp(base, z, air["temperature"])
