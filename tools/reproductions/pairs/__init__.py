"""Every method on a small form of every model: it works, or is refused beforehand with a true reason.

The parts are the models' names. The table of docs/methods.md is printed at the end.
"""

import argparse
import importlib.metadata
import sys
import time
from collections.abc import Iterator

from evidence import Claim, wanted

from ._forms import FORMS
from ._trial import FAILS, METHODS, REASONS, WEAK, Outcome, attempt

ORDER = [
    *("etkf", "enkf", "letkf", "ensrf", "etks", "esmda", "ienks", "ekf"),
    *("3dvar", "4dvar", "simplex"),
    *("metropolis", "multiple-try", "smc", "emulator", "importance", "particle", "eppes"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--methods", nargs="+", choices=ORDER, default=ORDER, help="run only these")
    parser.add_argument("--verbose", action="store_true", help="print each reason, and each distance left")


def unlisted() -> set[str]:
    """The bundled models and methods that the table lacks."""
    entries = importlib.metadata.entry_points(group="daframework.models")
    models = {entry.name for entry in entries if entry.dist and entry.dist.name == "daframework"}
    return (models - {model for model, _ in FORMS}) | (set(METHODS) - set(ORDER))


def faults(row: dict[str, Outcome]) -> list[str]:
    """The pairs that fail, and the refusals that offer other methods than those which run."""
    running = {method for method, outcome in row.items() if outcome.cell not in (FAILS, *REASONS)}
    found = [f"{method}: {outcome.detail}" for method, outcome in row.items() if outcome.cell == FAILS]
    for method, outcome in row.items():
        if outcome.cell in REASONS and (wrong := (outcome.offered & row.keys()) ^ running):
            found.append(f"{method}'s refusal is wrong about {', '.join(sorted(wrong))}")
    return found


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if missing := unlisted():
        yield Claim("Every model and method is tried", "all", f"not {', '.join(sorted(missing))}", False)
    lines = [["Model", "Form", *(f"`{method}`" for method in options.methods)]]
    lines.append(["---"] * len(lines[0]))
    for model, kind in (key for key in FORMS if wanted(options, key[0])):
        row = {}
        for method in options.methods:
            began = time.process_time()
            cell, detail, _ = row[method] = attempt(options, model, kind, method)
            if options.verbose:
                print(
                    f"{model} {kind} {method}: {cell} {detail} ({time.process_time() - began:.1f} s)",
                    file=sys.stderr,
                )
        refused, wrong = sum(outcome.cell in REASONS for outcome in row.values()), faults(row)
        ours = "; ".join(wrong) or f"{len(row) - refused} run, {refused} refused"
        yield Claim(f"{model}, {kind}", "each runs or is refused beforehand", ours, not wrong)
        for method in (method for method, outcome in row.items() if outcome.cell == WEAK):
            yield Claim(
                f"{model}, {kind}: {method} learns", "missed, for a known cause", row[method].detail, None
            )
        lines.append([f"`{model}`", kind, *(outcome.cell for outcome in row.values())])
    print("", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")
