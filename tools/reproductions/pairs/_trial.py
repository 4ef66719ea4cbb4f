"""One method on one form: does it work, or is it refused beforehand?"""

import argparse
import importlib.metadata
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import attrs

import daframework as daf
from evidence import finished_run

from ._forms import FORMS, MEMBERS

METHODS = {
    entry.name: entry
    for entry in importlib.metadata.entry_points(group="daframework.assimilators")
    if entry.dist and entry.dist.name == "daframework"
}
BRIEF: dict[str, dict[str, Any]] = {
    "emulator": {"runs": 2000},
    "metropolis": {"chains": 12, "steps": 8, "burn_in": 32, "scouts": 0},
    "multiple-try": {"chains": 6, "tries": 3, "steps": 8, "burn_in": 16},
    "simplex": {"iterations": 60},
    "smc": {"moves": 1},
}
"""Options that shorten a method. None of them changes what it refuses."""

LEFT_OF_A_PARAMETER, LEFT_OF_A_FIELD = 0.7, 0.85
"""The most that may be left of the members' root mean square distance from the truth."""
WORKS, COLLAPSES, WEAK, FAILS = "✓", "(✓)", "○", "FAILS"
KNOWN_WEAK = {
    ("cloud-column", "calibration", "ekf"),
    ("convective-column", "calibration", "ekf"),
    ("limited-area", "cycled", "eppes"),
    ("subgrid", "cycled", "metropolis"),
}
"""Sound runs that learn too little, each for a cause that docs/methods.md gives. Any other is a fault."""
REASONS = {
    "G": "needs Gaussian observation errors",
    "D": "needs the prior's density",
    "S": r"at most \d+ (values|unknowns|variables)|needs an adjoint",
    "W": "ignores the dynamics within a window",
    "P": "estimates parameters, but none has a prior|has nothing to (sample|search for)",
}


class Outcome(NamedTuple):
    cell: str
    """`WORKS`, `COLLAPSES`, `WEAK`, a key of `REASONS`, or `FAILS`."""
    detail: str
    offered: frozenset[str] = frozenset()
    """The methods that a refusal says would work."""


def experiment(model: str, kind: str, method: str) -> daf.Experiment:
    form = FORMS[model, kind]
    table = {"use": method, "members": MEMBERS, **BRIEF.get(method, {}), **form.longer.get(method, {})}
    radius = attrs.fields_dict(METHODS[method].load()).get("radius")
    if radius and radius.default is attrs.NOTHING:
        table["radius"] = form.radius
    return daf.Experiment.load(form.example, form.settings | {"assimilator": table, "store": {}})


def attempt(options: argparse.Namespace, model: str, kind: str, method: str) -> Outcome:
    name = f"{model}_{kind}_{method}"
    try:
        folder = finished_run(options, name, experiment(model, kind, method))
    except daf.InputError as error:
        if (options.work / name).exists():
            return Outcome(FAILS, f"refused after it had started: {error}")
        return _refusal(str(error))
    except Exception as error:  # the table goes on, and shows it
        return Outcome(FAILS, repr(error))
    outcome = judge(folder, FORMS[model, kind].scored)
    if outcome.cell == WEAK and (model, kind, method) not in KNOWN_WEAK:
        return outcome._replace(cell=FAILS)
    return outcome


def _refusal(message: str) -> Outcome:
    reason, _, others = message.partition("[assimilator] ")[2].partition(". Methods that would work: ")
    key = next((key for key, words in REASONS.items() if re.search(words, reason)), None)
    if key is None:
        return Outcome(FAILS, f"refused for an unknown reason: {message.splitlines()[0]}")
    return Outcome(key, reason, frozenset(others.rstrip(".").split(", ")))


def judge(folder: Path, scored: str) -> Outcome:
    """The run is sound, and its members are nearer the truth in `scored` than they were before."""
    summary = daf.summary(folder)
    if summary["status"] != "finished" or summary["members_failed"]:
        return Outcome(FAILS, f"{summary['status']}, with {summary['members_failed']} failed members")
    for table, keys in {"parameters": ("mean", "std"), "state": ("analysis_rmse", "spread")}.items():
        for name, found in summary[table].items():
            if any(found[key] is None or not math.isfinite(found[key]) for key in keys):
                return Outcome(FAILS, f"{name} is not finite")
    if found := summary["parameters"].get(scored):
        prior = daf.open_run(folder)["prior"][scored].values
        before = math.hypot(prior.mean() - found["truth"], prior.std())
        left, most = math.hypot(found["mean"] - found["truth"], found["std"]) / before, LEFT_OF_A_PARAMETER
    else:
        found = summary["state"][scored]
        before = math.hypot(found["forecast_rmse"], found["forecast_spread"])
        left, most = math.hypot(found["analysis_rmse"], found["spread"]) / before, LEFT_OF_A_FIELD
    detail = f"{left:.2f} of the distance is left in {scored}"
    if any("weights" in warning and "collapsed" in warning for warning in summary["warnings"]):
        return Outcome(COLLAPSES, detail)
    return Outcome(WORKS if left < most else WEAK, detail)
