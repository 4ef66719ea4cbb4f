"""Whether a run can be trusted, judged without any truth."""

from collections.abc import Iterator

import numpy as np

from daframework._diagnostics.finding import Finding
from daframework._diagnostics.innovations import innovation_findings, is_calibration
from daframework._diagnostics.outliers import rejections, spikes
from daframework._diagnostics.posterior import Marginal, marginals
from daframework._store.snapshot import Snapshot

_R_HAT = 1.05
_FEWEST_EFFECTIVE = 10
_NARROW = 0.05  # of the prior's spread
_DRIFT = 7  # standard deviations; sound runs of Lorenz-96 reach 5
_NONLINEAR = 1.0  # observation errors


def findings(snapshot: Snapshot) -> list[Finding]:
    progress = snapshot.progress
    if not progress["cycles"]:
        return []
    doubts, wild = list(_method(snapshot)), list(spikes(snapshot, is_calibration(snapshot)))
    found = [*rejections(snapshot), *wild, *doubts]
    if not doubts or "window" in snapshot.attributes["experiment"]["cycling"]:  # a doubtful fit says nothing
        explained = {("wrong-errors", finding.subject) for finding in wild}
        found += [f for f in innovation_findings(snapshot) if (f.kind, f.subject) not in explained]
    kinds, names = {finding.kind for finding in found}, list(progress["parameters"])
    for name, marginal in ({} if kinds & {"degenerate-weights", "rejected"} else marginals(snapshot)).items():
        own = _parameter(snapshot, marginal, names.index(name))
        # Where a lost filter leaves a parameter means nothing, but a collapse may be why it was lost.
        found += [finding for finding in own if "diverged" not in kinds or finding.kind == "collapsed"]
    return found


def _typical(value: object) -> float:
    """A reported number; of one for each independent part, the median."""
    value = value["median"] if isinstance(value, dict) else value
    return np.nan if value is None else float(value)  # type: ignore[arg-type]


def _method(snapshot: Snapshot) -> Iterator[Finding]:
    progress = snapshot.progress
    reported = {} if progress["window"] else progress["method"]
    if (r_hat := _typical(reported.get("r_hat"))) > _R_HAT:
        yield Finding(
            "not-converged",
            "",
            "The chains have not converged.",
            f"R-hat is {r_hat:.2f}; chains that agree give less than {_R_HAT}.",
            "Run more steps and a longer burn-in, or try smc if the posterior has several modes.",
        )
    if "parameters/weight" in snapshot.nodes:
        weights = snapshot.rows("parameters/weight", -20 if progress["members"] < 10**5 else -1)
        size = float(np.median(1 / (weights**2).sum(axis=1)))
        if size < min(_FEWEST_EFFECTIVE, progress["members"] / 4):
            yield Finding(
                "degenerate-weights",
                "",
                "The weights rest on a few members.",
                f"The effective size is {size:.1f} of {progress['members']:,} members.",
                "Use more members, compress the weights, or take smc or a Kalman method.",
            )
    if (nonlinearity := _typical(reported.get("nonlinearity"))) > _NONLINEAR:
        yield Finding(
            "nonlinear",
            "",
            "The predictions are too nonlinear in the unknowns for a Kalman method's posterior.",
            f"Over the prior they depart from a straight line by {nonlinearity:.1f} observation errors.",
            "Run smc or metropolis, and set the two side by side with daf compare.",
        )


def _drift(snapshot: Snapshot, column: int, narrow: float) -> float:
    """How far an estimate went after it had settled, in the spreads that it had then; about 2 if sound.

    It has settled when its spread is first `narrow`, and in any case after a quarter and a half of the run.
    """
    cycles = snapshot.progress["cycles"]
    if cycles < 20:
        return 0.0
    first = max(0, cycles - 2000)
    mean, std = (snapshot.rows(f"scores/parameter_{kind}", first)[:, column] for kind in ("mean", "std"))
    quarter = max(0, cycles // 4 - first)
    starts = [*np.flatnonzero(std < narrow)[:1], quarter, quarter + (len(mean) - quarter) // 3]
    moves = (np.abs(mean[start:] - mean[start]).max() / std[start] for start in starts if std[start] > 0)
    return float(max(moves, default=0.0))


def _parameter(snapshot: Snapshot, marginal: Marginal, column: int) -> Iterator[Finding]:
    name, prior, posterior = marginal.name, marginal.prior, marginal.posterior
    if not (prior.std > 0 and len(posterior.values) > 1):
        return
    ratio = posterior.std / prior.std
    bound = min((marginal.lower, marginal.upper), key=lambda edge: abs(edge - posterior.mean))
    gap = abs(posterior.mean - bound)
    drift = _drift(snapshot, column, _NARROW * prior.std)

    if gap < 0.1 * abs(prior.mean - bound) and gap < max(2 * posterior.std, 0.02 * prior.std):
        yield Finding(
            "on-bound",
            name,
            f"{name} sits on its bound.",
            f"It is {posterior.mean:.4g} ± {posterior.std:.2g}, against a bound of {bound:.4g}.",
            "Widen the prior if that is physical; if not, it is making up for another error in the model.",
        )
    elif ratio < 1e-6 or (ratio < _NARROW and drift > _DRIFT):
        moved = (
            f", yet it has moved by {drift:.0f} of its standard deviations since" if drift > _DRIFT else ""
        )
        yield Finding(
            "collapsed",
            name,
            f"The spread of {name} has collapsed.",
            f"It fell to {ratio:.1g} of the prior's{moved}.",
            "Keep its spread up with [assimilator.parameters], or use more members.",
        )
    elif snapshot.progress["status"] == "finished" and 0.85 < ratio < 1.2:
        shift = abs(posterior.mean - prior.mean) / prior.std
        if shift < 0.3 + 2 / np.sqrt(posterior.effective_size):
            yield Finding(
                "not-learned",
                name,
                f"Little or nothing was learned about {name}.",
                f"Its spread is {ratio:.0%} of the prior's, and its mean moved by {shift:.1f} of that.",
                "See with daf sensitivity if the observations depend on it; if not, give it a value.",
            )
