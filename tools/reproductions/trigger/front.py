"""The cold front of 26 October 2010, from the GFS analysis of 12 UTC."""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

import daframework as daf
from evidence import Claim, outside_file, skipped
from reproductions.trigger.running import advanced, started

ANALYSIS = "data/analyses/GFS_test.nc"
HOURS = 4
FRONTAL = 4e-5  # K/m: a gradient of potential temperature at the ground that marks the front
NEAR = 50e3  # m
HEAVY = 10.0  # mm


def claims(options):
    path = outside_file(options, ANALYSIS)
    if path is None:
        yield skipped("The GFS case", ANALYSIS)
        return
    model = daf.Model.use(
        "limited-area", analysis=path, latitude=38.5, longitude=-87.5, altitude=150, cells=(60, 60, 24)
    )
    inside = (0, *[slice(2 * model.relaxation_width, -2 * model.relaxation_width)] * 2)
    state = first = started(model)
    frontal, updraft = front(state, model, inside), 0.0
    for _ in range(HOURS):
        state = advanced(model, state, 3600.0, start=state["elapsed"][0])
        frontal |= front(state, model, inside)
        updraft = np.maximum(updraft, np.abs(state["w"]).max())
    drift = (state["pressure"] - first["pressure"])[0, 0].mean() / 100
    ours = f"largest w {updraft:.1f} m/s; mean surface pressure {drift:+.1f} hPa"
    yield Claim(
        "The GFS case runs 4 hours stably", "w < 15 m/s, drift < 3 hPa", ours, updraft < 15 and abs(drift) < 3
    )

    near, rain = distance_transform_edt(~frontal) * model.spacing <= NEAR, state["precipitation"][inside]
    ratio, heavy = rain[near].mean() / rain[~near].mean(), near[rain > HEAVY].mean()
    ours = f"{rain[near].mean():.1f} mm within 50 km of its track ({near.mean():.0%} of the area), "
    ours += f"{rain[~near].mean():.1f} mm elsewhere; {heavy:.0%} of the cells over {HEAVY:g} mm are that near"
    yield Claim("It rains along its front", "3 times the rain elsewhere", ours, ratio > 3)


def front(state, model, inside):
    """In each row of cells, where the lowest level warms fastest towards the east, if that is fast."""
    gradient = np.gradient(gaussian_filter(state["theta"][0, 0], 1), model.spacing, axis=1)[inside[1:]]
    return (gradient == gradient.max(axis=1, keepdims=True)) & (gradient > FRONTAL)
