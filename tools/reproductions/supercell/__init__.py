"""Tong and Xue (2008), its Part II, and a real radar volume.

Parts for --only, cheapest first: real, core, truth, state, correlations, response-functions, response-times,
five, single. The two parts on responses start from the run of `state`.
"""

from evidence import wanted

from . import core, estimation, real, sensitivity, state, truth

PARTS = {
    "real": real.claims,
    "core": core.claims,
    "truth": truth.claims,
    "state": state.claims,
    "correlations": sensitivity.correlations,
    "response-functions": sensitivity.response_functions,
    "response-times": sensitivity.response_times,
    "five": estimation.five,
    "single": estimation.single,
}


def claims(options):
    for name, part in PARTS.items():
        if wanted(options, name):
            yield from part(options)
