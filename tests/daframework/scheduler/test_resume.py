"""A run that is stopped, extended, fed or moved equals one that never was."""

import errno
import os
import shutil
import signal
from typing import ClassVar

import attrs
import numpy as np
import pytest

import daframework as daf
from daframework._scheduler import journal, stopping, waves
from daframework._store import layout
from daframework._store.writer import Writer
from toys import Line, Sites, assert_same_runs, command, river, wait_for

NORMAL = {"use": "normal", "mean": 1, "std": 1}
TWIN = {"truth": {}, "observations": {"probe": {"error_std": 0.5}}}
EXPERIMENTS = {
    "adaptive": lambda: daf.Experiment.load(
        "lorenz96",
        {"cycling.cycles": 9, "cycling.spinup": 3, "assimilator.inflation": "adaptive", "store.every": 2},
    ),
    "sampler": lambda: daf.Experiment(
        model=Line(),
        parameters={"c": NORMAL},
        initial={"level": NORMAL},
        assimilator={"use": "metropolis", "members": 40, "chains": 4, "steps": 20, "burn_in": 12},
        cycling={"window": 1, "cycles": 2, "growing": True},
        **TWIN,
    ),
    "parts": lambda: daf.Experiment(
        model=Sites(count=200),
        parameters={"rate": NORMAL},
        initial={"level": NORMAL},
        assimilator={"use": "importance", "members": 30},
        cycling={"window": 1, "cycles": 2},
        **TWIN,
    ),
}


class Crash(BaseException):
    """Ends a run with no chance to tidy up, as a kill does."""


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(journal.Journal, "due", True)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_crashes_at_any_write_change_nothing(tmp_path, monkeypatch, eager, name):
    experiment, rng, write = EXPERIMENTS[name](), np.random.default_rng(4), layout.write_durably
    daf.run(experiment, tmp_path / "straight")
    left, crashes = 0, 0

    def failing(path, *pieces):
        nonlocal left
        if (left := left - 1) < 0:
            raise Crash
        write(path, *pieces)

    monkeypatch.setattr(layout, "write_durably", failing)
    while True:
        left = rng.integers(1, 20 + 12 * crashes)
        try:
            started = (tmp_path / "broken" / "zarr.json").exists()
            daf.resume(tmp_path / "broken", experiment=experiment) if started else daf.run(
                experiment, tmp_path / "broken"
            )
            break
        except Crash:
            crashes += 1
        run, cycles = daf.open_run(tmp_path / "broken"), daf.summary(tmp_path / "broken")["cycles"]
        for group in ("/analysis/mean", "/forecast/spread", "/scores") if cycles else ():
            assert run[group].sizes["time"] == cycles
        for stream in run["observations"].children.values() if cycles else ():
            assert stream["cycle"].max() == cycles
    assert crashes > 2
    assert_same_runs(tmp_path / "straight", tmp_path / "broken")


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_clean_stops_change_nothing(tmp_path, monkeypatch, name):
    experiment, looks, stops = EXPERIMENTS[name](), [], 0
    daf.run(experiment, tmp_path / "straight")
    patience = 25 if name == "sampler" else 3
    monkeypatch.setattr(
        stopping.Stopper, "wanted", property(lambda _: looks.append(0) or len(looks) % patience == 0)
    )
    while not stops or daf.summary(tmp_path / "stopped")["status"] == "stopped":
        try:
            daf.resume(tmp_path / "stopped", experiment=experiment) if stops else daf.run(
                experiment, tmp_path / "stopped"
            )
        except KeyboardInterrupt:
            stops += 1
    assert stops > 1
    assert_same_runs(tmp_path / "straight", tmp_path / "stopped")


@pytest.mark.parametrize(
    ("number", "status", "code"),
    [(signal.SIGINT, "stopped", 130), (signal.SIGTERM, "stopped", 130), (signal.SIGKILL, "killed", -9)],
)
def test_signals(tmp_path, number, status, code):
    path, out = river(tmp_path, days=150), tmp_path / "out"
    with command("run", path, "--out", out, "--set", "model.pause=0.05") as process:
        wait_for(lambda: daf.summary(out)["cycles"] > 0)
        with pytest.raises(daf.InputError, match="another process"):
            daf.resume(out)
        process.send_signal(number)
        errors = process.communicate()[1]
    assert (process.returncode, daf.summary(out)["status"]) == (code, status)
    assert "Traceback" not in errors and (status == "killed" or "daf resume" in errors)
    daf.resume(out, experiment=daf.Experiment.load(path), allow_changes=True)
    straight = daf.open_run(daf.run(path, tmp_path / "straight"))
    assert (
        daf.open_run(out)["analysis/members"].to_dataset().equals(straight["analysis/members"].to_dataset())
    )


def test_a_time_limit_stops_cleanly(tmp_path):
    with pytest.raises(KeyboardInterrupt, match="time limit"):
        daf.run(river(tmp_path), tmp_path / "out", time_limit=1e-9)
    assert daf.summary(tmp_path / "out")["status"] == "stopped"
    assert daf.summary(daf.resume(tmp_path / "out"))["cycles"] == 12


@pytest.mark.parametrize("shorter", [{"cycling.cycles": 5}, {"cycling.stop": 4.5}])
def test_extending_equals_running_long(tmp_path, shorter):
    path = river(tmp_path)
    daf.resume(daf.run(daf.Experiment.load(path, shorter), tmp_path / "short"), 12)
    assert_same_runs(daf.run(path, tmp_path / "long"), tmp_path / "short")
    with pytest.raises(daf.InputError, match="already has 12"):
        daf.resume(tmp_path / "short", 3)


