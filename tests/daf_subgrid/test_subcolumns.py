"""The copula and the operator, against plain NumPy and closed forms."""

import numpy as np
import pytest
from scipy import stats

from daf_subgrid import _correlation as correlation
from daf_subgrid import _optics as optics
from daf_subgrid._background import CONTROLS
from daf_subgrid._model import Subgrid
from daf_subgrid._operator import CloudPixelOperator
from daf_subgrid._triangle import Triangle

PRESSURE = np.array([60, 90, 200, 210, 400, 850, 980, 982.5, 985]) * 1e2


def soar(pressure, length):
    xi = np.abs(pressure[:, None] - pressure) / length
    return (1 + xi) * np.exp(-xi)


def predicted(model, state=None, length=1e4, **options):
    operator = CloudPixelOperator(**options)
    plan = operator.prepare(model, operator.network(model))
    state = state or {name: values[None] for name, values in model.scene(0).controls.items()}
    lengths = np.broadcast_to(length, state["width"].shape[:2]).astype(float)
    return operator.observe(state, {"correlation_length": lengths}, plan, None), plan


@pytest.mark.parametrize("length", [20e2, 100e2, 900e2])
def test_the_recursion_is_the_cholesky_factor(length):
    factor = np.empty((9, 9))
    correlation.correlate(correlation.recursion(PRESSURE, length), np.eye(9), factor)
    np.testing.assert_allclose(factor, np.linalg.cholesky(soar(PRESSURE, length)), atol=1e-7)


def test_ranks_are_even_in_each_layer_and_correlated_as_the_copula_says():
    _, plan = predicted(Subgrid(size=1), subcolumns=2000, pixels=1)
    scene = plan.model.scene(0)
    ranks = plan.roots(scene, np.array([1e4]))[0, :, 0] ** 2
    np.testing.assert_allclose(np.sort(ranks) * 2000, np.tile(np.arange(2000) + 0.5, (40, 1)), atol=1.01)
    spearman = 6 / np.pi * np.arcsin(soar(scene.pressure[0], 1e4) / 2)
    np.testing.assert_allclose(np.corrcoef(ranks), spearman, atol=0.08)


def one_subcolumn(saturation, edges, temperature, skin, cosine):
    """Sections 2.5 and 2.8 and Appendix C, with (C1) by brute force."""
    pressure, mass = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 9.81
    saturated, ice = (
        optics.saturation_content(pressure, temperature),
        np.clip((273.15 - temperature) / 35, 0, 1),
    )
    path = np.maximum(saturation - 1, 0) * saturated * mass
    liquid = 1.5 * path * (1 - ice) / (1000 * optics.droplet_radius(pressure))
    frozen = 1.5 * path * ice / (917 * optics.crystal_radius(pressure))
    depth = np.append(0, np.cumsum(liquid + frozen))
    if depth[-1] < 0.3 * cosine:
        return 0, 0, 0
    top = np.interp((np.arange(5000) + 0.5) / 5000 * min(cosine, depth[-1]), depth, edges).mean()
    vapour = sum(optics.continuum(pressure, temperature, np.minimum(saturation, 1) * saturated, mass))
    radiance = 0.99 / np.expm1(1307.27 / skin)
    for passed, own in zip(
        np.exp(-vapour - liquid / 2.56 - frozen / 2.13)[::-1], temperature[::-1], strict=True
    ):
        radiance = radiance * passed + (1 - passed) / np.expm1(1307.27 / own)
    return min(depth[-1], 100), top, 1307.27 / np.log1p(1 / radiance)


@pytest.mark.parametrize("zenith", [0, 60])
def test_the_kernel_equals_the_equations(zenith):
    model = Subgrid(size=6, humidity_factor=1.05)
    found, plan = predicted(model, subcolumns=21, view_zenith=zenith)
    scene = model.scene(0)
    ranks = plan.roots(scene, np.full(6, 1e4))[:, :, 0, :21].transpose(2, 0, 1).astype(float) ** 2
    saturation = Triangle.from_controls(*scene.controls.values(), scene.ceiling).quantile(ranks)
    air = scene.profiles
    for i, c in np.ndindex(21, 6):
        column = air.edges[c], air.temperature[c], air.skin_temperature[c]
        expected = one_subcolumn(saturation[i, c], *column, np.cos(np.radians(zenith)))
        np.testing.assert_allclose(found[0, c, :, i], expected, rtol=1e-3)
        assert found[0, c, 2, i] == pytest.approx(expected[2], abs=0.01)
    assert {0, 100} < set(found[0, :, 0].ravel())  # clear, clipped and ordinary subcolumns were all tried


def test_clear_tropical_air_is_a_few_kelvin_colder_than_the_sea():
    scene = Subgrid(size=60).scene(0)
    air = scene.profiles
    mass = np.diff(air.edges) / 9.81
    thickness = sum(optics.continuum(scene.pressure, air.temperature, air.vapour, mass))[0].sum()
    assert 25 < (air.vapour * mass)[0].sum() < 45  # kg/m²
    assert 0.15 < thickness < 0.5  # the window passes 60 to 85% at such humidity


def test_members_and_columns_do_not_depend_on_their_neighbours():
    model = Subgrid(size=5)
    state = {name: np.stack([values] * 3) for name, values in model.scene(0).controls.items()}
    state["mean_saturation"][1, 2, 7] = np.nan
    whole, _ = predicted(model, state, length=np.array([[1e4], [1e4], [2e3]]))
    part, _ = predicted(model.select(slice(3, 5)))
    np.testing.assert_array_equal(whole[:2, 3:], np.stack([part[0]] * 2))
    assert np.isnan(whole[1, 2]).all()
    assert np.isnan(whole).sum() == 3 * 64
    assert (whole[2, :, 0] > 0).mean() > (whole[0, :, 0] > 0).mean()  # less overlap covers more sky


def test_twin_pixels_come_from_the_same_distribution():
    model, operator = Subgrid(size=3), CloudPixelOperator(pixels=2000, subcolumns=1000)
    subcolumns, _ = predicted(model, subcolumns=1000)
    rows = operator.network(model)
    state = {name: model.scene(0).controls[name][None] for name in CONTROLS}
    parameters = {"correlation_length": np.full((1, 3), 1e4)}
    values = operator.simulate(state, parameters, operator.prepare(model, rows), np.random.default_rng(0))
    pixels = values.reshape(3, 2000, 3)
    assert (np.isfinite(pixels).sum(axis=2) == 2).all()  # either a pressure or a temperature
    for column in range(3):
        assert stats.ks_2samp(pixels[column, :, 0], subcolumns[0, column, 0]).statistic < 0.06
