"""Climate sensitivity from a two-layer model that is an outside plugin. Parts: model, posterior."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal
from matplotlib.figure import Figure

import daframework as daf
import evidence
from evidence import Claim

FILES = {
    "model.forcing": "data/timeseries/igcc/ERF_best_aggregates_1750-2024.csv",
    "observations.surface.file": "data/timeseries/igcc/annual_averages.csv",
    "observations.ocean.file": "data/timeseries/igcc/earth_energy_imbalance.csv",
}
EXPERIMENT = Path(__file__).with_name("climate.toml")
METHODS = {"metropolis": {"assimilator.chains": 256}, "smc": {}}
# In standard deviations. Two samples of 2,000 independent draws from one Gaussian differ by about 0.04.
AGREEMENT = 0.1


def _model(settings: dict[str, str]) -> Claim:
    """The plugin at its defaults, beside the linear system's exact response to each year's forcing."""
    model = daf.Experiment.load(EXPERIMENT, settings).model
    values = {name: np.array([parameter.default]) for name, parameter in model.parameters.items()}
    forcing = pd.read_csv(model.forcing).total.to_numpy()
    feedback, exchange, upper, lower = 3.93 / 3, 0.7, 8, 100
    rates = [[-(feedback + exchange) / upper, exchange / upper], [exchange / lower, -exchange / lower]]
    system = (rates, [[1 / upper], [0]], [[1, 0]], [[0]])
    exact = scipy.signal.lsim(system, forcing, np.arange(len(forcing)), interp=False)[1]
    state, worst = {name: np.zeros(1) for name in model.fields}, 0.0
    for year, expected in enumerate(exact[1:], 1750):
        state = model.advance(state, values, year, year + 1, np.random.default_rng(0))
        worst = max(worst, abs(state["surface"][0] - expected))
    return Claim(
        "The model's warming against the exact solution", "< 0.002 K", f"{worst:.4f} K", worst < 0.002
    )


def _draw(runs: list[Path], path: Path) -> None:
    figure = Figure((9, 2.7), layout="constrained")
    *fits, posterior = figure.subplots(1, 3)
    for axes, stream, label in zip(
        fits, ("surface", "ocean"), ("warming (K)", "ocean heat (ZJ)"), strict=True
    ):
        rows = daf.open_run(runs[-1])["observations"][stream]
        axes.plot(rows["time"], rows["value"], "k.", markersize=3, label="record")
        axes.plot(rows["time"], rows["analysis_mean"], "C3", label="posterior mean")
        axes.set(xlabel="year", ylabel=label)
    for run in runs:
        draws = daf.open_run(run)["parameters"]["sensitivity"][-1]
        posterior.hist(draws, 40, range=(1.5, 4), density=True, histtype="step", label=run.name)
    posterior.set(xlabel="sensitivity (K)", ylabel="posterior density")
    fits[0].legend(frameon=False, fontsize=9)
    posterior.legend(frameon=False, fontsize=9, handlelength=1, loc="upper right")
    figure.savefig(path, dpi=90)


def _posterior(options: argparse.Namespace, settings: dict[str, str]) -> Iterator[Claim]:
    runs = []
    for use, more in METHODS.items():
        runs.append(
            evidence.finished_run(options, use, EXPERIMENT, settings | more | {"assimilator.use": use})
        )
        summary, tree = daf.summary(runs[-1]), daf.open_run(runs[-1])
        low, median, high = np.quantile(tree["parameters"]["sensitivity"][-1], [0.05, 0.5, 0.95])
        ours = f"{median:.2f} K ({low:.2f} to {high:.2f}), from {summary['model_runs']:,} runs"
        yield Claim(f"Sensitivity by `{use}`: median (5% to 95%)", "", ours, None)
        if use == "metropolis":
            r_hat = tree["method"]["r_hat"].values[-1]
            yield Claim("The chains' R-hat", "< 1.01", f"{r_hat:.4f}", r_hat < 1.01)
    for name, found in summary["parameters"].items():
        if name != "sensitivity":
            yield Claim(f"`{name}` by `{use}`", "", f"{found['mean']:.3g} ± {found['std']:.2g}", None)
    yield Claim("Warnings", "", " ".join(summary["warnings"]) or "none", None)
    _draw(runs, options.work / "climate.png")
    distances = daf.compare(runs)["distance"].groupby("parameter").max()
    yield Claim(
        "Wasserstein distance between the two, in standard deviations: sensitivity; the worst parameter",
        f"< {AGREEMENT}",
        f"{distances['sensitivity']:.3f}; {distances.max():.3f} ({distances.idxmax()})",
        distances.max() < AGREEMENT,
    )


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    settings = {}
    for key, name in FILES.items():
        if not (path := evidence.outside_file(options, name)):
            yield evidence.skipped("Climate sensitivity", name)
            return
        settings[key] = str(path.absolute())
    if evidence.wanted(options, "model"):
        yield _model(settings)
    if evidence.wanted(options, "posterior"):
        yield from _posterior(options, settings)
