"""The static background covariance that 3D-Var and 4D-Var share: its shape, and its scale."""

import itertools
import math
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

import daframework as daf
from daf_common.methods import count_unknowns, require_gaussian
from daf_variational._controls import SAMPLES, covariance_factor, prior_draws
from daframework import Array

MOST_VALUES = 2000
"""Of a covariance that is a full matrix."""
_STATES_A_RUN = 80  # that a free run gives to the covariance
_SPIN_UP = 0.2  # the share of a free run that is left out
_FADING = 0.99  # a window's weight in the adaptive scale, beside the next one's


def _positive(instance: Any, attribute: Any, value: Any) -> None:
    if value != "adaptive" and not 0 < value < math.inf:
        raise ValueError(f"'{attribute.name}' must be > 0 or \"adaptive\": {value}")


@attrs.frozen(kw_only=True)
class StaticMethod(daf.Assimilator):
    """A method whose background covariance has the same shape in every window after the first."""

    members: int = attrs.field(validator=ge(2))
    """The size of the ensemble that describes the posterior."""
    climatology: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """Take the covariance from free runs of this length. By default it is the prior's, one window on."""
    scale: float | Literal["adaptive"] = attrs.field(default="adaptive", validator=_positive)
    """Multiplies that covariance after the first window. "adaptive" fits it to the innovations."""
    covariance_samples: int = attrs.field(default=SAMPLES, validator=ge(2))
    """How many states a covariance is estimated from. Cycling runs the model for each: lower it if costly."""
    iterations: int = attrs.field(default=100, validator=ge(1))
    """The most steps of the minimisation in a window."""

    def check(self, problem: daf.Problem) -> None:
        require_gaussian(problem)
        size = count_unknowns(problem)
        if size > MOST_VALUES:
            raise daf.InputError(
                f"keeps its background covariance as a full matrix, of at most {MOST_VALUES} values, and "
                f"this problem has {size}"
            )
        if not problem.cycled and (self.climatology or self.scale != "adaptive"):
            raise daf.InputError(
                'has "climatology" or "scale", which are for later windows, but no window follows another'
            )

    @property
    def _free_runs(self) -> int:
        return max(2, math.ceil(self.covariance_samples / _STATES_A_RUN))

    def _static_factor(self, forecast: daf.Ensemble, space: daf.Space, window: daf.Window) -> Array:
        """The factor of the unscaled covariance, from draws of the prior at the first window's stop."""
        if self.climatology is None:
            return covariance_factor(space.pack(forecast))
        shares = [0, *np.linspace(_SPIN_UP, 1, self.covariance_samples // self._free_runs).tolist()]
        runs, states = forecast.take(slice(self._free_runs)), []
        for start, stop in itertools.pairwise(window.stop + self.climatology * share for share in shares):
            runs = window.between(start, stop).forecast(runs).ensemble
            states.append(space.pack(runs))
        return covariance_factor(np.vstack(states))

    def _prior_forecast(self, window: daf.Window, count: int | None = None) -> daf.Ensemble:
        """The draws from the prior, or the first `count` of them, at the first window's stop."""
        return window.forecast(prior_draws(window, self.covariance_samples).take(slice(count)), 1).ensemble


def adapted_scale(window: daf.Window, innovation: Array, scaled: float, other: float = 0.0) -> float:
    """The s for which E|d|² = rows + s × `scaled` + `other` has held of late.

    Those two are the predictions' total variance from the static covariance and from all else. An excess that
    is lost in the noise of |d|² counts as half a standard deviation of that noise, so that s stays positive.
    """
    rows = len(innovation)
    sums = _FADING * window.memory.get("innovations", np.zeros(3))
    sums += (innovation @ innovation - rows - other, scaled, rows)
    window.memory["innovations"] = sums
    excess, expected, count = sums.tolist()
    scale = max(excess, math.sqrt(count) / 2) / expected if expected > 0 else 1.0
    window.report(scale=scale)
    return scale
