"""One update of `etks` beside one of iterative_ensemble_smoother 1.2.0, both with perturbed observations.

Times are the best processor times of one core. Memory is the most that the update itself allocates.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

import daframework as daf
import evidence
from evidence import Claim

_REPEATS = 7
# parameters, observations, members; how many times faster and smaller we should be
_CASES = [((10, 30, 10_000), 30, 20), ((100_000, 1000, 100), 1.5, None)]


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for sizes, faster, smaller in _CASES:
        (their_time, their_memory), (our_time, our_memory) = _theirs(sizes), _ours(*sizes, options.work)
        name = "Update of {:,} parameters, {:,} observations, {:,} members".format(*sizes)
        ratio = their_time / our_time
        found = f"{ratio:.1f}×: {our_time * 1e3:.1f} ms against {their_time * 1e3:.0f}"
        yield Claim(f"{name}: speed", f"{faster}× iterative_ensemble_smoother", found, ratio >= faster)
        ratio = their_memory / our_memory
        found = f"1/{ratio:.1f}: {our_memory / 2**20:.0f} MiB against {their_memory / 2**20:.0f}"
        yield Claim(
            f"{name}: memory", f"1/{smaller} of it" if smaller else "", found, smaller and ratio >= smaller
        )


def _theirs(sizes: tuple[int, int, int]) -> tuple[float, float]:
    python = evidence.peer_python("smoother", "iterative_ensemble_smoother==1.2.0")
    command = [python, "-P", Path(__file__).with_name("_smoother_peer.py"), *map(str, (*sizes, _REPEATS))]
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def _ours(parameters: int, rows: int, members: int, work: Path) -> tuple[float, float]:
    method = _Measured(daf.Assimilator.use("etks", members=members, perturbed=True))
    data = daf.Observations(variable="output", value=1.0, time=1.0, columns={"row": np.arange(rows)})
    experiment = daf.Experiment(
        model=_Sums(parameters, rows),
        parameters={"unknown": daf.Prior.use("normal", mean=0, std=1)},
        initial={"output": 0.0},
        observations={"outputs": daf.Stream(data=data, error_std=1.0)},
        assimilator=method,
        cycling=daf.Cycling(start=0),
    )
    folder = work / "smoother"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.rmtree(daf.run(experiment, folder))
    return method.found["seconds"], method.found["bytes"]


@attrs.frozen(slots=False)
class _Sums(daf.Model):
    """Each output is the sum of two parameters."""

    size: int
    rows: int

    @property
    def fields(self) -> dict[str, daf.Field]:
        return {"output": daf.Field(dims={"row": self.rows})}

    @property
    def parameters(self) -> dict[str, daf.Parameter]:
        return {"unknown": daf.Parameter(dims={"index": self.size})}

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: Any
    ) -> daf.Arrays:
        unknown, row = parameters["unknown"], np.arange(self.rows)
        return {"output": unknown[:, row % self.size] + unknown[:, (3 * row + 1) % self.size]}


class _Updated(Exception):
    """The method has its posterior, and asks to run the model from it."""


class _UntilUpdated:
    """A window that has its background at hand, and stops a method at its next model run."""

    def __init__(self, window: daf.Window, background: daf.Forecast) -> None:
        self.window, self.background = window, background

    def __getattr__(self, name: str) -> Any:
        return getattr(self.window, name)

    def forecast(self, ensemble: daf.Ensemble, noise: int = 0, *, background: bool = False) -> daf.Forecast:
        if not background:
            raise _Updated
        return self.background


@attrs.frozen(eq=False)
class _Measured(daf.Assimilator):
    """A smoother, measured between its two runs of the model."""

    smoother: daf.Assimilator
    found: dict[str, float] = attrs.field(factory=dict, metadata={"option": False})

    @property
    def members(self) -> int:
        return self.smoother.members

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        stopping: Any = _UntilUpdated(window, window.forecast(ensemble))

        def update() -> float:
            began = time.process_time()
            with contextlib.suppress(_Updated):
                self.smoother.assimilate(ensemble, stopping)
            return time.process_time() - began

        with threadpool_limits(1):
            self.found["seconds"] = min(update() for _ in range(_REPEATS))
            tracemalloc.start()
            update()
            self.found["bytes"] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return self.smoother.assimilate(ensemble, window)
