"""Three Januaries on SPEEDY's surface, against SPEEDY's own."""

import numpy as np
import pandas as pd

import daframework as daf
import evidence
from evidence import Claim

from .free_run import DAY, SURFACE, FreeRun, area_mean, peak

ZONAL_MEANS = "reference/global-january-zonal.csv"
JET_LEVEL = 1  # σ = 0.2


def claims(options):
    surface = evidence.outside_file(options, SURFACE)
    if surface is None:
        yield evidence.skipped("January climate", SURFACE)
        return
    starts = [pd.Timestamp(year, 1, 1).timestamp() for year in (1982, 1983, 1984)]
    run = FreeRun(daf.Model.use("global-atmosphere", surface=surface), starts[0])
    states = [run.until(start + quarter * DAY / 4) for start in starts for quarter in range(1, 125)]
    january = {name: np.array([state[name] for state in states]) for name in run.state}
    mean = {name: values.mean(axis=0, dtype=float) for name, values in january.items()}

    yield near("January precipitation", area_mean(mean["precipitation"]) * DAY, 2.78, "mm/day")
    yield near("Its convective part", area_mean(mean["convective_precipitation"]) * DAY, 1.85, "mm/day")
    yield near("Outgoing longwave", area_mean(mean["outgoing_longwave"]), 232, "W/m²")
    for name, hemisphere, speed, latitude in [("Northern", 1, 44.5, 31.5), ("Southern", -1, 34.2, -39)]:
        ours, place = peak(mean["u"][JET_LEVEL].mean(axis=-1), run.latitude, hemisphere)
        yield near(f"{name} jet", ours, speed, "m/s")
        yield Claim("Its latitude", f"{latitude}° ± 5°", f"{place:.1f}°", abs(place - latitude) <= 5)
    for name, unit, scale, theirs in [
        ("u", "m/s", 1, 5.6),
        ("temperature", "K", 1, 2.2),
        ("surface_pressure", "hPa", 100, 4.4),
    ]:
        ours = area_mean(january[name].std(axis=0, dtype=float)).mean() / scale
        yield near(f"Standard deviation in time of {name}", ours, theirs, unit)
    yield zonal_temperature(options, mean["temperature"])


def near(claim, ours, theirs, unit):
    return Claim(claim, f"{theirs} {unit} ± 15%", f"{ours:.3g} {unit}", abs(ours / theirs - 1) <= 0.15)


def zonal_temperature(options, temperature):
    claim, path = "Zonal-mean temperature", evidence.outside_file(options, ZONAL_MEANS)
    if path is None:
        return evidence.skipped(claim, ZONAL_MEANS)
    theirs = pd.read_csv(path).pivot(index="sigma", columns="lat", values="T_K").to_numpy()
    error = np.sqrt(area_mean((temperature.mean(axis=-1) - theirs)[..., None] ** 2).mean())
    return Claim(claim, "within 3 K RMS", f"{error:.2f} K", error <= 3)
