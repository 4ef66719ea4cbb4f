"""What every method must do alike."""

import numpy as np
import pytest

import daframework as daf

FILTERS = {"etkf": {}, "letkf": {"radius": 4}, "ensrf": {"radius": 4}, "enkf": {}}
EXACT = [("etkf", {}), ("letkf", {"radius": 4}), ("ensrf", {}), ("ensrf", {"radius": 4})]
EXACT += [("etks", {}), ("esmda", {"perturbed": False}), ("ienks", {}), ("ekf", {})]
RANDOM = [("enkf", {}), ("etks", {"perturbed": True}), ("esmda", {})]
SCALAR = {"x": daf.Field()}


@pytest.mark.parametrize(("use", "options"), EXACT)
@pytest.mark.parametrize("members", [[1, 2, 3], [1, -999, 2, 3]], ids=["all", "one fails"])
def test_one_observation_of_three_members(assimilate, linear, use, options, members):
    model = linear.Model(SCALAR, fails=-999)
    (analysis,) = assimilate(use, model, {"x": members}, linear.observe(4), **options)
    assert analysis.x.mean() == pytest.approx(3)
    assert analysis.x.var(ddof=1) == pytest.approx(0.5)


def drifting_problem(linear, members):
    """Two coupled values and a parameter that pushes both, with the exact filter's last moments."""
    rng = np.random.default_rng(3)
    matrix, start, values = (
        np.array([[0.9, 0.3], [-0.2, 1.0]]),
        rng.normal(size=(members, 3)),
        [1.0, 2.5, 3.0],
    )
    model = linear.Model({"x": daf.Field(dims={"i": 2})}, {"push": daf.Parameter()}, matrix=matrix)
    step = np.block([[matrix, np.ones((2, 1))], [np.zeros((1, 2)), 1]])
    mean, covariance = start.mean(axis=0), np.cov(start.T)
    for value in values:
        mean, covariance = step @ mean, step @ covariance @ step.T
        gain = covariance[0] / (covariance[0, 0] + 0.25)
        mean, covariance = mean + gain * (value - mean[0]), covariance - np.outer(gain, covariance[0])
    stream = linear.observe(values, [1, 2, 3], 0.5, i=0)
    return (model, {"x": start[:, :2], "push": start[:, 2]}, stream), mean, covariance


@pytest.mark.parametrize(
    ("use", "options"), [*EXACT, ("ienks", {"lag": 2}), ("letkf", {"radius": 4, "rotate": True})]
)
def test_cycles_equal_the_kalman_filter(assimilate, linear, use, options):
    problem, mean, covariance = drifting_problem(linear, 8)
    last = assimilate(use, *problem, **options)[-1]
    joint = np.column_stack([last.x, last.push])
    np.testing.assert_allclose(joint.mean(axis=0), mean, atol=1e-7)
    np.testing.assert_allclose(np.cov(joint.T), covariance, atol=1e-7)


@pytest.mark.parametrize(("use", "options"), RANDOM)
def test_perturbed_cycles_equal_the_kalman_filter_within_sampling_error(assimilate, linear, use, options):
    problem, mean, covariance = drifting_problem(linear, 5000)
    last = assimilate(use, *problem, **options)[-1]
    joint = np.column_stack([last.x, last.push])
    np.testing.assert_allclose(joint.mean(axis=0), mean, atol=0.04)
    np.testing.assert_allclose(joint.var(axis=0), np.diag(covariance), rtol=0.08)


@pytest.mark.parametrize("use", [*FILTERS, "etks", "esmda", "ienks", "ekf"])
def test_a_stochastic_model_follows_the_kalman_filter(assimilate, linear, use):
    values, mean, variance = [2.0, -1.0, 4.0], 0.0, 1.0
    for value in values:
        variance += 4
        mean, variance = mean + variance / (variance + 1) * (value - mean), variance / (variance + 1)
    start = {"x": daf.Prior.use("normal", mean=0, std=1)}
    stream = linear.observe(values, [1, 2, 3])
    last = assimilate(
        use, linear.Model(SCALAR, noise=2), start, stream, members=4000, **FILTERS.get(use, {})
    )[-1]
    assert last.x.mean() == pytest.approx(mean, abs=0.06)
    assert last.x.var() == pytest.approx(variance, rel=0.08)


@pytest.mark.parametrize("use", [*FILTERS, "etks", "ienks", "ekf"])
def test_a_window_without_observations_keeps_the_forecast(assimilate, linear, use):
    options = {"inflation": 1.1, **FILTERS.get(use, {})}
    first, _ = assimilate(use, linear.Model(SCALAR), {"x": [1, 2, 3]}, linear.observe(4, 2), **options)
    assert (first.x.mean(), first.x.var(ddof=1)) == pytest.approx((2, 1))


@pytest.mark.parametrize("use", ["etkf", "letkf", "ensrf"])
def test_bounds_hold_whatever_is_observed(assimilate, linear, use):
    model = linear.Model(
        {"x": daf.Field(lower=0)}, {"rate": daf.Parameter(lower=0), "share": daf.Parameter(lower=0, upper=1)}
    )
    rng = np.random.default_rng(0)
    start = {"x": rng.uniform(0, 1, 20), "rate": rng.uniform(0, 1, 20), "share": rng.uniform(0, 1, 20)}
    (analysis,) = assimilate(use, model, start, linear.observe(-5, error_std=0.1), **FILTERS[use])
    assert (analysis.x == 0).all()
    assert 0 < analysis.rate.min() < analysis.rate.max() < 0.1
    assert 0 < analysis.share.min() < analysis.share.max() < 0.1


