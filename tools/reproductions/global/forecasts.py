"""The paper's Figs. 5 and 6: four sets of 15-day ensemble forecasts."""

import daframework as daf
from evidence import Claim

from .free_run import DAY
from .twins import CYCLES_A_DAY, ERRORS, SETTLED, TRUTH, cycled, kept, total

# The run whose analyses each starts from, and its parameters.
EXPERIMENTS = {
    "PM": ("perfect", "members"),
    "EP": ("estimated", "members"),
    "IICPM": ("imperfect", TRUTH),
    "IM": ("imperfect", "members"),
}
FEW_OBSERVATIONS = {"observations.network.operator.stride": 24}  # only the fields are scored here
EVERY = 3 * CYCLES_A_DAY
FEBRUARY, APRIL = 33, 90  # days from 1 January to the first stored ensemble of February, and to April


def claims(options):
    first = FEBRUARY * CYCLES_A_DAY if options.days >= APRIL else SETTLED + CYCLES_A_DAY
    starts = list(range(first, CYCLES_A_DAY * min(options.days, APRIL - 1) + 1, EVERY))
    scores = {}
    for name, (run, parameters) in EXPERIMENTS.items():
        settings = {"lead": "15d", "every": "1d", "starts": starts, "parameters": parameters}
        settings["settings"] = FEW_OBSERVATIONS
        tree = kept(options, f"forecast-{name}-{len(starts)}", daf.forecast, cycled(options, run), **settings)
        state = tree["state"].to_dataset().load()
        scores[name] = state.assign_coords(lead=state["lead"] / DAY)
    yield from ranking(scores, len(starts))
    yield from precipitation(scores)


def listed(figures, digits=2):
    return ", ".join(f"{name} {value:.{digits}f}" for name, value in figures.items())


def ranking(scores, starts):
    rmse = {name: float(total(score["rmse"]).sel(lead=slice(1, 15)).mean()) for name, score in scores.items()}
    holds = (
        max(rmse["PM"], rmse["EP"]) < rmse["IICPM"] < rmse["IM"] and abs(rmse["EP"] / rmse["PM"] - 1) < 0.1
    )
    claim = f"Forecast RMSE over days 1-15, {starts} starts"
    yield Claim(claim, "PM ≈ EP (10%) < IICPM < IM", listed(rmse), holds)
    start, model = rmse["IICPM"] - rmse["PM"], rmse["IM"] - rmse["IICPM"]
    claim = "Wrong parameters cost more through the analysis than in the forecast"
    yield Claim(claim, "IICPM − PM > IM − IICPM", f"{start:.2f} against {model:.2f}", start > model)
    correlation = {
        name: float(score["spread_error_correlation"].sel(field=list(ERRORS), lead=slice(1, 15)).mean())
        for name, score in scores.items()
    }
    holds = min(correlation["PM"], correlation["EP"]) > correlation["IM"]
    yield Claim("Spread-error correlation over the same days", "PM, EP > IM", listed(correlation), holds)


def precipitation(scores):
    rain = {name: score.sel(field="precipitation", lead=1) for name, score in scores.items()}
    rmse, bias = ({name: float(s[kind]) * DAY / 4 for name, s in rain.items()} for kind in ("rmse", "bias"))
    holds = rmse["EP"] < rmse["IM"] and rmse["EP"] < 1.1 * rmse["PM"]
    yield Claim("RMSE of precipitation at 24 h, mm in 6 h", "EP ≈ PM (10%), EP < IM", listed(rmse), holds)
    holds = abs(bias["EP"]) < abs(bias["IM"]) / 3
    yield Claim("Its bias", "EP under a third of IM", listed(bias, 3), holds)
