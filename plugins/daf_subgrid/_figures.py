"""Figures for the report of a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import daframework as daf
from daf_common.times import seconds
from daf_subgrid import _pixels
from daf_subgrid._analysis import best_estimate
from daf_subgrid._background import CONTROLS
from daf_subgrid._layer import SubgridLayer, triangles_of
from daf_subgrid._model import CORRELATION_LENGTH, Subgrid
from daf_subgrid._operator import CloudPixelOperator
from daf_subgrid._retrieval import OBSERVABLES
from daf_subgrid._triangle import Triangle

_COLOURS = {"background": "tab:blue", "analysis": "tab:red", "truth": "tab:orange", "observed": "0.75"}
_MOST_COLUMNS, _MOST_LAYERS, _MOST_ROWS = 240, 4, 1_000_000
_BINS = {
    "optical thickness": np.geomspace(0.1, 101, 25),
    "cloud-top pressure of high cloud (hPa)": np.linspace(50, 550, 21),
    "brightness temperature of low cloud (K)": np.linspace(230, 310, 33),
}


def _model(run: Any, name: str) -> Any:
    """The run's model, if it is the one of this name and its file can still be read."""
    options = dict(run.attrs["experiment"]["model"])
    if options.pop("use", None) != name or best_estimate(run) is None:
        return None
    if options.get("background"):
        options["background"] = Path(run.attrs["folder"]["absolute"]) / options["background"]
    try:
        model = daf.Model.use(name, **{key: value for key, value in options.items() if value is not None})
        return model if model.fields else None
    except daf.InputError:
        return None


def _last(group: Any, columns: slice) -> dict[str, np.ndarray]:
    return {name: group[name].isel(time=-1, column=columns).values for name in CONTROLS}


def swath_figures(run: Any) -> Iterator[tuple[str, Figure]]:
    if (whole := _model(run, "subgrid")) is None:
        return
    estimate, count = best_estimate(run), len(whole.source.numbers)
    observed = np.ones(count, bool)
    if "method" in run.children and "observations" in run["method"]:
        observed = run["method"]["observations"][-1].values.reshape(count) > 0
    first = min(int(observed.argmax()), max(count - _MOST_COLUMNS, 0))
    columns, time = (
        slice(first, min(first + _MOST_COLUMNS, count)),
        float(seconds(estimate["time"].values)[-1]),
    )
    model = whole.select(columns)
    states = {"background": model.scene(time).controls, "analysis": _last(estimate, columns)}
    truth = (
        {"truth": _last(run["truth"], columns)} if "truth" in run.children and "width" in run["truth"] else {}
    )
    yield "Cloud fraction in each layer at the last analysis.", _curtains(model, time, states | truth)
    if (pixels := _observed_pixels(run, columns)) is not None:
        caption = "The assimilated pixels, beside pixels drawn from the background and from the analysis."
        yield caption, _distributions(model, time, states, pixels)


def _curtains(model: Subgrid, time: float, states: Mapping[str, daf.Arrays]) -> Figure:
    figure = Figure(figsize=(9, 0.6 + 2 * len(states)), layout="constrained")
    panels, scene = figure.subplots(len(states), sharex=True, sharey=True), model.scene(time)
    across = np.repeat(model.source.numbers, 2) + np.tile([-0.5, 0.499], len(model.source.numbers))
    edges = np.repeat(scene.profiles.edges, 2, axis=0).T / 100
    for panel, (title, state) in zip(panels, states.items(), strict=True):
        fraction = np.repeat(scene.water(**state)[2], 2, axis=0)[:-1].T
        mesh = panel.pcolormesh(
            np.broadcast_to(across, edges.shape), edges, fraction, vmin=0, vmax=1, cmap="Blues"
        )
        mesh.set_rasterized(True)
        panel.set(title=title, ylabel="pressure (hPa)", ylim=(edges.max(), edges.min()))
    panels[-1].set_xlabel("column")
    figure.colorbar(mesh, ax=panels, label="cloud fraction")
    return figure


def _observed_pixels(run: Any, columns: slice) -> _pixels.Pixels | None:
    """The last time's used pixels in these columns, of the first stream that has any."""
    for stream in run["observations"].children.values() if "observations" in run.children else ():
        if "pixel" not in stream or "used" not in stream.attrs["status_names"]:
            continue
        column = stream["column"].values
        chosen = (column >= columns.start) & (column < columns.stop)
        rows = np.flatnonzero(
            chosen & (stream["status"].values == stream.attrs["status_names"].index("used"))
        )
        if len(rows):
            table = stream.to_dataset().isel(row=rows[-_MOST_ROWS:]).load()
            table = table.isel(row=table["time"] == table["time"].max())
            places = {"column": table["column"].values - columns.start, "pixel": table["pixel"].values}
            names, values = stream.attrs["variable_names"], table["value"].values
            found = daf.Observations(
                variable=table["variable"].values, variables=names, value=values, columns=places
            )
            return _pixels.from_rows(found)
    return None


