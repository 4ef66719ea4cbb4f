"""Ensemble filters without localization."""

import functools

import attrs

import daframework as daf
from daf_kalman._filter import Filter
from daf_kalman._updates import Solver, perturbed_update, square_root_update


@attrs.frozen(kw_only=True)
class Etkf(Filter):
    """The ensemble transform Kalman filter, with the symmetric square root."""

    def _solver(self, window: daf.Window) -> Solver:
        return square_root_update


@attrs.frozen(kw_only=True)
class Enkf(Filter):
    """The ensemble Kalman filter with perturbed observations."""

    def _solver(self, window: daf.Window) -> Solver:
        return functools.partial(perturbed_update, rng=window.rng("perturb"))
