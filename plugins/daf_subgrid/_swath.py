"""A made-up background that needs no file: a swath from subtropical stratocumulus into a front."""

import numpy as np

from daf_atmosphere.constants import GRAVITY, R_DRY, STANDARD_LAPSE_RATE
from daf_subgrid import _optics
from daf_subgrid._background import TOP_PRESSURE, Background, Profiles
from daf_subgrid._cells import ScatteredCells
from daf_subgrid._triangle import Triangle

LAYERS = 40
SURFACE_PRESSURE = 1010e2  # Pa
TROPOPAUSE_TEMPERATURE = 212.0  # K
SOUTH, CENTRAL_LONGITUDE = 15.0, -135.0  # degrees
LONGEST_TRACK = 120  # columns: more than this lie side by side

# Decks of cloud: where along the swath (centre, half-width), at what pressure in Pa (the same), and the
# mean saturation ratio at the deck's heart.
DECKS = (
    ((0.15, 0.30), (890e2, 70e2), 1.01),  # stratocumulus
    ((0.62, 0.22), (290e2, 110e2), 1.08),  # cirrus ahead of the front
    ((0.85, 0.25), (620e2, 240e2), 1.00),  # the front
)


def swath(columns: int, cell_size: float) -> tuple[Background, ScatteredCells]:
    """`columns` columns of 40 equally thick layers."""
    length = min(columns, LONGEST_TRACK)
    track, step = np.divmod(np.arange(columns), length)
    along = ((step + 0.5) / length)[:, None]
    edges = np.broadcast_to(np.linspace(TOP_PRESSURE, SURFACE_PRESSURE, LAYERS + 1), (columns, LAYERS + 1))
    pressure = (edges[0, 1:] + edges[0, :-1]) / 2
    skin = 297.0 - 12.0 * along
    cooling = (pressure / SURFACE_PRESSURE) ** (R_DRY * STANDARD_LAPSE_RATE / GRAVITY)
    temperature = np.maximum((skin - 1.0) * cooling, TROPOPAUSE_TEMPERATURE)

    mean = np.interp(pressure, [TOP_PRESSURE, 200e2, 700e2, SURFACE_PRESSURE], [0.1, 0.5, 0.5, 0.8])
    for (place, reach), (level, depth), peak in DECKS:
        ripple = 0.02 * np.sin(40 * along + track[:, None] + level)
        weight = np.exp(-(((along - place) / reach) ** 4) - ((pressure - level) / depth) ** 4)
        mean = mean + weight * (peak + ripple - mean)
    room = _optics.saturation_ceiling(temperature) - mean
    triangles = Triangle(mean, np.minimum(np.minimum(mean, 1.2 * room), 0.35), np.full_like(mean, 0.55))
    saturated = _optics.saturation_content(pressure, temperature)
    water = triangles.vapour * saturated, triangles.condensate * saturated, triangles.cloud_fraction
    profiles = Profiles._make(
        values[None].astype(np.float32) for values in (edges, temperature, *water, skin[:, 0])
    )

    cells = ScatteredCells(SOUTH + cell_size * (step + 0.5), np.zeros(columns), cell_size)
    cells = ScatteredCells(cells.latitude, CENTRAL_LONGITUDE + cells.width * track, cell_size)
    return Background.of(np.zeros(1), profiles), cells
