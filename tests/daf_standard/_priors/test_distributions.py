import numpy as np
import pytest
from scipy import stats

import daframework as daf


def draws(name, options, target):
    prior = daf.Prior.use(name, **options)
    prior.support(target)
    return prior, prior.draw(target, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("name", "options", "exact"),
    [
        ("normal", {"mean": 3, "std": 2}, stats.norm(3, 2)),
        ("uniform", {"lower": -1, "upper": 3}, stats.uniform(-1, 4)),
        ("log-uniform", {"lower": 1e-3, "upper": 10}, stats.loguniform(1e-3, 10)),
        ("lognormal", {"median": 10, "log_std": 0.5}, stats.lognorm(0.5, scale=10)),
        ("truncated-normal", {"mean": 1, "std": 2, "lower": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("truncated-normal", {"mean": 0, "std": 1, "lower": 9, "upper": 10}, stats.truncnorm(9, 10)),
        ("truncated-normal", {"mean": -5, "std": 1, "upper": 0}, stats.truncnorm(-np.inf, 5, -5)),
        ("truncated-normal", {"mean": 0, "std": 1}, stats.norm()),
    ],
)
def test_draws_and_density_are_the_distributions(name, options, exact, target):
    asked = target(5000, a=daf.Parameter())
    prior, values = draws(name, options, asked)
    assert stats.kstest(values, exact.cdf).pvalue > 0.01
    probes = np.append(values[:20], [-20, 20])
    np.testing.assert_allclose(prior.log_density(asked, probes), exact.logpdf(probes), atol=1e-9)
    np.testing.assert_allclose(np.ravel(prior.support(asked)), exact.support())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lognormal", {"mean": 1.8e-4, "std": 0.6e-4}),
        ("truncated-normal", {"mean": 1.8e-4, "std": 0.6e-4, "lower": 0, "upper": 1e-3, "moments": "after"}),
        ("truncated-normal", {"mean": -5, "std": 1, "upper": 0, "moments": "after"}),
        ("truncated-normal", {"mean": 1, "std": 0.9, "lower": 0, "moments": "after"}),
        ("truncated-normal", {"mean": 0.4, "std": 0.26, "lower": 0, "upper": 1, "moments": "after"}),
    ],
)
def test_bounded_draws_have_the_promised_moments(name, options, target):
    _, values = draws(name, options, target(200_000, a=daf.Parameter()))
    assert options.get("lower", -np.inf) <= values.min() < values.max() <= options.get("upper", np.inf)
    assert values.mean() == pytest.approx(options["mean"], abs=0.01 * options["std"])
    assert values.std() == pytest.approx(options["std"], rel=0.01)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("normal", {"mean": 0, "std": 0}, "std must be above 0"),
        ("normal", {"mean": [1, 2, 3], "std": 1}, "shape"),
        ("uniform", {"lower": 1, "upper": 1}, "below upper"),
        ("log-uniform", {"lower": 0, "upper": 1}, "above 0"),
        ("lognormal", {"mean": 1, "log_std": 1}, "either"),
        ("truncated-normal", {"mean": 50, "std": 1, "upper": 0}, "no probability"),
        ("truncated-normal", {"mean": 1, "std": 2, "lower": 0, "moments": "after"}, "cannot have"),
        ("truncated-normal", {"mean": 0.5, "std": 0.4, "lower": 0, "upper": 1, "moments": "after"}, "cannot"),
        ("multivariate-normal", {"mean": 0, "covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ("multivariate-normal", {"mean": 0, "covariance": [[1e-9, 1e-10], [0, 1e-9]]}, "symmetric"),
        ("multivariate-normal", {"mean": 0, "covariance": [[1, 0], [0, 1]]}, "is for 2 values"),
        ("random-field", {"mean": 0, "std": 1, "length": 2}, "no positions"),
        ("climatology", {"spinup": 1}, "is a parameter"),
    ],
)
def test_impossible_priors_are_refused(name, options, cause, target):
    with pytest.raises(daf.InputError, match=cause):
        draws(name, options, target(2, a=daf.Parameter()))


def test_multivariate_normal_over_two_names(target):
    options = {"mean": [1, 2], "std": [1, 3], "correlation": [[1, 0.5], [0.5, 1]]}
    asked, exact = target(20_000, a=daf.Parameter(), b=daf.Parameter()), [[1, 1.5], [1.5, 9]]
    prior, values = draws("multivariate-normal", options, asked)
    np.testing.assert_allclose(np.cov(values.T), exact, rtol=0.05)
    np.testing.assert_allclose(
        prior.log_density(asked, values), stats.multivariate_normal([1, 2], exact).logpdf(values)
    )


def test_multivariate_normal_holds_for_each_independent_part(target):
    each = daf.Parameter(dims={"site": 3})
    asked = target(20_000, {"independent": "site"}, a=each, b=each)
    prior, values = draws("multivariate-normal", {"mean": 0, "covariance": [[1, 0.8], [0.8, 1]]}, asked)
    np.testing.assert_allclose(np.cov(values.T), np.kron([[1, 0.8], [0.8, 1]], np.eye(3)), atol=0.04)
    assert prior.log_density(asked, values).shape == (20_000, 3)


def test_climatology_has_the_spread_of_lorenz96s_attractor():
    model = daf.Model.use("lorenz96")

    def start():
        return {"x": np.full((1, 40), 8.0)}  # a fixed point, which only the perturbation leaves

    asked = daf.Target(model.fields, model, members=range(200), total=200, defaults=start)
    for options in ({"spinup": 20}, {"spinup": 20, "extra_spinup": 5}):
        _, values = draws("climatology", options, asked)
        assert values.mean() == pytest.approx(2.34, abs=0.15)
        assert values.std(axis=0).mean() == pytest.approx(3.64, abs=0.15)


def test_a_lognormal_with_bounds_is_a_truncated_normal_in_the_logarithm():
    prior = daf.Prior.use("lognormal", median=10, log_std=0.5, lower=8, upper=30)
    target = daf.Target({"a": daf.Parameter()}, daf.Model.use("lorenz63"), members=range(2000))
    logarithm = stats.truncnorm(*np.log([0.8, 3]) / 0.5, np.log(10), 0.5)
    draws = prior.draw(target, np.random.default_rng(0))
    assert stats.kstest(np.log(draws), logarithm.cdf).pvalue > 0.01
    values = np.array([7, 9, 29, 31.0])
    np.testing.assert_allclose(
        prior.log_density(target, values), logarithm.logpdf(np.log(values)) - np.log(values)
    )
