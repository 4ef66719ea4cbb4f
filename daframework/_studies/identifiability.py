"""From a sensitivity study's sums to a verdict on each parameter."""

from typing import Any

import numpy as np

from daframework._studies.design import CONTROLS, Design
from daframework._studies.responses import Responses
from daframework._values.types import Array

_NOTHING = 1e-9  # RMS change, in errors, that is only rounding
_PARALLEL = 0.98  # the cosine between two parameters' effects above which they stand in for each other
_HIDDEN = 0.01  # the share of a parameter's effect that must be its own, which the others cannot mimic
_FELT = 0.1  # squared errors by which a prior's spread must move the observations to make up for anything
_DEEP = 4.0  # the least depth of a second minimum in −2 log L: two standard deviations
_CHANCE = 6.0  # standard deviations among the controls that a stochastic model's response must exceed
_REASONS = {
    "not seen": "Its effect is lost in the model's own noise. It may set only the spread: try a sampler.",
    "no effect": "No prediction changes over its whole range. Give it a value, or observe something else.",
    "too weak": "Over its whole range, all the observations together move by {signal:.2g} of an error.",
    "compensated": "{partners} can make up for it, so only a combination can be learned. Hold one fixed.",
    "several minima": "The misfit has minima near {minima}. Use a sampler, a narrower prior or less lead.",
    "identifiable": "The misfit has one minimum, near {minima}{edge}.",
}


@np.errstate(divide="ignore", invalid="ignore")
def conclusions(design: Design, responses: Responses, share: float) -> Any:
    import xarray

    names, rows = design.names, responses.rows
    points = max(map(len, design.values.values()))

    def by_point(values: Array) -> Array:
        found = np.full((len(names), points, *values.shape[1:]), np.nan)
        for into, members in zip(found, design.responses, strict=True):
            into[: members.stop - members.start] = values[members]
        return found

    cost = responses.cost / rows
    change = np.sqrt(np.maximum(responses.change / rows - responses.noise(), 0))
    value = by_point(np.concatenate([np.zeros(design.responses[0].start), *design.values.values()]))
    lengths = np.sqrt(np.diag(responses.directions))
    cosine = np.nan_to_num(responses.directions / np.outer(lengths, lengths))
    information = responses.information / min(1.0, share)
    remaining = np.sqrt(np.diag(np.linalg.inv(np.eye(len(names)) + information)))
    verdicts = [_verdict(index, design, responses, cosine, min(1.0, share)) for index in range(len(names))]

    axes = {"parameter": names, "lead": responses.leads, "series": responses.series}
    full, brief = ("parameter", "point", "lead", "series"), ("parameter", "lead", "series")
    groups = {
        "response": xarray.Dataset(
            {
                "value": (full[:2], value),
                "cost": (full, by_point(cost)),
                "change": (full, by_point(change)),
                "control": (full[2:], cost[0]),
                "rows": (full[2:], rows[0]),
            },
            axes,
        ),
        "verdicts": xarray.Dataset(
            {
                **{key: ("parameter", [verdict[key] for verdict in verdicts]) for key in verdicts[0]},
                "control": ("parameter", design.control),
                "remaining_spread": ("parameter", remaining),
            },
            {"parameter": names},
        ),
        "pairs": xarray.Dataset(
            {"cosine": (("parameter", "other"), cosine)}, {"parameter": names, "other": names}
        ),
    }
    if design.members:
        alone, together = responses.correlation / responses.correlated
        groups["correlation"] = xarray.Dataset({"alone": (brief, alone), "together": (brief, together)}, axes)
    return xarray.DataTree.from_dict(groups)


def _verdict(index: int, design: Design, responses: Responses, cosine: Array, share: float) -> dict[str, Any]:
    members, values = design.responses[index], design.values[design.names[index]]
    rows = responses.rows[members]
    whole = rows.sum(axis=(1, 2)) == responses.rows[0].sum()  # the trials that never failed
    total = np.where(whole, responses.cost[members].sum(axis=(1, 2)), np.inf)
    excess = responses.change[members] - responses.noise() * rows
    by_lead = np.nan_to_num(np.sqrt(excess.sum(axis=(0, 2)).clip(0) / rows.sum(axis=(0, 2))))
    largest = excess.sum(axis=(1, 2)).max().clip(0)
    chance = [
        _CHANCE * sums[1:CONTROLS].sum(axis=(1, 2)).std(ddof=1) for sums in (responses.change, responses.cost)
    ]
    seen = by_lead.max() > _NOTHING and largest > chance[0]
    signal, minima = np.sqrt(largest / share) if seen else 0.0, _minima(total, chance[1])
    found = {
        "response_time": responses.leads[np.argmax(by_lead >= 0.9 * by_lead.max())] if seen else np.nan,
        "best": values[np.argmin(total)] if seen else np.nan,
        "unique": len(minima) == 1 and signal >= 1,
        "signal": signal,
    }
    strong = np.diag(responses.information) / share > _FELT
    partners = (
        [] if responses.stochastic else _partners(index, design.names, cosine * np.outer(strong, strong))
    )
    if not seen:
        verdict = "not seen" if responses.stochastic else "no effect"
    elif signal < 1:
        verdict = "too weak"
    else:
        verdict = "compensated" if partners else "several minima" if len(minima) > 1 else "identifiable"
    reason = _REASONS[verdict].format(
        signal=signal,
        partners=" and ".join(partners),
        minima=" and ".join(f"{value:.3g}" for value in values[minima]),
        edge=", at the end of its range" if np.argmin(total) in (0, len(total) - 1) else "",
    )
    failed = "" if whole.all() else f" The model failed for {np.sum(~whole)} of {len(whole)} values."
    return {**found, "verdict": verdict, "reason": reason + failed}


def _minima(total: Array, chance: float) -> Array:
    """The places of minima that are deep beside both the errors and the curve's own range."""
    from scipy.signal import find_peaks

    known = total[np.isfinite(total)]
    if not len(known):
        return np.empty(0, int)
    depth = max(_DEEP, chance, 0.05 * np.ptp(known))
    wall = known.max() + 2 * depth
    return find_peaks(-np.concatenate([[wall], np.minimum(total, wall), [wall]]), prominence=depth)[0] - 1


def _partners(index: int, names: list[str], cosine: Array) -> list[str]:
    """The parameters that can mimic this one's effect: one alone, or else several together."""
    others = [other for other in range(len(names)) if other != index and cosine[other, other] > 0]
    if not others or not cosine[index, index]:
        return []
    if parallel := [names[other] for other in others if abs(cosine[index, other]) > _PARALLEL]:
        return parallel
    weights = np.linalg.lstsq(cosine[np.ix_(others, others)], cosine[others, index], rcond=1e-6)[0]
    if 1 - weights @ cosine[others, index] > _HIDDEN:
        return []
    return [
        names[other]
        for other, weight in zip(others, weights, strict=True)
        if abs(weight) > 0.2 * np.abs(weights).max()
    ]
