import attrs
import numpy as np
import pytest

import daframework as daf
from toys import Line


@attrs.frozen
class Probe(daf.Assimilator):
    """Hands the window to a test."""

    action: object
    members: int = 3

    def assimilate(self, ensemble, window):
        self.action(ensemble, window)
        return window.forecast(ensemble).ensemble


def probed(tmp_path, action, example="lorenz96-forcing", **settings):
    settings = {
        "cycling": {"window": 0.2, "cycles": 1},
        "observations.grid.every": 0.05,
        "model.size": 8,
        **settings,
    }
    daf.run(attrs.evolve(daf.Experiment.load(example, settings), assimilator=Probe(action)), tmp_path)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_gradient_matches_differences_of_the_likelihood(tmp_path, correlated):
    @attrs.frozen
    class Chained(daf.Likelihood):
        def standardize(self, values, observations):
            return values + correlated * 0.5 * np.roll(values, 3, axis=-1)

        def log_density(self, predicted, observations, error_std, parameters):
            return -0.5 * (self.standardize(predicted - observations.value, observations) ** 2).sum(axis=1)

    def check(ensemble, window):
        space = (window.problem.state + window.problem.parameters).transformed("none")
        matrix, (total, gradient) = space.pack(ensemble), window.gradient(ensemble)
        step = 1e-6 * window.rng("direction").standard_normal(matrix.shape)
        up, down = (
            window.log_likelihood(space.unpack(matrix + sign * step, ensemble))[:, 0] for sign in (1, -1)
        )
        np.testing.assert_allclose((space.pack(gradient) * step).sum(axis=1), (up - down) / 2, rtol=1e-5)
        np.testing.assert_allclose(total, window.forecast(ensemble).log_likelihood[:, 0])

    probed(tmp_path, check, **{"observations.grid.likelihood": Chained()})


def test_pieces_of_a_window_add_up_to_it(tmp_path):
    def check(ensemble, window):
        first = window.between(0, 0.15).forecast(ensemble)
        second = window.between(0.15, 0.2).forecast(first.ensemble)
        whole = window.forecast(ensemble)
        assert (first.predicted.shape, second.predicted.shape) == ((3, 24), (3, 8))
        np.testing.assert_allclose(first.log_likelihood + second.log_likelihood, whole.log_likelihood)
        assert not whole.stochastic
        np.testing.assert_array_equal(window.observe(ensemble).predicted, np.tile(ensemble.state["x"], 4))

    probed(tmp_path, check)


def test_irregular_times_are_compared_at_their_own_time_and_the_truth_can_vary(tmp_path):
    experiment = daf.Experiment(
        model=Line(),
        initial={"level": 0},
        truth=daf.Truth(parameters={"a": daf.Varying(times=(0, 2), values=(0, 4))}),
        observations={"probe": daf.Stream(times=(0.3, 1.7, 2), error_std=1, noise=False)},
        assimilator=Probe(lambda ensemble, window: None),
        cycling=daf.Cycling(window=1),
    )
    run = daf.open_run(daf.run(experiment, tmp_path))
    times = np.array([0.3, 1.7, 2])
    np.testing.assert_allclose(run["observations/probe"]["forecast_mean"], 6 * times)
    np.testing.assert_allclose(run["observations/probe"]["value"], 3 * times**2)
    np.testing.assert_allclose(run["truth/parameters"]["a"], [2, 4])
    assert daf.summary(tmp_path)["state"]["level"]["analysis_rmse"] == pytest.approx((3 + 0) / 2)
