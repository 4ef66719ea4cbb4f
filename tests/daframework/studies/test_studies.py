import attrs
import numpy as np
import pytest
from scipy.integrate import quad

import daframework as daf
from daframework._studies.verification import Verification, crps, ranks
from daframework._terminal.main import main
from toys import Line, river


def line(window=1, **parameters):
    return daf.Experiment(
        model=Line(),
        parameters={name: {"use": "normal", "mean": mean, "std": 0.3} for name, mean in parameters.items()},
        initial={"level": 0},
        truth=daf.Truth(),
        observations={"probe": daf.Stream(error_std=1, every=1)},
        assimilator=daf.Assimilator.use("etkf", members=200),
        cycling=daf.Cycling(window=window, stop=12),
    )


@pytest.mark.parametrize("window", [1, None])
def test_sensitivity_finds_an_idle_parameter_and_a_product(window):
    tree = daf.sensitivity(line(window, a=2, b=3, c=0, idle=1))
    verdicts = tree["verdicts"]["verdict"].to_series().to_dict()
    assert verdicts == {"a": "compensated", "b": "compensated", "c": "identifiable", "idle": "no effect"}
    assert "b can make up" in tree["verdicts"]["reason"].sel(parameter="a").item()
    response = tree["response"].to_dataset().sel(parameter="a").squeeze("series")
    np.testing.assert_allclose(
        response["change"], 3 * abs(response["value"] - 2) * response["lead"], atol=1e-9
    )
    correlation = tree["correlation"].to_dataset().sel(parameter="a")
    np.testing.assert_allclose(correlation["alone"], 1)
    assert 0.6 < correlation["together"].mean() < 0.95


def test_sensitivity_finds_two_minima_and_a_weak_effect():
    class Square(Line):
        def advance(self, state, parameters, start, stop, rng):
            return {
                "level": state["level"] + parameters["a"] ** 2 + 1e-4 * parameters["c"] * np.cos(3 * stop)
            }

    priors = {
        "a": {"use": "uniform", "lower": -4, "upper": 4},
        "c": {"use": "uniform", "lower": -1, "upper": 1},
    }
    tree = daf.sensitivity(attrs.evolve(line(), model=Square(), parameters=priors), members=0)
    assert tree["verdicts"]["verdict"].values.tolist() == ["several minima", "too weak"]


def test_sensitivity_does_not_take_a_models_noise_for_a_response(tmp_path):
    assert daf.sensitivity(river(tmp_path))["verdicts"]["verdict"].item() == "not seen"


def test_forecasts_follow_the_closed_form_for_each_way_to_take_parameters(tmp_path):
    run = daf.open_run(daf.run(line(a=2.5), tmp_path / "run"))
    level, a = run["analysis/members"]["level"].values[2], run["parameters"]["a"].values[2]
    leads = np.array([2, 4, 6])

    def scores(parameters, **options):
        tree = daf.forecast(tmp_path / "run", lead=6, every=2, starts=[3], parameters=parameters, **options)
        return tree["state"].to_dataset().sel(field="level")

    exact = level + 3 * a * leads[:, None]
    np.testing.assert_allclose(scores("members")["bias"], exact.mean(axis=1) - 6 * (3 + leads))
    np.testing.assert_allclose(scores("members")["spread"], exact.std(axis=1, ddof=1))
    np.testing.assert_allclose(scores("mean")["spread"], level.std(ddof=1))
    np.testing.assert_allclose(scores({"a": 2})["rmse"], abs(level.mean() - 18))
    np.testing.assert_allclose(
        scores("redraw", step=0.25, from_mean=True)["spread"], 3 * a.std() * np.sqrt(leads / 4), rtol=0.2
    )
    np.testing.assert_allclose(scores("prior", from_mean=True)["spread"], 0.9 * leads, rtol=0.2)


def test_a_calibration_forecasts_onward_or_on_another_case(tmp_path):
    daf.run(line(None, a=2.5), tmp_path / "run")
    a = daf.summary(tmp_path / "run")["parameters"]["a"]["mean"]
    onward = daf.forecast(tmp_path / "run", tmp_path / "onward", lead=4, every=2)
    np.testing.assert_allclose(onward["mean"]["level"][0], 3 * a * np.array([14, 16]))
    assert (
        daf.open_run(tmp_path / "onward")["observations"]
        .to_dataset()
        .equals(onward["observations"].to_dataset())
    )
    other = daf.forecast(tmp_path / "run", lead=2, settings={"initial.level": 5})
    assert other["mean"]["level"].item() == pytest.approx(5 + 6 * a)
    with pytest.raises(daf.InputError, match="lead must be a multiple of 2"):
        daf.forecast(tmp_path / "run", lead=5, every=2)


