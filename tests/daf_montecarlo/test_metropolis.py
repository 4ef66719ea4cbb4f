import numpy as np
import pytest

import daframework as daf
from daf_montecarlo._chains import History
from daf_montecarlo._posterior import Points


def test_the_papers_diagonal_proposal_tunes_itself_and_finds_the_posterior(problems, solve):
    tables, exact = problems.line()
    result = solve(tables, "metropolis", members=1500, proposal="diagonal")
    result.assert_close("ab", exact, 0.1)
    assert result.reported("acceptance") == pytest.approx(0.234, abs=0.06)
    assert result.reported("r_hat") < 1.01
    assert result.reported("effective_size") >= 1500
    assert result.reported("histogram_change") < 0.15


def test_a_curved_ridge_is_sampled_through_to_its_ends(problems, solve):
    priors = {"a": problems.normal(0, 1), "b": problems.normal(0, 1000)}
    tables = problems.formula(lambda a, b, rng: [b - 2 * a**2], priors, [0.0], 0.1)
    result = solve(tables, "metropolis", members=3000)
    assert result["a"].std() == pytest.approx(1, abs=0.06)
    assert (result["b"] - 2 * result["a"] ** 2).std() == pytest.approx(0.1, rel=0.05)


def test_chains_that_are_too_short_are_said_to_be(problems, solve):
    result = solve(problems.line()[0], "metropolis", members=64, proposal="diagonal", burn_in=0, steps=10)
    assert "have not converged" in result.warnings
    assert result.reported("r_hat") > 1.2


def test_chains_begin_at_their_start(problems, solve):
    result = solve(
        problems.line()[0], "metropolis", members=32, burn_in=0, steps=1, start={"a": 0.9, "b": 0.95}
    )
    assert np.mean((result["a"] == 0.9) & (result["b"] == 0.95)) > 0.5


@pytest.mark.parametrize(
    ("start", "message"),
    [({"a": 2.0}, "cannot start a at 2.*outside its prior"), ({"c": 0.5}, '"c", which has no prior')],
)
def test_a_bad_start_is_refused_by_name(problems, solve, start, message):
    tables = problems.formula(lambda a, rng: [a], {"a": daf.Prior.use("uniform", lower=0, upper=1)}, [0.5])
    with pytest.raises(daf.InputError, match=message):
        solve(tables, "metropolis", members=10, start=start)


def test_too_few_steps_for_the_members_are_refused():
    with pytest.raises(daf.InputError, match="cannot give 100 members"):
        daf.Assimilator.use("metropolis", members=100, chains=4, steps=10)


def test_the_history_stays_evenly_spaced_in_fixed_memory():
    history = History({})
    history.allocate(8, (1, 1, 3))
    for step in range(1, 101):
        history.add(Points(np.full((1, 1, 3), float(step)), 1), np.ones((1, 1), bool))
    assert history.kept[:, 0, 0, 0].tolist() == [16, 32, 48, 64, 80, 96]
