"""Prints a run's summary."""

from pathlib import Path
from typing import Any

from rich.padding import Padding

from daframework._diagnostics.summary import summarise
from daframework._store.snapshot import Snapshot
from daframework._terminal import phrases
from daframework._terminal.text import console, estimate, literal, number, print_tables, table


def print_summary(folder: Path) -> None:
    snapshot, screen = Snapshot(folder), console()
    summary, progress = summarise(snapshot), snapshot.progress
    screen.print(literal(phrases.title(snapshot)), style="bold")
    screen.print(f"{summary['status']}: {phrases.advance(progress, summary['status'] == 'running')}")
    if summary["cause"]:
        screen.print(
            literal(summary["cause"], lines=True), style="red" if summary["status"] == "failed" else ""
        )

    screen.print()
    print_tables(screen, own_tables(summary, progress))
    facts = {"Method": phrases.method(summary), "Observations": phrases.observations(summary)}
    facts.update({"Model runs": phrases.model_runs(summary), "Time": phrases.time_spent(summary)})
    listed = table(["", ""], [[name, text] for name, text in facts.items() if text], left=2)
    listed.show_header, listed.columns[0].style = False, "bold"
    screen.print(listed)
    print_warnings(screen, summary)


def print_warnings(screen: Any, summary: dict[str, Any]) -> None:
    explained = {found["headline"]: f"{found['evidence']} {found['advice']}" for found in summary["findings"]}
    frames = summary["failures"][0]["cause"].partition("\n")[2] if summary["failures"] else ""
    for warning in summary["warnings"]:
        screen.print(f"! {literal(warning)}", style="yellow")
        if frames:  # failures come first
            screen.print(literal(frames, lines=True), style="dim")
            frames = ""
        elif warning in explained and len(explained) <= 3:
            screen.print(Padding(literal(explained[warning]), (0, 0, 0, 2), expand=False))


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
