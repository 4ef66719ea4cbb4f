"""A tempered population that finds the posterior's modes before chains start.

A few dozen chains lose a mode that holds a few percent of the mass, and R-hat cannot tell. Hundreds of scouts
keep it, and their samples stay in every later fit of the proposal, so that chains can leap back to it.
"""

import numpy as np

from daf_montecarlo import _mixture
from daf_montecarlo._posterior import Points, Posterior
from daf_montecarlo._reports import report
from daf_montecarlo._tempering import Tempering

_SURVEYED = 0.3  # the power from which points are kept: at 1 alone, a small mode has too few to be fitted
_SURVEYS = 2  # rounds of moves at the posterior itself, each of which improves the next one's proposal


def scout(posterior: Posterior, scouts: int, chains: int, components: int) -> Points:
    """Starts for the chains. The scratch's "survey" is left with points in and around the posterior."""
    window, scratch, size = posterior.window, posterior.window.scratch, posterior.prior.size
    first = None if "population" in scratch else posterior.begin(scouts + scouts % 2)
    tempering = Tempering(
        scratch,
        posterior.evaluate,
        window.rng,
        effective_fraction=0.6,
        components=components,
        noisy=bool(scratch["stochastic"]),
        most_moves=2 + size,
    )
    if first is not None:
        if not np.isfinite(first.log_likelihood).any():
            return first[np.arange(chains) % len(first)]
        tempering.begin(first)
        scratch.update(survey=first.table[:0], surveys=np.array(0))
    while scratch["surveys"] <= _SURVEYS:
        if tempering.advance(1.0):
            if scratch["stage_sweeps"] and tempering.power > _SURVEYED:
                scratch["survey"] = np.concatenate([scratch["survey"], tempering.points.table])
        else:
            scratch["surveys"] = scratch["surveys"] + 1
            if scratch["surveys"] <= _SURVEYS:
                survey, rng = Points(scratch["survey"], size), window.rng("survey", int(scratch["surveys"]))
                mixture = _mixture.learn(
                    survey.position, survey.log_prior + survey.log_likelihood, components, rng
                )
                tempering.stir(mixture)
        report(window, temperature=[tempering.power], acceptance=[scratch["acceptance"]])
        window.checkpoint(0.0)
    rng = window.rng("starts")
    scratch["survey"] = rng.permutation(scratch["survey"])[: _mixture.most_samples(size) // 3]
    return tempering.points[np.resize(rng.permutation(scouts), chains)]
