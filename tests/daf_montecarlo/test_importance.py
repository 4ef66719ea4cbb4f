import attrs
import numpy as np
import pytest

import daframework as daf


def size(result):
    return 1 / np.square(result.weights).sum()


def sharp(problems, **stream):
    return problems.formula(lambda a, rng: [a], {"a": problems.normal(0, 1)}, [0.5], 1e-6, **stream)


def test_compression_acts_as_a_larger_error(problems, solve):
    priors = {"a": problems.normal(0, 1)}
    plain, compressed = (
        solve(
            problems.formula(lambda a, rng: [a], priors, [0.5], error),
            "importance",
            members=50,
            compression=tau,
        )
        for error, tau in ((2.0, 1), (1.0, 4))
    )
    np.testing.assert_allclose(compressed.weights, plain.weights)


def test_collapsed_weights_are_finite_and_warned_of(problems, solve):
    result = solve(sharp(problems), "importance", members=200)
    assert size(result) == pytest.approx(1)
    assert "collapsed on one member" in result.warnings
    assert np.isfinite(list(map(result.summary["parameters"]["a"].get, ("mean", "std")))).all()


def test_compression_is_chosen_for_the_wanted_size(problems, solve):
    result = solve(sharp(problems), "importance", members=200, effective_size=30)
    assert size(result) == pytest.approx(30)
    assert "collapsed" not in result.warnings


@pytest.mark.parametrize("options", [{}, {"compression": 3}, {"effective_size": 150}])
def test_a_row_of_windows_gives_the_weights_of_one(problems, solve, options):
    whole, hourly = (
        solve(problems.drift(window=w)[0], "importance", members=300, **options) for w in (None, 1)
    )
    np.testing.assert_allclose(hourly.weights, whole.weights, rtol=1e-6)
    assert hourly.reported("log_evidence") == pytest.approx(whole.reported("log_evidence"))


def test_observations_that_rule_out_every_member_leave_the_weights_alone(problems, solve):
    @attrs.frozen
    class Impossible(daf.Likelihood):
        def log_density(self, predicted, observations, error_std, parameters):
            return np.full(len(predicted), -np.inf)

    result = solve(sharp(problems, likelihood=Impossible()), "importance", members=20, effective_size=5)
    assert size(result) == pytest.approx(20)
    assert "No member makes the observations" in result.warnings
