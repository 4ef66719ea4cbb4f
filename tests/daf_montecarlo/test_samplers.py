"""What every method that samples a posterior must do, checked against closed forms and quadrature."""

import attrs
import numpy as np
import pytest
from scipy import stats

import daframework as daf

SAMPLERS = ["metropolis", "multiple-try", "smc", "emulator"]
WEIGHTING = ["importance", "particle"]


def size(use):
    return 20000 if use in WEIGHTING else 1500


@pytest.mark.parametrize("use", SAMPLERS + WEIGHTING)
def test_linear_posterior_and_evidence(problems, solve, use):
    tables, exact = problems.line()
    result = solve(tables, use, members=size(use))
    assert len(result["a"]) == size(use)
    result.assert_close("ab", exact, 0.1)
    np.testing.assert_allclose(result["y"][:, 2], result["a"] + 3 * result["b"], atol=1e-12)
    if use != "metropolis":
        assert result.reported("log_evidence") == pytest.approx(exact.log_evidence, abs=0.15)
    assert not result.warnings


@pytest.mark.parametrize("use", SAMPLERS)
def test_two_unequal_modes_within_bounds(problems, solve, use):
    prior = daf.Prior.use("truncated-normal", mean=1.0, std=2.0, lower=-2.1, upper=4.0)
    options = {"jump_factor": 4, "burn_in": 0, "chains": 32} if use == "multiple-try" else {}
    tables = problems.formula(lambda a, rng: [a**2], {"a": prior}, [4.0], 0.6)
    result = solve(tables, use, members=1500, **options)
    grid = np.linspace(-2.1, 4, 4001)
    mass = np.cumsum(stats.norm(1, 2).pdf(grid) * stats.norm(grid**2, 0.6).pdf(4))
    assert stats.kstest(result["a"], lambda a: np.interp(a, grid, mass / mass[-1])).statistic < 0.05


@pytest.mark.parametrize("use", [*SAMPLERS, "importance"])
def test_an_error_variance_is_estimated(problems, solve, use):
    values = np.array([0.3, 1.9, -0.8, 1.1, 2.6, 0.4])
    error = daf.Prior.use("log-uniform", lower=0.1, upper=10.0)
    tables = problems.formula(lambda a, rng: [a] * 6, {"a": problems.normal(0.0, 3.0)}, values, error)
    result = solve(tables, use, members=size(use))
    mean, std = np.meshgrid(np.linspace(-8, 9, 300), np.geomspace(0.1, 10, 300))
    density = stats.norm(0, 3).pdf(mean) * stats.norm(mean, std).pdf(values[:, None, None]).prod(axis=0)
    found = np.average(np.log(result["probe_error_std"]), weights=result.weights)
    assert found == pytest.approx(np.average(np.log(std), weights=density), abs=0.04)


@pytest.mark.parametrize("use", SAMPLERS)
def test_where_the_model_fails_proposals_are_rejected_and_counted(problems, solve, use):
    tables = problems.formula(
        lambda a, rng: [np.where(a < 0, np.nan, a)], {"a": problems.normal(0, 1)}, [0.0]
    )
    result = solve(tables, use, members=1000)
    assert stats.kstest(result["a"], stats.halfnorm(0, 0.5**0.5).cdf).statistic < 0.06
    assert result.summary["members_failed"] > 600


@attrs.frozen
class UnderACliff(daf.Likelihood):
    """Rises steeply with the prediction, which is impossible above the observation."""

    uses_errors = False

    def log_density(self, predicted, observations, error_std, parameters):
        gap = observations.value - predicted
        return np.where(gap > 0, -20 * gap, -np.inf).sum(axis=1)


def test_the_emulator_learns_where_the_observations_are_impossible(problems, solve):
    priors = {"a": daf.Prior.use("uniform", lower=-2, upper=2)}
    tables = problems.formula(lambda a, rng: [a], priors, [0.0], None, likelihood=UnderACliff())
    result = solve(tables, "emulator", members=400, runs=3000)
    assert stats.kstest(-result["a"], stats.expon(0, 1 / 20).cdf).statistic < 0.1


@pytest.mark.parametrize("use", SAMPLERS + WEIGHTING)
def test_a_stochastic_model_gives_the_joint_posterior_of_parameter_and_state(problems, solve, use):
    tables, exact = problems.drift(noise=0.6)
    options = {"runs": 12000} if use == "emulator" else {}
    solve(tables, use, members=size(use), **options).assert_close(["rate", "level"], exact, 0.12)


@pytest.mark.parametrize("use", ["metropolis", "smc"])
def test_a_likelihood_too_noisy_to_sample_is_said_to_be(problems, solve, use):
    priors = {"a": problems.normal(0, 1)}
    tables = problems.formula(lambda a, rng: rng.normal(a, 3, (8, len(a))), priors, np.zeros(8))
    result = solve(tables, use, members=50)
    assert "sticks at lucky runs" in result.warnings
    assert result.reported("likelihood_noise") > 2


@pytest.mark.parametrize(
    ("use", "noise", "growing"),
    [
        ("metropolis", 0.6, False),
        ("multiple-try", 0.0, False),
        ("smc", 0.6, False),
        ("smc", 0.0, True),
        ("importance", 0.6, False),
        ("particle", 0.6, False),
    ],
)
def test_cycling_ends_at_the_posterior_of_all_windows(problems, solve, use, noise, growing):
    tables, exact = problems.drift(noise, window=1.0, growing=growing)
    result = solve(tables, use, members=size(use))
    result.assert_close(["rate", "level"], exact, 0.15)
    assert ("growing = true" in result.warnings) == (use in SAMPLERS and not growing)
    if use != "metropolis":
        assert result.reported("log_evidence") == pytest.approx(exact.log_evidence, abs=0.15)


@pytest.mark.parametrize("use", ["metropolis", "multiple-try", "importance"])
def test_independent_parts_are_solved_together(problems, solve, use):
    values = np.array([-2.0, np.nan, 1.0, 3.0])
    result = solve(problems.sites(values), use, members=size(use))
    mean, spread = (result.tree[f"analysis/{group}"]["level"].values[-1] for group in ("mean", "spread"))
    assert mean == pytest.approx([-1.6, 0, 0.8, 2.4], abs=0.15)
    assert spread == pytest.approx([0.8**0.5, 2, 0.8**0.5, 0.8**0.5], rel=0.07)
    np.testing.assert_array_equal(result["level"][:, 1], result.tree["forecast/members"]["level"][-1, :, 1])
    if use != "metropolis":
        exact = np.nan_to_num(stats.norm(0, 5**0.5).logpdf(values))
        assert result.reported("log_evidence") == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("use", SAMPLERS)
def test_nothing_to_sample_is_refused(problems, solve, use):
    with pytest.raises(daf.InputError, match="nothing to sample"):
        solve(problems.formula(lambda a, rng: [a], {"a": 1.0}, [0.0]), use, members=10)


@pytest.mark.parametrize("use", ["metropolis", "multiple-try", "smc"])
def test_observations_that_nothing_explains_end_the_run_with_the_reason(problems, solve, use):
    @attrs.frozen
    class Impossible(daf.Likelihood):
        def log_density(self, predicted, observations, error_std, parameters):
            return np.full(len(predicted), -np.inf)

    tables = problems.formula(
        lambda a, rng: [a], {"a": problems.normal(0, 1)}, [0.0], likelihood=Impossible()
    )
    with pytest.raises(daf.RunError, match="found no point"):
        solve(tables, use, members=10)
