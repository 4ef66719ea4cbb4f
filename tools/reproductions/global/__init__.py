"""Ruiz, Pulido & Miyoshi (2013), and the global model that their experiments need.

Parts: dynamics, climate, twin, costs, constant, varying, forecasts. The experiments run on SPEEDY's surface
if --data has it, and otherwise on the idealised Earth.
"""

import evidence

from . import climate, costs, dynamics, forecasts, twins

PARTS = {
    "dynamics": dynamics.claims,
    "climate": climate.claims,
    "twin": twins.perfect_model,
    "costs": costs.claims,
    "constant": twins.constant_truth,
    "varying": twins.varying_truth,
    "forecasts": forecasts.claims,
}


def claims(options):
    for name, part in PARTS.items():
        if evidence.wanted(options, name):
            yield from part(options)


def add_arguments(parser):
    parser.add_argument(
        "--days", type=int, default=149, help="length of the cycled runs (default: to 30 May)"
    )
