"""Effective samples a second on a ten-dimensional Gaussian, beside emcee.

emcee's own estimator measures both programs' samples. emcee gets a vectorised density, starts at the target,
and is timed only while it samples. Our time is that of a whole run, with its burn-in and its store.
"""

import argparse
import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

import daframework as daf
import evidence

SIZE = 10
COVARIANCE = 0.9 ** np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE)))
WHITENING = np.linalg.inv(np.linalg.cholesky(COVARIANCE))
MEMBERS = 50_000


@attrs.frozen
class Whitened(daf.Model):
    """Observing its output as 0 with errors of 1 makes the likelihood that Gaussian."""

    fields = {"white": daf.Field(dims={"axis": SIZE})}
    parameters = {"x": daf.Parameter(dims={"axis": SIZE})}
    block = 4096

    def advance(self, state, parameters, start, stop, rng):
        return {"white": parameters["x"] @ WHITENING.T}


def experiment(chains: int | None, members: int) -> daf.Experiment:
    zeros = daf.Observations(variable="white", value=0.0, time=1.0, columns={"axis": np.arange(SIZE)})
    return daf.Experiment(
        model=Whitened(),
        parameters={"x": daf.Prior.use("normal", mean=0.0, std=100.0)},
        initial={"white": 0.0},
        observations={"zeros": daf.Stream(data=zeros, error_std=1.0)},
        assimilator=daf.Assimilator.use("metropolis", members=members, chains=chains),
        cycling=daf.Cycling(start=0.0),
        store=daf.Store(fields=()),
    )


def claims(options: argparse.Namespace) -> Iterator[evidence.Claim]:
    python, script = (
        evidence.peer_python("emcee", "emcee==3.1.6", "scipy"),
        Path(__file__).with_name("_emcee.py"),
    )

    def peer(*arguments: object) -> dict[str, float]:
        command = [python, script, *map(str, arguments)]
        return json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)

    np.save(options.work / "covariance.npy", COVARIANCE)
    rates = peer("race", options.work / "covariance.npy")
    best = max(rates, key=rates.__getitem__)
    yield evidence.Claim(f"emcee's best: {best}", "", f"{rates[best]:,.0f} effective samples/s", None)

    fresh = argparse.Namespace(work=options.work, reuse=False)
    with threadpool_limits(1):
        evidence.finished_run(fresh, "sampler", experiment(32, 100))  # imports and compiles
        for chosen in (None, 32):
            began = time.process_time()
            folder = evidence.finished_run(fresh, "sampler", experiment(chosen, MEMBERS))
            seconds = time.process_time() - began
            run = daf.open_run(folder)
            samples, chains = run["parameters"]["x"].values[-1], int(run["method"]["chains"][-1])
            np.save(options.work / "samples.npy", samples[MEMBERS % chains :].reshape(-1, chains, SIZE))
            size = peer("measure", options.work / "samples.npy")["size"]
            right = np.abs(np.cov(samples.T) - COVARIANCE).max() < 0.05
            ratio, each = size / seconds / rates[best], 1000 * size / daf.summary(folder)["model_runs"]
            yield evidence.Claim(
                f"metropolis with {chosen or f'its default, {chains}'} chains, beside emcee's best",
                "" if chosen else "3×",
                f"{ratio:.1f}× ({size / seconds:,.0f}/s; {each:.0f} per 1,000 model runs)",
                None if chosen else right and ratio >= 3,
            )