def _distributions(
    model: Subgrid, time: float, states: Mapping[str, daf.Arrays], pixels: _pixels.Pixels
) -> Figure:
    operator, count = CloudPixelOperator(), len(model.source.numbers)
    column, pixel = np.repeat(pixels.column, 3), np.repeat(np.arange(len(pixels.column)), 3)
    variable = np.tile(np.arange(3), len(pixels.column))
    rows = daf.Observations(
        variable=variable, variables=OBSERVABLES, columns={"column": column, "pixel": pixel}
    )
    plan, lengths = (
        operator.prepare(model, rows),
        {"correlation_length": np.full((1, count), CORRELATION_LENGTH)},
    )
    samples = {"observed": pixels.values}
    for name, state in states.items():
        rng = np.random.default_rng(0)
        block = {
            key: values[None] for key, values in {**model.initial_state({}, time, 1, rng), **state}.items()
        }
        samples[name] = operator.simulate(block, lengths, plan, rng).reshape(-1, 3).T

    figure = Figure(figsize=(9, 6), layout="constrained")
    cover, *panels = figure.subplots(2, 2).flat
    totals = np.bincount(pixels.column, minlength=count)
    covers = {
        name: np.bincount(pixels.column, _pixels.classify(values) != _pixels.CLEAR, count)[totals > 0]
        / totals[totals > 0]
        for name, values in samples.items()
    }
    for name in states:
        cover.plot(covers["observed"], covers[name], ".", color=_COLOURS[name])
    cover.axline((0, 0), slope=1, color="0.5", linewidth=0.5)
    cover.set(xlabel="observed cloud cover", ylabel="simulated cloud cover")
    for index, (panel, (label, bins)) in enumerate(zip(panels, _BINS.items(), strict=True)):
        for name, values in samples.items():
            shares = np.histogram(values[index] / (100 if index == 1 else 1), bins)[0] / values.shape[1]
            panel.stairs(
                shares, bins, fill=name == "observed", color=_COLOURS[name], label=name, linewidth=1.5
            )
        panel.set(xlabel=label, ylabel="share of all pixels", xscale="linear" if index else "log")
    panels[0].legend()
    return figure


def layer_figures(run: Any) -> Iterator[tuple[str, Figure]]:
    model: SubgridLayer | None = _model(run, "subgrid-layer")
    if model is None:
        return
    columns = slice(0, min(len(model.means), _MOST_LAYERS))
    states = {
        "background": model.select(columns).scene(0).controls,
        "analysis": _last(best_estimate(run), columns),
    }
    if "truth" in run.children and "width" in run["truth"]:
        states["truth"] = _last(run["truth"], columns)
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    shapes, skews = figure.subplots(2, columns.stop, squeeze=False)
    if "members" in run["analysis"].children:
        samples = triangles_of(_last(run["analysis/members"], columns))
        for column, panel in enumerate(skews):
            panel.plot(
                samples.below_mode[:, column], samples.base[:, column], ".", color="0.4", markersize=1.5
            )
    for name, state in states.items():
        for column, triangle in enumerate(map(Triangle._make, zip(*triangles_of(state), strict=True))):
            corners = triangle.lowest, triangle.mode, triangle.highest
            style = {"color": _COLOURS[name], "label": name, "linestyle": "--" if name == "truth" else "-"}
            shapes[column].plot(corners, (0, 2 / triangle.base, 0), **style)
            if name != "background":
                skews[column].plot(triangle.below_mode, triangle.base, "o", color=_COLOURS[name])
    for column, (shape, skew) in enumerate(zip(shapes, skews, strict=True)):
        shape.axvspan(1, 1.1, color="0.92", zorder=0)
        shape.set(title=f"column {column}", xlabel="total saturation ratio", yticks=[], ylim=0)
        skew.set(xlabel="probability below the mode", xlim=(0.1, 0.9))
    shapes[0].legend(fontsize="small")
    shapes[0].set_ylabel("density")
    skews[0].set_ylabel("base (saturation ratio)")
    caption = (
        "Above, each layer's triangles, cloudy where shaded. Below, the posterior's samples: "
        "a ridge means that only the falling leg was seen."
    )
    yield caption, figure
