import attrs
import numpy as np
import pytest

import daframework as daf

SMOOTHERS = [("etks", {}), ("esmda", {"perturbed": False}), ("ienks", {})]


@attrs.frozen(slots=False)
class Growth(daf.Model):
    """x = exp(rate × time), from a start that is 1, or the rate squared, or random."""

    start: str = "fixed"
    largest: float = np.inf
    fields = {"x": daf.Field()}
    parameters = {"rate": daf.Parameter()}

    def initial_state(self, parameters, time, members, rng):
        if self.start == "random":
            return {"x": rng.normal(1, 1, members)}
        return {"x": parameters["rate"] ** 2 if self.start == "derived" else np.ones(members)}

    def advance(self, state, parameters, start, stop, rng):
        x = state["x"] * np.exp(parameters["rate"] * (stop - start))
        return {"x": np.where(parameters["rate"] > self.largest, np.nan, x)}


PRIOR = {"rate": daf.Prior.use("normal", mean=0.5, std=0.5)}


@pytest.mark.parametrize(("use", "options"), SMOOTHERS)
@pytest.mark.parametrize("start", ["fixed", "derived"])
def test_every_member_is_a_run_of_the_model(assimilate, linear, use, options, start):
    stream = linear.observe([2, 6], [1, 2], 0.5)
    (posterior,) = assimilate(use, Growth(start), PRIOR, stream, {"window": None}, members=50, **options)
    first = posterior.rate**2 if start == "derived" else 1
    np.testing.assert_allclose(posterior.x, first * np.exp(2 * posterior.rate))


@pytest.mark.parametrize(("use", "options"), SMOOTHERS)
def test_a_random_default_start_is_updated(assimilate, linear, use, options):
    (posterior,) = assimilate(
        use, Growth("random"), {"rate": 0.0}, linear.observe(3), members=4000, **options
    )
    assert (posterior.x.mean(), posterior.x.var()) == pytest.approx((2, 0.5), rel=0.04)


@pytest.mark.parametrize(("use", "options"), SMOOTHERS)
def test_growing_windows_use_each_observation_once(assimilate, linear, use, options):
    model, stream = linear.Model({"x": daf.Field()}), linear.observe([4, 4, 4], [1, 2, 3])
    cycles = assimilate(use, model, {"x": [1, 2, 3]}, stream, {"growing": True}, **options)
    np.testing.assert_allclose([cycle.x.var(ddof=1) for cycle in cycles], [1 / 2, 1 / 3, 1 / 4])


def test_iterating_comes_nearer_to_a_nonlinear_posterior(assimilate, linear):
    rate = np.linspace(-2, 3, 20001)
    density = np.exp(-0.5 * ((rate - 0.5) / 0.5) ** 2 - 0.5 * ((np.exp(2 * rate) - 10) / 1) ** 2)
    mean = np.average(rate, weights=density)
    std = np.sqrt(np.average((rate - mean) ** 2, weights=density))

    def posterior(use, **options):
        return assimilate(
            use, Growth(), PRIOR, linear.observe(10, 2), {"window": None}, members=2000, **options
        )[0].rate

    assert posterior("etks").std() > 3 * std
    for found in posterior("esmda", iterations=32), posterior("ienks"):
        assert found.mean() == pytest.approx(mean, abs=0.5 * std)
        assert found.std() == pytest.approx(std, rel=0.25)


@pytest.mark.parametrize(("use", "options"), SMOOTHERS)
def test_members_that_fail_in_a_later_run_are_dropped(assimilate, linear, use, options):
    start = {"rate": np.linspace(0, 1, 20)}
    (posterior,) = assimilate(use, Growth(largest=1.0), start, linear.observe(2.7, error_std=0.3), **options)
    assert 2 < len(posterior.rate) < 20
    assert 0.75 < posterior.rate.mean() < 1
    np.testing.assert_allclose(posterior.x, np.exp(posterior.rate))


def test_esmda_goes_on_from_its_last_checkpoint(tmp_path, linear):
    @attrs.frozen
    class Restarted(daf.Assimilator):
        members: int = 20

        def assimilate(self, ensemble, window):
            esmda = daf.Assimilator.use("esmda", members=20)
            straight, resumed = esmda.assimilate(ensemble, window), esmda.assimilate(ensemble, window)
            np.testing.assert_array_equal(resumed.state["x"], straight.state["x"])
            return resumed

    streams, cycling = {"gauge": linear.observe(3)}, daf.Cycling(start=0)
    experiment = daf.Experiment(
        model=Growth(), parameters=PRIOR, observations=streams, assimilator=Restarted(), cycling=cycling
    )
    assert daf.summary(daf.run(experiment, tmp_path / "run"))["model_runs"] == (5 + 2) * 20


@pytest.mark.parametrize("use", ["etkf", "etks"])
def test_nonlinearity_is_the_residual_of_a_linear_fit(assimilate, linear, use):
    def reported(model, start):
        assimilate(use, model, start, linear.observe(3, error_std=0.1), {"window": None}, members=50)
        return daf.open_run(assimilate.folder)["method"].nonlinearity.item()

    rate = np.linspace(0, 2, 50)
    residual = np.exp(rate) - np.polyval(np.polyfit(rate, np.exp(rate), 1), rate)
    assert reported(Growth(), {"rate": rate}) == pytest.approx(residual.std(ddof=2) / 0.1)
    assert reported(Growth("random"), {"rate": 1.0}) == pytest.approx(0, abs=1e-9)
