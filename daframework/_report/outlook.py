"""Fields that are one number: a run's estimate of them through time, and what a forecast expects."""

from typing import Any

import numpy as np

from daframework._report import plots
from daframework._report.histories import Captioned
from daframework._report.plots import MOST_PANELS, TimeAxis, colour, line, wrapped
from daframework._store.snapshot import Snapshot
from daframework._terminal.phrases import labelled
from daframework._terminal.text import estimate
from daframework._values.dates import show, show_length

_MOST_COLUMNS = 5


def estimates(snapshot: Snapshot) -> Captioned:
    names = snapshot.scalars("analysis/mean")[:MOST_PANELS]
    if not names or snapshot.progress["cycles"] < 2:
        return
    times = snapshot.rows("analysis/mean/time")
    axis, (figure, panels) = TimeAxis(times, snapshot.progress), plots.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        mean, spread = (snapshot.rows(f"analysis/{kind}/{name}") for kind in ("mean", "spread"))
        plots.band(axes, axis(times), mean, spread, colour(0), "estimate")
        if name in snapshot.scalars("truth"):
            line(axes, axis(times), snapshot.rows(f"truth/{name}"), color=plots.TRUTH, label="truth")
        plots.stop_at_zero(axes)
        axis.mark(axes, ylabel=wrapped(name, snapshot.progress["fields"][name]))
    yield "The estimate of each field that is one number, ± 2 spreads.", plots.legend(figure)


def _last_forecast(tree: Any) -> tuple[list[str], Any, Any, Any]:
    """The names, times, means and spreads of the forecast that starts last."""
    if "mean" not in tree.children:
        return [], None, None, None
    mean, spread = (tree[group].to_dataset().isel(start=-1) for group in ("mean", "spread"))
    times = mean["time"].values
    if tree.attrs["dated"]:
        times = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return [str(name) for name, values in mean.data_vars.items() if values.ndim == 1], times, mean, spread


def forecast_table(tree: Any, most_rows: int) -> tuple[list[str], list[list[str]]]:
    names, times, mean, spread = _last_forecast(tree)
    names, dated = names[:_MOST_COLUMNS], tree.attrs["dated"]
    rows = [
        [
            show(times[lead], dated),
            show_length(mean["lead"].values[lead], dated),
            *(estimate(mean[name].values[lead], spread[name].values[lead]) for name in names),
        ]
        for lead in (range(len(times))[:: -1 - (len(times) - 1) // most_rows][::-1] if names else ())
    ]
    return ["The last forecast", "lead", *(labelled(name, tree.attrs["units"]) for name in names)], rows


def forecast_figures(tree: Any) -> Captioned:
    names, times, mean, spread = _last_forecast(tree)
    if not names or len(times) < 2:
        return
    axis, (figure, panels) = TimeAxis(times, tree.attrs), plots.panels(len(names[:MOST_PANELS]))
    for axes, name in zip(panels, names, strict=False):
        plots.band(axes, axis(times), mean[name].values, spread[name].values, colour(0), "forecast")
        plots.stop_at_zero(axes)
        axis.mark(axes, ylabel=wrapped(name, tree.attrs["units"].get(name, "")))
    yield "The mean of the forecast that starts last, ± 2 spreads.", figure
