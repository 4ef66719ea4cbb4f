import numpy as np
import pytest
from scipy import stats

import daframework as daf
from daf_subgrid import _pixels
from daf_subgrid._layer import ExcessLikelihood
from daf_subgrid._likelihood import CloudPixelLikelihood
from daf_subgrid._retrieval import OBSERVABLES

TINY_ERRORS = {"optical_thickness_error_std": 1e-6, "pressure_error_std": 1e-3, "temperature_error_std": 1e-5}


def sample(clear, high, low, seed=0):
    """Observables (3, count) in which thicker cloud is higher and colder."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, high + low))
    pressure = np.where(np.arange(high + low) < high, 300e2, 800e2) - 30e2 * (first + second)
    cloudy = np.stack([np.exp(1 + first), pressure, 270 - 3 * first + 2 * second])
    return np.hstack([np.zeros((3, clear)), cloudy]).astype(np.float32).astype(float)


def rows_of(values, night=False, time=0.0):
    values = _pixels.reported(values)
    values[0] = np.nan if night else values[0]
    variable, pixel = np.nonzero(~np.isnan(values))
    columns = {"column": 0, "pixel": pixel}
    return daf.Observations(
        variable=variable, variables=OBSERVABLES, value=values[variable, pixel], time=time, columns=columns
    )


def log_likelihood(subcolumns, pixels, night=False, **options):
    predicted = [subcolumns[None, None].astype(np.float32)]
    return CloudPixelLikelihood(**options).log_density(predicted, rows_of(pixels, night), None, {})[0, 0]


def kernels(points, at):
    return stats.gaussian_kde(points).logpdf(at)


def gaussian(points, at):
    return stats.multivariate_normal(points.mean(axis=1), np.cov(points), allow_singular=True).logpdf(at.T)


def copula(points, at):
    def scores(row, values):
        margin = stats.gaussian_kde(row)
        return stats.norm.ppf([margin.integrate_box_1d(-np.inf, value) for value in values])

    margins = sum(map(kernels, points, at))
    if len(points) == 1:
        return margins
    joint = stats.multivariate_normal(cov=np.corrcoef(list(map(scores, points, points))))
    own = np.array(list(map(scores, points, at)))
    return margins + joint.logpdf(own.T) - stats.norm.logpdf(own).sum(axis=0)


@pytest.mark.parametrize("night", [False, True])
@pytest.mark.parametrize(
    ("name", "density"), [("kernel", kernels), ("gaussian", gaussian), ("copula", copula)]
)
def test_equals_equation_9_with_scipys_densities(name, density, night):
    subcolumns, pixels = sample(10, 24, 30), sample(7, 9, 19, seed=3)

    def points(values, top):
        return np.stack([np.log(values[0]), values[top]])[int(night) :]

    expected = 7 * np.log(10 / 64) + 9 * np.log(24 / 64) + 19 * np.log(30 / 64)
    expected += density(points(subcolumns[:, 10:34], 1), points(pixels[:, 7:16], 1)).sum()
    expected += density(points(subcolumns[:, 34:], 2), points(pixels[:, 16:], 2)).sum()
    found = log_likelihood(subcolumns, pixels, night, density=name, **TINY_ERRORS)
    assert found == pytest.approx(expected, abs=0.1 if name == "copula" else 2e-3)


@pytest.mark.parametrize("subcolumns", [(0, 32, 32), (64, 0, 0), (32, 0, 32), (32, 32, 0)])
def test_a_kind_of_pixel_that_no_subcolumn_has_is_impossible(subcolumns):
    assert log_likelihood(sample(*subcolumns), sample(1, 1, 1)) == -np.inf
    assert np.isfinite(log_likelihood(sample(*subcolumns), sample(1, 1, 1), stray_fraction=1e-3))
    assert np.isfinite(log_likelihood(sample(*subcolumns), sample(*subcolumns, seed=1)))


def test_clear_pixels_alone_count_the_clear_subcolumns():
    assert log_likelihood(sample(16, 24, 24), sample(100, 0, 0)) == pytest.approx(100 * np.log(0.25))


@pytest.mark.parametrize("density", ["kernel", "gaussian", "copula"])
def test_one_cloudy_subcolumn_has_the_retrieval_errors_however_far_the_pixel(density):
    subcolumn, pixel = np.array([[2.0], [800e2], [280.0]]), np.array([[40.0], [800e2], [260.0]])
    expected = stats.norm.logpdf(np.log(20), 0, 0.05) + stats.norm.logpdf(20, 0, 0.25)
    assert log_likelihood(subcolumn, pixel, density=density) == pytest.approx(expected, rel=1e-5)


def test_a_subset_stands_for_all_pixels_in_any_order():
    subcolumns, pixels = sample(0, 64, 0), sample(0, 625, 0, seed=1)
    some = log_likelihood(subcolumns, pixels)
    assert some == pytest.approx(log_likelihood(subcolumns, pixels, subset=625), rel=0.01)
    assert some == log_likelihood(subcolumns, pixels[:, ::-1])


def test_new_values_in_the_same_rows_are_noticed():
    likelihood, predicted = CloudPixelLikelihood(), [sample(0, 64, 0)[None, None].astype(np.float32)]
    rows = rows_of(sample(0, 20, 0, seed=1))
    before = likelihood.log_density(predicted, rows, None, {})
    rows.value = rows_of(sample(0, 20, 0, seed=2)).value
    assert likelihood.log_density(predicted, rows, None, {}) != before


@pytest.mark.parametrize("lowest", [0.93, 0.95, 0.99, 1.01])
def test_the_single_layer_is_a_censored_triangle(lowest):
    triangle = stats.triang(0.3, lowest, 0.08)
    excess = np.maximum(triangle.rvs(400, random_state=0) - 1, 0)
    rows = daf.Observations(variable="excess_saturation", value=excess, time=0.0, columns={"column": 0})
    predicted = [np.array([[[lowest, 0.08, 0.3]], [[lowest - 0.04, 0.08, 0.3]], [[np.nan] * 3]])]
    expected = np.log(np.where(excess > 0, triangle.pdf(1 + excess), triangle.cdf(1))).sum()
    exact = ExcessLikelihood().log_density(predicted, rows, None, {})[:, 0]
    assert exact == pytest.approx([expected, -np.inf, -np.inf])
    smooth = ExcessLikelihood(subcolumns=512).log_density(predicted, rows, None, {})[:, 0]
    assert smooth[0] == pytest.approx(expected, abs=0.1 * (excess > 0).sum() + 1)
