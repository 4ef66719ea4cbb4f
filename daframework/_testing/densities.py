"""Sets a density against draws that should follow it."""

import itertools
from collections.abc import Callable

import numpy as np

from daframework._testing.common import Fault, generator
from daframework._values.types import Array

_SIGMAS = 5  # a sound plugin fails by chance about once in 100,000 tries
_SHARES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
_NODES = 48
_MOVES = 20
_MOST_COUNTS = 2000


def compare_masses(draws: Array, log_density: Callable[[Array], Array], mend: str) -> None:
    """For one number: the density's mass between the draws' quantiles must be the share of draws there."""
    edges = np.unique(np.quantile(draws, _SHARES, method="nearest"))
    counts = np.array_equal(draws, np.round(draws)) and edges[-1] - edges[0] < _MOST_COUNTS
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    masses = []
    for low, high in itertools.pairwise(edges):
        if counts:
            masses.append(np.exp(log_density(np.arange(low + 1, high + 1))).sum())
        else:
            half = (high - low) / 2
            masses.append(half * weights @ np.exp(log_density(low + half * (nodes + 1))))
    stretches = [(0, len(masses)), *((first, first + 1) for first in range(len(masses)))]
    for first, last in stretches if masses else ():
        mass, share = sum(masses[first:last]), np.mean((draws > edges[first]) & (draws <= edges[last]))
        if not abs(mass - share) <= _SIGMAS * np.sqrt(share * (1 - share) / len(draws)) + 0.005:
            raise Fault(
                f"{share:.1%} of the draws lie between {edges[first]:.4g} and {edges[last]:.4g}, where the "
                f"density has {mass:.1%} of its mass.",
                mend,
            )


def compare_by_moves(draws: Array, others: Array, log_density: Callable[[Array], Array], mend: str) -> None:
    """For many numbers: Metropolis moves by the density must leave the draws' distribution as it is.

    The steps are differences of `others`, further draws. A wrong normalising constant goes unnoticed.
    """
    rng, count = generator(5), len(draws)
    first = log_density(draws)
    moved, density = draws.copy(), first.copy()
    for _ in range(_MOVES):
        steps = others[rng.permutation(count)] - others[rng.permutation(count)]
        proposals = moved + steps / np.sqrt(draws[0].size)
        proposed = log_density(proposals)
        accepted = np.log(rng.random(count)) < proposed - density
        moved[accepted], density[accepted] = proposals[accepted], proposed[accepted]

    def statistics(values: Array, log_densities: Array) -> dict[str, Array]:
        scaled = np.tanh((values - np.median(others, axis=0)) / (others.std(axis=0) + 1e-300))
        scaled = scaled.reshape(count, -1)
        return {
            "typical density": np.tanh((log_densities - np.median(first)) / (2 * first.std() + 1e-9)),
            "centre": scaled.mean(axis=1),
            "spread": (scaled**2).mean(axis=1),
        }

    before, after = statistics(draws, first), statistics(moved, density)
    for name, values in before.items():
        change = after[name] - values
        if abs(change.mean()) > _SIGMAS * change.std() / np.sqrt(count) + 1e-6:
            raise Fault(f"A sampler that follows the density changes the {name} of the draws.", mend)
