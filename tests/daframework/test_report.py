import base64
import re

import attrs
import numpy as np
import pytest
from scipy import stats

import daframework as daf
from daframework._diagnostics.findings import _drift
from daframework._diagnostics.posterior import Sample
from daframework._report import plots
from daframework._report.marginals import levels_holding
from daframework._terminal.main import main
from toys import Line, river

HOSTILE = "<img src=x onerror=alert(1)> $_{"


@attrs.frozen
class Named(Line):
    parameters = {**Line.parameters, HOSTILE: daf.Parameter(1.0, units="<b>")}


def calibration(folder, method, **priors):
    normal = {"use": "normal", "mean": 1, "std": 1}
    experiment = daf.Experiment(
        model=Named(),
        parameters={"c": normal, **dict.fromkeys(priors.pop("also", ()), normal), **priors},
        initial={"level": 0},
        truth=daf.Truth(),
        observations={"<script>": daf.Stream(every=1, error_std=1)},
        assimilator={"members": 2000, **method},
        cycling=daf.Cycling(stop=20),
    )
    return daf.run(experiment, folder)


def kinds(folder):
    return {(finding["kind"], finding["subject"]) for finding in daf.summary(folder)["findings"]}


def test_weighted_statistics_against_scipy():
    rng = np.random.default_rng(0)
    values = np.linspace(0, 25, 200_000)
    sample, exact = Sample.of(values, stats.gamma(3).pdf(values)), stats.gamma(3)
    np.testing.assert_allclose([sample.mean, sample.variance, sample.skewness], exact.stats("mvs"), rtol=0.02)
    assert sample.mode(0) == pytest.approx(2, abs=0.15)
    other = Sample.of(rng.normal(3, 1, 500))
    assert sample.distance(other) == pytest.approx(
        stats.wasserstein_distance(values, other.values, sample.weights)
    )
    assert Sample.of(rng.exponential(size=5000)).mode(lower=0) < 0.05


def test_contours_hold_their_share_of_a_gaussian():
    x = np.linspace(-6, 6, 400)
    heights = levels_holding(np.exp(-(x**2 + x[:, None] ** 2) / 2), [0.95, 0.683])
    np.testing.assert_allclose(heights, [0.05, 0.317], rtol=0.02)


def test_pages_are_self_contained_and_names_stay_text(tmp_path, capsys):
    exact = calibration(tmp_path / "exact", {"use": "importance"}, also=[HOSTILE])
    narrow = calibration(
        tmp_path / "narrow", {"use": "etks"}, **{HOSTILE: {"use": "normal", "mean": 3, "std": 1}}
    )
    assert ("not-learned", HOSTILE) in kinds(exact)
    table = daf.compare([exact, narrow])
    assert table.loc[(HOSTILE, "narrow"), "distance"] == pytest.approx(2, abs=0.2)
    assert table.loc[("c", "narrow"), "distance"] < 0.15
    assert main(["report", str(exact)]) == main(["compare", str(exact), str(narrow)]) == 0
    assert "skewness" in capsys.readouterr().out
    for name in ("report.html", "compare.html"):
        page = (exact / name).read_text()
        sources = re.findall(r'src="([^"]*)"', page)
        assert len(sources) >= 2
        assert all(
            base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
            for source in sources
        )
        assert "&lt;img src=x" in page and not re.search(r"<script|<b>|<img src=x|href=", page)
    assert main(["report", str(exact), "--out", str(exact / "zarr.json")]) == 2


def test_a_band_keeps_to_its_bounds_unless_the_mean_has_left_them():
    for mean, lowest in ((1.0, 0.5), (-1.0, -3.0)):
        axes = plots.panels(1)[1][0]
        plots.band(axes, np.arange(2), np.full(2, mean), np.ones(2), "black", "", (0.5, np.inf))
        assert axes.dataLim.y0 == lowest
        plots.stop_at_zero(axes)
        assert (axes.get_ylim()[0] >= 0) == (mean > 0)


