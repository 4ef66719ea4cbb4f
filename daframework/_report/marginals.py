"""Posteriors of parameters: their table, and one- and two-dimensional marginals, for one run or several."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daframework._diagnostics.posterior import Marginal
from daframework._report import plots
from daframework._values.types import Array

Posteriors = Mapping[str, Mapping[str, Marginal]]  # by run, then by parameter

# Posselt and Bishop's contours: the probability inside each, with its line's style and width.
_CONTOURS = ((0.997, "-.", 0.6), (0.95, "--", 0.8), (0.683, "-", 0.9), (0.383, ":", 1.3))
_MOST_PAIRED = 10
_FEWEST_FOR_CONTOURS = 200


def names_in(posteriors: Posteriors) -> list[str]:
    return list(dict.fromkeys(name for run in posteriors.values() for name in run))


def statistics(posteriors: Posteriors) -> list[dict[str, Any]]:
    """A row for each parameter and run. `distance` is from the first run, in its standard deviations."""
    rows = []
    for name in names_in(posteriors):
        having = {run: marginals[name] for run, marginals in posteriors.items() if name in marginals}
        reference = next(iter(having.values())).posterior
        for run, marginal in having.items():
            sample = marginal.posterior
            low, high = sample.quantile([0.05, 0.95])
            distance = sample.distance(reference) / reference.std if reference.std else math.nan
            moments = {"mean": sample.mean, "variance": sample.variance, "skewness": sample.skewness}
            shape = {"mode": sample.mode(marginal.lower, marginal.upper), "5%": low, "95%": high}
            rows.append(
                {
                    "parameter": name,
                    "run": run,
                    **moments,
                    **shape,
                    "truth": marginal.truth,
                    "distance": distance,
                }
            )
    return rows


def figures(posteriors: Posteriors) -> Iterator[tuple[str, Figure]]:
    names = names_in(posteriors)
    for first in range(0, len(names), plots.MOST_PANELS):
        yield (
            "The posterior of each parameter at the last cycle, as a kernel density.",
            _single(posteriors, names[first : first + plots.MOST_PANELS]),
        )
    if len(names) > 1:
        some = f" Only the first {_MOST_PAIRED} parameters are paired." * (len(names) > _MOST_PAIRED)
        samples = [marginal for run in posteriors.values() for marginal in run.values()]
        large = [m.posterior.effective_size >= _FEWEST_FOR_CONTOURS for m in samples]
        contours = " Dash-dot, dashed, solid and dotted contours hold 99.7, 95, 68.3 and 38.3% of the mass."
        caption = "Pairs of parameters." + contours * any(large) + " Points are members." * (not all(large))
        caption += " A cross marks the truth." * any(math.isfinite(m.truth) for m in samples) + some
        yield caption, _paired(posteriors, names[:_MOST_PAIRED])


def _single(posteriors: Posteriors, names: list[str]) -> Figure:
    figure, panels = plots.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        having = [
            (index, run, marginals[name])
            for index, (run, marginals) in enumerate(posteriors.items())
            if name in marginals
        ]
        first = having[0][2]
        for index, run, marginal in having:
            text = plots.label(run) if len(posteriors) > 1 else "posterior"
            axes.plot(
                *marginal.posterior.density(marginal.lower, marginal.upper),
                color=plots.colour(index),
                label=text,
            )
        if np.isfinite(first.truth):
            axes.axvline(first.truth, color=plots.TRUTH, linewidth=1, label="truth")
        limits = axes.get_xlim()
        axes.fill_between(
            *first.prior.density(first.lower, first.upper),
            color=plots.GREY,
            alpha=0.25,
            linewidth=0,
            label="prior",
        )
        if first.prior.std > 8 * max(marginal.posterior.std for _, _, marginal in having):
            axes.set_xlim(limits)
        per = f"per {first.units}" if first.units not in ("", "1") else ""
        axes.set(
            xlabel=plots.wrapped(name, first.units), ylabel=plots.wrapped("density", per), ylim=(0, None)
        )
        axes.xaxis.set_major_locator(MaxNLocator(4))
    return plots.legend(figure)


def _paired(posteriors: Posteriors, names: list[str]) -> Figure:
    count = len(names) - 1
    side = min(12.0, 2.6 + 1.7 * count)
    figure = Figure((side, side), layout="constrained" if count < 5 else None)
    spacing = (
        {}
        if count < 5
        else {"left": 0.08, "bottom": 0.08, "right": 0.99, "top": 0.98, "wspace": 0.08, "hspace": 0.08}
    )
    grid, known = (
        figure.add_gridspec(count, count, **spacing),
        {n: m for run in list(posteriors.values())[::-1] for n, m in run.items()},
    )
    limits = {}
    for name in names:
        ends = [
            m[name].posterior.edges(m[name].lower, m[name].upper, 1) for m in posteriors.values() if name in m
        ]
        low, high, truth = np.min(ends), np.max(ends), known[name].truth
        margin = 0.05 * (high - low)
        limits[name] = np.nanmin([low, truth - margin]), np.nanmax([high, truth + margin])
    for row, y in enumerate(names[1:]):
        for column, x in enumerate(names[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            for index, (run, marginals) in enumerate(posteriors.items()):
                if x in marginals and y in marginals:
                    _contours(axes, marginals[x], marginals[y], plots.colour(index))
                axes.plot([], [], color=plots.colour(index), label=plots.label(run))
            axes.plot(
                known[x].truth, known[y].truth, "+", color=plots.TRUTH, markersize=9, markeredgewidth=1.6
            )
            axes.set(xlim=limits[x], ylim=limits[y])
            for axis, name, shown in ((axes.xaxis, x, row == count - 1), (axes.yaxis, y, column == 0)):
                _mark(axis, known[name], shown)
            axes.tick_params(labelsize=7)
    if len(posteriors) > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="upper right")
    return figure


def _mark(axis: Any, marginal: Marginal, labelled: bool) -> None:
    """A few short ticks, clear of the next panel's. A power of ten goes into the label."""
    low, high = axis.get_view_interval()
    power = math.floor(math.log10(max(abs(low), abs(high))))
    power = 0 if -2 <= power <= 3 else power
    ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
    ticks = ticks[abs(ticks - (low + high) / 2) < 0.45 * (high - low)]
    texts = [f"{tick / 10.0**power:.10g}" for tick in ticks]
    stride = 2 if len(ticks) > 2 and sum(map(len, texts)) > 14 else 1
    axis.set_ticks(ticks[::stride], [text * labelled for text in texts[::stride]])
    units = " ".join(
        filter(None, (f"1e{power}" if power else "", "" if marginal.units == "1" else marginal.units))
    )
    axis.set_label_text(plots.label(marginal.name, units).replace(" (", "\n(") * labelled, fontsize=8)


