"""The regularised particle filter (Musso, Oudjane and Le Gland 2001)."""

import math

import attrs
import numpy as np
from attrs.validators import ge, le

import daframework as daf
from daf_montecarlo import _weights
from daf_montecarlo._reports import COLLAPSED, report, report_evidence, unless_impossible

_DIMENSIONS_PER_DOUBLING = 2  # the members needed grow exponentially (Snyder and others 2008)


@attrs.frozen(kw_only=True)
class Particle(daf.Assimilator):
    """Weights members by their likelihood, and resamples them with a jitter. For small states only."""

    members: int = attrs.field(validator=ge(2))
    """The number of particles."""
    effective_fraction: float = attrs.field(default=0.3, validator=[ge(0), le(1)])
    """Resample when the effective size falls below this share of the members."""
    bandwidth: float = attrs.field(default=1.0, validator=ge(0))
    """The jitter, as a multiple of Scott's rule for a kernel density. 0 gives the bootstrap filter."""

    def check(self, problem: daf.Problem) -> None:
        size = (problem.parameters + problem.state if problem.cycled else problem.unknowns).size
        if size > (most := math.floor(_DIMENSIONS_PER_DOUBLING * math.log2(self.members))):
            raise daf.InputError(
                f"can follow at most {most} variables with {self.members} members, but there are {size}: "
                "the weights would collapse on one member"
            )

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        # Resampling only adds noise to an analysis, so it waits until the next window starts.
        space = window.problem.parameters + window.problem.state
        if uneven := not window.first and "kernel" in window.memory:
            ensemble = self._regularise(ensemble, space, window.memory["kernel"], window.rng("resample"))
        forecast = window.forecast(ensemble, background=True)
        earlier = _weights.logarithms(ensemble.weights, ensemble.members)[forecast.survivors]
        logs = earlier + forecast.log_likelihood
        report_evidence(window, _weights.log_sum(logs))
        logs = unless_impossible(logs, earlier, window)
        weights = _weights.normalise(logs)
        size = _weights.effective_size(weights)
        window.memory.pop("kernel", None)
        if window.problem.cycled and size[0] < self.effective_fraction * self.members:
            window.memory["kernel"] = self._kernel(space.pack(forecast.ensemble), logs)
        report(window, effective_size=size, resampled=np.array([float(uneven)]))
        if size[0] < COLLAPSED:
            window.warn(
                "The weights collapsed on one member in some windows, and the spread there means nothing. "
                "Raise 'members' or 'bandwidth'."
            )
        return forecast.ensemble.weighted(weights[:, 0])

    def _kernel(self, values: daf.Array, logs: daf.Array) -> daf.Array:
        """A square root of the jitter's covariance."""
        size = values.shape[1]
        # Collapsed weights have no covariance: the kernel is then shaped by more members than really count.
        power = _weights.power_for_size(logs, min(2 * size + 2, self.members / 2))
        _, covariance = _weights.moments(values, _weights.normalise(power * logs)[:, 0])
        return self.bandwidth * self.members ** (-1 / (size + 4)) * _weights.square_root(covariance)

    def _regularise(
        self, ensemble: daf.Ensemble, space: daf.Space, kernel: daf.Array, rng: np.random.Generator
    ) -> daf.Ensemble:
        """Equally weighted members. The first copy of each is exact, and further ones are jittered."""
        logs = _weights.logarithms(ensemble.weights, ensemble.members)
        parents = _weights.resample(np.exp(logs[:, 0]), self.members, rng)
        copies = np.flatnonzero(parents[1:] == parents[:-1]) + 1
        values = space.pack(ensemble)[parents]
        values[copies] += rng.standard_normal((len(copies), space.size)) @ kernel.T
        return space.unpack(values, ensemble.weighted(None).take(parents))
