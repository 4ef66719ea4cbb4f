"""The dry core against its standard tests."""

import numpy as np

import daframework as daf
from evidence import Claim

from .free_run import DAY, FreeRun, area_mean, peak


def claims(options):
    yield round_trip()
    yield steady_jet()
    yield from baroclinic_wave()
    yield from held_suarez()
    yield mass()


def dry(**settings):
    return FreeRun(daf.Model.use("dry-atmosphere", **settings))


def round_trip():
    run = dry(case="baroclinic-wave")
    first = run.until(12 * DAY)
    second = run.until(12 * DAY + 1e-3)  # to harmonics and back, with no time to change
    names = ("u", "v", "temperature", "surface_pressure")
    error = max(np.abs(second[name] - first[name]).max() / np.abs(first[name]).max() for name in names)
    return Claim(
        "Transforms round-trip, in single precision",
        "within 1e-5 of a field's size",
        f"{error:.1e}",
        error < 1e-5,
    )


def steady_jet():
    run = dry(case="steady-jet")
    first = run.state["u"]
    error = max(np.sqrt(area_mean((run.until(day * DAY)["u"] - first) ** 2).mean()) for day in range(1, 31))
    claim = "Jablonowski-Williamson jet of 35 m/s stays steady for 30 days"
    return Claim(claim, "RMS change under 0.5 m/s", f"{error:.2f} m/s", error < 0.5)


def baroclinic_wave():
    def lowest(**settings):
        return dry(case="baroclinic-wave", **settings).until(9 * DAY)["surface_pressure"].min() / 100

    fine, coarse = lowest(truncation=85, layers=26), lowest()
    yield Claim(
        "Its wave's low on day 9, T85 with 26 layers", "940 to 945 hPa", f"{fine:.1f} hPa", 940 <= fine <= 945
    )
    yield Claim("The same at T30 with 7 layers", "shallower", f"{coarse:.1f} hPa", fine < coarse < 970)


def held_suarez():
    run = dry(truncation=42, layers=20)
    wind = np.mean([run.until(day * DAY)["u"].mean(axis=-1) for day in range(200, 500)], axis=0)
    wind = (wind + wind[:, ::-1]) / 2  # the hemispheres are two samples of one climate
    level = np.where(run.sigma > 0.1, wind.max(axis=1), 0).argmax()
    speed, latitude = peak(wind[level], run.latitude, 1)
    ours = f"{speed:.1f} m/s at {latitude:.0f}° and {run.sigma[level] * 1000:.0f} hPa"
    holds = abs(speed - 30) < 4.5 and abs(latitude - 45) < 5 and abs(run.sigma[level] - 0.25) < 0.06
    yield Claim(
        "Held-Suarez jets, T42 with 20 layers, days 200-500", "30 m/s (15%), 45° (5°), 250 hPa", ours, holds
    )
    surface = wind[-1].max()
    yield Claim("Its surface westerlies", "8 m/s (15%)", f"{surface:.1f} m/s", abs(surface - 8) < 1.2)


def mass():
    run = FreeRun(daf.Model.use("global-atmosphere", spinup=0))
    first = area_mean(run.state["surface_pressure"])
    drift = max(abs(area_mean(run.until(day * DAY)["surface_pressure"]) - first) for day in range(5, 366, 5))
    return Claim("Dry mass over a year, with all physics", "within 1 Pa", f"{drift:.2f} Pa", drift < 1)
