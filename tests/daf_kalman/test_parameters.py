import numpy as np
import pytest

import daframework as daf

FILTERS = [("etkf", {}), ("letkf", {"radius": 4})]


def pushed(linear, lower=-np.inf):
    """The parameter has members 1, 2, 3 and is observed as 4, through a state that starts at zero."""
    model = linear.Model({"x": daf.Field()}, {"push": daf.Parameter(lower=lower)})
    return model, {"x": 0.0, "push": [1, 2, 3]}, linear.observe(4)


@pytest.mark.parametrize(("use", "options"), [*FILTERS, ("etks", {}), ("ekf", {})])
@pytest.mark.parametrize(
    ("treatment", "std"),
    [
        ({"inflation": 1.2}, 1.2 * np.sqrt(0.5)),
        ({"min_spread": {"push": 0.9}}, 0.9),
        ({"min_spread": 0.1}, np.sqrt(0.5)),
        ({"spread": 0.1}, 0.1),
        ({"rtps": 0.75}, 0.75 + 0.25 * np.sqrt(0.5)),
    ],
    ids=str,
)
def test_the_spread_is_kept_as_asked(assimilate, linear, use, options, treatment, std):
    (analysis,) = assimilate(use, *pushed(linear), parameters=treatment, **options)
    assert (analysis.push.mean(), analysis.push.std(ddof=1)) == pytest.approx((3, std))


@pytest.mark.parametrize(("use", "options"), FILTERS)
@pytest.mark.parametrize(
    ("treatment", "variance"), [({}, 0.72), ({"inflation": 1}, 0.5), ({"min_spread": 0.1}, 0.5)]
)
def test_a_parameter_shares_the_inflation_unless_it_has_its_own(
    assimilate, linear, use, options, treatment, variance
):
    (analysis,) = assimilate(use, *pushed(linear), inflation=1.2, parameters=treatment, **options)
    assert (analysis.push.var(ddof=1), analysis.x.var(ddof=1)) == pytest.approx((variance, 0.72))


def test_relaxed_and_rotated_members_keep_their_parameters(assimilate, linear):
    (analysis,) = assimilate("letkf", *pushed(linear), radius=1, rtpp=0.5, rotate=True)
    np.testing.assert_allclose(analysis.push, analysis.x)


def test_a_floor_is_on_the_transformed_scale(assimilate, linear):
    (analysis,) = assimilate("etkf", *pushed(linear, 0), parameters={"transform": "decibel", "min_spread": 3})
    assert np.std(10 * np.log10(analysis.push), ddof=1) == pytest.approx(3)


@pytest.mark.parametrize(("transform", "lowest"), [("none", -1 - np.sqrt(0.5)), ("clip", 0)])
@pytest.mark.parametrize("use", ["etkf", "etks"])
def test_only_the_untransformed_update_leaves_the_bounds(assimilate, linear, use, transform, lowest):
    model, start, _ = pushed(linear, 0)
    (analysis,) = assimilate(use, model, start, linear.observe(-4), parameters={"transform": transform})
    assert analysis.push.min() == pytest.approx(lowest)
    if use == "etks":  # the model never sees a negative parameter
        np.testing.assert_array_equal(analysis.x, 0)


def test_a_random_walk_adds_its_variance_in_each_window(assimilate, linear):
    start = {"x": 0.0, "push": daf.Prior.use("normal", mean=0, std=1)}
    cycles = assimilate(
        "etkf", pushed(linear)[0], start, linear.observe(0, 4), members=4000, parameters={"random_walk": 2}
    )
    np.testing.assert_allclose([cycle.push.var() for cycle in cycles[:3]], [1, 5, 9], rtol=0.08)


def test_adaptive_inflation_gives_back_what_chance_takes(assimilate, linear):
    """Parameters that nothing depends on keep their variance, where they would lose most of it."""
    rng = np.random.default_rng(0)

    class Deaf(linear.Model):
        def advance(self, state, parameters, start, stop, rng):
            return state

    model = Deaf({"x": daf.Field(dims={"i": 100})}, {"idle": daf.Parameter(dims={"j": 500})})
    start = {"x": rng.normal(size=(10, 100)), "idle": rng.normal(size=(10, 500))}
    stream = linear.observe(np.zeros(100), i=np.arange(100))
    plain, kept = (
        assimilate("etkf", model, start, stream, parameters={"inflation": i})[0] for i in (1, "adaptive")
    )
    assert plain.idle.var(axis=0).mean() < 0.15 * start["idle"].var(axis=0).mean()
    assert kept.idle.var(axis=0).mean() == pytest.approx(start["idle"].var(axis=0).mean(), rel=0.03)


def on_a_line(linear):
    """A global parameter pushes ten sites. Site 0 starts exactly known; site 9 does not."""
    model = linear.Model(
        {"x": daf.Field(dims={"site": 10}, positions={"x": "site"})}, {"push": daf.Parameter()}
    )
    x = np.zeros((3, 10))
    x[:, 9] = [1, -2, 1]
    return model, {"x": x, "push": [1, 2, 3]}, linear.observe([4, 7], x=[0, 9])


