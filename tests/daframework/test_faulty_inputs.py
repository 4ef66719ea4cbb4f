"""What goes wrong in a real user's first week: spikes, wrong units, growing files and slips of the pen."""

from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import daframework as daf
from daframework._terminal.main import main
from toys import Line, river

DAYS = np.arange(1.0, 101)


def calibration(values, **stream):
    rows = pd.DataFrame({"variable": "level", "time": DAYS, "value": values})
    return daf.Experiment(
        model=Line(),
        parameters={"b": 1.0, "a": {"use": "normal", "mean": 1, "std": 0.2}},
        initial={"level": 0},
        observations={"gauge": {"data": rows, "error_std": 1, **stream}},
        assimilator={"use": "etks", "members": 50},
        cycling={"start": 0},
    )


def kinds(folder):
    return [finding["kind"] for finding in daf.summary(folder)["findings"]]


def test_a_calibration_that_rejects_an_outlier_still_has_its_fit_checked(tmp_path):
    values = DAYS + 2.5 * np.sin(DAYS)
    values[10] = 1000
    run = daf.run(calibration(values, outlier=5), tmp_path)
    rows = daf.open_run(run)["observations/gauge"]
    assert np.flatnonzero(np.isnan(rows["analysis_mean"])).tolist() == [10]
    np.testing.assert_allclose(np.delete(rows["residual"], 10), np.delete(values - rows["analysis_mean"], 10))
    assert kinds(run) == ["wrong-errors"]


def test_spikes_are_named_and_not_taken_for_wrong_errors(tmp_path):
    values = DAYS + np.random.default_rng(0).standard_normal(100)
    assert kinds(daf.run(calibration(values), tmp_path / "clean")) == []
    values[[6, 16]] += 30, -20
    (finding,) = daf.summary(daf.run(calibration(values), tmp_path / "spiked"))["findings"]
    assert finding["kind"] == "spikes"
    assert finding["evidence"].endswith("The worst: 7, 17.")


def test_rejecting_most_rows_is_the_first_finding(tmp_path):
    assert kinds(daf.run(calibration(1000 * DAYS, outlier=4), tmp_path))[0] == "rejected"


def test_forecasts_are_dated_and_leave_out_what_the_run_rejected(tmp_path, capsys):
    path, lines = river(tmp_path), (f"2020-01-{day:02},{90 * (day == 9)}\n" for day in range(2, 13))
    (tmp_path / "gauge.csv").write_text("day,height\n" + "".join(lines))
    settings = {"cycling.start": "2020-01-01", "cycling.window": "1d", "parameters.variance": 1e-6}
    run = daf.run(daf.Experiment.load(path, {**settings, "observations.gauge.outlier": 4}), tmp_path / "run")
    assert daf.forecast(run, lead="2d", starts=[6, 7])["observations"]["rmse"].max() < 1

    assert main(["forecast", str(run), "--lead", "2d", "--starts", "11", "--out", str(tmp_path / "on")]) == 0
    assert "2020-01-14 00:00:00Z    2d" in capsys.readouterr().out
    table = pd.read_csv(daf.export(tmp_path / "on", tmp_path / "on.csv"))
    assert table["time"].tolist() == ["2020-01-13T00:00:00", "2020-01-14T00:00:00"]


def test_the_summary_gives_the_last_value_of_a_field_that_is_one_number(tmp_path):
    run = daf.run(river(tmp_path), tmp_path / "run")
    level, members = (
        daf.summary(run)["state"]["level"],
        daf.open_run(run)["analysis/members"]["level"].values[-1],
    )
    assert (level["mean"], level["std"]) == pytest.approx((members.mean(), members.std(ddof=1)))


@attrs.frozen
class Driven(daf.Model):
    forcing: Path
    fields = {"level": daf.Field()}

    def advance(self, state, parameters, start, stop, rng):
        return {"level": state["level"] + float(self.forcing.read_text().split()[int(start)])}


def test_a_forcing_table_may_gain_rows_but_not_change(tmp_path):
    forcing = tmp_path / "rain.csv"
    experiment = attrs.evolve(
        daf.Experiment.load(river(tmp_path), {"cycling.cycles": 2}), model=Driven(forcing)
    )
    with pytest.raises(daf.RunError, match=r"rain\.csv"):
        daf.run(experiment, tmp_path / "run")
    forcing.write_text("1\n2\n")
    daf.run(experiment, tmp_path / "run")  # a run that failed at once does not block its folder
    forcing.write_text("1\n2\n3\n")
    assert daf.summary(daf.resume(tmp_path / "run", 3, experiment=experiment))["cycles"] == 3
    forcing.write_text("1\n5\n3\n4\n")
    with pytest.raises(daf.InputError, match=r"rain\.csv has changed"):
        daf.resume(tmp_path / "run", 4, experiment=experiment)


def test_a_path_on_the_command_line_may_be_relative_to_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "case").mkdir()
    (tmp_path / "mine.csv").write_text("day,height\n1,#NV\n2,-9999\n3,gone\n4,0.5\n")
    monkeypatch.chdir(tmp_path)
    stream = {"file": "mine.csv", "reader": {"missing": ["gone"]}}
    settings = {f"observations.gauge.{key}": value for key, value in stream.items()}
    counts = daf.summary(daf.run(daf.Experiment.load(river(tmp_path / "case"), settings)))["observations"]
    assert (counts["used"], counts["rejected"]["missing"]) == (1, 3)


def test_a_window_without_a_unit_is_not_taken_for_seconds_over_months(tmp_path):
    path = river(tmp_path)
    (tmp_path / "gauge.csv").write_text("day,height\n2020-01-02,1\n2020-06-01,2\n")
    with pytest.raises(daf.InputError, match=r"window is 1 s, which makes 13,132,800 cycles"):
        daf.run(daf.Experiment.load(path, {"cycling.start": "2020-01-01"}), tmp_path / "run")
