"""Recover velocities that exceed what a radar's pulses can tell apart.

Continuity settles the folds within a patch of echo. It cannot tell how often a whole patch is folded: the
volume's mean wind does, which is fitted in a way that folds do not affect (Haase and Landelius 2004).
"""

import warnings
from collections.abc import Iterable

import attrs
import numpy as np

import daframework as daf
from daf_radar._beam import beam_height, ground_distance
from daf_radar._files import Sweep, require

WINDOW = (3, 5)  # rays and gates that make a gate's neighbourhood
LEAST_COHERENCE = 0.6
WIDEST_BRIDGE = 20  # rays or gates without a value, across which regions still count as neighbours

LAYER_DEPTH, LAYERS, SECTORS = 1000.0, 16, 36  # m; the bins in which the mean wind is fitted
CANDIDATE_WINDS = np.arange(-80.0, 81.0, 2.0)  # m/s, for each component
FEW_GATES, FEW_SECTORS = 20, 5  # a bin or a layer with this much data has half the weight of a full one
LARGE_SHEAR = 30.0  # m/s; a change this large from one layer to the next cancels a perfect fit
LARGE_WIND = 150.0  # m/s, the same for the lowest layer with data, where it only breaks ties


def coherent(sweep: Sweep) -> daf.Array:
    """The velocities, without noisy and isolated gates: one can pass a false fold on to a whole region."""
    from scipy.ndimage import uniform_filter

    phase = np.nan_to_num(np.exp(np.complex64(1j * np.pi / sweep.nyquist) * sweep.values.astype(np.float32)))
    agreement = np.abs(uniform_filter(phase, WINDOW, mode="nearest"))
    return np.where(agreement >= LEAST_COHERENCE, sweep.values, np.nan)


def mean_wind(sweeps: Iterable[Sweep]) -> daf.Array:
    """(layers, 2): the uniform winds whose radial velocities, as phases, best match those observed."""
    winds = np.stack(np.meshgrid(CANDIDATE_WINDS, CANDIDATE_WINDS), axis=-1).reshape(-1, 2)
    azimuth = (np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS
    horizontal = (winds @ [np.sin(azimuth), np.cos(azimuth)]).T
    match, weight = np.zeros((LAYERS, len(winds))), np.zeros(LAYERS)
    for sweep in sweeps:
        if sweep.variable == "radial_velocity" and sweep.nyquist > 0:
            phases, shares = _binned_phases(sweep)
            expected = np.pi / sweep.nyquist * np.cos(np.radians(sweep.elevation)) * horizontal
            match += phases.real @ np.cos(expected) + phases.imag @ np.sin(expected)
            weight += shares.sum(axis=1)
    profile, below = [], np.zeros(2)
    for layer in range(LAYERS):
        scale = LARGE_SHEAR if weight[:layer].sum() > FEW_SECTORS else LARGE_WIND
        penalty = ((winds - below) ** 2).sum(axis=1) / scale**2
        below = winds[np.argmax(match[layer] / (weight[layer] + FEW_SECTORS) - penalty)]
        profile.append(below)
    return np.array(profile)


def unfold(sweep: Sweep, wind: daf.Array) -> Sweep:
    """Add the multiples of twice the Nyquist velocity that join the sweep up and bring it nearest `wind`."""
    from scipy.ndimage import label

    if not sweep.nyquist > 0:
        return sweep
    values = _join_regions(coherent(sweep), sweep)
    u, v = (np.interp(_heights(sweep), (np.arange(LAYERS) + 0.5) * LAYER_DEPTH, part) for part in wind.T)
    azimuth = np.radians(sweep.azimuth)[:, None]
    expected = np.cos(np.radians(sweep.elevation)) * (u * np.sin(azimuth) + v * np.cos(azimuth))
    known = np.isfinite(values)
    patch = label(known)[0][known] - 1
    shortfall = np.bincount(patch, (expected - values)[known]) / np.bincount(patch)
    values[known] += 2 * sweep.nyquist * np.round(shortfall / (2 * sweep.nyquist))[patch]
    return attrs.evolve(sweep, values=values, nyquist=np.nan)


def _heights(sweep: Sweep) -> daf.Array:
    elevation = np.radians(sweep.elevation)
    return beam_height(ground_distance(sweep.slant_range, elevation), elevation)


def _binned_phases(sweep: Sweep) -> tuple[daf.Array, daf.Array]:
    """By layer and sector: the mean of exp(iπ v / Nyquist) times the bin's weight, and that weight."""
    values, layer = coherent(sweep), np.maximum(_heights(sweep) // LAYER_DEPTH, 0).astype(int)
    sector = (sweep.azimuth * SECTORS // 360).astype(int) % SECTORS
    used = np.isfinite(values) & (layer < LAYERS)
    bins, angle = (layer * SECTORS + sector[:, None])[used], np.pi * values[used] / sweep.nyquist
    count, real, imaginary = (
        np.bincount(bins, terms, LAYERS * SECTORS).reshape(LAYERS, SECTORS)
        for terms in (None, np.cos(angle), np.sin(angle))
    )
    return (real + 1j * imaginary) / (count + FEW_GATES), count / (count + FEW_GATES)


def _join_regions(folded: daf.Array, sweep: Sweep) -> daf.Array:
    if np.isnan(folded).all():
        return folded
    pyart = require("pyart")
    radar = pyart.testing.make_empty_ppi_radar(folded.shape[1], folded.shape[0], 1)
    radar.add_field("velocity", {"data": np.ma.masked_invalid(folded)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rounding puts some velocities just beyond the Nyquist velocity
        joined = pyart.correct.dealias_region_based(
            radar,
            vel_field="velocity",
            nyquist_vel=sweep.nyquist,
            rays_wrap_around=bool(abs((sweep.azimuth[0] - sweep.azimuth[-1] + 180) % 360 - 180) < 10),
            skip_between_rays=WIDEST_BRIDGE,
            skip_along_ray=WIDEST_BRIDGE,
        )
    return np.ma.filled(joined["data"], np.nan)
