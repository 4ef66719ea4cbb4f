"""The cycled experiments: true, wrong and estimated parameters, under a constant and a varying truth."""

import shutil

import numpy as np
import xarray as xr

import daframework as daf
import evidence
from evidence import Claim

from .free_run import SURFACE

CYCLES_A_DAY = 4
SETTLED = 20 * CYCLES_A_DAY
TRUTH = {"convection_rate": 0.16, "humidity_threshold": 0.9, "entrainment": 0.5}
FIRST_GUESS = {"convection_rate": 0.5, "humidity_threshold": 0.8, "entrainment": 0.3}
ERRORS = {"u": 1.0, "v": 1.0, "temperature": 1.0, "humidity": 1e-3, "surface_pressure": 100.0}
FORTRAN_RMSE = {"u": 0.262, "v": 0.264, "temperature": 0.143, "humidity": 0.064, "surface_pressure": 0.210}
UNITS = {"u": "m/s", "v": "m/s", "temperature": "K", "humidity": "g/kg", "surface_pressure": "hPa"}

# Each run's example, and the parameters that it fixes instead of estimating them.
RUNS = {
    "perfect": ("global", TRUTH),
    "imperfect": ("global", FIRST_GUESS),
    "estimated": ("global", None),
    "varying-imperfect": ("global-varying", TRUTH),
    "varying-estimated": ("global-varying", None),
}
BEGUN = set()  # by this command: several parts share each run


def cycled(options, name, days=None):
    """The folder of a run that has lasted at least so many days; by default, `--days`."""
    example, fixed = RUNS[name]
    settings = {"cycling.cycles": CYCLES_A_DAY * (days or options.days), "store.last": "all"}
    if surface := evidence.outside_file(options, SURFACE):
        settings["model.surface"] = str(surface)
    if fixed:
        settings |= {"parameters": fixed, "assimilator.parameters": {}}
    folder = options.work / name
    if name in BEGUN or (options.reuse and (folder / "zarr.json").exists()):
        if daf.summary(folder)["cycles"] >= settings["cycling.cycles"]:
            return folder
        return daf.resume(folder, cycles=settings["cycling.cycles"])
    BEGUN.add(name)
    return evidence.finished_run(options, name, example, settings)


def kept(options, name, study, run, **settings):
    """The tree that `daf.forecast` or `daf.sensitivity` makes of a run, or with `--reuse` made before."""
    folder, done = options.work / name, options.work / f"{name}.done"
    if options.reuse and done.exists():
        return xr.open_datatree(folder, engine="zarr", consolidated=False)
    done.unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
    tree = study(run, folder, **settings)
    done.touch()
    return tree


def scores(options, name, days=None):
    cycles = CYCLES_A_DAY * (days or options.days)
    return daf.open_run(cycled(options, name, days))["scores"].to_dataset().isel(time=slice(cycles)).load()


def total(rmse):
    """The paper's Eq. 9: over all of the state, in units of the observations' errors."""
    layers = {name: 1 if name == "surface_pressure" else 7 for name in ERRORS}
    squares = sum(layers[name] * (rmse.sel(field=name, drop=True) / ERRORS[name]) ** 2 for name in ERRORS)
    return np.sqrt(squares / sum(layers.values()))


def settled_error(options, name):
    return float(total(scores(options, name)["analysis_rmse"])[SETTLED:].mean())


def perfect_model(options):
    rmse = scores(options, "perfect", days=30)["analysis_rmse"][15 * CYCLES_A_DAY :].mean("time")
    for name, theirs in FORTRAN_RMSE.items():
        ours, unit = float(rmse.sel(field=name)) / ERRORS[name], UNITS[name]
        claim = f"Perfect-model analysis RMSE of {name}, days 16-30"
        yield Claim(claim, f"at most 1.1 × {theirs} {unit}", f"{ours:.3f} {unit}", ours <= 1.1 * theirs)


def constant_truth(options):
    estimates, period = scores(options, "estimated")["parameter_mean"], f"days 20-{options.days}"
    for name, truth in TRUTH.items():
        values = estimates.sel(parameter=name).values
        gap = np.abs(values - truth) / abs(FIRST_GUESS[name] - truth)
        day = (np.argmax(gap < 0.1) + 1) / CYCLES_A_DAY if gap.min() < 0.1 else np.inf
        yield Claim(f"{name} closes 90% of its first error", "within 20 days", f"day {day:g}", day <= 20)
        left = np.sqrt(np.mean(gap[SETTLED:] ** 2))
        ours = f"{values[SETTLED:].mean():.3f} ± {values[SETTLED:].std():.3f}, {left:.0%}"
        yield Claim(f"and stays at {truth}, {period}", "RMS error under 25% of the first", ours, left < 0.25)
    yield from analysis_quality(options, "estimated", "imperfect", 1.5)


def varying_truth(options):
    run = scores(options, "varying-estimated").isel(time=slice(SETTLED, None))
    for name in TRUTH:
        ours, truth = (run[kind].sel(parameter=name).values for kind in ("parameter_mean", "parameter_truth"))
        share = np.sqrt(np.mean((ours - truth) ** 2) / np.mean((TRUTH[name] - truth) ** 2))
        correlation = np.corrcoef(ours, truth)[0, 1]
        claim = f"{name} follows its varying truth, days 20-{options.days}"
        target = "correlation over 0.7; less error than the time mean has"
        yield Claim(claim, target, f"{correlation:.2f}; {share:.0%} of it", correlation > 0.7 and share < 1)
    yield from analysis_quality(options, "varying-estimated", "varying-imperfect", 1.1)


def analysis_quality(options, estimated, imperfect, margin):
    """The perfect model's error under the constant truth serves for both, as the two climates are alike."""
    ours, best, worst = (settled_error(options, name) for name in (estimated, "perfect", imperfect))
    claim = "Its analysis is as good as the perfect model's"
    yield Claim(claim, f"at most 1.1 × {best:.3f}", f"{ours:.3f}", ours <= 1.1 * best)
    claim = "and clearly better than the imperfect one's"
    yield Claim(claim, f"at most {worst:.3f} / {margin}", f"{ours:.3f}", ours <= worst / margin)
