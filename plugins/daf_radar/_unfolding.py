"""Recover velocities that exceed what a radar's pulses can tell apart."""

import warnings

import attrs
import numpy as np

from daf_radar._files import Sweep, require


def unfold(sweep: Sweep) -> Sweep:
    """Add multiples of twice the Nyquist velocity so that neighbouring regions of the sweep join smoothly."""
    if not sweep.nyquist > 0 or np.isnan(sweep.values).all():
        return sweep
    order = np.argsort(sweep.azimuth)
    azimuth = sweep.azimuth[order]
    gaps = np.diff(azimuth, append=azimuth[0] + 360)
    whole = bool(gaps.max() < 10)
    if not whole:  # a sector, which may span north
        order = np.roll(order, -1 - int(gaps.argmax()))
    pyart = require("pyart")
    radar = pyart.testing.make_empty_ppi_radar(sweep.values.shape[1], order.size, 1)
    radar.add_field("velocity", {"data": np.ma.masked_invalid(sweep.values[order])})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rounding puts some velocities just beyond the Nyquist velocity
        unfolded = pyart.correct.dealias_region_based(
            radar, vel_field="velocity", nyquist_vel=sweep.nyquist, rays_wrap_around=whole
        )
    values = np.empty_like(sweep.values)
    values[order] = np.ma.filled(unfolded["data"], np.nan)
    return attrs.evolve(sweep, values=values, nyquist=np.nan)
