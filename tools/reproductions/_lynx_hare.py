"""Lotka-Volterra on the Hudson's Bay Company's pelts, beside the posterior of Carpenter's Stan case study."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

import daframework as daf
import evidence

FILE = "data/timeseries/hudson-bay-lynx-hare.csv"
# The mean and the 80% interval as published, with the unit of their last digit.
PUBLISHED = {
    "alpha": (0.55, 0.47, 0.63, 0.01),
    "beta": (0.028, 0.023, 0.033, 0.001),
    "gamma": (0.80, 0.69, 0.91, 0.01),
    "delta": (0.024, 0.020, 0.029, 0.001),
    "pelts_hare_error_std": (0.25, 0.20, 0.31, 0.01),
    "pelts_lynx_error_std": (0.25, 0.20, 0.31, 0.01),
}
STEP = 0.1  # years


@daf.kernel
def _integrate(hare, lynx, alpha, beta, gamma, delta, duration):
    """Runge-Kutta steps in the logarithms, which keeps both populations positive."""
    steps = math.ceil(duration / STEP - 1e-9)
    step = duration / steps
    for i in range(len(hare)):
        u, v = math.log(hare[i]), math.log(lynx[i])
        for _ in range(steps):
            du = dv = sum_u = sum_v = 0.0
            for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                du, dv = (
                    alpha[i] - beta[i] * math.exp(v + reach * step * dv),
                    delta[i] * math.exp(u + reach * step * du) - gamma[i],
                )
                sum_u, sum_v = sum_u + weight * du, sum_v + weight * dv
            u, v = u + step * sum_u / 6, v + step * sum_v / 6
        hare[i], lynx[i] = math.exp(u), math.exp(v)


@attrs.frozen
class LotkaVolterra(daf.Model):
    fields = {name: daf.Field(lower=0, transform="log") for name in ("hare", "lynx")}
    parameters = {name: daf.Parameter(lower=0) for name in ("alpha", "beta", "gamma", "delta")}

    def advance(self, state, parameters, start, stop, rng):
        hare, lynx = np.array(state["hare"]), np.array(state["lynx"])
        _integrate(hare, lynx, *(np.array(parameters[name]) for name in self.parameters), stop - start)
        return {"hare": hare, "lynx": lynx}


def experiment(file: Path, use: str, seed: int = 1) -> daf.Experiment:
    def rate(mean: float, std: float) -> daf.Prior:
        return daf.Prior.use("truncated-normal", mean=mean, std=std, lower=0.0)

    def lognormal(median: float) -> daf.Prior:
        return daf.Prior.use("lognormal", median=median, log_std=1.0)

    pelts = daf.Stream(
        file=file,
        columns={"time": "Year", "hare": "Hare", "lynx": "Lynx"},
        error_std={"hare": lognormal(math.exp(-1)), "lynx": lognormal(math.exp(-1))},
        likelihood=daf.Likelihood.use("lognormal"),
    )
    fast, slow = rate(1.0, 0.5), rate(0.05, 0.05)
    return daf.Experiment(
        model=LotkaVolterra(),
        parameters={"alpha": fast, "beta": slow, "gamma": fast, "delta": slow},
        initial={"hare": lognormal(10.0), "lynx": lognormal(10.0)},
        observations={"pelts": pelts},
        assimilator=daf.Assimilator.use(use, members=4000),
        seed=seed,
    )


def claims(options: argparse.Namespace) -> Iterator[evidence.Claim]:
    if (file := evidence.outside_file(options, FILE)) is None:
        yield evidence.skipped("Lynx and hare: Stan's posterior", FILE)
        return
    for use in ("metropolis", "smc"):
        run = daf.open_run(evidence.finished_run(options, f"lynx-hare-{use}", experiment(file, use)))
        for name, (*published, digit) in PUBLISHED.items():
            samples = run["parameters"][name].values[-1]
            ours = np.array([samples.mean(), *np.quantile(samples, [0.1, 0.9])])
            # Rounding of the published figures, and the sampling error of both their chains and ours.
            allowed = digit / 2 + 0.15 * samples.std()
            yield evidence.Claim(
                f"Lynx and hare, {use}: mean and 80% interval of {name}",
                "{:g} ({:g} to {:g})".format(*published) + f" ± {allowed:.2g}",
                "{:.3g} ({:.3g} to {:.3g})".format(*ours),
                np.abs(ours - published).max() <= allowed,
            )
