"""Maps and zonal means for the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ._constants import DAY

# Factors to the units that are shown.
_SHOWN = {
    "u": (1, "m/s"),
    "temperature": (1, "K"),
    "humidity": (1e3, "g/kg"),
    "surface_pressure": (1e-2, "hPa"),
    "precipitation": (DAY, "mm/day"),
}
_AXES = {"longitude": "longitude (°E)", "latitude": "latitude (°N)", "sigma": "σ = p / surface p"}
_MOST_TIMES = 40  # that a mean reads


def figures(run: Any) -> Iterator[tuple[str, Figure]]:
    groups = {"mean": "analysis/mean", "spread": "analysis/spread", "truth": "truth"}
    stored = {name: run[path].to_dataset() for name, path in groups.items() if f"/{path}" in run.groups}
    if "mean" not in stored or "spread" not in stored:
        return
    times = stored["mean"]["time"].values
    later = times[times.size // 2 :]
    later = later[:: -(-later.size // _MOST_TIMES)]
    fields = {name: _later_times(stored, name, later) for name in _SHOWN if name in stored["mean"]}
    if not fields or not later.size:
        return
    yield (
        "The analysis over the second half of the run, with its spread and, where there is a truth, its RMS "
        "error. Fields with levels are shown near σ = 0.5.",
        _panels(
            {name: {kind: _middle(v) for kind, v in data.items()} for name, data in fields.items()}, "time"
        ),
    )
    if profiles := {name: data for name, data in fields.items() if "sigma" in data["mean"].dims}:
        yield "Zonal means over the same times.", _panels(profiles, ["time", "longitude"])


def _later_times(stored: dict[str, Any], name: str, times: np.ndarray) -> dict[str, Any]:
    data = {
        kind: group[name].sel(time=times).load() * _SHOWN[name][0]
        for kind, group in stored.items()
        if name in group
    }
    truth = data.pop("truth", None)
    if truth is not None and truth.shape == data["mean"].shape:
        data["RMS error"] = data["mean"] - truth
    return data


def _middle(field: Any) -> Any:
    return field.sel(sigma=0.5, method="nearest") if "sigma" in field.dims else field


def _panels(fields: dict[str, dict[str, Any]], over: Any) -> Figure:
    """A row for each field. Spread and error share a scale, so that the eye can compare them."""
    columns = max(map(len, fields.values()))
    figure = Figure(figsize=(4 * columns, 2.1 * len(fields) + 0.3), layout="constrained")
    grid = figure.subplots(len(fields), columns, sharex=True, sharey=True, squeeze=False)
    for row, (name, data) in zip(grid, fields.items(), strict=True):
        reduced = {
            kind: v.mean(over) if kind == "mean" else np.sqrt((v**2).mean(over)) for kind, v in data.items()
        }
        largest = max(float(v.quantile(0.99)) for kind, v in reduced.items() if kind != "mean") or 1
        for axes, (kind, values) in zip(row, reduced.items(), strict=False):
            style: dict[str, Any] = {"cmap": "magma_r", "vmin": 0, "vmax": largest}
            if kind == "mean":
                reach = float(np.abs(values).max())
                style = (
                    {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if name == "u" else {"cmap": "viridis"}
                )
            up, along = values.dims
            mesh = axes.pcolormesh(values[along], values[up], values, rasterized=True, **style)
            figure.colorbar(mesh, ax=axes, label=_SHOWN[name][1])
            axes.set_title(f"{name.replace('_', ' ')}: {kind}", fontsize="medium")
            axes.set(xlabel=_AXES[along], ylabel=_AXES[up])
            axes.label_outer()
    if up == "sigma":
        grid[0, 0].invert_yaxis()
    return figure
