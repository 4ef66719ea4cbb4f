"""The same twin experiment through DAPPER 1.7.1 and through us, for any method that both have."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import daframework as daf
import evidence
from evidence import Claim

SEEDS = (1, 2, 3)


class Setup(NamedTuple):
    """A Lorenz model with every variable observed."""

    model: str = "lorenz96"
    size: int = 40
    """Of Lorenz-96."""
    steps: int = 1
    """Model steps between observations: of 0.05 for Lorenz-96, and 0.01 for Lorenz-63."""
    cycles: int = 2400
    spinup: int = 400

    def experiment(self, assimilator: Mapping[str, Any], seed: int, **settings: Any) -> daf.Experiment:
        ring = self.model == "lorenz96"
        cycling = {
            "window": self.steps * (0.05 if ring else 0.01),
            "cycles": self.cycles,
            "spinup": self.spinup,
        }
        tables = {"assimilator": assimilator, "cycling": cycling, "seed": seed}
        return daf.Experiment.load(
            self.model, tables | ({"model.size": self.size} if ring else {}) | settings
        )


class Score(NamedTuple):
    rmse: float
    """The time mean of the analysis mean's RMS error, after the spin-up."""
    seconds: float
    """A cycle's, by the clock, with statistics; ours also with the truth, the set-up and storage."""
    processor_seconds: float


class Pair(NamedTuple):
    """One method in both programs' words."""

    ours: Mapping[str, Any]
    """The table `[assimilator]`."""
    method: str
    """The name of a class in `dapper.da_methods`."""
    options: Mapping[str, Any]


def median(scores: Sequence[Score]) -> Score:
    return Score(*map(statistics.median, zip(*scores, strict=True)))


def theirs(pair: Pair, setup: Setup, work: Path, seeds: Sequence[int] = SEEDS) -> Score:
    """DAPPER's median over seeds."""
    python = evidence.peer_python("dapper", "dapper==1.7.1")
    request = {"method": pair.method, "options": pair.options, "setup": setup._asdict(), "seeds": seeds}
    script = Path(__file__).with_name("_dapper_peer.py")
    # DAPPER makes folders in the home directory, and looks for a display.
    environment = {**os.environ, "HOME": str(work.resolve()), "MPLBACKEND": "agg"}
    command = [python, "-P", script, json.dumps(request)]
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True
    )
    return median([Score(*found) for found in json.loads(done.stdout.splitlines()[-1])])


def run_once(experiment: daf.Experiment, work: Path) -> Score:
    folder = work / "timed"
    shutil.rmtree(folder, ignore_errors=True)
    wall, processor = time.perf_counter(), time.process_time()
    daf.run(experiment, folder)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    summary = daf.summary(folder)
    shutil.rmtree(folder)
    return Score(
        summary["state"]["x"]["analysis_rmse"], wall / summary["cycles"], processor / summary["cycles"]
    )


def ours(assimilator: Mapping[str, Any], setup: Setup, work: Path, seeds: Sequence[int] = SEEDS) -> Score:
    """Our median over seeds, after a short run that loads the kernels."""
    run_once(setup._replace(cycles=2, spinup=0).experiment(assimilator, 0), work)
    return median([run_once(setup.experiment(assimilator, seed), work) for seed in seeds])


def speed(name: str, our: Score, their: Score, times: float | None) -> Claim:
    ratio = their.seconds / our.seconds
    found = (
        f"{ratio:.1f}×: {our.seconds * 1e3:.3g} ms against {their.seconds * 1e3:.3g} "
        f"(processor time {our.processor_seconds * 1e3:.3g} against {their.processor_seconds * 1e3:.3g})"
    )
    return Claim(
        f"{name}: speed of a cycle", f"{times}× DAPPER" if times else "", found, times and ratio >= times
    )


def compare(
    options: argparse.Namespace,
    name: str,
    pair: Pair,
    setup: Setup,
    *,
    margin: float = 0.0,
    share: float = 0.0,
    times: float | None = None,
) -> Iterator[Claim]:
    """Our RMSE may exceed DAPPER's by `margin` or by a `share` of it, and we should be `times` as fast."""
    their, our = theirs(pair, setup, options.work), ours(pair.ours, setup, options.work)
    target = f"DAPPER's {their.rmse:.3f} + " + (f"{margin}" if margin else f"{share:.0%}")
    holds = our.rmse <= their.rmse * (1 + share) + margin
    yield Claim(f"{name}: RMSE, median of three seeds", target, f"{our.rmse:.3f}", holds)
    yield speed(name, our, their, times)
