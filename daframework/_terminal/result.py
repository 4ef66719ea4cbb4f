"""Prints a run's summary."""

from pathlib import Path
from typing import Any

from rich.padding import Padding

from daframework._diagnostics.summary import summarise
from daframework._store.snapshot import Snapshot
from daframework._terminal import phrases
from daframework._terminal.tables import own_tables
from daframework._terminal.text import console, literal, print_tables, table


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
    listed = table(["", ""], [("Period", phrases.period(progress)), *phrases.facts(summary).items()], left=2)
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
