"""A run's result as a small dictionary, made in the same time however long the run is."""

from pathlib import Path
from typing import Any

import attrs
import numpy as np

from daframework._diagnostics.findings import findings
from daframework._diagnostics.posterior import Sample, last_weights
from daframework._store import layout
from daframework._store.scores import STATE_SCORES, series_scores
from daframework._store.snapshot import Snapshot

_KEPT = ("used", "scored")


def summary(folder: str | Path) -> dict[str, Any]:
    """What `daf summary --json` prints. Parameters are as of the last cycle; scores are means over time."""
    return summarise(Snapshot(folder))


def summarise(snapshot: Snapshot) -> dict[str, Any]:
    progress = snapshot.progress
    cycles, spinup = progress["cycles"], snapshot.attributes["experiment"]["cycling"]["spinup"]
    tallies = [progress["tally"], *([progress["window"]["tally"]] if progress["window"] else [])]
    found = findings(snapshot)
    warnings = [finding.headline for finding in found]
    said = tuple(headline.rstrip(".") for headline in warnings)  # a method may have seen the same
    warnings += dict.fromkeys(m for tally in tallies for m in tally["warnings"] if not m.startswith(said))
    failures = [failure for tally in tallies for failure in tally["failures"]]
    failed = sum(tally["members_failed"] for tally in tallies)
    if failures:
        cause = failures[0]["cause"].partition("\n")[0]
        warnings.insert(
            0,
            f"{failed} model run{'s' * (failed > 1)} failed, first in cycle {failures[0]['cycle']}: {cause}",
        )
    if 0 < cycles <= spinup and progress["status"] == "finished":
        warnings.append(
            f"The run is no longer than its spin-up of {spinup} cycles, so the scores include it."
        )
    scored = cycles - spinup if cycles > spinup else cycles
    totals = progress["totals"]["scored" if cycles > spinup else "all"]

    rows = dict(progress["tally"]["rows"])
    for why, count in progress["outside"].items():
        rows[why] = rows.get(why, 0) + count
    return layout.plain(
        {
            "status": snapshot.status,
            "cause": progress["cause"],
            "cycles": cycles,
            "cycles_planned": progress["planned"],
            "members": progress["members"],
            "model_runs": sum(tally["model_runs"] for tally in tallies),
            "members_failed": failed,
            "failures": failures,
            "parameters": _parameters(snapshot),
            "initial": _initial(snapshot),
            "state": _state(snapshot, totals, scored),
            "observations": {
                **{status: rows.get(status, 0) for status in _KEPT},
                "rejected": {"missing": 0, **{why: rows[why] for why in sorted(rows) if why not in _KEPT}},
                "series": _series(progress["series"], totals),
            },
            "method": progress["method"],
            "seconds": progress["seconds"],
            "warnings": warnings,
            "findings": [attrs.asdict(finding) for finding in found],
        }
    )


def _parameters(snapshot: Snapshot) -> dict[str, Any]:
    names = snapshot.progress["parameters"]
    if not names or not snapshot.progress["cycles"]:
        return {}
    last = {kind: snapshot.rows(f"scores/parameter_{kind}", -1)[0] for kind in ("mean", "std", "truth")}
    return {name: {kind: values[index] for kind, values in last.items()} for index, name in enumerate(names)}


def _initial(snapshot: Snapshot) -> dict[str, Any]:
    """The posterior of initial fields that are one number."""
    weights = last_weights(snapshot)
    names = [
        name for name in snapshot.arrays("initial") if len(snapshot.nodes[f"initial/{name}"]["shape"]) == 2
    ]
    samples = {name: Sample.of(snapshot.rows(f"initial/{name}", -1)[0], weights) for name in names}
    return {name: {"mean": sample.mean, "std": sample.std} for name, sample in samples.items()}


def _state(snapshot: Snapshot, totals: dict[str, Any], cycles: int) -> dict[str, Any]:
    """Scores over time and, for a field that is one number, its mean and std as of the last cycle."""
    fields = snapshot.progress["fields"]
    if not cycles or not fields:
        return {}
    means = dict(zip(STATE_SCORES, np.array(totals["state"], float) / cycles, strict=True))
    means["spread"] = means.pop("analysis_spread")
    found = {
        name: {"mean": None, "std": None, **{score: values[index] for score, values in means.items()}}
        for index, name in enumerate(fields)
    }
    for name in snapshot.scalars("analysis/mean"):
        for key, group in (("mean", "mean"), ("std", "spread")):
            found[name][key] = snapshot.rows(f"analysis/{group}/{name}", -1)[0]
    return found


def _series(names: list[str], totals: dict[str, Any]) -> dict[str, Any]:
    if "series" not in totals or not names:
        return {}
    scores = series_scores(np.array(totals["series"], float))
    shown = ("forecast_misfit", "analysis_misfit", "innovation", "innovation_square")
    return {
        name: {"count": int(scores["count"][index]), **{score: scores[score][index] for score in shown}}
        for index, name in enumerate(names)
    }
