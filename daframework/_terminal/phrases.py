"""One-line accounts of a run, which the monitor, the log and the summary share."""

from typing import Any

from daframework._store.snapshot import Snapshot
from daframework._terminal.text import clock, number
from daframework._values.dates import show


def title(snapshot: Snapshot) -> str:
    return f"{snapshot.folder.resolve().name}: {makeup(snapshot)}"


def makeup(snapshot: Snapshot) -> str:
    experiment = snapshot.attributes["experiment"]
    model, method = (experiment[table]["use"] for table in ("model", "assimilator"))
    model, method = (use["$python"] if isinstance(use, dict) else use for use in (model, method))
    return f"{model}, {method}, {snapshot.progress['members']:,} members"


def period(progress: dict[str, Any]) -> str:
    return " to ".join(show(progress[end], progress["dated"]) for end in ("start", "time"))


def done(progress: dict[str, Any]) -> float:
    """Cycles, with the finished share of the current one."""
    return progress["cycles"] + (progress["window"]["progress"] if progress["window"] else 0.0)


def advance(progress: dict[str, Any], running: bool) -> str:
    cycles, planned = progress["cycles"], progress["planned"]
    said = [f"{cycles:,} of {planned:,} cycles"] if planned > 1 else []
    if progress["window"] or not said:
        share = done(progress) - cycles if progress["window"] else cycles
        said.append(f"{share:.0%} of the {'next' if said else 'window'}")
    said.append(f"{clock(progress['seconds']['total'])} spent")
    began, seconds = progress["pace"]
    if running and done(progress) > began:
        said.append(f"{clock((planned - done(progress)) * seconds / (done(progress) - began))} left")
    return ", ".join(said)


def observations(summary: dict[str, Any]) -> str:
    counts = summary["observations"]
    rejected = {why: count for why, count in counts["rejected"].items() if count}
    said = f"{counts['used']:,} used, " + (f"{counts['scored']:,} scored, " if counts["scored"] else "")
    reasons = ", ".join(f"{count:,} {why}" for why, count in rejected.items())
    return f"{said}{sum(rejected.values()):,} rejected" + (f" ({reasons})" if reasons else "")


def model_runs(summary: dict[str, Any]) -> str:
    return f"{summary['model_runs']:,}, of which {summary['members_failed']:,} failed"


def time_spent(summary: dict[str, Any]) -> str:
    seconds = dict(summary["seconds"])
    total = max(seconds.pop("total"), sum(seconds.values()), 1e-9)
    return ", ".join(f"{name} {spent / total:.0%}" for name, spent in seconds.items())


def reported(summary: dict[str, Any]) -> dict[str, str]:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return " to ".join(dict.fromkeys(shown(value[end]) for end in ("least", "greatest")))
        return f"{value:,.0f}" if value == round(value) and abs(value) < 1e9 else number(value, 4)

    said = {name: shown(value) for name, value in summary["method"].items() if value is not None}
    return {name: text for name, text in said.items() if (name, text) != ("unsolved", "0")}


def method(summary: dict[str, Any]) -> str:
    return ", ".join(f"{name} {text}" for name, text in reported(summary).items())


def facts(summary: dict[str, Any]) -> dict[str, str]:
    """The lines under the tables, by their labels."""
    found = {
        "Method": method(summary),
        "Observations": observations(summary),
        "Model runs": model_runs(summary),
        "Time": time_spent(summary),
    }
    return {name: text for name, text in found.items() if text}


def labelled(name: str, units: dict[str, str]) -> str:
    return f"{name} ({units[name]})" if units.get(name, "") not in ("", "1") else name