def _contours(axes: Any, x: Marginal, y: Marginal, colour: str) -> None:
    from scipy.ndimage import gaussian_filter

    samples = x.posterior, y.posterior
    if samples[0].effective_size < _FEWEST_FOR_CONTOURS or not (samples[0].std and samples[1].std):
        sizes = 9 * samples[0].weights / samples[0].weights.max()
        axes.scatter(samples[0].values, samples[1].values, sizes, color=colour, linewidths=0)
        return
    edges = [marginal.posterior.edges(marginal.lower, marginal.upper, 64) for marginal in (x, y)]
    mass = np.histogram2d(samples[0].values, samples[1].values, edges, weights=samples[0].weights)[0]
    correlation = np.corrcoef(samples[0].values, samples[1].values)[0, 1]
    narrow = max(0.2, 1 - correlation**2) ** 0.5  # a ridge needs a narrower kernel than its two marginals
    mass = gaussian_filter(
        mass, [narrow * s.bandwidth(2) / (e[1] - e[0]) for s, e in zip(samples, edges, strict=True)]
    )
    centres = [(e[1:] + e[:-1]) / 2 for e in edges]
    levels, chosen = np.unique(levels_holding(mass, [share for share, _, _ in _CONTOURS]), return_index=True)
    styles, widths = ([_CONTOURS[index][item] for index in chosen] for item in (1, 2))
    axes.contour(*centres, mass.T, levels, colors=colour, linestyles=styles, linewidths=widths)


def levels_holding(mass: Array, shares: list[float]) -> Array:
    """The heights above which each share of the mass lies."""
    heights = np.sort(mass.ravel())[::-1]
    return heights[
        np.minimum(np.cumsum(heights).searchsorted(np.multiply(shares, heights.sum())), len(heights) - 1)
    ]
