"""Storm sections and error curves for the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import daframework as daf
from daf_atmosphere.microphysics.lin import Lin
from daf_atmosphere.scattering import reflectivity

ECHO = 10.0  # dBZ: errors are averaged where the true reflectivity is greater, as in the paper's Fig. 2

_SCATTERING = ("qr", "qs", "qh", "qv", "theta", "pressure")
_PARAMETERS = ("rain_intercept", "snow_intercept", "hail_intercept", "snow_density", "hail_density")
_SCORED = ("u", "v", "w", "theta", "qv", "qc", "qr", "qi", "qs", "qh")
_PLAN_HEIGHT = 5000.0  # m
_DECIBELS = np.arange(5, 75, 5)
_UPDRAFTS = np.arange(5, 80, 5)  # m/s
_COLD_POOL = (-6, -3, -1)  # K


def figures(run: Any) -> Iterator[tuple[str, Figure]]:
    """Nothing, if the store left out the fields that a figure needs."""
    analysis = _group(run, "analysis/mean")
    if analysis is None or not {*_SCATTERING, "w"} <= set(analysis) or not analysis.sizes["time"]:
        return
    truth, last = _group(run, "truth"), analysis.time[-1]
    states = {"Analysis": (analysis.sel(time=last), _microphysics(run, "parameters"))}
    if (
        truth is None
        or not {*_SCATTERING, "w"} <= set(truth)
        or truth.theta.shape[1:] != analysis.theta.shape[1:]
    ):
        truth = None
    else:
        states = {"Truth": (truth.sel(time=last), _microphysics(run, "truth/parameters")), **states}
    caption = (
        "The storm at the last analysis: reflectivity, updraft (black, every 5 m/s) and cold pool (blue, at "
        "−1, −3 and −6 K). The section runs through the strongest updraft."
    )
    yield caption, sections(states)
    if truth is not None:
        caption = (
            f"RMS error of the mean (solid) and spread (dashed) where the true echo exceeds {ECHO:g} dBZ."
        )
        yield caption, error_curves(run, truth.sel(time=analysis.time), states["Truth"][1])


def sections(states: dict[str, tuple[Any, dict[str, float]]]) -> Figure:
    """A row for each state: the lowest level, a middle level, and a vertical section."""
    figure = Figure(figsize=(12, 3.7 * len(states)), layout="constrained")
    first = next(iter(states.values()))[0]
    x, y, z = (first[axis].values / 1e3 for axis in "xyz")
    middle, row = np.abs(1e3 * z - _PLAN_HEIGHT).argmin(), first.w.values.max(axis=(0, 2)).argmax()
    for axes, (name, (state, microphysics)) in zip(
        figure.subplots(len(states), 3, squeeze=False), states.items(), strict=True
    ):
        echo, w, theta = _echo(state, microphysics), _centred(state.w), state.theta.values[0]
        panels = (
            (f"{name}, z = {z[0]:g} km", "y", y, echo[0], theta - np.median(theta), _COLD_POOL, "tab:blue"),
            (f"z = {z[middle]:g} km", "y", y, echo[middle], w[middle], _UPDRAFTS, "black"),
            (f"y = {y[row]:g} km", "z", z, echo[:, row], w[:, row], _UPDRAFTS, "black"),
        )
        for ax, (title, label, across, shaded, lines, levels, colour) in zip(axes, panels, strict=True):
            ax.set(title=title, xlabel="x (km)", ylabel=f"{label} (km)")
            if across.size > 1:
                shading = ax.contourf(x, across, shaded, _DECIBELS, cmap="YlOrRd", extend="max")
                ax.contour(x, across, lines, levels, colors=colour, linewidths=0.8)
    figure.colorbar(shading, ax=figure.axes, label="reflectivity (dBZ)", shrink=0.8)
    return figure


def error_curves(run: Any, truth: Any, microphysics: dict[str, float]) -> Figure:
    """The saw-tooth of each forecast and its analysis."""
    echo = _echo(truth, microphysics) > ECHO
    times = truth.time.values
    minutes = (times - times[0]) / np.timedelta64(1, "m") if times.dtype.kind == "M" else times / 60
    stages = [stage for stage in ("forecast", "analysis") if _group(run, f"{stage}/mean") is not None]

    def rms(values: daf.Array) -> daf.Array:
        counts = echo.sum(axis=(1, 2, 3))
        return np.sqrt(np.sum(values**2, axis=(1, 2, 3), where=echo) / np.where(counts, counts, np.nan))

    figure = Figure(figsize=(12, 5), layout="constrained")
    for ax, name in zip(figure.subplots(2, 5, sharex=True).flat, _SCORED, strict=True):
        if name not in truth:
            ax.set_axis_off()
            continue
        scale, units = (1e3, "g/kg") if name.startswith("q") else (1, truth[name].attrs.get("units", ""))
        errors = [rms(_centred(run[f"{stage}/mean"][name] - truth[name])) for stage in stages]
        spreads = [rms(_centred(run[f"{stage}/spread"][name])) for stage in stages]
        for curves, style in ((errors, "k-"), (spreads, "C0--")):
            ax.plot(np.repeat(minutes, len(stages)), scale * np.transpose(curves).ravel(), style, linewidth=1)
        ax.set(title=f"{name} ({units})", ylim=(0, None))
    figure.supxlabel("time (minutes)", fontsize="medium")
    return figure


def _group(run: Any, path: str) -> Any:
    try:
        return run[path].to_dataset()
    except KeyError:
        return None


def _microphysics(run: Any, path: str) -> dict[str, float]:
    """The last values in a group of parameters; for those that it lacks, the fixed ones or the defaults."""
    stated, stored = run.attrs["experiment"].get("parameters", {}), _group(run, path)
    values = {}
    for name in _PARAMETERS:
        if stored is not None and name in stored:
            values[name] = float(stored[name].isel(time=-1, missing_dims="ignore").median())
        else:
            fixed = stated.get(name)
            values[name] = fixed if isinstance(fixed, int | float) else getattr(Lin(), name)
    return values


def _echo(state: Any, microphysics: dict[str, float]) -> daf.Array:
    return reflectivity({name: state[name].values for name in _SCATTERING}, microphysics)


def _centred(field: Any) -> daf.Array:
    """At the centres of the cells."""
    for dim in field.dims:
        if dim.endswith("_face"):
            return (field.isel({dim: slice(1, None)}).values + field.isel({dim: slice(-1)}).values) / 2
    return field.values
