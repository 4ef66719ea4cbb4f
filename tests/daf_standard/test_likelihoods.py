import numpy as np
import pytest
from scipy import stats

import daframework as daf

X, TIME, STD = np.array([0, 1, 3, 0.0]), np.array([0, 0, 0, 2.0]), np.array([1, 2, 0.5, 1.5])
GAP, LAG = np.abs(X[:, None] - X), np.abs(TIME[:, None] - TIME)
PREDICTED = np.array([[1, 2, 3, 4.0], [2, 2, 1, 5]])
CASES = [
    ({}, np.eye(4)),
    ({"correlation_length": 2}, np.exp(-GAP / 2) * (LAG == 0)),
    ({"correlation_time": 3}, np.exp(-LAG / 3) * (GAP == 0)),
    (
        {"correlation_length": 2, "correlation_time": 3, "nugget": 0.25},
        0.75 * np.exp(-GAP / 2 - LAG / 3) + 0.25 * np.eye(4),
    ),
]


def rows(x=X, time=TIME):
    return daf.Observations(variable="f", value=[2, 1, 4, 3], time=time, error_std=STD, columns={"x": x})


@pytest.mark.parametrize(("options", "correlation"), CASES)
def test_gaussian_is_the_multivariate_normal(options, correlation):
    likelihood, table = daf.Likelihood.use("gaussian", **options), rows()
    covariance, rng = correlation * np.outer(STD, STD), np.random.default_rng(0)
    exact = stats.multivariate_normal(table.value, covariance).logpdf(PREDICTED)
    np.testing.assert_allclose(likelihood.log_density(PREDICTED, table, STD, {})[:, 0], exact)
    whitening = likelihood.standardize(np.eye(4), table)
    np.testing.assert_allclose(whitening.T @ covariance @ whitening, np.eye(4), atol=1e-12)
    errors = np.array([likelihood.perturb(np.zeros(4), table, STD, rng) for _ in range(4000)])
    np.testing.assert_allclose(np.cov((errors / STD).T), correlation, atol=0.08)


def test_a_given_matrix_holds_at_each_time_with_errors_for_each_member():
    matrix = [[1, 0.6], [0.6, 1]]
    likelihood, table = daf.Likelihood.use("gaussian", correlation=matrix), rows(time=[0, 0, 1, 1])
    found = likelihood.log_density(PREDICTED, table, np.array([[1.0], [2]]) * np.ones(4), {})
    exact = stats.multivariate_normal(table.value, 4 * np.kron(np.eye(2), matrix)).logpdf(PREDICTED[1])
    assert found[1, 0] == pytest.approx(exact)
    with pytest.raises(daf.InputError, match="3 usable rows at time 0"):
        likelihood.standardize(PREDICTED, rows())


def test_impossible_correlations_are_refused():
    with pytest.raises(daf.InputError, match="positive definite"):
        daf.Likelihood.use("gaussian", correlation=[[1, 2], [2, 1]])
    with pytest.raises(daf.InputError, match="nugget"):
        daf.Likelihood.use("gaussian", correlation_length=1).standardize(PREDICTED, rows(x=np.zeros(4)))


def test_lognormal():
    likelihood, table = daf.Likelihood.use("lognormal"), rows()
    exact = stats.lognorm(STD, scale=PREDICTED).logpdf(table.value).sum(axis=1)
    np.testing.assert_allclose(likelihood.log_density(PREDICTED, table, STD, {})[:, 0], exact)
    assert likelihood.log_density(-PREDICTED, table, STD, {})[0, 0] == -np.inf
    np.testing.assert_allclose(likelihood.standardize(PREDICTED, table), np.log(PREDICTED) / STD)
    signs = daf.Observations(variable="f", value=[1, 0, -1])
    assert likelihood.screen(signs)["not positive"].tolist() == [False, True, True]


@pytest.mark.parametrize("logarithmic", [False, True])
def test_student_against_scipy(logarithmic):
    seen, predicted = np.array([1.0, 2.0, 40.0]), np.array([[1.2, 1.5, 3.0], [0.7, 2.0, 5.0]])
    table = daf.Observations(variable="a", time=1.0, value=seen, error_std=0.3)
    likelihood = daf.Likelihood.use("student", degrees_of_freedom=3, logarithmic=logarithmic)
    scale = np.log if logarithmic else np.asarray
    expected = stats.t.logpdf(scale(seen), 3, scale(predicted), 0.3) - logarithmic * np.log(seen)
    found = likelihood.log_density(predicted, table, table.error_std, {})
    np.testing.assert_allclose(found.ravel(), expected.sum(axis=1))
