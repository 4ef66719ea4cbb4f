"""Twin experiments on whole columns, at the paper's settings."""

import warnings
from datetime import UTC, datetime

import numpy as np
import xarray as xr

import daframework as daf
import evidence
from evidence import Claim

from .common import background_of, mode_of, pixels

IFS = "data/model_columns/ecrad_meridian.nc"
SEEDS = range(1, 6)
HELD_OUT = 4000  # pixels in each column
FEWEST = 40  # of a kind, for a column's mean and spread to count
OBSERVABLES = (("ln τ", 1), ("p_c in hPa", 0.01), ("T_b in K", 1))


def statistics(values):
    """(mean or spread, observable, column) over cloudy pixels, and the cloud cover."""
    cloudy = np.where(values > 0, values, np.nan)
    cloudy[0] = np.log(cloudy[0])
    with warnings.catch_warnings(action="ignore"):
        moments = np.array([np.nanmean(cloudy, axis=2), np.nanstd(cloudy, axis=2)])
    return np.where((values > 0).sum(axis=2) >= FEWEST, moments, np.nan), (values[0] > 0).mean(axis=1)


def scored(options, name, truth, wrong):
    """Moments and cover of new pixels from truth, background and analysis, over all seeds' columns."""
    true_model, model = (daf.Model.use("subgrid", **table) for table in (truth, wrong))
    found = []
    for seed in SEEDS:
        tables = {"model": {"use": "subgrid", **wrong}, "truth.model": {"use": "subgrid", **truth}}
        folder = evidence.finished_run(options, f"{name}-{seed}", "subgrid", {"seed": seed, **tables})
        rng = np.random.default_rng([seed, 2016])
        states = background_of(true_model), background_of(model), mode_of(folder)
        found.append([pixels(model, state, HELD_OUT, rng) for state in states])
    return zip(*map(statistics, np.concatenate(found, axis=2)), strict=True)


def held_out(options):
    if (path := evidence.outside_file(options, IFS)) is None:
        yield evidence.skipped("The twin on IFS columns", IFS)
        return
    truth = {"background": str(path)}
    for name, factor in (("dry", 0.85), ("moist", 1.15)):
        (true, before, after), covers = scored(options, name, truth, {**truth, "humidity_factor": factor})
        biases = np.abs([before - true, after - true])
        biases = np.nanmean(np.where(np.isnan(biases).any(axis=0), np.nan, biases), axis=3)
        for index, (observable, scale) in enumerate(OBSERVABLES):
            for moment, title in enumerate(("mean", "spread")):
                old, new = biases[:, moment, index] * scale
                claim = f"IFS columns 15% too {name}: bias in the {title} of {observable}"
                yield Claim(claim, "halved", f"{old:.3g} to {new:.3g} ({new / old:.2f})", new <= old / 2)
        old, new = (np.abs(cover - covers[0]).mean() for cover in covers[1:])
        yield Claim(f"IFS columns 15% too {name}: error in cloud cover", "", f"{old:.3f} to {new:.3f}", None)

    clear = xr.load_dataset(path)
    clear.update({name: 0 * clear[name] for name in ("q_liquid", "q_ice", "cloud_fraction")})
    clear.to_netcdf(options.work / "clear.nc")
    wrong = {"background": str(options.work / "clear.nc"), "humidity_factor": 0.9}
    _, (true, before, after) = scored(options, "clear", truth, wrong)
    gained, error = (after[true > 0.1] > true[true > 0.1] / 2).mean(), np.abs(after - true).mean()
    yield Claim(
        "A clear background gains the observed cloud",
        "cover within 0.1",
        f"cover {before.mean():.2f} to {after.mean():.2f} (observed {true.mean():.2f}), "
        f"within {error:.3f} by column; {gained:.0%} of cloudy columns gain over half of theirs",
        before.max() == 0 and error < 0.1,
    )


def outlook(options):
    """The two things that the paper leaves to later work, on the made-up swath."""
    yield from correlation_length(options)
    yield from cycling(options)


def correlation_length(options):
    prior = {"use": "lognormal", "median": 100e2, "log_std": 0.7}
    short = {"assimilator.burn_in": 40, "assimilator.steps": 20, "assimilator.tries": 4}
    cases = {
        "triangles known": {"model.humidity_factor": 1, "initial": {}, "assimilator.jump_factor": 1, **short},
        "triangles estimated from a true background": {
            "model.humidity_factor": 1,
            "assimilator.jump_factor": 8,
        },
        "triangles estimated from a dry background": {"assimilator.jump_factor": 8},
    }
    for number, (case, changes) in enumerate(cases.items()):
        found = []
        for length in (30, 300):
            lengths = {
                "parameters.correlation_length": prior,
                "truth.parameters.correlation_length": length * 100,
            }
            settings = {**lengths, **changes, "assimilator.evidence_draws": 0}
            run = daf.open_run(
                evidence.finished_run(options, f"length-{number}-{length}", "subgrid", settings)
            )
            samples = np.log(run["parameters"]["correlation_length"][-1] / 100)
            found.append(float(np.exp(samples.mean("member").median())))
        yield Claim(
            f"Correlation lengths of 30 and 300 hPa, from a prior about 100; {case}",
            "" if number else "the columns' median within a factor of 2",
            "{:.0f} and {:.0f} hPa".format(*found),
            None if number else 15 < found[0] < 60 and 150 < found[1] < 600,
        )


def cycling(options):
    """Two analyses with pixels, then one without."""
    model, rng = daf.Model.use("subgrid"), np.random.default_rng(0)
    cover = statistics(pixels(model, background_of(model), HELD_OUT, rng))[1]
    errors = []
    for persistence in (0.8, 0.0):
        settings = {
            "cycling.cycles": 3,
            "initial": {"mean_saturation, width, below_mode": {"use": "subgrid", "persistence": persistence}},
            "observations.imager.times": [datetime(2011, 7, 1, hour, tzinfo=UTC) for hour in (12, 15)],
            "assimilator.evidence_draws": 0,
        }
        folder = evidence.finished_run(options, f"cycled-{persistence}", "subgrid", settings)
        covers = [statistics(pixels(model, mode_of(folder, cycle), HELD_OUT, rng))[1] for cycle in (1, 2)]
        errors.append(np.abs(covers - cover).mean(axis=1))
    observed, unobserved = np.transpose(errors)
    title, figures = "Cycling against independent analyses: error in cloud cover", "{:.3f} against {:.3f}"
    yield Claim(f"{title} at the second overpass", "", figures.format(*observed), None)
    yield Claim(
        f"{title} 3 h after it", "smaller", figures.format(*unobserved), unobserved[0] < unobserved[1]
    )
