"""Recover velocities that exceed what a radar's pulses can tell apart."""

import warnings

import attrs
import numpy as np

import daframework as daf
from daf_radar._files import Sweep, require

WINDOW = (3, 5)  # rays and gates that make a gate's neighbourhood
LEAST_COHERENCE = 0.6
WIDEST_BRIDGE = 20  # rays or gates without a value, across which regions still count as neighbours


def coherence(velocity: daf.Array, nyquist: float) -> daf.Array:
    """From 0 among noise or missing values to 1 among equal velocities. Folds make no difference to it."""
    from scipy.ndimage import uniform_filter

    phase = np.nan_to_num(np.exp(1j * np.pi * velocity / nyquist))
    return np.abs(uniform_filter(phase, WINDOW, mode="nearest"))


def unfold(sweep: Sweep) -> Sweep:
    """Add multiples of twice the Nyquist velocity so that neighbouring regions of the sweep join smoothly.

    Noisy and isolated gates are dropped first, since one of them can pass a false fold on to a whole region.
    """
    if not sweep.nyquist > 0:
        return sweep
    order = np.argsort(sweep.azimuth)
    azimuth = sweep.azimuth[order]
    gaps = np.diff(azimuth, append=azimuth[0] + 360)
    whole = bool(gaps.max() < 10)
    if not whole:  # a sector, which may span north
        order = np.roll(order, -1 - int(gaps.argmax()))
    pyart = require("pyart")
    radar = pyart.testing.make_empty_ppi_radar(sweep.values.shape[1], order.size, 1)
    folded = sweep.values[order]
    folded[coherence(folded, sweep.nyquist) < LEAST_COHERENCE] = np.nan
    if np.isnan(folded).all():
        return attrs.evolve(sweep, values=folded)
    radar.add_field("velocity", {"data": np.ma.masked_invalid(folded)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rounding puts some velocities just beyond the Nyquist velocity
        unfolded = pyart.correct.dealias_region_based(
            radar,
            vel_field="velocity",
            nyquist_vel=sweep.nyquist,
            rays_wrap_around=whole,
            skip_between_rays=WIDEST_BRIDGE,
            skip_along_ray=WIDEST_BRIDGE,
        )
    values = np.empty_like(sweep.values)
    values[order] = np.ma.filled(unfolded["data"], np.nan)
    return attrs.evolve(sweep, values=values, nyquist=np.nan)
