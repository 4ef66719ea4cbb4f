"""The page about one run, forecast or sensitivity study."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib

from daframework import _registry
from daframework._diagnostics.innovations import has_enough_cycles, is_calibration
from daframework._diagnostics.posterior import marginals
from daframework._diagnostics.summary import summarise
from daframework._errors import describe
from daframework._report import histories, outlook, plots, studies
from daframework._report import marginals as posteriors
from daframework._report.html import Page, checked_target
from daframework._store import results
from daframework._store.snapshot import Snapshot
from daframework._store.tree import open_run
from daframework._terminal import phrases
from daframework._terminal.tables import own_tables
from daframework._terminal.text import counted, number


def report(folder: str | Path, out: str | Path | None = None) -> Path:
    """Write one self-contained HTML page about a run, a forecast or a sensitivity study, and return its path.

    By default it is `report.html` in the folder.
    """
    folder, kind = Path(folder), results.kind_of(folder)
    target = checked_target(out or folder / "report.html")
    page = Page(folder.resolve().name)
    with matplotlib.rc_context(plots.STYLE):  # type: ignore[arg-type]
        if kind == "run":
            _add_run(page, Snapshot(folder))
        else:
            tree = open_run(folder)
            page.note(f"A {kind} from {study_counts(tree)}.")
            if kind == "forecast":
                page.section("The last forecast")
                page.figures(outlook.forecast_figures(tree))
                page.table(*outlook.forecast_table(tree, 16))
                studies.add_forecasts(page, {"": tree})
            else:
                studies.add_sensitivity(page, tree)
    return page.write(target)


def study_counts(tree: Any) -> str:
    starts, runs = counted(len(tree.attrs["starts"]), "start"), counted(tree.attrs["model_runs"], "model run")
    return f"{starts}: {runs}, of which {tree.attrs['members_failed']:,} failed"


def add_findings(page: Page, snapshot: Snapshot, summary: Mapping[str, Any], prefix: str = "") -> None:
    if summary["status"] != "finished":
        page.card(f"{prefix}The run is not finished: {summary['status']}.", summary["cause"] or "")
    kinds: dict[str, list[Mapping[str, str]]] = {}
    for finding in summary["findings"]:
        kinds.setdefault(finding["kind"], []).append(finding)
    for first, *others in kinds.values():  # one card for each kind, so that a common one hides no other
        more = [f"{finding['headline']} {finding['evidence']}" for finding in others]
        advice = dict.fromkeys(f"Try: {finding['advice']}" for finding in (first, *others))
        page.card(prefix + first["headline"], first["evidence"], *more, *advice)
    headlines = {finding["headline"] for finding in summary["findings"]}
    for warning in summary["warnings"]:
        if warning not in headlines:
            page.card(prefix + warning)
    if not summary["warnings"] and summary["cycles"]:
        page.card(f"{prefix}No sign of trouble was found.", _checked(snapshot, summary), good=True)


def _checked(snapshot: Snapshot, summary: Mapping[str, Any]) -> str:
    series, cycled = summary["observations"]["series"].values(), not is_calibration(snapshot)
    fit = any(s["innovation"] is not None and (cycled or s["analysis_misfit"] is not None) for s in series)
    if fit and (not cycled or has_enough_cycles(snapshot)):
        return "The fit to the observations, the parameters and the method's own diagnostics were checked."
    why = "too few cycles follow the spin-up" if fit else "these errors have no fixed Gaussian form"
    return f"The parameters and the method's own diagnostics were checked. The fit was not, since {why}."


def posterior_rows(
    statistics: list[dict[str, Any]], units: Mapping[str, str], several: bool
) -> tuple[list[str], list[list[str]]]:
    columns = ["mean", "variance", "skewness", "mode", "5%", "95%", "truth", *["distance"] * several]
    columns = [c for c in columns if any(row[c] == row[c] for row in statistics)]
    digits = {"variance": 3, "skewness": 2, "distance": 2}
    rows = [
        [
            phrases.labelled(row["parameter"], dict(units)),
            *[row["run"]] * several,
            *(number(row[c], digits.get(c, 4)) for c in columns),
        ]
        for row in statistics
    ]
    return ["Parameter", *["run"] * several, *columns], rows


def _add_run(page: Page, snapshot: Snapshot) -> None:
    summary, runs = summarise(snapshot), {"": snapshot}
    page.note(f"{phrases.makeup(snapshot)}; {phrases.advance(snapshot.progress, False)}.")
    page.section("Findings")
    add_findings(page, snapshot, summary)
    (headings, estimates), state, series = own_tables(summary, snapshot.progress)
    if summary["cycles"]:
        page.section("Parameters")
        found = {"": marginals(snapshot)}
        page.table(*posterior_rows(posteriors.statistics(found), snapshot.progress["parameters"], False))
        described = {phrases.labelled(name, snapshot.progress["parameters"]) for name in found[""]}
        page.table(headings, [row for row in estimates if row[0] not in described])  # arrays; initial fields
        page.figures([*posteriors.figures(found), *histories.parameters(runs)])
        page.section("State")
        page.table(*state)
        page.figures([*outlook.estimates(snapshot), *histories.errors(runs)])
        page.section("Observations")
        page.note(f"{phrases.observations(summary)}.")
        page.table(*series)
        page.figures([*histories.fits(snapshot), *histories.consistency(runs)])
        page.section("Method")
        page.table(["Reported", "at the last cycle"], phrases.reported(summary).items())
        page.figures(histories.method(snapshot))
        _add_plugins(page, snapshot)
    page.section("The run")
    page.note(f"Model runs: {phrases.model_runs(summary)}. Time: {phrases.time_spent(summary)}.")
    for failure in summary["failures"]:
        page.folded(f"{failure['count']:,} failed, first in cycle {failure['cycle']}", failure["cause"])
    record = {
        key: snapshot.attributes[key] for key in ("experiment", "plugins", "inputs", "observation_files")
    }
    page.folded(
        "The experiment with its defaults, versions and hashes",
        json.dumps(record, indent=2, ensure_ascii=False),
    )


def _installed(experiment: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The kinds and names of a run's plugins that are registered here. A file that it names is never run."""
    tables = [("model", experiment["model"]), ("assimilator", experiment["assimilator"])]
    tables += [
        (kind, s[kind])
        for s in experiment["observations"].values()
        for kind in ("operator", "likelihood", "reader")
        if kind in s
    ]
    tables += [
        ("prior", t)
        for key in ("parameters", "initial")
        for t in experiment[key].values()
        if isinstance(t, dict) and "use" in t
    ]
    for kind, use in dict.fromkeys((kind, str(table["use"])) for kind, table in tables):
        if ":" not in use and use in _registry.entries(kind):
            yield kind, use


def _add_plugins(page: Page, snapshot: Snapshot) -> None:
    tree = open_run(snapshot.folder)
    for kind, name in _installed(snapshot.attributes["experiment"]):
        page.section(f"From the {kind} {name}")
        try:
            page.figures(_registry.load(kind, name).figures(tree))
        except Exception as error:  # the rest of the page is still worth having
            page.folded("Its figures could not be drawn", describe(error))