@pytest.mark.parametrize(
    ("use", "options", "words"),
    [
        ("etkf", {"radius": 4}, "radius"),
        ("etkf", {"inflaton": 1.1}, "inflation"),
        ("letkf", {}, "radius"),
        ("etkf", {"members": 1}, "members"),
        ("etkf", {"inflation": 0.9}, "inflation"),
        ("etkf", {"rtps": 1.5}, "rtps"),
        ("ensrf", {"taper": "gaussian"}, "radius"),
        ("letkf", {"radius": 1, "vertical_radius": 1}, "no variable has a height"),
        ("etkf", {"bias_averaged_over": ["i"]}, 'no "bias"'),
        ("etkf", {"bias": 0.1, "bias_averaged_over": ["j"]}, '"j" in bias_averaged_over'),
        ("etkf", {"additive": {"y": 1}}, '"y" in additive'),
        ("etkf", {"parameters": {"min_spread": {"pull": 1}}}, '"pull" in parameters.min_spread'),
        ("etkf", {"parameters": {"best_rows": 3}}, "correlated"),
        ("etkf", {"parameters": {"spread": 1, "min_spread": 1}}, "fixes the spread"),
        ("etkf", {"parameters": {"transform": "log"}}, "needs a bound"),
        ("etkf", {"parameters": {"update": "averaged"}}, "letkf"),
        ("etks", {"parameters": {"ensemble": "separate"}}, "filters"),
        ("ienks", {"parameters": {"update": "correlated"}}, "global"),
        ("ienks", {"lag": 2, "bias": 0.1}, "lag = 1"),
        ("ekf", {"parameters": {"inflation": "adaptive"}}, "ensemble filters"),
        ("letkf", {"radius": 1, "localization": {"gage": {"radius": 2}}}, "gauge"),
        ("letkf", {"radius": 1, "localization": {"x": {"updates": ["y"]}}}, '"y" in localization.x.updates'),
    ],
)
def test_a_setting_that_cannot_act_is_refused(assimilate, linear, use, options, words):
    with pytest.raises(daf.InputError, match=words):
        assimilate(use, *drifting_problem(linear, 8)[0], **options)


def test_what_acts_between_windows_is_refused_in_a_calibration(assimilate, linear):
    with pytest.raises(daf.InputError, match="random_walk"):
        assimilate("etkf", *drifting_problem(linear, 8)[0], {"window": None}, parameters={"random_walk": 1})


@pytest.mark.parametrize("use", ["letkf", "ensrf", "etks", "ekf"])
def test_single_precision_fields_stay_so(assimilate, linear, use):
    model = linear.Model({"x": daf.Field(dtype="float32")})
    (analysis,) = assimilate(use, model, {"x": [301, 302, 303]}, linear.observe(304), **FILTERS.get(use, {}))
    assert analysis.x.dtype == np.float32
    assert (analysis.x.mean(), analysis.x.var(ddof=1)) == pytest.approx((303, 0.5), abs=1e-3)


def test_ekf_refuses_a_large_state_and_names_a_method(assimilate, linear):
    model = linear.Model({"x": daf.Field(dims={"site": 1001}, positions={"x": "site"})})
    with pytest.raises(daf.InputError, match=r"1001.*letkf"):
        assimilate("ekf", model, {"x": np.eye(3, 1001)}, linear.observe(1, x=0))


@pytest.mark.parametrize(
    "assimilator",
    [
        {
            "use": "letkf",
            "radius": 8,
            "inflation": "adaptive",
            "bias": 0.1,
            "additive": {"x": 0.05},
            "rotate": True,
        },
        {"use": "ensrf", "radius": 8, "parameters": {"inflation": "adaptive", "random_walk": 0.01}},
        {"use": "ienks", "lag": 3, "inflation": 1.02},
        {"use": "ekf", "inflation": 1.05, "bias": 0.1},
    ],
    ids=lambda table: table["use"],
)
def test_a_resumed_run_equals_a_straight_one(tmp_path, assimilator):
    def run(name, cycles):
        settings = {
            "assimilator": {"members": 10, **assimilator},
            "cycling.cycles": cycles,
            "cycling.spinup": 0,
        }
        return daf.run(daf.Experiment.load("lorenz96-forcing", settings), tmp_path / name)

    runs = run("straight", 6), daf.resume(run("resumed", 3), cycles=6)
    straight, resumed = (daf.open_run(folder)["analysis/members"].x.values for folder in runs)
    np.testing.assert_array_equal(straight, resumed)


@pytest.mark.parametrize(
    ("assimilator", "published"),
    [
        ({"use": "etkf", "members": 24, "inflation": 1.02, "rotate": True}, 0.19),
        ({"use": "letkf", "members": 7, "radius": 14.56, "inflation": 1.04, "rotate": True}, 0.22),
        ({"use": "ensrf", "members": 7, "radius": 21.84, "inflation": 1.07, "rotate": True}, 0.23),
        ({"use": "enkf", "members": 40, "inflation": 1.06}, 0.22),
        ({"use": "ienks", "members": 20, "inflation": 1.02, "lag": 3}, 0.18),
        ({"use": "ekf", "members": 10, "inflation": 1.06}, 0.24),
    ],
    ids=lambda value: value["use"] if isinstance(value, dict) else "",
)
def test_lorenz96_is_tracked_as_published(tmp_path, assimilator, published):
    settings = {"assimilator": assimilator, "cycling.cycles": 500, "cycling.spinup": 250}
    summary = daf.summary(daf.run(daf.Experiment.load("lorenz96", settings), tmp_path / "run"))
    assert summary["state"]["x"]["analysis_rmse"] == pytest.approx(published, abs=0.05)