def test_starts_may_be_dates_and_the_spin_up_a_duration(tmp_path):
    path, out = river(tmp_path), tmp_path / "run"
    (tmp_path / "gauge.csv").write_text("day,height\n" + "".join(f"2020-01-0{d},1\n" for d in range(2, 8)))
    cycling = {"start": "2020-01-01", "window": "1d", "spinup": "36h"}
    daf.run(daf.Experiment.load(path, {"cycling": cycling}), out)
    tree = daf.forecast(out, lead="1d")
    assert tree.attrs["starts"] == [3, 4, 5, 6]
    assert tree.attrs["units"]["gauge/level"] == "m"
    assert main(["forecast", str(out), "--lead", "1d", "--starts", "1:2,2020-01-07T00:00"]) == 0
    assert list(daf.open_run(tmp_path / "run-forecast").attrs["starts"]) == [1, 2, 6]
    for start, nearest in (("2020-01-03T06:00", "2020-01-03"), ("2021-01-01", "2020-01-07")):
        with pytest.raises(daf.InputError, match=f"The nearest is {nearest} 00:00"):
            daf.forecast(out, starts=[start])


def test_a_cycle_that_was_cut_short_is_no_start(tmp_path):
    daf.run(line(5, a=2.5), tmp_path)
    assert daf.forecast(tmp_path, lead=5).attrs["starts"] == [1, 2]
    with pytest.raises(daf.InputError, match="cut cycle 3 short"):
        daf.forecast(tmp_path, starts=[3])


def test_a_forecast_keeps_its_times_and_is_scored_when_the_files_gain_rows(tmp_path):
    file = river(tmp_path, days=6)
    experiment = daf.Experiment.load(file)
    run = daf.run(attrs.evolve(experiment, cycling=daf.Cycling(start=0)), tmp_path / "calibration")
    cycled = daf.run(file, tmp_path / "cycled")
    before = daf.forecast(run, lead=2, every=1)
    river(tmp_path, days=9)
    after = daf.forecast(run, lead=2, every=1)
    assert after["mean"]["time"].values.tolist() == [[7, 8]]
    assert after["mean"].equals(before["mean"])
    assert np.isfinite(after["observations"]["rmse"].values).sum() == 2
    with pytest.raises(daf.InputError, match="other windows"):
        daf.forecast(cycled, starts=[2], settings={"cycling.window": 2})
    daf.resume(cycled)
    daf.compare([run, cycled], tmp_path / "page.html")
    assert "calibration, 0 to 6; cycled, 0 to 9" in (tmp_path / "page.html").read_text("utf-8")


def test_scores_against_their_definitions():
    members = np.array([[0.0], [1.0], [3.0]])
    integral = quad(lambda x: ((members <= x).mean() - (x >= 2)) ** 2, -1, 4, points=[0, 1, 2, 3])[0]
    assert crps(members, np.array([2.0])).item() == pytest.approx(integral)
    rng = np.random.default_rng(0)
    assert np.bincount(ranks(np.zeros((3, 4000)), np.zeros(4000), rng)).min() > 900

    shifted = Verification(1, [0.5], True)
    neighbours = (np.eye(6) + np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)) / 3
    shifted.add(
        np.array([[0, 1, 1, 0, 0, 0]]), np.array([0, 0, 1, 1, 0, 0]), None, np.zeros(6, int), neighbours
    )
    assert shifted.scores()["critical_success_index"] == pytest.approx(1 / 3)
    assert shifted.scores()["fractions_skill_score"] == pytest.approx(1 - 4 / 20)


def test_the_fractions_skill_score_of_a_ring(tmp_path):
    run = daf.open_run(daf.run(daf.Experiment.load("lorenz96", {"cycling.cycles": 60}), tmp_path))
    tree = daf.forecast(tmp_path, lead=1, every=1, starts=[40], thresholds=[3], radius=1)
    events = [field > 3 for field in (tree["mean"]["x"].values[0, 0], run["truth"]["x"].values[-1])]
    ours, true = (np.mean([np.roll(event, shift) for shift in (-1, 0, 1)], axis=0) for event in events)
    expected = 1 - ((ours - true) ** 2).sum() / (ours**2 + true**2).sum()
    assert tree["state"]["fractions_skill_score"].item() == pytest.approx(expected)


def test_a_sweep_ranks_and_resumes(tmp_path, capsys):
    path, out = river(tmp_path), tmp_path / "sweep"
    options = {"vary": {"parameters.variance": [1e-4, 5.0]}, "seeds": 2}
    ranked = daf.sweep(path, out, **options)
    alone = daf.run(daf.Experiment.load(path, {"parameters.variance": 5.0, "seed": 4}), tmp_path / "alone")
    assert daf.summary(out / "2-seed4")["observations"] == daf.summary(alone)["observations"]
    assert ranked["score"].is_monotonic_increasing and len(ranked) == 2
    record = (out / "1-seed3" / "zarr.json").read_bytes()
    (out / "2-seed3").rename(tmp_path / "lost")
    assert (
        main(
            ["sweep", str(path), "--vary", "parameters.variance=1e-4,5.0", "--seeds", "2", "--out", str(out)]
        )
        == 0
    )
    assert (out / "1-seed3" / "zarr.json").read_bytes() == record and (out / "2-seed3").exists()
    assert f"{ranked['score'][0]:.4g}" in capsys.readouterr().out
    with pytest.raises(daf.InputError, match=r"with assimilator\.members=0"):
        daf.sweep(path, tmp_path / "bad", vary={"assimilator.members": [5, 0]})
