"""The paper's Fig. 1: the misfit of 6-hour forecasts as each parameter alone takes 40 values."""

import numpy as np

import daframework as daf
from evidence import Claim

from .twins import CYCLES_A_DAY, ERRORS, TRUTH, cycled, kept

# Each range holds the truth as one of its values.
VALUES = {
    "convection_rate": np.linspace(0.02, 0.80, 40),
    "humidity_threshold": np.linspace(0.60, 0.99, 40),
    "entrainment": np.linspace(0.025, 1.0, 40),
}
STARTS = range(15 * CYCLES_A_DAY, 30 * CYCLES_A_DAY)


def claims(options):
    run = cycled(options, "perfect", days=30)
    values = {name: points.tolist() for name, points in VALUES.items()}
    settings = {"parameters": list(VALUES), "values": values, "lead": "6h", "starts": list(STARTS)}
    response = kept(options, "costs", daf.sensitivity, run, members=0, **settings)["response"]
    layers = {f"network/{name}": 1 if name == "surface_pressure" else 7 for name in ERRORS}
    cost = sum(count * response["cost"].isel(lead=-1).sel(series=series) for series, count in layers.items())
    rises = {}
    for name, points in VALUES.items():
        curve = cost.sel(parameter=name).values
        best, rises[name] = points[curve.argmin()], curve.max() / curve.min() - 1
        holds = abs(best - TRUTH[name]) < 2.5 * (points[1] - points[0])
        yield Claim(
            f"The cost of {name} is least at the truth",
            f"{TRUTH[name]} ± 2 of 40 steps",
            f"{best:.3g}",
            holds,
        )
    ours = ", ".join(f"{name} {rise:.1%}" for name, rise in rises.items())
    yield Claim(
        "The cost rises least over the range of entrainment",
        "about 1%",
        ours,
        min(rises, key=rises.get) == "entrainment",
    )
