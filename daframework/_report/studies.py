"""The sections and figures for forecasts and for sensitivity studies."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from daframework._report import plots
from daframework._report.histories import Captioned
from daframework._report.html import Page
from daframework._report.plots import MOST_PANELS, TimeAxis, colour, label, line, wrapped
from daframework._terminal.phrases import labelled
from daframework._terminal.text import number
from daframework._values.dates import show_length

KEY = (
    "The control is the value that the others are tried about. The best fits the observations best while the "
    "other parameters are at their controls. The response time is the lead at which the response reaches 90% "
    "of its greatest. The signal is how far the range's end moves all the observations together. |r| is the "
    "mean correlation with the predictions, with the parameter varied alone and with all varied, at the best "
    "lead and series."
)
_AGAINST = {"state": ("field", "the truth"), "observations": ("series", "the observations")}
_SCORES = {
    "rmse": "RMSE",
    "bias": "bias",
    "spread": "spread",
    "crps": "CRPS",
    "spread_error_correlation": "spread-error r",
}


def forecast_rows(
    forecasts: Mapping[str, Any], group: str, most_leads: int
) -> tuple[list[str], list[list[str]]]:
    """A table of scores at some of the leads."""
    dim, found, headings = _AGAINST[group][0], [], {}
    for order, (run, tree) in enumerate(forecasts.items()):
        if group not in tree.children:
            continue
        scores = tree[group].to_dataset()
        arrays = {heading: scores[name].values for name, heading in _SCORES.items()}
        for short, name in (("CSI", "critical_success_index"), ("FSS", "fractions_skill_score")):
            for index, threshold in enumerate(scores["threshold"].values if name in scores else ()):
                arrays[f"{short} {threshold:g}"] = scores[name].values[..., index]
        headings.update(dict.fromkeys(arrays))
        for column, name in enumerate(scores[dim].values):
            leads = np.flatnonzero(np.isfinite(arrays["RMSE"][:, column])).tolist()
            stride = max(1, math.ceil(len(leads) / max(3, most_leads // scores.sizes[dim] // len(forecasts))))
            for lead in leads[::-stride]:
                found.append(
                    (
                        labelled(str(name), tree.attrs["units"]),
                        scores["lead"].values[lead],
                        order,
                        run,
                        {h: v[lead, column] for h, v in arrays.items()},
                    )
                )
    several, dated = len(forecasts) > 1, any(tree.attrs["dated"] for tree in forecasts.values())
    rows = [
        [
            name,
            *[run] * several,
            show_length(lead, dated),
            *(number(values.get(heading)) for heading in headings),
        ]
        for name, lead, _, run, values in sorted(found, key=lambda row: row[:3])
    ]
    return [f"Against {_AGAINST[group][1]}", *["forecast"] * several, "lead", *headings], rows


def add_forecasts(page: Page, forecasts: Mapping[str, Any]) -> None:
    for group, (dim, against) in _AGAINST.items():
        having = {
            run: tree
            for run, tree in forecasts.items()
            if group in tree.children and tree[group]["rmse"].notnull().any()
        }
        if having:
            page.section(f"Forecasts against {against}")
            page.figures(_by_lead(having, group, dim))
            page.table(*forecast_rows(having, group, 16), left=1 + (len(having) > 1))


def _by_lead(forecasts: Mapping[str, Any], group: str, dim: str) -> Captioned:
    first = next(iter(forecasts.values()))
    names = list(dict.fromkeys(str(n) for tree in forecasts.values() for n in tree[group][dim].values))[
        :MOST_PANELS
    ]
    axis = TimeAxis(first[group]["lead"].values, first.attrs, "lead")
    made = [plots.panels(len(names)) for _ in range(3)]
    for index, (run, tree) in enumerate(forecasts.items()):
        prefix = f"{label(run)}: " if len(forecasts) > 1 else ""
        for name, size, skill, ranks in zip(names, *(panels for _, panels in made), strict=True):
            if name not in tree[group][dim].values:
                continue
            scores = tree[group].to_dataset().sel({dim: name})
            lead, style = axis(scores["lead"].values), {"color": colour(index)}
            for score, dashes in (("rmse", "-"), ("spread", "--"), ("crps", ":"))[: 2 if prefix else 3]:
                line(
                    size, lead, scores[score].values, linestyle=dashes, label=prefix + _SCORES[score], **style
                )
            size.set(xlabel=axis.label, ylabel=wrapped(name, tree.attrs["units"].get(name, "")))
            line(skill, lead, scores["spread_error_correlation"].values, label=label(run), **style)
            skill.set(title=wrapped(name), xlabel=axis.label, ylabel="correlation")
            shares = scores["rank_histogram"].mean("lead").values
            ranks.stairs(shares * len(shares), np.linspace(0, 1, len(shares) + 1), label=label(run), **style)
            ranks.axhline(1, color=plots.GREY, linewidth=0.7)
            ranks.set(title=wrapped(name), xlabel="rank (share of members)", ylabel="frequency / expected")
    captions = (
        "The error of the ensemble mean and the spread, by lead.",
        "The correlation between the spread and the size of the error.",
        "Rank histograms over all leads. A U means too little spread, a dome too much, and a slope a bias.",
    )
    yield from zip(captions, (plots.legend(figure) for figure, _ in made), strict=True)


def verdict_rows(tree: Any) -> tuple[list[str], list[list[str]]]:
    verdicts = tree["verdicts"].to_dataset().to_dataframe()
    headings = ["Parameter", "verdict", "control", "best", "response time", "signal/error"]
    rows = [
        [
            str(name),
            row.verdict,
            *map(number, (row.control, row.best)),
            show_length(row.response_time, tree.attrs["dated"]) if np.isfinite(row.response_time) else "-",
            number(row.signal),
        ]
        for name, row in verdicts.iterrows()
    ]
    for way in ("alone", "together") if "correlation" in tree.children else ():
        headings.append(f"|r| {way}")
        for row, value in zip(
            rows, tree["correlation"][way].fillna(0).max(["lead", "series"]).values, strict=True
        ):
            row.append(f"{value:.2f}")
    return headings, rows


def add_sensitivity(page: Page, tree: Any) -> None:
    page.section("Verdicts")
    for name, row in tree["verdicts"].to_dataset().to_dataframe().iterrows():
        page.card(f"{name}: {row.verdict}", row.reason, good=row.verdict == "identifiable")
    page.table(*verdict_rows(tree), left=2)
    page.note(KEY)
    page.section("Responses")
    page.figures(_responses(tree))
    pairs = tree["pairs"]["cosine"]
    if pairs.sizes["parameter"] > 1:
        page.section("Pairs")
        page.note("The cosine between two parameters' effects. Near 1 or −1, one can make up for the other.")
        names = pairs["parameter"].values.tolist()
        page.table(
            ["", *names],
            [[name, *(f"{v:.2f}" for v in row)] for name, row in zip(names, pairs.values, strict=True)],
        )


def _responses(tree: Any) -> Captioned:
    response, units = tree["response"].to_dataset(), tree.attrs["units"]
    names, series = response["parameter"].values[:MOST_PANELS], response["series"].values
    axis = TimeAxis(response["lead"].values, tree.attrs, "lead")
    lead, rows = axis(response["lead"].values), response["rows"]
    shown_leads = np.unique(np.linspace(0, len(lead) - 1, 4).round().astype(int))
    made = [plots.panels(len(names)) for _ in range(4)]
    for name, by_series, by_lead, in_time, linear in zip(names, *(panels for _, panels in made), strict=True):
        own = response.sel(parameter=name)
        value = own["value"].values
        for index, one in enumerate(series):
            style = {"color": colour(index), "label": label(one)}
            line(by_series, value, own["cost"].weighted(rows).mean("lead").sel(series=one).values, **style)
            line(in_time, lead, own["change"].sel(series=one).max("point").values, **style)
            for way, dashes in (("alone", "-"), ("together", "--")) if "correlation" in tree.children else ():
                found = tree["correlation"][way].sel(parameter=name, series=one).values
                line(linear, lead, found, color=colour(index), linestyle=dashes, label=f"{label(one)}, {way}")
        for index, chosen in enumerate(shown_leads):
            cost = own["cost"].weighted(rows).mean("series").isel(lead=chosen).values
            line(by_lead, value, cost, color=colour(index), label=f"{axis.label}: {lead[chosen]:.3g}")
        for axes in (by_series, by_lead):
            axes.axvline(
                tree["verdicts"]["control"].sel(parameter=name).item(), color=plots.GREY, linewidth=0.8
            )
            axes.set(xlabel=wrapped(name, units.get(name, "")), ylabel="misfit (errors²)")
            if np.nanmax(value) > 20 * np.nanmin(value) > 0:
                plots.logarithmic(axes, "x")
        in_time.set(title=wrapped(name), xlabel=axis.label, ylabel="greatest change (errors)", ylim=(0, None))
        linear.set(title=wrapped(name), xlabel=axis.label, ylabel="mean |correlation|", ylim=(0, 1.02))
    captions = [
        "The mean squared misfit to each series as one parameter varies. The grey line is the control.",
        "The same by lead, over all series.",
        "How soon the predictions answer: their greatest RMS change from the control over the range.",
    ]
    if members := tree.attrs["members"]:
        chance = 0.8 / np.sqrt(members)
        captions.append(
            f"Correlation with the predictions, varied alone and with the others. Chance gives {chance:.2f}."
        )
    yield from zip(captions, (plots.legend(figure) for figure, _ in made), strict=False)
