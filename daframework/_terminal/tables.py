"""A run's scores as headings and rows of text, which the terminal and the pages share."""

from typing import Any

from daframework._terminal import phrases
from daframework._terminal.text import estimate, number


def without_empty_columns(headings: list[str], rows: list[list[str]]) -> tuple[Any, Any]:
    kept = [index for index in range(len(headings)) if any(row[index] != "-" for row in rows)]
    return [headings[index] for index in kept], [[row[index] for index in kept] for row in rows]


def score_tables(
    summary: dict[str, Any], progress: dict[str, Any], calibration: bool
) -> list[tuple[Any, Any]]:
    """Headings and rows for the parameters, the state and the observations."""
    parameters = [
        [phrases.labelled(name, progress["parameters"]), estimate(p["mean"], p["std"]), number(p["truth"], 4)]
        for name, p in summary["parameters"].items()
    ]
    state = [
        [
            phrases.labelled(name, progress["fields"]),
            estimate(s["mean"], s["std"]),
            *(number(s[k]) for k in ("analysis_rmse", "forecast_rmse", "spread")),
        ]
        for name, s in summary["state"].items()
    ]
    series = [
        [
            phrases.labelled(name, progress["series_units"]),
            f"{s['count']:,}",
            *(number(s[k]) for k in ("forecast_misfit", "analysis_misfit", "innovation_square")),
        ]
        for name, s in summary["observations"]["series"].items()
    ]
    parameters += [
        [f"{phrases.labelled(name, progress['fields'])} at the start", estimate(p["mean"], p["std"]), "-"]
        for name, p in summary["initial"].items()
    ]
    first = ["Parameter", "estimate", "truth"], parameters
    if calibration:  # the forecast is then the prior's, and its χ² says little
        state = [row if row[1] == "-" else [*row[:4], "-"] for row in state]  # an estimate shows its spread
        return [
            first,
            (["State at the end", "estimate", "posterior error", "prior error", "spread"], state),
            (["Observed", "rows", "prior misfit", "posterior misfit"], [row[:4] for row in series]),
        ]
    return [
        first,
        (["State", "at the end", "mean analysis error", "mean forecast error", "mean spread"], state),
        (["Observed", "rows", "forecast misfit", "analysis misfit", "χ² per row"], series),
    ]


def own_tables(summary: dict[str, Any], progress: dict[str, Any]) -> list[tuple[Any, Any]]:
    """The tables of a run that stands alone."""
    return [without_empty_columns(*t) for t in score_tables(summary, progress, progress["planned"] == 1)]
