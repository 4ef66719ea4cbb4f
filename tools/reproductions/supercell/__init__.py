"""Tong and Xue (2008), its Part II, and a real radar volume.

Parts for --only: core, truth, state, correlations, response-times, response-functions, single, five, real.
"""

from evidence import wanted

from . import core, truth

PARTS = {"core": core.claims, "truth": truth.claims}


def claims(options):
    for name, part in PARTS.items():
        if wanted(options, name):
            yield from part(options)
