"""Maps of rain for the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from daf_common.grids import cell_edges
from daf_trigger._operator import VARIABLE

_TITLES = {
    "forecast/mean": "Prior mean",
    "analysis/mean": "Posterior mean",
    "forecast/spread": "Prior standard deviation",
    "analysis/spread": "Posterior standard deviation",
}
_LEAST_SCALE = 0.1  # mm, so that a dry map still has a colour bar


def figures(run: Any) -> Iterator[tuple[str, Figure]]:
    """Nothing, if the store left out the precipitation."""
    groups = {title: run[path] for path, title in _TITLES.items() if f"/{path}" in run.groups}
    maps = {
        title: group[VARIABLE][-1] for title, group in groups.items() if VARIABLE in group and group.time.size
    }
    if not maps:
        return
    grid = next(iter(maps.values()))
    x, y = cell_edges(grid.x.values), cell_edges(grid.y.values)
    panels = {"Observed": _observed(run, grid.time.values, x, y)} | {t: m.values for t, m in maps.items()}
    caption = (
        "Accumulated precipitation at the end of the last window, before and after the observations are used "
        "(Song et al. 2007, Fig. 5). Grey cells were not observed."
    )
    yield caption, rain_maps(panels, x / 1e3, y / 1e3)


def rain_maps(panels: dict[str, np.ndarray], x: np.ndarray, y: np.ndarray) -> Figure:
    """Amounts above, and standard deviations below; each row has one scale."""
    figure = Figure(figsize=(12, 7.4), layout="constrained")
    amounts = ["Observed", "Prior mean", "Posterior mean"]
    spreads = [".", "Prior standard deviation", "Posterior standard deviation"]
    for row, (titles, colours) in enumerate(((amounts, "Blues"), (spreads, "Oranges"))):
        shown = {title: panels[title] for title in titles if title in panels}
        peak = max([_LEAST_SCALE, *(np.nan_to_num(values).max() for values in shown.values())])
        axes = [figure.add_subplot(2, 3, 3 * row + titles.index(title) + 1) for title in shown]
        for ax, (title, values) in zip(axes, shown.items(), strict=True):
            mesh = ax.pcolormesh(x, y, values, cmap=colours, vmin=0, vmax=peak)
            ax.set(title=title, xlabel="x (km)", ylabel="y (km)", aspect="equal", facecolor="0.8")
        if axes:
            figure.colorbar(mesh, ax=axes, label="mm", shrink=0.85)
    return figure


def _observed(run: Any, time: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The first stream's rain at a time, on the cells with these edges."""
    for stream in run["observations"].children.values() if "observations" in run.children else ():
        if {"x", "y"} <= set(stream.variables) and VARIABLE in stream.attrs.get("variable_names", ()):
            value, code = stream["value"].values, list(stream.attrs["variable_names"]).index(VARIABLE)
            rows = (stream["time"].values == time) & (stream["variable"].values == code) & np.isfinite(value)
            place = stream["y"].values[rows], stream["x"].values[rows]
            total, count = (np.histogram2d(*place, (y, x), weights=w)[0] for w in (value[rows], None))
            return total / np.where(count, count, np.nan)
    return np.full((len(y) - 1, len(x) - 1), np.nan)
