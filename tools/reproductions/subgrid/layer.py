"""Section 3: nine triangles from clear to overcast, each the truth for ten chains from each of the nine."""

import numpy as np

import evidence
from evidence import Claim

from .common import corners, mode_of

# The paper does not give its triangles. Like them, these are one shape moved along, and six of the eight
# cloudy ones have their mode below saturation.
BASE, BELOW = 0.08, 0.3
HIGHEST = 1 + np.array([-0.01, 0.012, 0.02, 0.028, 0.036, 0.044, 0.052, 0.07, 0.085])
MEANS = HIGHEST - BASE * (2 - BELOW) / 3
ONE_LEG, BOTH_LEGS = slice(1, 7), slice(7, 9)
REPEATS = 10


def errors(options, pixels, subcolumns=None):
    """The modes' errors in percent, (truth, start × repeat), and the upper ends themselves."""
    truth, start, _ = np.meshgrid(MEANS, MEANS, range(REPEATS), indexing="ij")
    settings = {
        "model.means": start.ravel().tolist(),
        "truth.model.means": truth.ravel().tolist(),
        "observations.imager.operator.pixels": pixels,
        "assimilator.members": 10,
        "assimilator.evidence_draws": 0,
        "store.observations": False,
        **({"observations.imager.likelihood.subcolumns": subcolumns} if subcolumns else {}),
    }
    folder = evidence.finished_run(
        options, f"layer-{pixels}-{subcolumns or 'exact'}", "subgrid-layer", settings
    )
    lowest, base, below = (values.reshape(len(MEANS), -1) for values in corners(mode_of(folder), 1.1))
    ratios = {
        "P_L": below / BELOW,
        "Δ": base / BASE,
        "S_H": (lowest + base) / HIGHEST[:, None],
        "θ_H": (1 - below) * base**2 / ((1 - BELOW) * BASE**2),
    }
    return {name: 100 * (ratio - 1) for name, ratio in ratios.items()}, lowest + base


def spread(percent):
    """The interquartile range, averaged over truths."""
    return np.subtract(*np.percentile(percent, [75, 25], axis=1)).mean()


def bias(percent):
    """The size of the median, averaged over truths."""
    return np.abs(np.median(percent, axis=1)).mean()


def typical(percent):
    return np.median(np.abs(percent))


def listed(values):
    return ", ".join(f"{value:.2g}" if value < 99 else f"{value:.0f}" for value in values) + "%"


def exact(options):
    runs = [errors(options, pixels) for pixels in (25, 625, 2500)]
    control, highest = runs[1]
    clear = (highest[0] <= 1).mean()
    yield Claim("Clear pixels give some clear triangle", "all 90 chains", f"{clear:.0%}", clear == 1)
    found = (np.abs(control["S_H"][1:, :REPEATS]) < 2).mean()
    yield Claim("A clear start finds the cloud: S_H within 2%", "all 80 chains", f"{found:.0%}", found == 1)
    for name in ("P_L", "Δ"):
        one, both = ([typical(run[name][truths]) for run, _ in runs] for truths in (ONE_LEG, BOTH_LEGS))
        yield Claim(
            f"{name} is not identifiable from the falling leg: median error at 25, 625, 2,500 pixels",
            "keeps over half from 625 to 2,500; over 3× that with both legs",
            f"{listed(one)}; with both legs {listed(both)}",
            one[2] > one[1] / 2 and one[1] > 3 * both[1] and one[2] > 3 * both[2],
        )
    for name in ("S_H", "θ_H"):
        for title, measure in (("median bias", bias), ("interquartile range", spread)):
            few, some, many = (measure(run[name][1:]) for run, _ in runs)
            yield Claim(
                f"{name} is identifiable: {title} at 25, 625, 2,500 pixels",
                "falls, and most at the first step",
                listed((few, some, many)),
                few - some > some - many > 0,
            )
    least, most = spread(control["θ_H"][1:2]), spread(control["θ_H"][8:])
    yield Claim(
        "More cloud gives smaller errors: range of θ_H at 3% and 100% cloud",
        "falls",
        listed((least, most)),
        most < least,
    )


def kernels(options):
    runs = [errors(options, 625, subcolumns)[0] for subcolumns in (64, 128, None)]
    for name in ("S_H", "θ_H"):
        coarse, fine, best = (typical(run[name][1:]) for run in runs)
        yield Claim(
            f"Kernels near the exact likelihood: median error of {name} with 64, 128 subcolumns, exact",
            "falls",
            listed((coarse, fine, best)),
            coarse > fine > best,
        )
