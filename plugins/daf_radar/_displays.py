"""Plan-position displays of a run's radar observations beside what the ensemble predicted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import daframework as daf
from daf_radar._variables import UNITS

PANELS = {"value": "Observed", "forecast_mean": "Forecast mean", "analysis_mean": "Analysis mean"}
NEEDED = ("x", "y", "elevation", "radar_x", "radar_y")
MOST_RADARS = 3  # of one stream, to keep the report short
STRONGEST_ECHO = 70.0  # dBZ


def displays(run: Any) -> Iterator[tuple[str, Figure]]:
    """For each radar and variable, a low and a higher sweep of the last cycle."""
    streams = run["observations"].children if "observations" in run.children else {}
    for name, stream in streams.items():
        if not all(column in stream for column in NEEDED) or not stream["cycle"].size:
            continue
        cycle = stream["cycle"].values
        rows = stream.to_dataset().isel(row=np.flatnonzero(cycle == cycle.max()))
        table = {key: rows[key].values for key in (*NEEDED, *PANELS, "variable", "time") if key in rows}
        table["variable"] = np.array(stream.attrs["variable_names"])[table["variable"]]
        for radar in _radars(table)[:MOST_RADARS]:
            for variable in UNITS:
                chosen = radar & (table["variable"] == variable) & np.isfinite(table["value"])
                if chosen.any():
                    caption = f"{name}: {variable.replace('_', ' ')} along two sweeps of the last cycle."
                    yield caption, _figure(table, chosen, variable)


def _radars(table: daf.Arrays) -> list[daf.Array]:
    """Masks of each radar's rows. One radar under a moving grid has another position on every sweep."""
    places, index = np.unique(table["radar_x"] + 1j * table["radar_y"], return_inverse=True)
    masks = [index == place for place in range(places.size)]
    if all(np.unique(table["elevation"][mask]).size == 1 for mask in masks):
        return [np.ones(index.size, bool)]
    return masks


def _figure(table: daf.Arrays, chosen: daf.Array, variable: str) -> Figure:
    elevations = np.unique(table["elevation"][chosen])
    shown = np.unique(elevations[[0, elevations.size // 2]])
    panels = [key for key in PANELS if key in table and np.isfinite(table[key][chosen]).any()]
    fastest = max(float(np.percentile(np.abs(table["value"][chosen]), 99)), 1.0)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -fastest, "vmax": fastest}
    if variable == "reflectivity":
        colours = {"cmap": "turbo", "vmin": 0, "vmax": STRONGEST_ECHO}
    x, y = np.unique(table["x"]), np.unique(table["y"])
    figure = Figure(figsize=(3.1 * len(panels) + 1, 3 * shown.size + 0.3), layout="constrained")
    grid = figure.subplots(shown.size, len(panels), sharex=True, sharey=True, squeeze=False)
    for axes_row, elevation in zip(grid, shown, strict=True):
        sweep = chosen & (table["elevation"] == elevation)
        rows = np.flatnonzero(sweep & (table["time"] == table["time"][sweep].max()))
        for axes, key in zip(axes_row, panels, strict=True):
            if x.size * y.size > 20 * table["x"].size or min(x.size, y.size) < 2:  # scattered, not on a grid
                drawn = axes.scatter(
                    table["x"][rows] / 1e3, table["y"][rows] / 1e3, 9, table[key][rows], **colours
                )
            else:
                image = np.full((y.size, x.size), np.nan)
                image[y.searchsorted(table["y"][rows]), x.searchsorted(table["x"][rows])] = table[key][rows]
                drawn = axes.pcolormesh(x / 1e3, y / 1e3, image, rasterized=True, **colours)
            radar = table["radar_x"][rows[0]] / 1e3, table["radar_y"][rows[0]] / 1e3
            axes.plot(*radar, "^", color="white", markeredgecolor="black", scalex=False, scaley=False)
            axes.set(title=f"{PANELS[key]}, {elevation:.1f}°", aspect="equal", facecolor="0.8")
            axes.set(xlabel="x (km)", ylabel="y (km)")
            axes.label_outer()
    figure.colorbar(drawn, ax=grid, label=f"{variable.replace('_', ' ')} ({UNITS[variable]})")
    return figure
