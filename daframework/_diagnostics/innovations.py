"""What observations minus forecasts say of a filter, and observations minus fit of a calibration.

In a sound filter the innovations have mean 0 and the variance that spread and errors predict, and each is
uncorrelated with the last one at its place (Kailath 1968). A wrong variance alone cannot say whether the
spread or the stated errors are at fault. The correlation can: forecast errors persist and observation errors
do not, so a filter that corrects too little leaves it positive, and one that corrects too much, negative.
"""

import math
from collections.abc import Iterator

import numpy as np

from daframework._diagnostics.finding import Finding
from daframework._store.snapshot import Snapshot
from daframework._values.types import Array

_CYCLES = 2000  # how far back to look
_ROWS = 100_000
_FEWEST_CYCLES = 10
_SURE = 4.5  # standard errors; a run has many series, and each is tested several times
_NOT_POSITIONS = {"time", "cycle", "value", "error_std", "status", "truth", "innovation", "residual"}


def is_calibration(snapshot: Snapshot) -> bool:
    cycling = snapshot.attributes["experiment"]["cycling"]
    return "window" not in cycling or cycling["growing"]


def _unsettled(snapshot: Snapshot) -> int:
    """How many of a filter's first cycles are left out."""
    cycles, spinup = snapshot.progress["cycles"], snapshot.attributes["experiment"]["cycling"]["spinup"]
    return max(cycles - _CYCLES, cycles // 3, min(spinup, cycles))


def has_enough_cycles(snapshot: Snapshot) -> bool:
    """Whether a filter has run for long enough to be judged."""
    return snapshot.progress["cycles"] - _unsettled(snapshot) >= _FEWEST_CYCLES


def innovation_findings(snapshot: Snapshot) -> Iterator[Finding]:
    progress = snapshot.progress
    if not progress["series"]:
        return
    calibration = is_calibration(snapshot)
    first = 0 if calibration else _unsettled(snapshot)
    scores = {
        name: snapshot.rows(f"scores/{name}", first)
        for name in snapshot.arrays("scores")
        if snapshot.nodes[f"scores/{name}"]["dimension_names"][-1] == "series"
    }
    persistence: dict[str, dict[str, tuple[float, int]]] = {}
    for column, series in enumerate(progress["series"]):
        own = {name: values[:, column] for name, values in scores.items()}
        seen = (own["count"] > 0) & np.isfinite(own["residual_square" if calibration else "innovation"])
        own = {name: values[seen] for name, values in own.items()}
        stream, _, variable = series.partition("/")
        if calibration and seen.any():
            yield from _fit(series, own)
        elif seen.sum() >= _FEWEST_CYCLES:
            if stream not in persistence:
                persistence[stream] = _persistence(snapshot, stream, first)
            yield from _filter(series, own, *persistence[stream].get(variable, (math.nan, 0)))


def _mean_and_error(values: Array, counts: Array, least: float) -> tuple[float, float]:
    """The error comes from ten stretches of the run, and is at least that of independent rows."""
    stretches = [
        np.average(v, weights=c)
        for v, c in zip(np.array_split(values, 10), np.array_split(counts, 10), strict=True)
    ]
    error = max(float(np.std(stretches, ddof=1)) / math.sqrt(10), least / math.sqrt(counts.sum()))
    return float(np.average(values, weights=counts)), error


def _filter(series: str, scores: dict[str, Array], correlation: float, pairs: int) -> Iterator[Finding]:
    counts = scores["count"]
    bias, bias_error = _mean_and_error(scores["innovation"], counts, 1.0)
    square, square_error = _mean_and_error(scores["innovation_square"], counts, 0.0)
    square_error = max(square_error, min(square, 1.0) * math.sqrt(2 / counts.sum()))
    spread = float(np.nan_to_num(np.average(scores["spread_square"], weights=counts)))
    share = spread / (1 + spread)  # of the innovations' variance that the filter puts down to its forecast
    recent = float(
        np.average(scores["innovation_square"][-len(counts) // 5 :], weights=counts[-len(counts) // 5 :])
    )
    sure = abs(correlation) * math.sqrt(pairs) > _SURE
    lag = f"their correlation from one cycle to the next is {correlation:.2f}"
    variance = square - bias**2
    size = f"The innovations' variance is {variance:.3g} times what spread and errors predict"

    if recent > 4 and (correlation > 0.3 or not pairs) and (variance > 2 or recent > 4 * square):
        yield Finding(
            "diverged",
            series,
            f"The filter has lost track of {series}.",
            f"Lately the squared innovations are {recent:.0f} times what it expects"
            + (f", and {lag}." if pairs else "."),
            "Use more inflation or more members, or localize; check the model and the error's units.",
        )
        return
    if abs(bias) > max(0.15, _SURE * bias_error):
        yield Finding(
            "biased",
            series,
            f"{series} is biased against the model.",
            f"Its mean innovation is {bias:+.2f} ± {bias_error:.2f} standard deviations.",
            "Check its units and calibration, or estimate the model's bias or the parameter behind it.",
        )
    if sure and correlation > max(0.04, 0.6 * share * (1 - share)):
        yield Finding(
            "too-little-spread",
            series,
            f"The ensemble has too little spread in {series}.",
            f"The innovations persist: {lag}, where 0 is right. {size}.",
            'Raise the inflation or set it to "adaptive", add model error, or use more members.',
        )
    elif sure and correlation < -max(0.04, 0.3 * share) and variance < 1.1:
        yield Finding(
            "too-much-spread",
            series,
            f"The ensemble has too much spread in {series}.",
            f"The filter overcorrects: {lag}, where 0 is right. {size}.",
            "Lower the inflation or the model's noise.",
        )
    elif not 1 / 1.5 < variance < 1.5 and abs(variance - 1) > _SURE * square_error:
        yield from _wrong_size(series, variance, spread, size, pairs)


def _wrong_size(series: str, variance: float, spread: float, size: str, pairs: int) -> Iterator[Finding]:
    if variance < 1 and spread > 1:
        advice = "Lower the inflation or the model's noise; the stated errors may be too large as well."
        yield Finding(
            "too-much-spread", series, f"The ensemble has too much spread in {series}.", f"{size}.", advice
        )
    else:
        unsure = "" if pairs else " No place is observed twice, so the spread may be at fault instead."
        yield _errors_wrong(series, variance, f"{size}.{unsure}")


def _errors_wrong(series: str, variance: float, evidence: str) -> Finding:
    return Finding(
        "wrong-errors",
        series,
        f"The errors of {series} are set too {'small' if variance > 1 else 'large'}.",
        evidence,
        f"Multiply error_std by about {max(variance, 0) ** 0.5:.2g}, or estimate it with a sampler.",
    )


def _fit(series: str, scores: dict[str, Array]) -> Iterator[Finding]:
    counts = scores["count"]
    rows = counts.sum()
    bias, square = (
        float(np.average(scores[name], weights=counts)) for name in ("residual", "residual_square")
    )
    if abs(bias) > max(0.3, _SURE * math.sqrt(max(1, square - bias**2) / rows)):
        side = "above" if bias > 0 else "below"
        evidence = f"It lies {abs(bias):.2f} errors {side} the posterior, over {rows:,.0f} rows."
        yield Finding(
            "biased",
            series,
            f"{series} is biased against the fit.",
            evidence,
            "Check its units, the priors and the model.",
        )
    elif (
        not 0.5 < square < 2 and rows >= 10 and abs(square ** (1 / 3) - 1) > _SURE * math.sqrt(2 / (9 * rows))
    ):
        evidence = f"The posterior's mean squared misfit is {square:.3g} errors², over {rows:,.0f} rows."
        yield _errors_wrong(series, square, evidence + " The model may also be unable to fit." * (square > 1))


def _persistence(snapshot: Snapshot, stream: str, first: int) -> dict[str, tuple[float, int]]:
    """By variable, the correlation of successive innovations at one place, and the number of pairs."""
    group = f"observations/{stream}"
    if f"{group}/innovation" not in snapshot.nodes:
        return {}
    last = min(snapshot.progress["lengths"][group], snapshot.length(f"{group}/time"))
    count = min(last, max(_ROWS, min(10 * _ROWS, 3 * last // snapshot.progress["cycles"])))

    def column(name: str) -> Array:
        return snapshot.rows(f"{group}/{name}", last - count, last)

    names = [
        n
        for n in snapshot.arrays(group)
        if n not in _NOT_POSITIONS and not n.startswith(("forecast_", "analysis_"))
    ]
    place = sum(np.nan_to_num(column(name)) * math.e ** (index / 7) for index, name in enumerate(names))
    innovation, cycle, variable = column("innovation"), column("cycle"), column("variable")
    kept = (cycle > first) & (column("status") <= 1) & np.isfinite(innovation)
    found = {}
    for code, name in enumerate(snapshot.nodes[group]["attributes"]["variable_names"]):
        rows = np.flatnonzero(kept & (variable == code))
        rows = rows[np.argsort(np.asarray(place)[rows], kind="stable")]
        paired = (np.diff(np.asarray(place)[rows]) == 0) & (np.diff(cycle[rows]) > 0)
        if paired.sum() >= 30:
            values = innovation[rows] - innovation[rows].mean()
            found[name] = (
                float((values[1:] * values[:-1])[paired].mean() / max(values.var(), 1e-300)),
                int(paired.sum()),
            )
    return found