@pytest.mark.parametrize(
    ("record", "name", "label", "last"),
    [
        ({"dated": False, "time_units": "s"}, "time", "time (minutes)", 120),
        ({"dated": False, "time_units": "year"}, "time", "time (year)", 7200),
        ({"dated": False, "time_units": ""}, "lead", "lead (model units)", 7200),
        ({"dated": True, "time_units": ""}, "lead", "lead (minutes)", 120),
    ],
)
def test_a_time_axis_has_the_models_units(record, name, label, last):
    axis = plots.TimeAxis(times := np.array([0.0, 7200.0]), record, name)
    assert (axis.label, axis(times)[-1]) == (label, last)


def test_a_long_label_is_wrapped_whole():
    assert plots.wrapped("u", "m/s") == "u (m/s)"
    assert plots.wrapped("convective_precipitation", "kg/m2/s") == "convective_precipitation\n(kg/m2/s)"
    assert plots.wrapped("satellite/outgoing_shortwave", "W/m2") == "satellite/outgoing_\nshortwave (W/m2)"


def test_a_page_does_not_claim_a_check_that_the_spin_up_left_no_room_for(tmp_path):
    experiment = daf.Experiment.load(river(tmp_path, days=20), {"cycling.spinup": 15})
    assert "The fit was not" in daf.report(daf.run(experiment, tmp_path / "out")).read_text()


def test_a_report_runs_no_file_that_the_run_names(tmp_path):
    out = daf.run(river(tmp_path), tmp_path / "out")
    (tmp_path / "walk.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert "gauge/level" in daf.report(out).read_text()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, set()),
        ({"assimilator": {"use": "etkf", "members": 10}}, {("diverged", "grid/x")}),
        ({"assimilator.members": 20, "assimilator.inflation": 1.4}, {("too-much-spread", "grid/x")}),
        (
            {"assimilator.members": 20, "truth.parameters.forcing": 9, "assimilator.radius": 10},
            {("too-little-spread", "grid/x"), ("biased", "grid/x")},
        ),
    ],
)
def test_a_filters_faults_are_found_from_the_observations(tmp_path, settings, expected):
    short = {"cycling.cycles": 600, "cycling.spinup": 200, "store.members": []}
    assert kinds(daf.run(daf.Experiment.load("lorenz96", {**short, **settings}), tmp_path)) == expected


def test_drift_counts_from_when_the_spread_first_narrows():
    class Scores:
        progress = {"cycles": 100}

        def rows(self, path, first):
            """Narrow from the third cycle, after which the mean moves by 0.1 and then stays."""
            mean, std = np.minimum(np.arange(100), 12) / 100, np.where(np.arange(100) < 2, 1, 0.01)
            return (mean if path.endswith("mean") else std)[first:, None]

    assert _drift(Scores(), 0, narrow=0.05) == pytest.approx(10)
    assert _drift(Scores(), 0, narrow=0.001) == 0


def test_a_calibration_keeps_the_posterior_of_its_initial_state(tmp_path):
    rows = daf.Observations(variable="level", time=[1, 2], value=[8, 14], error_std=1)
    tables = {
        "initial": {"level": {"use": "normal", "mean": 0, "std": 1}},
        "observations": {"probe": {"data": rows}},
    }
    daf.run(
        daf.Experiment(
            model=Line(), assimilator={"use": "etks", "members": 4000}, cycling={"start": 0}, **tables
        ),
        tmp_path,
    )
    assert daf.summary(tmp_path)["initial"]["level"] == pytest.approx(
        {"mean": 4 / 3, "std": 3**-0.5}, abs=0.04
    )
    np.testing.assert_allclose(
        daf.open_run(tmp_path)["observations/probe"]["analysis_spread"], 3**-0.5, atol=0.04
    )


def test_a_calibrations_faults_are_found(tmp_path):
    assert not kinds(calibration(tmp_path / "sound", {"use": "etks"}))
    assert ("degenerate-weights", "") in kinds(
        calibration(tmp_path / "few", {"use": "importance", "members": 50}, also=["a"])
    )
    assert ("on-bound", "a") in kinds(
        calibration(tmp_path / "bound", {"use": "smc"}, a={"use": "uniform", "lower": 0, "upper": 1.95})
    )
    assert ("nonlinear", "") in kinds(calibration(tmp_path / "product", {"use": "etks"}, also=["a", "b"]))
