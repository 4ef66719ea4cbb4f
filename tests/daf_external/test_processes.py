import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import daframework as daf

FAMILY = 4 if sys.platform == "linux" else 3  # decay.c and what it breeds
EXPERIMENT = """
initial = { mass = { use = "normal", mean = 1, std = 1 } }
observations.scales = { error_std = 1, data = { variable = "mass", time = [1], value = [1], box = [0] } }
assimilator = { use = "etkf", members = 2 }
cycling = { start = 0 }
[model]
use = "external"
"""


def step(options):
    model = daf.Model.use("external", **options)
    return model.advance({"mass": np.ones((1, 2))}, {"rate": np.zeros(1)}, 0, 1, np.random.default_rng(0))


def noted(folder):
    return list(map(int, (folder / "notes").read_text().split())) if (folder / "notes").exists() else []


def running(ids):
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(alive, ids))


def eventually(condition):
    due = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < due
        time.sleep(0.05)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
    return json.dumps(value)


def test_a_program_that_ends_well_leaves_no_descendant(options, tmp_path):
    assert step(options("breed"))["mass"].tolist() == [[1, 1]]
    assert len(noted(tmp_path)) == FAMILY
    assert not running(noted(tmp_path))


def test_the_time_limit_ends_a_family_that_ignores_sigterm(options, tmp_path):
    with pytest.raises(daf.RunError, match="passed its time limit of 2 s"):
        step(options("hang", timeout=2))
    assert len(noted(tmp_path)) == FAMILY
    assert not running(noted(tmp_path))


def test_keepers_end_when_idle_and_are_replaced(options):
    step(options())
    keepers = [
        child.pid
        for child in psutil.Process().children()
        if running([child.pid]) and child.cmdline()[-1].endswith("_keeper.py")
    ]
    assert keepers
    eventually(lambda: not running(keepers))
    assert step(options())["mass"].tolist() == [[1, 1]]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_nothing_outlives_a_run_that_is_interrupted_or_killed(options, tmp_path, number, status):
    lines = [f"{key} = {toml(value)}" for key, value in options("hang").items()]
    (tmp_path / "hang.toml").write_text(EXPERIMENT + "\n".join(lines))
    command = [sys.executable, "-m", "daframework", "run", tmp_path / "hang.toml", "--out", tmp_path / "run"]
    with subprocess.Popen(command, start_new_session=True) as run:
        try:
            eventually(lambda: len(noted(tmp_path)) >= FAMILY or run.poll() is not None)
            descendants = [child.pid for child in psutil.Process(run.pid).children(recursive=True)]
            assert len(descendants) > FAMILY
            os.killpg(run.pid, number)  # as a terminal does
            if number == signal.SIGINT:  # the first lets members finish
                time.sleep(1)
                os.killpg(run.pid, number)
            assert run.wait(60) == status
        finally:
            run.kill()
    eventually(lambda: not running(descendants + noted(tmp_path)))
    eventually(lambda: not list((tmp_path / "work").iterdir()))
