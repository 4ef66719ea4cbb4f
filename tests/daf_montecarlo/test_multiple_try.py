import attrs
import numpy as np
import pytest
from scipy import stats

import daframework as daf


@attrs.frozen
class Background(daf.Prior):
    """Uniform on (-10, 10), with a start and jumps of its own."""

    def draw(self, target, rng):
        return rng.uniform(-10, 10, (len(target.members), *target.shape))

    def log_density(self, target, values):
        return np.where(np.abs(values) < 10, -np.log(20), -np.inf)

    def centre(self, target):
        return np.full(target.shape, -3.0)

    def jumps(self, target, rng):
        return rng.standard_normal((len(target.members), *target.shape))


@attrs.frozen
class Following(Background):
    def following(self, target, previous):
        return daf.Prior.use("normal", mean=5.0, std=0.01)


@attrs.frozen
class Box(daf.Likelihood):
    def log_density(self, predicted, observations, error_std, parameters):
        return observations.total(np.where(np.abs(predicted - observations.value) < 0.5, 0.0, -np.inf))


@pytest.mark.parametrize("tries", [1, 2, 14])
def test_an_untuned_chain_has_the_distribution_of_a_two_mode_target(problems, solve, tries):
    # With two tries, leaving the current point out of the denominator is far from this distribution.
    tables = problems.formula(lambda a, rng: [np.abs(a)], {"a": problems.normal(0.6, 2)}, [2.0], 0.4)
    result = solve(
        tables, "multiple-try", members=4000, chains=4000, steps=80, burn_in=0, tries=tries, evidence_draws=0
    )
    grid = np.linspace(-5, 5, 4001)
    mass = np.cumsum(stats.norm(0.6, 2).pdf(grid) * stats.norm(np.abs(grid), 0.4).pdf(2))
    assert stats.kstest(result["a"], lambda a: np.interp(a, grid, mass / mass[-1])).pvalue > 0.001


def test_the_mode_is_that_of_the_density_in_the_parameters_own_units(problems, solve):
    prior = daf.Prior.use("lognormal", median=1.0, log_std=1.0)
    result = solve(problems.formula(lambda a, rng: [a], {"a": prior}, [0.0], 1e4), "multiple-try", members=50)
    assert result.tree["analysis/mode"]["y"].values[-1, 0] == pytest.approx(np.exp(-1), rel=0.02)


def test_a_prior_that_follows_on_serves_later_windows_observed_or_not(problems, solve):
    tables = problems.sites([4.0, np.nan]) | {"initial": {"level": Following()}}
    tables["cycling"] = daf.Cycling(start=-1.0, window=1.0, cycles=2)
    result = solve(tables, "multiple-try", members=20, chains=20, steps=20, burn_in=0)
    assert np.abs(result["level"] - 5).max() < 0.1


def test_chains_walk_out_of_an_impossible_start_or_keep_it(problems, solve):
    tables = problems.sites([4.0, np.nan, 50.0])
    tables["initial"] = {"level": Background()}
    tables["observations"] = {"gauge": attrs.evolve(tables["observations"]["gauge"], likelihood=Box())}
    result = solve(tables, "multiple-try", members=50, chains=1, steps=500, burn_in=0)
    mode = result.tree["analysis/mode"]["level"].values[-1]
    assert np.abs(result["level"][:, 0] - 4).max() < 0.5
    assert abs(mode[0] - 4) < 0.5
    assert mode[1:].tolist() == [-3, -3]
    assert result.reported("unsolved").tolist() == [0, 0, 1]
    assert "keep their forecast" in result.warnings
    assert result.summary["members_failed"] == 0
