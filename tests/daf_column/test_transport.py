import numpy as np
import pytest

from daf_column import _layout, _transport
from daf_column._environment import AIR_MASS, HEIGHTS, LAYERS

DT = np.float32(5)


def column_with(**profiles):
    column = _layout.new_column("float32")
    for name, values in profiles.items():
        column[name][1:-1] = values[:, None]
    return column


def advected(profile, updraft, steps):
    column = column_with(snow=profile)
    for _ in range(steps):
        _transport.advect(column, updraft, DT)
    return column["snow"][1:-1, 0].astype(float)


def test_a_cloud_rises_with_a_uniform_mass_flux_and_keeps_its_shape():
    updraft = (3 * AIR_MASS[20] / AIR_MASS).astype(np.float32)
    updraft[0] = 0
    below = np.cumsum(AIR_MASS) - AIR_MASS / 2

    def bump(mass_below):
        return 1e-3 * np.exp(-(((mass_below - below[12]) / 900) ** 2))

    found = advected(bump(below), updraft, 160)
    expected = bump(below - 3 * AIR_MASS[20] / 250 * 160 * DT)
    assert np.abs(found - expected).max() < 0.06 * 1e-3  # upstream steps alone lose over 20% of the peak
    assert found @ AIR_MASS == pytest.approx(bump(below) @ AIR_MASS, rel=1e-5)


def test_a_sharp_edge_gains_no_overshoot():
    updraft = (3 * AIR_MASS[20] / AIR_MASS).astype(np.float32)
    updraft[0] = 0
    found = advected(np.where((HEIGHTS > 2000) & (HEIGHTS < 6000), 1e-3, 0), updraft, 100)
    assert found.min() >= 0
    assert found.max() == pytest.approx(1e-3, rel=1e-4)


def test_a_layer_gives_no_more_than_it_has_and_the_ground_gets_what_leaves():
    rain = np.random.default_rng(0).uniform(0, 1e-3, LAYERS)
    column, batch = column_with(rain=rain), _layout.new_batch("float32")
    column["sinking"][1:-1] = np.resize([10.0, -10.0], LAYERS)[:, None]
    _transport.sink(column, batch[0], DT)
    left = column["rain"][1:-1, 0]
    assert left.min() >= 0
    assert batch["rain_rate"][0, 0] * DT == pytest.approx(batch["accumulated"][0, 0])
    assert left @ AIR_MASS + batch["accumulated"][0, 0] == pytest.approx(rain @ AIR_MASS, rel=1e-6)
