"""What all figures share."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from daframework._terminal.text import short_exponent
from daframework._values.types import Array

COLOURS = ("#0b66b2", "#d1600a", "#1a8a5a", "#b0389c", "#7a6a00", "#00a0b8", "#8c4a2f", "#5a5ad6")
GREY, TRUTH = "#8a93a0", "#c4122f"
STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}
MOST_PANELS = 12
SEPARABLE = "panels"
"""Marks a figure whose panels a page may set apart, so that they wrap on a narrow screen."""
_MOST_POINTS = 600
_LONGEST_LINE = 26  # characters that fit along the side of a panel


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(name: str, units: str = "") -> str:
    """A name as plain text, with its units. matplotlib would read $ as mathematics and hide a leading _."""
    text = f"{name} ({units})" if units not in ("", "1") else str(name)
    text = "".join(c for c in text if c.isprintable()).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def wrapped(name: str, units: str = "") -> str:
    """A label for a panel's axis or title, on several lines if one would run into the next panel."""
    if len(text := label(name, units)) <= _LONGEST_LINE:
        return text
    lines = [""]
    for piece in re.findall(r"[^ _/]{0,25}[ _/]?", name):  # a line may end after a blank, _ or /
        if len(lines[-1] + piece) > _LONGEST_LINE:
            lines.append("")
        lines[-1] += piece
    if len(label(lines[-1], units)) > _LONGEST_LINE:
        lines.append("")
    return "\n".join(filter(None, [*map(label, lines[:-1]), label(lines[-1], units).strip()]))


def panels(count: int, across: int = 3) -> tuple[Figure, list[Any]]:
    across = min(across, count) if count != 4 else 2
    down = math.ceil(count / across)
    figure = Figure((min(9.6, 1.4 + 4.1 * across), 0.5 + (2.6 if down == 1 else 2.4) * down))
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    figure.set_gid(SEPARABLE)
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def legend(figure: Figure) -> Figure:
    """One legend above all panels."""
    entries = {
        text: line
        for axes in figure.axes
        for line, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        across = 4 if figure.get_figwidth() > 6 else 3 if max(map(len, entries)) < 18 else 2
        made = figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=min(across, len(entries))
        )
        for handle in made.legend_handles:
            if isinstance(handle, PathCollection):  # the points of a dense cloud are too small for a key
                handle.set_sizes([20])
    return figure


def logarithmic(axes: Any, side: str = "y") -> None:
    """A logarithmic axis with plain numbers: 1, 2 and 5 in each decade, if the decades are few."""
    axes.set(**{f"{side}scale": "log"})
    axis = getattr(axes, f"{side}axis")
    low, high = axis.get_view_interval()
    few = high < (500 if side == "y" else 100) * low
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if few else (1,)))
    axis.set_major_formatter(lambda value, _: short_exponent(f"{value:.4g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


class TimeAxis:
    """Times as dates or numbers, and seconds in a unit that suits their span.

    `record` is a run's progress or a study's attributes.
    """

    def __init__(self, times: Array, record: Mapping[str, Any], name: str = "time") -> None:
        own = "s" if record["dated"] else record["time_units"] or "model units"
        self._dates = record["dated"] and name == "time"
        self.unit, self.label = (86400.0, "time (UTC)") if self._dates else (1.0, label(name, own))
        if own == "s" and not self._dates and len(times):
            units = [(86400 * 365.25, "years"), (86400.0, "days"), (3600.0, "hours"), (60.0, "minutes")]
            self.unit, word = next((u for u in units if np.nanmax(times) >= 3 * u[0]), (1.0, "seconds"))
            self.label = f"{name} ({word})"

    def __call__(self, times: Array) -> Array:
        return np.asarray(times) / self.unit  # matplotlib's dates are days since 1970

    def mark(self, axes: Any, **others: Any) -> None:
        axes.set(xlabel=self.label, **others)
        if self._dates:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def thinned(*series: Array) -> Sequence[Array]:
    """Long series as means over stretches, ignoring NaN."""
    if len(series[0]) <= _MOST_POINTS:
        return series
    starts = np.linspace(0, len(series[0]), _MOST_POINTS, endpoint=False).astype(int)
    with np.errstate(invalid="ignore"):
        return [
            np.add.reduceat(np.nan_to_num(s), starts) / np.add.reduceat(np.isfinite(s) * 1.0, starts)
            for s in series
        ]


def line(axes: Any, x: Array, y: Array, **style: Any) -> None:
    x, y = thinned(x, y)
    if (known := np.isfinite(y)).any():
        axes.plot(x[known], y[known], marker="o" if known.sum() < 15 else "", markersize=3.5, **style)


def band(
    axes: Any,
    x: Array,
    mean: Array,
    spread: Array,
    shade: str,
    name: str,
    bounds: tuple[float, float] = (-math.inf, math.inf),
) -> None:
    """A mean ± 2 spreads, cut off at the bounds unless an untransformed update took the mean past them."""
    x, mean, spread = thinned(x, mean, spread)
    lower, upper = (
        np.where(mean < bounds[0], -np.inf, bounds[0]),
        np.where(mean > bounds[1], np.inf, bounds[1]),
    )
    edges = np.maximum(mean - 2 * spread, lower), np.minimum(mean + 2 * spread, upper)
    axes.fill_between(x, *edges, color=shade, alpha=0.2, linewidth=0)
    line(axes, x, mean, color=shade, label=name)


def stop_at_zero(axes: Any) -> None:
    """End an axis at zero if only bands go below it: the store has no bounds for fields and observations."""
    values = np.concatenate([[np.inf], *(drawn.get_ydata() for drawn in axes.lines)])
    if axes.get_ylim()[0] < 0 <= np.nanmin(values):
        axes.set_ylim(bottom=0)
