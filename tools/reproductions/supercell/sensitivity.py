"""The paper's sections 4 and 5, through `daf.sensitivity` from the control run's analyses."""

import shutil

import numpy as np
import xarray

import daframework as daf
from evidence import Claim, finished_run

from .state import control

# Table 1: lower bound, truth, upper bound. The order is that of Table 3's correlations.
TABLE_1 = {
    "hail_intercept": (4e2, 4e4, 4e6),
    "snow_intercept": (5e5, 3e6, 1e8),
    "hail_density": (400, 913, 913),
    "snow_density": (20, 100, 400),
    "rain_intercept": (3e6, 8e6, 8e7),
}
TABLE_2 = {
    "hail_intercept": (1.59e4, 4e5),
    "snow_intercept": (1.19e6, 3e7),
    "hail_density": (400, 576),
    "snow_density": (63, 400),
    "rain_intercept": (3.18e6, 8e7),
}
# Table 3: mean |correlation| with reflectivity and with radial velocity, in the order of Table 1.
ALONE = ((0.53, 0.21), (0.47, 0.18), (0.41, 0.14), (0.30, 0.15), (0.22, 0.12))
TOGETHER = {
    "hail": ((0.49, 0.20), None, (0.20, 0.13), None, None),
    "snow": (None, (0.39, 0.17), None, (0.22, 0.14), None),
    "intercepts": ((0.48, 0.20), (0.30, 0.17), None, None, (0.20, 0.12)),
    "four": ((0.45, 0.20), (0.27, 0.17), (0.21, 0.13), None, (0.19, 0.12)),
    "five": ((0.44, 0.18), (0.23, 0.16), (0.19, 0.12), (0.18, 0.14), (0.17, 0.11)),
}
SERIES = ["radar/reflectivity", "radar/radial_velocity"]
TRUTH = {name: truth for name, (_, truth, _) in TABLE_1.items()}

# The paper's operator knows the true parameters, and its sums run over the points that have echo.
OPERATOR = {"use": "radar", "microphysics": TRUTH, "reflectivity_threshold": 0, "velocity_threshold": 0}


def study(options, name, settings=None, source=None, **arguments):
    folder = options.work / name
    if options.reuse and (folder / "zarr.json").exists():
        return xarray.open_datatree(folder, engine="zarr", consolidated=False)
    shutil.rmtree(folder, ignore_errors=True)
    settings = {"observations.radar.operator": OPERATOR} | (settings or {})
    return daf.sensitivity(source or control(options), folder, settings=settings, **arguments)


def cycles(first, last):
    """The numbers of the analyses from one minute to another."""
    return list(range((first - 20) // 5, (last - 20) // 5 + 1))


def listed(values, form=".2f"):
    return ", ".join(f"{value:{form}}" for value in values)


def response_functions(options):
    """Figure 3, from five-minute forecasts. The paper repeats the whole assimilation for each value."""
    values = {
        name: np.unique([*np.geomspace(low, truth, 4), *np.geomspace(truth, high, 4)]).round(6)
        for name, (low, truth, high) in TABLE_1.items()
    }
    tree = study(options, "response-functions", values=values, lead="5min", starts=cycles(25, 95), members=0)
    response = tree["response"].to_dataset().isel(lead=0).sel(series=SERIES)
    stronger = []
    for name, truth in TRUTH.items():
        one = response.sel(parameter=name).dropna("point", subset=["value"])
        offset, rise = 10 * np.log10(one.value.values / truth), ((one.cost - one.control) * one.rows).values
        curve, best = rise[:, 0], rise[:, 0].argmin()
        unique = np.all(np.diff(curve[: best + 1]) < 0) and np.all(np.diff(curve[best:]) > 0)
        near = abs(best - np.abs(offset).argmin()) <= 1
        ours = f"{'one' if unique else 'several'}, at {offset[best]:+.1f} dB"
        yield Claim(
            f"Minima of J for reflectivity: {name}", "one, at or next to the truth", ours, unique and near
        )
        far = np.abs(offset) > 2
        stronger.append(np.abs(rise[far, 0]).sum() / np.abs(rise[far, 1]).sum())
    claim = "ΔJ of reflectivity over that of velocity, beyond 2 dB"
    yield Claim(claim, "> 2 for each parameter", listed(stronger, ".1f"), min(stronger) > 2)


def response_times(options):
    """Figure 4: when the ratio of J to the control's peaks."""
    tree = study(options, "response-times", values=TABLE_2, lead="40min", starts=cycles(35, 80), members=0)
    response = tree["response"].to_dataset().sel(series=SERIES[0], parameter=list(TABLE_2))
    minutes = (response.cost / response.control).idxmax("lead").values.ravel() / 60
    quick = np.sum(minutes <= 15)
    ours = f"{quick} of {minutes.size}: {listed(minutes, '.0f')} min"
    yield Claim(
        "Response times of Table 2's ten forecasts", "most within 5 to 15 min", ours, quick > minutes.size / 2
    )


def prior(name):
    """Section 5b: half of the larger distance to a bound, about the truth; for hail, about 700 kg/m³."""
    low, truth, high = TABLE_1[name]
    log_std = float(np.abs(np.log([low / truth, high / truth])).max() / 2)
    return {"use": "lognormal", "median": 700 if name == "hail_density" else truth, "log_std": log_std}


def correlations(options):
    """Table 3, at 70 minutes. It depends on the state's spread, so the filter has no inflation, as there."""
    settings = {"assimilator.rtps": 0, "cycling.cycles": 10, "store.members": ["analysis"], "store.last": 2}
    source = finished_run(options, "uninflated", "supercell", settings)
    for row, published in TOGETHER.items():
        papers = {name: pair for name, pair in zip(TABLE_1, published, strict=True) if pair}
        priors = {f"parameters.{name}": prior(name) for name in papers}
        tree = study(
            options, f"correlations-{row}", priors, source, points=3, lead="5min", starts=cycles(65, 65)
        )
        found = tree["correlation"].to_dataset().isel(lead=0).sel(parameter=list(papers), series=SERIES)
        yield from table_row(f"{row} together", found.together.values, np.array(list(papers.values())))
    alone, together = found.alone.values, found.together.values
    yield from table_row("each alone", alone, np.array(ALONE))

    order = [list(TABLE_1)[index] for index in np.argsort(-alone[:, 0])]
    yield Claim(
        "Table 3: order for reflectivity, each alone",
        " > ".join(TABLE_1),
        " > ".join(order),
        order == list(TABLE_1),
    )
    for claim, holds in (
        ("reflectivity is better correlated than velocity, alone", alone[:, 0] > alone[:, 1]),
        ("correlations with reflectivity weaken when all five vary", together[:, 0] < alone[:, 0]),
    ):
        yield Claim(f"Table 3: {claim}", "for all 5", f"for {holds.sum()}", holds.all())


def table_row(title, ours, published):
    for column, variable in enumerate(("reflectivity", "velocity")):
        holds = np.abs(ours - published)[:, column].max() <= 0.1
        yield Claim(
            f"Table 3, {title}: {variable}",
            f"{listed(published[:, column])} ± 0.1",
            listed(ours[:, column]),
            holds,
        )
