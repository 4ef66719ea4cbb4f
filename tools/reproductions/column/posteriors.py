"""The paper's Tables 3 and 4, the shapes that it describes, and cheaper methods beside MCMC."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal, special, stats

import daframework as daf
from evidence import Claim
from reproductions.column import storm

# By the last minute observed: means, then variances, in the order and the units of `storm.PARAMETERS`.
MCMC = {
    90: (
        (472.27, 0.64, 591.475, 0.455, 0.652, 2.803, 2.67, 0.479, 0.513, 1.33e-3),
        (67169.02, 0.054, 76105.29, 0.021, 0.061, 1.905, 1.994, 0.06, 0.057, 3.88e-7),
    ),
    180: (
        (376.816, 0.583, 518.546, 0.418, 0.504, 0.668, 2.268, 0.262, 0.578, 1.16e-3),
        (28688.88, 0.047, 43957.61, 0.012, 0.008, 0.448, 1.576, 0.047, 0.072, 2.47e-7),
    ),
}
ETKS = {
    90: (
        (437.54, 0.59, 535.944, 0.454, 0.955, 2.716, 2.533, 0.503, 0.508, 1.47e-3),
        (60408.19, 0.055, 71819.6, 0.019, 0.483, 2.054, 1.973, 0.063, 0.058, 4.20e-7),
    ),
    180: (
        (526.555, 0.501, 482.387, 0.451, 0.233, 1.746, 2.346, 0.466, 0.445, 1.29e-3),
        (48140.65, 0.043, 68392.81, 0.016, 0.304, 1.816, 1.947, 0.06, 0.052, 4.11e-7),
    ),
}
TABLES = {90: "Table 3", 180: "Table 4"}
# The chains at 150 min only make a prior for the smoother, and are kept short.
CHAINS = {90: {"chains": 64}, 150: {"burn_in": 300, "steps": 4000}, 180: {}}
BUDGET = 50_000
CANDIDATES = {
    "etks": {"members": BUDGET // 2},
    "esmda": {"members": BUDGET // 10, "iterations": 9},
    "smc": {"members": 1000, "moves": 3},
    "emulator": {"members": 4000, "runs": BUDGET},
}
TYPICAL_CONTENT = 1e-6  # g/cm³
A_S, B_S, A_G, B_G, N0_R, N0_S, N0_G, RHO_S, RHO_G, Q_C0 = range(len(storm.PARAMETERS))


class Runs:
    """Each run is made once, when a claim first needs it."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._folders: dict[str, Path] = {}

    def folder(self, name: str, last: int, method: str, first: int = 30, **settings: Any) -> Path:
        if name not in self._folders:
            minutes = [minute for minute in storm.MINUTES if first <= minute <= last]
            self._folders[name] = storm.run(self._options, name, minutes, method, **settings)
        return self._folders[name]

    def mcmc(self, last: int) -> Path:
        return self.folder(f"mcmc-{last}", last, "metropolis", members=4000, **CHAINS[last])

    def etks(self, name: str, last: int, **settings: Any) -> np.ndarray:
        """The members that the paper's own smoother gives."""
        papers = {"members": 10_000, "parameters": {"transform": "none"}}
        return storm.posterior(self.folder(f"{name}-{last}", last, "etks", **papers, **settings))


def _worst(values: np.ndarray, form: str) -> str:
    return f"{values.max():{form}} ({storm.SYMBOLS[values.argmax()]})"


def _against_table(name: str, members: np.ndarray, means: tuple, variances: tuple) -> Iterator[Claim]:
    shift = np.abs(members.mean(axis=0) - means) / np.sqrt(variances)
    yield Claim(f"{name}: means", "within 0.5 std", f"at most {_worst(shift, '.2f')}", shift.max() < 0.5)
    ratio = members.var(axis=0) / variances
    listed = ", ".join(f"{symbol} {value:.2f}" for symbol, value in zip(storm.SYMBOLS, ratio, strict=True))
    holds = bool(((ratio > 0.5) & (ratio < 2)).all())
    yield Claim(f"{name}: variances, over the paper's", "0.5 to 2", listed, holds)


def tables(runs: Runs) -> Iterator[Claim]:
    for last, table in TABLES.items():
        folder = runs.mcmc(last)
        exact, smoothed = storm.posterior(folder), runs.etks("etks", last)
        report = daf.open_run(folder)["method"].to_dataset()
        r_hat, size = (report[name].values.ravel()[-1] for name in ("r_hat", "effective_size"))
        ours = f"{r_hat:.3f}; {size:,.0f} effective samples of {daf.summary(folder)['model_runs']:,} runs"
        yield Claim(f"{table}, MCMC: R-hat", "< 1.01", ours, r_hat < 1.01)
        yield from _against_table(f"{table}, MCMC", exact, *MCMC[last])
        yield from _against_table(f"{table}, ETKS", smoothed, *ETKS[last])
        yield from _against_table(
            f"{table}, perturbed ETKS", runs.etks("perturbed", last, perturbed=True), *ETKS[last]
        )

        ratio = smoothed[:, N0_R].var() / exact[:, N0_R].var()
        target = f"> 4 (paper: {ETKS[last][1][N0_R] / MCMC[last][1][N0_R]:.0f})"
        yield Claim(
            f"{table}: the smoother's variance of n0_r, over MCMC's", target, f"{ratio:.0f}", ratio > 4
        )
        negative = (smoothed[:, N0_R] < 0).mean()
        yield Claim(
            f"{table}: members of the smoother with n0_r < 0", "some", f"{negative:.0%}", negative > 0
        )
    yield from reweighted(storm.posterior(runs.mcmc(180)))


