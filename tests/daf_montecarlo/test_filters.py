import attrs
import numpy as np
import pytest

import daframework as daf


@pytest.fixture
def example(problems, tmp_path):
    def run(name, settings, use, **options):
        experiment = daf.Experiment.load(name, settings)
        experiment = attrs.evolve(experiment, assimilator=daf.Assimilator.use(use, **options))
        return problems.Result(daf.run(experiment, tmp_path / "run"))

    return run


def test_particle_follows_lorenz63_more_closely_than_a_kalman_filter_can(example):
    result = example("lorenz63", {"cycling.cycles": 400}, "particle", members=800)
    scores = result.summary["state"]["x"]
    assert scores["analysis_rmse"] < 0.42
    assert scores["spread"] == pytest.approx(scores["analysis_rmse"], rel=0.6)


def test_particle_refuses_a_large_state(example):
    with pytest.raises(daf.InputError, match="at most 19 variables with 1000 members, but there are 40"):
        example("lorenz96", {}, "particle", members=1000)


def test_particle_recovers_from_collapsed_weights(problems, solve):
    tables, _ = problems.drift(window=1.0)
    tables["observations"] = {"gauge": attrs.evolve(tables["observations"]["gauge"], error_std=1e-4)}
    result = solve(tables, "particle", members=100)
    assert "collapsed" in result.warnings
    assert len(np.unique(result["rate"])) == 100


def test_eppes_in_one_window_is_the_posterior(problems, solve):
    tables, exact = problems.line()
    solve(tables, "eppes", members=20000).assert_close("ab", exact, 0.1)


def test_eppes_learns_the_forcing_of_lorenz96(example):
    kalman = daf.Assimilator.use("etkf", members=40, inflation=1.08)
    result = example("lorenz96-forcing", {"cycling.cycles": 1000}, "eppes", members=40, filter=kalman)
    found = result.summary["parameters"]["forcing"]
    assert (
        abs(found["mean"] - found["truth"]) < 2 * found["std"] < 0.8 * result.tree["prior"]["forcing"].std()
    )


def test_eppes_needs_a_parameter(example):
    with pytest.raises(daf.InputError, match="none has a prior"):
        example("lorenz96", {}, "eppes", members=20)
