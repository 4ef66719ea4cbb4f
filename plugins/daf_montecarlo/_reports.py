"""What Monte Carlo methods say about a window, for each of its independent parts."""

from typing import Any

import numpy as np

import daframework as daf
from daf_common.methods import WHY_IMPOSSIBLE

COLLAPSED = 2.0
"""The effective size below which weights rest on one member."""


def observed_parts(window: daf.Window) -> daf.Array:
    """Which parts have observations."""
    parts = window.problem.parts
    counts = [np.bincount(rows.part, minlength=parts) for rows in window.observations.values()]
    return np.sum([np.zeros(parts), *counts], axis=0) > 0


def report(window: daf.Window, **values: Any) -> None:
    """`window.report` for arrays (parts,), which are plain numbers if the model has no parts."""
    if window.problem.model.independent is None:
        window.report(**{name: np.asarray(value).item() for name, value in values.items()})
    else:
        window.report(**{name: np.asarray(value) for name, value in values.items()})


def report_evidence(window: daf.Window, increment: daf.Array) -> None:
    """Report the evidence of all observations so far, from that of this window's given the earlier ones."""
    total = increment + (0.0 if window.first else window.memory.get("log_evidence", 0.0))
    window.memory["log_evidence"] = np.asarray(total)
    report(window, log_evidence=total)


def unless_impossible(logs: daf.Array, earlier: daf.Array, window: daf.Window) -> daf.Array:
    """Log weights; or, with a warning, the earlier ones where the observations rule out every member."""
    impossible = ~np.isfinite(logs).any(axis=0)
    if impossible.any():
        window.warn(
            f"No member makes the observations of a window possible, so they were left out. {WHY_IMPOSSIBLE}"
        )
    return np.where(impossible, earlier, logs)
