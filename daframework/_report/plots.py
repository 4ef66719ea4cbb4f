"""What all figures share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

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
_MOST_POINTS = 600


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(name: str, units: str = "") -> str:
    """A name as plain text, with its units. matplotlib would read $ as mathematics and hide a leading _."""
    text = f"{name} ({units})" if units not in ("", "1") else str(name)
    text = "".join(c for c in text if c.isprintable()).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(count: int, across: int = 3) -> tuple[Figure, list[Any]]:
    across = min(across, count) if count != 4 else 2
    down = math.ceil(count / across)
    figure = Figure(
        (min(9.6, 1.4 + 4.1 * across), 0.5 + (2.6 if down == 1 else 2.2) * down), layout="constrained"
    )
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def legend(figure: Figure) -> Figure:
    """One legend above all panels."""
    entries = {
        text: line
        for axes in figure.axes
        for line, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if len(entries) > 1:
        across = 4 if figure.get_figwidth() > 6 else 3 if max(map(len, entries)) < 18 else 2
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(across, len(entries)))
    return figure


def logarithmic(axes: Any) -> None:
    """A logarithmic y axis with plain numbers: 1, 2 and 5 in each decade, if the decades are few."""
    axes.set(yscale="log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


class TimeAxis:
    """Times as numbers, or for dates and leads in seconds, in a unit that suits their span."""

    def __init__(self, times: Array, dated: bool, name: str = "time") -> None:
        self.origin, self.unit, self.label = 0.0, 1.0, f"{name} (model units)"
        if dated and len(times):
            from daframework._experiment.times import show

            self.origin = float(np.nanmin(times)) if name == "time" else 0.0
            span = np.nanmax(times) - self.origin
            units = [(86400 * 365.25, "years"), (86400.0, "days"), (3600.0, "hours"), (60.0, "minutes")]
            self.unit, word = next(
                ((size, word) for size, word in units if span >= 3 * size), (1.0, "seconds")
            )
            self.label = (
                f"{word} from {show(self.origin, True)[:16]}" if name == "time" else f"{name} ({word})"
            )

    def __call__(self, times: Array) -> Array:
        return (np.asarray(times) - self.origin) / self.unit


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
