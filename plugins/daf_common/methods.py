"""Checks and small steps that methods of several families share."""

from typing import NamedTuple

import numpy as np

import daframework as daf

WHY_IMPOSSIBLE = (
    'The usual cause is a prediction of zero or less under a likelihood of logarithms, such as "lognormal", '
    "perhaps for a row at the very start: see [cycling] start."
)
"""Follows a message about members that run, and yet have a likelihood of zero."""
_MOST_CHECKED = 2**20  # predictions; more may be on a cluster's workers, and are not worth fetching


def count_unknowns(problem: daf.Problem) -> int:
    """The most values that a window has to estimate: after the first, the whole state is among them."""
    return (problem.parameters + problem.state if problem.cycled else problem.unknowns).size


def require_gaussian(problem: daf.Problem) -> None:
    if why := problem.lacks.get("gaussian"):
        raise daf.InputError(f"needs Gaussian observation errors, but {why}")


def warn_if_impossible(background: daf.Forecast, window: daf.Window) -> None:
    """For methods that use only standardized predictions, which are finite even where they are impossible.

    It looks in the cycles 1, 2, 4, 8 and so on, so that a cheap model does not pay for it in each.
    """
    if (window.cycle + 1).bit_count() > 1:
        return
    predictions = len(background.survivors) * len(background.observed)
    if predictions <= _MOST_CHECKED and np.isneginf(background.log_likelihood).any():
        window.warn(
            "Some members make the observations impossible. The update takes their predictions for very "
            f"distant ones, and may learn little or go astray. {WHY_IMPOSSIBLE}"
        )


def attempt(window: daf.Window, ensemble: daf.Ensemble, noise: int = 0) -> daf.Forecast | None:
    """A forecast, or None if too few members survive, which for trial points is no error."""
    try:
        return window.forecast(ensemble, noise)
    except daf.RunError:
        return None


def copies(ensemble: daf.Ensemble, count: int) -> daf.Ensemble:
    """Of the first member."""
    return ensemble.take(np.zeros(count, np.intp))


class Defaults(NamedTuple):
    """The initial fields that have no prior, and yet differ between members."""

    derived: list[str]
    """Those that the model works out from the unknowns."""
    random: list[str]
    """Those that it draws."""


def varying_defaults(ensemble: daf.Ensemble, problem: daf.Problem) -> Defaults:
    """Tell the two kinds apart in draws from the prior, by starting twice from the same unknowns."""
    unknowns = problem.unknowns
    varying = [name for name, x in ensemble.state.items() if name not in unknowns.variables and _varies(x)]
    twins = problem.ensemble(unknowns.pack(copies(ensemble, 2))).state if varying else {}
    random = [name for name in varying if _varies(twins[name])]
    return Defaults([name for name in varying if name not in random], random)


def _varies(values: daf.Array) -> bool:
    return bool(values.strides[0]) and bool((values != values[0]).any())
