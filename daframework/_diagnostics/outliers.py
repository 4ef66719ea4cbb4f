"""Rows that were rejected in numbers, and the few wild ones that were not."""

from collections.abc import Iterator

import numpy as np

from daframework._diagnostics.finding import Finding
from daframework._store.snapshot import Snapshot
from daframework._values.dates import show

_ROWS = 100_000  # how far back to look
_MOST_REJECTED = 0.1
_WILD = 6.0  # times the typical misfit, or the error if that is more
_FEW = 0.03


def rejections(snapshot: Snapshot) -> Iterator[Finding]:
    counts = snapshot.progress["tally"]["rows"]
    outliers = counts.get("outlier", 0)
    tested = outliers + counts.get("used", 0) + counts.get("scored", 0)
    if outliers >= 5 and outliers > _MOST_REJECTED * tested:
        yield Finding(
            "rejected",
            "",
            f"{outliers / tested:.0%} of the observations were rejected as outliers.",
            f"{outliers:,} of {tested:,} rows lay too far from the forecast to be used.",
            "Check their units, error_std and the model's settings, or raise the stream's `outlier`.",
        )


def spikes(snapshot: Snapshot, calibration: bool) -> Iterator[Finding]:
    """Series in which a few of the rows that were used make most of the squared misfit."""
    for stream in dict.fromkeys(series.partition("/")[0] for series in snapshot.progress["series"]):
        group, measure = f"observations/{stream}", "residual" if calibration else "innovation"
        if f"{group}/{measure}" not in snapshot.nodes:
            continue
        last = min(snapshot.progress["lengths"][group], snapshot.length(f"{group}/time"))
        misfit, status, variable, time, cycle = (
            snapshot.rows(f"{group}/{name}", max(0, last - _ROWS), last)
            for name in (measure, "status", "variable", "time", "cycle")
        )
        settled = calibration | (cycle > snapshot.progress["cycles"] // 3)
        for code, name in enumerate(snapshot.nodes[group]["attributes"]["variable_names"]):
            rows = np.flatnonzero((variable == code) & (status == 0) & np.isfinite(misfit) & settled)
            if len(rows) < 1 / _FEW:
                continue
            size = np.abs(misfit[rows])
            wild = size > _WILD * max(1.0, 1.48 * float(np.median(size)))
            share = np.square(size[wild]).sum() / max(np.square(size).sum(), 1e-300)
            if wild.sum() <= _FEW * len(rows) and share > 0.5:
                worst = time[rows[np.argsort(-size)[: min(3, wild.sum())]]]
                when = ", ".join(dict.fromkeys(show(t, snapshot.progress["dated"]) for t in worst))
                yield Finding(
                    "spikes",
                    f"{stream}/{name}",
                    f"A few rows of {stream}/{name} dominate the misfit.",
                    f"{wild.sum()} of {len(rows):,} make {share:.0%} of its square. The worst: {when}.",
                    "Look at the observed and the predicted values there. If they are faults, remove them, "
                    'set the stream\'s `outlier`, or give a sampler the likelihood "student".',
                )
