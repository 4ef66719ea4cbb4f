"""Runs and forecasts side by side."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib

from daframework._diagnostics.posterior import marginals
from daframework._diagnostics.summary import summarise
from daframework._errors import InputError
from daframework._report import histories, plots, studies
from daframework._report import marginals as posteriors
from daframework._report.html import Page, checked_target
from daframework._report.pages import add_findings, posterior_rows
from daframework._store import results
from daframework._store.snapshot import Snapshot
from daframework._store.tree import open_run
from daframework._terminal import phrases
from daframework._terminal.tables import score_tables, without_empty_columns

if TYPE_CHECKING:
    import pandas

Table = tuple[list[str], list[list[str]]]


def compare(folders: Sequence[str | Path], out: str | Path | None = None) -> "pandas.DataFrame":
    """Set runs and forecasts side by side, as an HTML page if `out` is given.

    Returns, by parameter and run, the posterior's mean, variance, skewness, mode, 5% and 95% points and
    truth, and its `distance` from the first run's: Wasserstein-1, in that run's standard deviations.
    """
    import pandas

    comparison = Comparison(folders)
    if out is not None:
        comparison.write(out)
    return pandas.DataFrame(comparison.statistics or {"parameter": [], "run": []}).set_index(
        ["parameter", "run"]
    )


class Comparison:
    def __init__(self, folders: Sequence[str | Path]) -> None:
        paths = [Path(folder).resolve() for folder in folders]
        if len(set(paths)) < max(2, len(paths)):
            raise InputError("a comparison needs at least two folders, and each only once")
        distinct = len({path.name for path in paths}) == len(paths)
        names = [
            path.name if distinct else os.path.relpath(path, os.path.commonpath(paths)) for path in paths
        ]
        self._runs: dict[str, Snapshot] = {}
        self._forecasts: dict[str, Any] = {}
        for name, folder in zip(names, folders, strict=True):
            if results.kind_of(folder) == "forecast":
                self._forecasts[name] = open_run(folder)
            else:
                self._runs[name] = Snapshot(folder)
        self._summaries = {name: summarise(snapshot) for name, snapshot in self._runs.items()}
        self._posteriors = {name: marginals(snapshot) for name, snapshot in self._runs.items()}
        self.statistics = posteriors.statistics(self._posteriors)

    def caution(self) -> str:
        """What to say of runs that cover different times, or nothing."""
        periods = {name: phrases.period(snapshot.progress) for name, snapshot in self._runs.items()}
        listed = "; ".join(f"{name}, {period}" for name, period in periods.items())
        return f"These runs cover different periods: {listed}." if len(set(periods.values())) > 1 else ""

    def tables(self) -> list[Table]:
        """Posteriors, then the state, the observations and the forecasts. Any may be empty."""
        units = {
            name: u for snapshot in self._runs.values() for name, u in snapshot.progress["parameters"].items()
        }
        tables = [posterior_rows(self.statistics, units, True)]
        calibration = all(snapshot.progress["planned"] == 1 for snapshot in self._runs.values())
        scores = {
            run: score_tables(s, self._runs[run].progress, calibration) for run, s in self._summaries.items()
        }
        for kind in (1, 2):
            rows = [[row[0], run, *row[1:]] for run, found in scores.items() for row in found[kind][1]]
            headings = next(iter(scores.values()))[kind][0] if scores else [""]
            order = list(dict.fromkeys(row[0] for row in rows))
            rows.sort(key=lambda row: order.index(row[0]))
            tables.append(without_empty_columns([headings[0], "run", *headings[1:]], rows))
        return tables + [
            studies.forecast_rows(self._forecasts, group, 16) for group in ("state", "observations")
        ]

    def write(self, out: str | Path) -> Path:
        target, page = checked_target(out), Page(" · ".join([*self._runs, *self._forecasts]))
        parameters, state, series, *_ = self.tables()
        for name, snapshot in self._runs.items():
            runs = self._summaries[name]["model_runs"]
            page.note(f"{name}: {phrases.makeup(snapshot)}, {runs:,} model runs.")
        if caution := self.caution():
            page.note(caution)
        page.section("Findings")
        for name, summary in self._summaries.items():
            add_findings(page, self._runs[name], summary, f"{name}: ")
        with matplotlib.rc_context(plots.STYLE):  # type: ignore[arg-type]
            page.section("Parameters")
            page.table(*parameters, left=2)
            if self.statistics:
                page.note(
                    "The distance is Wasserstein-1 from the first run's marginal, in its standard deviations."
                )
            page.figures([*posteriors.figures(self._posteriors), *histories.parameters(self._runs)])
            for title, table, figures in (
                ("State", state, histories.errors),
                ("Observations", series, histories.consistency),
            ):
                page.section(title)
                page.table(*table, left=2)
                page.figures(figures(self._runs))
            studies.add_forecasts(page, self._forecasts)
        return page.write(target)
