"""Inflation, relaxation and the treatment of model error."""

import numpy as np
import pytest

import daframework as daf

SCALAR = {"x": daf.Field()}
KINDS = [("etkf", {}), ("letkf", {"radius": 4}), ("ensrf", {"radius": 4}), ("etks", {}), ("ekf", {})]
HALF = np.sqrt(0.5)


@pytest.mark.parametrize(("use", "options"), KINDS)
@pytest.mark.parametrize(
    ("setting", "std"),
    [
        ({"inflation": 1.5}, 1.5 * HALF),
        ({"rtps": 0.4}, 0.6 * HALF + 0.4),
        ({"rtps": 1, "inflation": 1.1}, 1.1),
    ],
    ids=["inflation", "rtps", "both"],
)
def test_the_spread_is_as_defined(assimilate, linear, use, options, setting, std):
    (analysis,) = assimilate(
        use, linear.Model(SCALAR), {"x": [1, 2, 3]}, linear.observe(4), **options, **setting
    )
    assert (analysis.x.mean(), analysis.x.std(ddof=1)) == pytest.approx((3, std))


def test_rtpp_mixes_the_anomalies(assimilate, linear):
    start = np.random.default_rng(0).normal(size=(6, 2))
    problem = linear.Model({"x": daf.Field(dims={"i": 2})}), {"x": start}, linear.observe(4, i=0)
    plain, relaxed = (assimilate("etkf", *problem, rtpp=rtpp)[0].x for rtpp in (0, 0.3))
    expected = plain.mean(axis=0) + 0.7 * (plain - plain.mean(axis=0)) + 0.3 * (start - start.mean(axis=0))
    np.testing.assert_allclose(relaxed, expected)


@pytest.mark.parametrize(("use", "options"), [*KINDS, ("enkf", {}), ("ensrf", {}), ("ienks", {})])
def test_what_no_observation_reaches_does_not_blow_up(assimilate, linear, use, options):
    rng = np.random.default_rng(0)
    fields = {"x": daf.Field(dims={"site": 20}, positions={"x": "site"}), "other": daf.Field()}
    start = {"x": rng.normal(size=(24, 20)), "other": rng.normal(size=24)}
    stream = linear.observe(rng.normal(size=30), np.arange(1, 31), x=0)
    last = assimilate(use, linear.Model(fields), start, stream, inflation=1.1, **options)[-1]
    assert last.other.std() < 1.05 * start["other"].std()
    assert (last.x.std(axis=0) < 1.05 * start["x"].std(axis=0)).all()
    assert last.x[:, 0].var(ddof=1) == pytest.approx(0.21, rel=0.5 if use == "enkf" else 0.02)  # λ² − 1
    if options:
        np.testing.assert_array_equal(last.x[:, 4:], start["x"][:, 4:])


@pytest.mark.parametrize(("use", "options"), [("etkf", {}), ("letkf", {"radius": 4})])
def test_additive_inflation_stands_in_for_the_noise_that_a_model_lacks(assimilate, linear, use, options):
    noise = {"x": 2} if options else {"x": {"use": "normal", "mean": 0, "std": 2}}
    start, stream = {"x": daf.Prior.use("normal", mean=0, std=1)}, linear.observe([0, 0], [1, 3], 1e3)
    cycles = assimilate(use, linear.Model(SCALAR), start, stream, members=4000, additive=noise, **options)
    np.testing.assert_allclose([cycle.x.var() for cycle in cycles], [1, 5, 9], rtol=0.08)
    assert cycles[1].x.mean() == pytest.approx(cycles[0].x.mean())


def test_ekf_adds_the_variance_exactly(assimilate, linear):
    cycles = assimilate(
        "ekf", linear.Model(SCALAR), {"x": [1, 2, 3]}, linear.observe(0, 3), additive={"x": 2}
    )
    np.testing.assert_allclose([cycle.x.var(ddof=1) for cycle in cycles], [1, 5, 0.9])


@pytest.mark.parametrize(("use", "options"), KINDS)
def test_a_steady_drift_is_found_as_bias(assimilate, linear, use, options):
    model = linear.Model(SCALAR, {"drift": daf.Parameter(0.5)})
    stream = linear.observe(np.zeros(80), np.arange(1, 81))
    last = assimilate(use, model, {"x": [-1, 0, 1]}, stream, inflation=1.2, bias=0.2, **options)[-1]
    assert last.x.mean() == pytest.approx(0, abs=1e-3)
    assert daf.open_run(assimilate.folder)["method"].bias_x[-1] == pytest.approx(0.5, abs=1e-3)


def test_adaptive_inflation_rises_to_meet_a_wrong_model(tmp_path):
    def run(forcing):
        settings = {
            "assimilator.inflation": "adaptive",
            "truth.parameters.forcing": forcing,
            "cycling.cycles": 800,
        }
        folder = daf.run(daf.Experiment.load("lorenz96", settings), tmp_path / str(forcing))
        return float(daf.open_run(folder)["method"].inflation[400:].mean()), daf.summary(folder)["state"]["x"]

    (right, _), (wrong, scores) = run(8), run(9)
    assert 1.01 < right < 1.07 < wrong
    assert scores["analysis_rmse"] < 0.5  # the best fixed inflation gives 0.45, and 1.04 loses the truth
    assert scores["spread"] == pytest.approx(scores["analysis_rmse"], rel=0.35)


def test_a_bias_that_is_averaged_moves_a_whole_dimension_alike(assimilate, linear):
    model = linear.Model({"x": daf.Field(dims={"i": 2, "j": 4})})
    start = np.zeros((3, 2, 4))
    start[:, 0, 0] = [1, 2, 3]
    stream, options = linear.observe(4, i=0, j=0), {"bias": 0.4, "bias_averaged_over": ["j"]}
    first, second = assimilate("etkf", model, {"x": start}, stream, {"cycles": 2}, **options)
    np.testing.assert_allclose((second.x - first.x)[0], [[0.1] * 4, [0] * 4], atol=1e-12)