def _fall_speed(a: np.ndarray, b: np.ndarray, intercept: np.ndarray, density: np.ndarray) -> np.ndarray:
    return a * special.gamma(4 + b) / 6 * (TYPICAL_CONTENT / (np.pi * density * intercept)) ** (b / 4)


def _speed_ratio(members: np.ndarray) -> np.ndarray:
    """The logarithm of the fall speed of snow over that of graupel."""
    snow, graupel = members[:, [A_S, B_S, N0_S, RHO_S]].T, members[:, [A_G, B_G, N0_G, RHO_G]].T
    return np.log(_fall_speed(*snow) / _fall_speed(*graupel))


def reweighted(exact: np.ndarray) -> Iterator[Claim]:
    """How much of the difference from Table 4 is only in the weight of the second mode."""
    swapped, shares = _speed_ratio(exact) > 0, np.arange(1, 50) / 100
    if not swapped.any():
        return
    weights = np.where(swapped, shares[:, None] / swapped.sum(), (1 - shares[:, None]) / (~swapped).sum())
    ratios = (weights @ exact**2 - (weights @ exact) ** 2) / MCMC[180][1]
    best = np.square(np.log(ratios)).sum(axis=1).argmin()
    low, high = ratios[best].min(), ratios[best].max()
    ours = f"{shares[best]:.0%} for our {swapped.mean():.1%}: {low:.2f} to {high:.2f}"
    yield Claim(
        "Table 4: the second mode's share that best gives its variances, and their ratios", "", ours, None
    )


def second_mode(members: np.ndarray) -> float:
    """The share of members in a mode where snow and graupel have changed roles; 0 if there is none.

    Modes are peaks in the density of the log ratio of the two fall speeds, between which it at least halves.
    """
    members = members[(members > 0).all(axis=1)]
    ratio = _speed_ratio(members)
    grid = np.linspace(*np.quantile(ratio, [0.002, 0.998]), 200)
    density = stats.gaussian_kde(ratio)(grid)
    valleys, _ = signal.find_peaks(-np.log(density), prominence=np.log(2))
    shares = [(ratio > grid[valley]).mean() for valley in valleys]
    return max((share for share in shares if 0.01 < share < 0.99), default=0.0)


def shapes(runs: Runs) -> Iterator[Claim]:
    exact = {last: storm.posterior(runs.mcmc(last)) for last in CHAINS}
    early, late = exact[90], exact[180]

    pairs = [np.corrcoef(early[:, a], early[:, b])[0, 1] for a, b in ((A_S, B_S), (A_G, B_G))]
    claim = "By 90 min, coefficient and exponent of the fall speed are correlated: snow, graupel"
    yield Claim(claim, "> 0", f"{pairs[0]:.2f}, {pairs[1]:.2f}", min(pairs) > 0)

    narrowing = early[:, N0_S].var() / late[:, N0_S].var()
    yield Claim(
        "Stratiform observations divide the variance of n0_s by",
        "> 2 (paper: 4.3)",
        f"{narrowing:.1f}",
        narrowing > 2,
    )
    before, after = (stats.skew(members[:, [A_S, N0_S, RHO_S]]) for members in (early, late))
    ours = ", ".join(f"{b:.1f} to {a:.1f}" for b, a in zip(before, after, strict=True))
    holds = bool(((np.abs(before) < 0.5) & (after > 1)).all())
    yield Claim("They skew a_s, n0_s and rho_s", "from under 0.5 to over 1", ours, holds)

    shares = {last: second_mode(members) for last, members in exact.items()}
    yield Claim(
        "They bring a second mode, which fades at 180 min: its share at 90, 150 and 180 min",
        "none, some, less",
        ", ".join(f"{share:.1%}" for share in shares.values()),
        shares[90] == 0 < shares[180] < shares[150],
    )
    share = second_mode(runs.etks("etks", 180))
    yield Claim(
        "From the uniform prior, the smoother finds a second mode of", "none", f"{share:.1%}", share == 0
    )
    share = second_mode(runs.etks("from-mcmc", 180, first=180, prior=runs.mcmc(150)))
    yield Claim(
        "From MCMC's posterior at 150 min, it keeps a second mode of", "some", f"{share:.1%}", share > 0
    )


def distances(members: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The Wasserstein-1 distance of each marginal, in the exact posterior's standard deviations."""
    return np.array(
        [stats.wasserstein_distance(a, b) / b.std() for a, b in zip(members.T, exact.T, strict=True)]
    )


def methods(runs: Runs) -> Iterator[Claim]:
    exact, close = storm.posterior(runs.mcmc(180)), []
    for method, settings in CANDIDATES.items():
        folder = runs.folder(f"budget-{method}", 180, method, **settings)
        found, spent = distances(storm.posterior(folder), exact), daf.summary(folder)["model_runs"]
        if found.max() < 0.1 and spent <= BUDGET:
            close.append(method)
        yield Claim(
            f"`{method}` with {spent:,} runs: largest distance from MCMC", "", _worst(found, ".3f"), None
        )
    claim = f"Methods with all ten marginals within 0.1 std of MCMC, from at most {BUDGET:,} runs"
    yield Claim(claim, "one or more", ", ".join(close) or "none", bool(close))
