"""Small plugins and experiments with known answers, for the tests of the core."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import attrs
import numpy as np

import daframework as daf

TESTS = Path(__file__).parent

RIVER = """\
import attrs
import numpy as np

import daframework as daf


@attrs.frozen
class Walk(daf.Model):
    fields = {"level": daf.Field(units="m")}
    parameters = {"variance": daf.Parameter(1.0, lower=0)}
    pause: float = 0.0

    def advance(self, state, parameters, start, stop, rng):
        __import__("time").sleep(self.pause)
        step = rng.standard_normal(len(state["level"]))
        return {"level": state["level"] + step * np.sqrt(parameters["variance"] * (stop - start))}
"""
RIVER_EXPERIMENT = """\
seed = 3
[model]
use = "walk.py:Walk"
[initial]
level = { use = "normal", mean = 0, std = 3 }
[observations.gauge]
file = "gauge.csv"
columns = { time = "day", level = "height" }
error_std = 1
[assimilator]
use = "etkf"
members = 20
[cycling]
start = 0
window = 1
"""


def river(folder, days=12):
    """A user's folder with a model, a table and an experiment. Returns the experiment's file."""
    (folder / "walk.py").write_text(RIVER)
    (folder / "gauge.csv").write_text(
        "day,height\n" + "".join(f"{d},{np.sin(d):.3f}\n" for d in range(1, days + 1))
    )
    (folder / "run.toml").write_text(RIVER_EXPERIMENT)
    return folder / "run.toml"


@attrs.frozen
class Still(daf.Model):
    """Keeps its state. A member at 99 fails, in the way that `fault` says."""

    units: str = ""
    fault: str = "nan"

    @property
    def fields(self):
        return {"value": daf.Field(units=self.units)}

    def advance(self, state, parameters, start, stop, rng):
        doomed = state["value"] == 99
        if doomed.any() and self.fault == "exception":
            raise ZeroDivisionError("a member at 99")
        if doomed.any() and self.fault == "hang":
            time.sleep(20)
        return {"value": np.where(doomed, np.nan, state["value"])}


@attrs.frozen
class Listed(daf.Prior):
    values: tuple[float, ...]

    def draw(self, target, rng):
        values = np.array(self.values)[list(target.members)]
        return np.broadcast_to(values.reshape(-1, *[1] * len(target.shape)), (len(values), *target.shape))


def base_case(members=(1, 2, 3), rows=None, model=None, method=None, stream=None, **tables):
    """Members 1, 2, 3, observed as 4 with variance 1: a square-root filter gives mean 3 and variance 0.5."""
    data = {"variable": "value", "time": [1.0], "value": [4.0], "error_std": 1.0, **(rows or {})}
    return daf.Experiment(
        model=model or Still(),
        initial={"value": Listed(members)},
        observations={"probe": daf.Stream(data=daf.Observations(**data), **(stream or {}))},
        assimilator=_method(members, method),
        **{"cycling": daf.Cycling(start=0, window=1), **tables},
    )


def _method(members, options):
    options = {"members": len(members), **(options or {})}
    return daf.Assimilator.use(options.pop("use", "etkf"), **options)


def last_moments(folder, name="value"):
    run = daf.open_run(folder)
    return float(run["analysis/mean"][name][-1]), float(run["analysis/spread"][name][-1]) ** 2


@attrs.frozen
class Sites(daf.Model):
    """Independent sites whose levels drift at their own rates."""

    count: int = 7
    pause: float = 0.0
    independent = "site"
    batch = 3

    @property
    def fields(self):
        return {"level": daf.Field(dims={"site": self.count})}

    @property
    def parameters(self):
        return {"rate": daf.Parameter(0.0, dims={"site": self.count})}

    def advance(self, state, parameters, start, stop, rng):
        time.sleep(self.pause)
        return {"level": state["level"] + parameters["rate"] * (stop - start)}


@attrs.frozen
class Line(daf.Model):
    """level' = a × b + c; `idle` has no effect."""

    fields = {"level": daf.Field()}
    parameters = {
        name: daf.Parameter(value) for name, value in {"a": 2.0, "b": 3.0, "c": 0.0, "idle": 1.0}.items()
    }

    def advance(self, state, parameters, start, stop, rng):
        rate = parameters["a"] * parameters["b"] * (stop - start)
        return {"level": state["level"] + rate + parameters["c"] * (np.sin(stop) - np.sin(start))}


def assert_same_runs(one, other):
    first, second = daf.open_run(one), daf.open_run(other)
    assert sorted(first.groups) == sorted(second.groups)
    for group in first.groups:
        assert first[group].to_dataset().equals(second[group].to_dataset()), group
    summaries = [{**daf.summary(folder), "seconds": None} for folder in (one, other)]
    assert summaries[0] == summaries[1]


def command(*words, **options):
    """Start `daf` in a process of its own."""
    environment = {**os.environ, "PYTHONPATH": str(TESTS)}
    arguments = [sys.executable, "-m", "daframework", *map(str, words)]
    return subprocess.Popen(
        arguments, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except daf.InputError:  # no commit yet
            pass
        time.sleep(0.02)
    raise TimeoutError


def fenced(markdown, language):
    return re.findall(rf"```{language}\n(.*?)```", markdown, re.S)