@pytest.mark.parametrize("use", ["letkf", "ensrf"])
@pytest.mark.parametrize(
    ("treatment", "mean"),
    [
        ({"update": "global"}, (2 + 4 + 7 / 4) / (1 + 1 + 1 / 4)),
        ({"update": "correlated", "best_rows": 1}, 3),
        ({"only_above": {"x": 5}}, (2 + 7 / 4) / (1 + 1 / 4)),
        ({"update": "averaged"}, (3 + (2 + 7 / 4) / (1 + 1 / 4)) / 2),
        ({"ensemble": "separate"}, (2 + 4 + 7 / 4) / (1 + 1 + 1 / 4)),
    ],
    ids=str,
)
def test_ways_to_update_a_global_parameter(assimilate, linear, use, treatment, mean):
    (analysis,) = assimilate(use, *on_a_line(linear), radius=1, parameters=treatment)
    assert analysis.push.mean() == pytest.approx(mean)


@pytest.mark.parametrize("method", [{"use": "etkf"}, {"use": "ensrf", "radius": 1}], ids=str)
def test_a_delay_leaves_parameters_alone_while_the_state_is_updated(assimilate, linear, method):
    model, start, _ = on_a_line(linear)
    rows = linear.observe([4, 8], time=[1, 2], x=[0, 0])
    first, second = assimilate(model=model, start=start, streams=rows, parameters={"delay": 1}, **method)
    np.testing.assert_array_equal(first.push, start["push"])
    assert first.x[:, 0].mean() == pytest.approx(3)
    gain = 1 + np.sqrt(0.5)  # the covariance of the parameter with its second prediction
    assert second.push.mean() == pytest.approx(2 + gain / (gain**2 + 1) * (8 - 5))


def test_averaging_weighs_each_site_that_is_reached_alike(assimilate, linear):
    model, start, _ = on_a_line(linear)
    (analysis,) = assimilate(
        "ensrf", model, start, linear.observe(4, x=0), radius=2, parameters={"update": "averaged"}
    )
    assert analysis.push.mean() == pytest.approx(2 + (1 + 5 / 24) / 2)


def test_a_separate_state_ensemble_runs_with_the_mean_parameter(assimilate, linear):
    (analysis,) = assimilate("etkf", *on_a_line(linear), parameters={"ensemble": "separate"})
    np.testing.assert_allclose(analysis.x[:, 0], 2)
    assert analysis.x[:, 9].mean() == pytest.approx(2 + 0.75 * 5)


@pytest.mark.parametrize("use", ["letkf", "ensrf"])
@pytest.mark.parametrize("ensemble", ["augmented", "separate"])
def test_a_parameter_that_varies_in_space_is_localized(assimilate, linear, use, ensemble):
    model = linear.Model(
        {"x": daf.Field(dims={"site": 10}, positions={"x": "site"})},
        {"push": daf.Parameter(dims={"site": 10}, positions={"x": "site"})},
    )
    start = {"x": 0.0, "push": np.tile([[1.0], [2.0], [3.0]], 10)}
    options = {"radius": 2, "inflation": 1.2, "parameters": {"ensemble": ensemble, "inflation": 1}}
    (analysis,) = assimilate(use, model, start, linear.observe(4, x=0), **options)
    assert (analysis.push[:, 0].mean(), analysis.push[:, 0].var(ddof=1)) == pytest.approx((3, 0.5))
    assert 2 < analysis.push[:, 1].mean() < 3
    np.testing.assert_array_equal(analysis.push[:, 2:], start["push"][:, 2:])


@pytest.mark.parametrize(
    "treatment", [{"random_walk": 0.05}, {"min_spread": 0.2, "update": "averaged"}], ids=str
)
def test_a_forcing_that_varies_in_time_is_followed(tmp_path, treatment):
    settings = {
        "assimilator": {
            "use": "letkf",
            "members": 15,
            "radius": 15,
            "inflation": 1.04,
            "parameters": treatment,
        },
        "truth.parameters.forcing": {"mean": 8, "amplitude": 1, "period": 40},
        "cycling.cycles": 800,
    }
    run = daf.open_run(daf.run(daf.Experiment.load("lorenz96-forcing", settings), tmp_path / "run"))
    error = run["parameters"].forcing.mean("member").values - run["truth/parameters"].forcing.values
    assert np.sqrt(np.mean(error[200:] ** 2)) < 0.35  # any constant is wrong by 0.7


def test_a_floor_keeps_spread_where_the_update_overshoots_a_bound(assimilate, linear):
    model = linear.Model({"x": daf.Field()}, {"push": daf.Parameter(lower=0, upper=3.5)})
    treatment = {"transform": "clip", "min_spread": 1}
    (analysis,) = assimilate(
        "etkf", model, {"x": 0.0, "push": [1, 2, 3]}, linear.observe(40), parameters=treatment
    )
    np.testing.assert_allclose(analysis.push, [2.5, 3.5, 3.5])