@pytest.mark.parametrize("window", [1, 5, None])
def test_observations_that_arrive_later_count_as_if_they_had_been_there(tmp_path, window):
    def experiment(days):
        return daf.Experiment.load(river(tmp_path, days), {"cycling.window": window, "store.last": 1})

    daf.run(experiment(7), tmp_path / "fed")
    for days in (8, 9, 13):
        experiment(days)
        daf.resume(tmp_path / "fed")
    assert_same_runs(daf.run(experiment(13), tmp_path / "whole"), tmp_path / "fed")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("gauge.csv", "0.909", "5", "finished cycles have changed in gauge.csv"),
        ("walk.py", "import attrs", "import attrs  ", "walk.py has changed"),
    ],
)
def test_changed_inputs_need_a_flag(tmp_path, name, old, new, message):
    daf.run(river(tmp_path), tmp_path / "out")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(daf.InputError, match=f"(?s){message}.*--allow-changes"):
        daf.resume(tmp_path / "out", 14)
    summary = daf.summary(daf.resume(tmp_path / "out", 14, allow_changes=True))
    assert summary["cycles"] == 14 and any(message in warning for warning in summary["warnings"])


def test_another_plugin_version_needs_a_flag(tmp_path):
    record = daf.run(river(tmp_path), tmp_path / "out") / "zarr.json"
    record.write_text(
        record.read_text().replace('"plugins":{"daframework":"', '"plugins":{"daframework":"0.0.')
    )
    with pytest.raises(daf.InputError, match=r"daframework was version 0\.0\."):
        daf.resume(tmp_path / "out")


def test_a_moved_run_resumes_with_or_without_its_inputs(tmp_path):
    (tmp_path / "here").mkdir()
    daf.run(daf.Experiment.load(river(tmp_path / "here"), {"cycling.cycles": 4}), tmp_path / "here" / "out")
    daf.resume(shutil.copytree(tmp_path / "here" / "out", tmp_path / "alone"), 9)
    (tmp_path / "here").rename(tmp_path / "there")
    assert_same_runs(daf.resume(tmp_path / "there" / "out", 9), tmp_path / "alone")


def test_a_full_disk_stops_the_run_with_the_cause(tmp_path, monkeypatch, eager):
    path, commit = river(tmp_path), Writer.commit

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def filling(writer, attributes, *more):
        commit(writer, attributes, *more)
        if attributes["progress"]["cycles"] == 3:
            patch.setattr(os, "fsync", full)

    with monkeypatch.context() as patch, pytest.raises(daf.RunError, match="No space left"):
        patch.setattr(Writer, "commit", filling)
        daf.run(path, tmp_path / "out")
    assert daf.summary(tmp_path / "out")["cycles"] == 3
    assert_same_runs(daf.resume(tmp_path / "out"), daf.run(path, tmp_path / "straight"))


def test_a_class_from_a_notebook_resumes_when_it_is_handed_back(tmp_path):
    class Local(Line):
        pass

    experiment = attrs.evolve(
        EXPERIMENTS["sampler"](), model=Local(), assimilator={"use": "etkf", "members": 5}
    )
    daf.run(experiment, tmp_path)
    with pytest.raises(daf.InputError, match="experiment=experiment"):
        daf.resume(tmp_path, 3)
    assert daf.summary(daf.resume(tmp_path, 3, experiment=experiment))["cycles"] == 3


@attrs.frozen
class Counted(daf.Model):
    """A stochastic model, one member to a block, that fails for some members and counts its runs."""

    fields = {"level": daf.Field()}
    parameters = {"c": daf.Parameter(1.0)}
    block = 1
    runs: ClassVar[list[float]] = []

    def advance(self, state, parameters, start, stop, rng):
        self.runs.append(start)
        return {
            "level": np.where(parameters["c"] > 2.5, np.nan, rng.normal(state["level"] + parameters["c"]))
        }


def test_a_long_forecast_shows_its_progress_and_is_not_run_twice(tmp_path, monkeypatch, eager):
    experiment = daf.Experiment(
        model=Counted(),
        parameters={"c": NORMAL},
        initial={"level": NORMAL},
        assimilator={"use": "importance", "members": 1200},
        cycling={"window": 1, "cycles": 2},
        **TWIN,
    )
    daf.run(experiment, tmp_path / "straight")
    straight, save = len(Counted.runs), journal.Journal.save_window

    def crashing(self, progress, *arguments, **options):
        save(self, progress, *arguments, **options)
        if progress > 0.5:
            raise Crash

    monkeypatch.setattr(waves, "_WORTH_SAVING", 0)
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(journal.Journal, "save_window", crashing)
        daf.run(experiment, tmp_path / "broken")
    assert 0.5 < daf.open_run(tmp_path / "broken").attrs["progress"]["window"]["progress"] < 1
    daf.resume(tmp_path / "broken", experiment=experiment)
    assert_same_runs(tmp_path / "straight", tmp_path / "broken")
    assert len(Counted.runs) < 2 * straight + 10  # the truth and the checks before a run are repeated
    failed = [daf.summary(tmp_path / name)["members_failed"] for name in ("straight", "broken")]
    assert failed[0] == failed[1] > 0
