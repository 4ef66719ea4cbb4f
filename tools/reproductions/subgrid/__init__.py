"""Norris and da Silva (2016). Parts: triangles, two-modes, layer, layer-kernels, twin, outlook, cosp."""

import evidence

from . import cosp, layer, mathematics, twin

PARTS = {
    "triangles": mathematics.triangles,
    "two-modes": mathematics.two_modes,
    "layer": layer.exact,
    "layer-kernels": layer.kernels,
    "twin": twin.held_out,
    "outlook": twin.outlook,
    "cosp": cosp.comparison,
}


def claims(options):
    for name, part in PARTS.items():
        if evidence.wanted(options, name):
            yield from part(options)
