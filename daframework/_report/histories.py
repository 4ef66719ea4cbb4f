"""Figures of what changes from cycle to cycle, for one run or several."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from daframework._diagnostics.posterior import bounds_of
from daframework._report import plots
from daframework._report.plots import MOST_PANELS, TimeAxis, colour, label, line, wrapped
from daframework._store.snapshot import Snapshot
from daframework._values.types import Array

Runs = Mapping[str, Snapshot]
Captioned = Iterator[tuple[str, Figure]]
_ROWS_SHOWN, _TIMES_SHOWN = 20_000, 600


def _by_cycle(runs: Runs, table: str) -> Iterator[tuple[Any, str, int, str, Array, Any]]:
    """A panel for each name in a table; for each run that has it, its times and a reader of its scores."""
    runs = {run: snapshot for run, snapshot in runs.items() if snapshot.progress["cycles"] > 1}
    names = list(dict.fromkeys(name for s in runs.values() for name in s.progress[table]))[:MOST_PANELS]
    if not names:
        return
    times = {run: snapshot.rows("scores/time") for run, snapshot in runs.items()}
    axis = TimeAxis(np.concatenate(list(times.values())), next(iter(runs.values())).progress)
    for axes, name in zip(plots.panels(len(names))[1], names, strict=True):
        for index, (run, snapshot) in enumerate(runs.items()):
            if name in (known := snapshot.progress[table]):
                column = list(known).index(name)
                axis.mark(axes, ylabel=wrapped(name, known[name] if isinstance(known, dict) else ""))
                prefix = f"{label(run)}: " if len(runs) > 1 else ""
                yield (
                    axes,
                    name,
                    index,
                    prefix,
                    axis(times[run]),
                    lambda score, s=snapshot, c=column: s.rows(f"scores/{score}")[:, c],
                )


def parameters(runs: Runs) -> Captioned:
    axes = None
    snapshots = [snapshot for snapshot in runs.values() if snapshot.progress["cycles"] > 1]
    for axes, name, index, prefix, time, score in _by_cycle(runs, "parameters"):
        mean, std, bounds = score("parameter_mean"), score("parameter_std"), bounds_of(snapshots[index], name)
        plots.band(axes, time, mean, std, colour(index), f"{prefix}estimate", bounds)
        line(axes, time, score("parameter_truth"), color=plots.TRUTH, linewidth=1, label="truth")
    if axes:
        caption = "Each estimate ± 2 standard deviations, within its bounds. An array is averaged."
        yield caption, plots.legend(axes.figure)


def errors(runs: Runs) -> Captioned:
    axes = None
    for axes, _, index, prefix, time, score in _by_cycle(runs, "fields"):
        known = np.isfinite(score("analysis_rmse")).any()
        axes.set_title("error and spread" if known else "spread")
        if not prefix:
            line(axes, time, score("forecast_rmse"), color=plots.GREY, linewidth=0.8, label="forecast error")
        line(axes, time, score("analysis_rmse"), color=colour(index), label=f"{prefix}analysis error")
        line(
            axes,
            time,
            score("analysis_spread"),
            color=colour(index + (not prefix)),
            linestyle="--",
            label=f"{prefix}spread",
        )
    if axes:
        for panel in axes.figure.axes:
            low, high = panel.dataLim.intervaly
            plots.logarithmic(panel) if high > 20 * low > 0 else panel.set(ylim=(0, None))
        yield (
            "Root mean squares of each field's spread, and of its error where there is a truth.",
            plots.legend(axes.figure),
        )


def consistency(runs: Runs) -> Captioned:
    axes, drawn = None, False
    for axes, name, index, prefix, time, score in _by_cycle(runs, "series"):
        square, drawn = score("innovation_square"), drawn or np.isfinite(score("innovation")).any()
        line(axes, time, np.sqrt(square), color=colour(index), label=f"{prefix}RMS")
        line(
            axes,
            time,
            score("innovation"),
            color=colour(index + (not prefix)),
            linewidth=0.8,
            linestyle="--" if prefix else "-",
            label=f"{prefix}mean",
        )
        axes.set(title=wrapped(name), ylabel="innovation\n(standard deviations)")
        for level in (0, 1):
            axes.axhline(level, color=plots.GREY, linewidth=0.7, zorder=0)
    if axes and drawn:
        caption = (
            "Observations minus forecasts, over the size that spread and errors predict: 1 and 0 are right."
        )
        yield caption, plots.legend(axes.figure)


def method(snapshot: Snapshot) -> Captioned:
    names = [n for n in snapshot.arrays("method") if len(snapshot.nodes[f"method/{n}"]["shape"]) == 1][
        :MOST_PANELS
    ]
    if names and snapshot.progress["cycles"] > 1:
        times = snapshot.rows("method/time")
        axis, (figure, panels) = TimeAxis(times, snapshot.progress), plots.panels(len(names))
        for axes, name in zip(panels, names, strict=True):
            line(axes, axis(times), snapshot.rows(f"method/{name}"), color=colour(0))
            axis.mark(axes, ylabel=wrapped(name))
        yield "What the method reported in each cycle.", figure


def fits(snapshot: Snapshot) -> Captioned:
    """A series with one row at each time is drawn against time, and any other against its predictions."""
    series = [name.split("/", 1) for name in snapshot.progress["series"]]
    series = [pair for pair in series if f"observations/{pair[0]}/forecast_mean" in snapshot.nodes][
        :MOST_PANELS
    ]
    if not series:
        return
    figure, panels = plots.panels(len(series))
    stages = ("prior", "posterior") if snapshot.progress["planned"] == 1 else ("forecast", "analysis")
    for axes, (stream, variable) in zip(panels, series, strict=True):
        group = f"observations/{stream}"
        attributes, last = snapshot.nodes[group]["attributes"], snapshot.progress["lengths"][group]
        rows = {
            name: snapshot.rows(f"{group}/{name}", max(0, last - 10 * _ROWS_SHOWN), last)
            for name in snapshot.arrays(group)
        }
        own = rows["variable"] == attributes["variable_names"].index(variable)
        outlier = own & (rows["status"] == attributes["status_names"].index("outlier"))
        chosen, rejected = (
            np.flatnonzero(own & (rows["status"] <= 1)),
            (rows["time"][outlier], rows["value"][outlier]),
        )
        rows = {name: values[chosen[:: 1 + len(chosen) // _ROWS_SHOWN]] for name, values in rows.items()}
        units = attributes["variable_units"].get(variable, "")
        axes.set_title(wrapped(f"{stream}/{variable}"))
        if len(np.unique(rows["time"])) == len(chosen) > 1:
            shown = {name: values[-_TIMES_SHOWN:] for name, values in rows.items()}
            _against_time(axes, shown, rejected, stages, snapshot.progress)
            axes.set_ylabel(wrapped(variable, units))
        else:
            size = np.clip(2400 / max(1, len(chosen)), 1.5, 12)
            for name, text, shade in zip(
                ("forecast", "analysis"), stages, (plots.GREY, colour(0)), strict=True
            ):
                axes.scatter(rows["value"], rows[f"{name}_mean"], size, color=shade, linewidths=0, label=text)
            axes.axline(
                (np.mean(rows["value"]) if len(chosen) else 0,) * 2, slope=1, color="black", linewidth=0.6
            )
            axes.set(xlabel=label("observed", units), ylabel=label("predicted", units))
    yield (
        "Observations, or the latest of many, beside the mean predictions. Any bands are ± 2 spreads.",
        plots.legend(figure),
    )


def _against_time(
    axes: Any,
    rows: Mapping[str, Array],
    rejected: tuple[Array, Array],
    stages: tuple[str, str],
    progress: Mapping[str, Any],
) -> None:
    axis = TimeAxis(rows["time"], progress)
    time = axis(rows["time"])
    axes.plot(time, rows["value"], ".", color="black", markersize=3, label="observed", zorder=3)
    plots.band(axes, time, rows["analysis_mean"], rows["analysis_spread"], colour(0), stages[1])
    low, high = axes.get_ylim()
    plots.band(axes, time, rows["forecast_mean"], rows["forecast_spread"], plots.GREY, stages[0])
    axes.lines[-1].set(linewidth=0.8, zorder=1)
    plots.stop_at_zero(axes)
    wide = axes.get_ylim()
    limits = max(wide[0], 2 * low - high), min(wide[1], 2 * high - low)
    if (recent := rejected[0] >= rows["time"][0]).any():
        places = axis(rejected[0][recent]), np.clip(rejected[1][recent], *limits)
        axes.plot(*places, "x", color=plots.TRUTH, markersize=4, label="rejected", clip_on=False)
    axis.mark(axes, ylim=limits)
