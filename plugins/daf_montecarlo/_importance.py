"""Importance sampling from the prior, with Song, Wikle, Anderson and Lack's (2007) compression of weights."""

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

import daframework as daf
from daf_montecarlo import _weights
from daf_montecarlo._reports import COLLAPSED, report, report_evidence, unless_impossible


@attrs.frozen(kw_only=True)
class Importance(daf.Assimilator):
    """Runs each draw from the prior once and weights it by its likelihood. It needs no prior density."""

    batched = True

    members: int = attrs.field(validator=ge(2))
    """How many draws to run. All are returned, with their weights."""
    compression: float = attrs.field(default=1.0, validator=gt(0))
    """What the log-likelihood is divided by. Above 1 it evens the weights, as larger errors would."""
    effective_size: float | None = attrs.field(default=None, validator=optional(gt(1)))
    """Compress further, if need be, until the weights are worth this many members."""

    def __attrs_post_init__(self) -> None:
        if self.effective_size is not None and self.effective_size >= self.members:
            raise ValueError(
                f"'effective_size' ({self.effective_size:g}) must be below 'members' ({self.members})"
            )

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        forecast = window.forecast(ensemble)
        # Undoing the last compression makes a row of windows give the weights of one long window.
        earlier = _weights.logarithms(ensemble.weights, ensemble.members)
        earlier = earlier / (1.0 if window.first else window.memory["power"])
        earlier = (earlier - _weights.log_sum(earlier))[forecast.survivors]
        logs = earlier + forecast.log_likelihood
        report_evidence(window, _weights.log_sum(logs))
        logs = unless_impossible(logs, earlier, window)

        power = np.full(logs.shape[1], 1 / self.compression)
        if self.effective_size is not None:
            possible = np.isfinite(logs).sum(axis=0)
            wanted = np.minimum(self.effective_size, 0.99 * possible)
            power = _weights.power_for_size(logs, wanted, 1 / self.compression)
            if (possible < self.effective_size).any():
                window.warn("Fewer members make the observations possible than 'effective_size' asks for.")
        weights = _weights.normalise(power * logs)
        size = _weights.effective_size(weights)
        window.memory["power"] = power
        report(window, effective_size=size, temperature=power, compression=1 / power)
        if (size < COLLAPSED).any():
            window.warn(
                "The weights have collapsed on one member, so the posterior's spread means nothing. "
                "Set 'effective_size' to compress them, raise 'members', or use \"smc\"."
            )
        return forecast.ensemble.weighted(weights if window.problem.parts > 1 else weights[:, 0])
