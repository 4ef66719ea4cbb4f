"""The ensemble prediction and parameter estimation system (Laine, Solonen, Haario and Järvinen 2012).

Each window has its own best parameters θ ~ N(μ, Σ), and the mean μ is known to within a covariance W.
"""

import functools

import attrs
import numpy as np
from attrs.validators import ge

import daframework as daf
from daf_montecarlo import _weights
from daf_montecarlo._reports import observed_parts, report, unless_impossible

_FEWEST_EFFECTIVE = 10


@attrs.frozen(kw_only=True, slots=False)
class Eppes(daf.Assimilator):
    """Learns a few parameters' distribution from how well members forecast. A filter keeps the state."""

    members: int = attrs.field(validator=ge(3))
    """The size of the ensemble."""
    filter: daf.Assimilator | None = None
    """The method that analyses the state, with as many members. By default etkf, which is not inflated."""
    memory: float = attrs.field(default=10.0, validator=ge(1))
    """How many windows the distribution remembers. More is steadier, and slower to learn."""

    def __attrs_post_init__(self) -> None:
        if self.filter is not None and self.filter.members != self.members:
            raise ValueError(f"its filter has {self.filter.members} members, but must have {self.members}")

    @functools.cached_property
    def _filter(self) -> daf.Assimilator:
        return self.filter or daf.Assimilator.use("etkf", members=self.members)

    def check(self, problem: daf.Problem) -> None:
        if not (size := problem.parameters.size):
            raise daf.InputError("estimates parameters, but none has a prior")
        if 2 * size >= self.members:
            raise daf.InputError(f"needs more than {2 * size} members for {size} parameter values")
        if problem.cycled:
            try:
                self._filter.check(problem)
            except daf.InputError as error:
                raise daf.InputError(f"analyses the state with its 'filter', which {error}") from None

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        forecast, space = window.forecast(ensemble), window.problem.parameters
        if not observed_parts(window).any():
            return forecast.ensemble
        earlier = _weights.logarithms(ensemble.weights, ensemble.members)[forecast.survivors]
        logs = unless_impossible(earlier + forecast.log_likelihood, earlier, window)
        # Most of a member's misfit is its state's. Left alone, the weights would go to the luckiest state.
        power = _weights.power_for_size(
            logs, min(_FEWEST_EFFECTIVE + space.size, np.isfinite(logs).sum() / 2)
        )
        weights = _weights.normalise(power * logs)
        report(window, effective_size=_weights.effective_size(weights), temperature=power)
        if not window.problem.cycled:
            return forecast.ensemble.weighted(weights[:, 0])

        mean, covariance = self._update(
            window, *_weights.moments(space.pack(forecast.ensemble), weights[:, 0])
        )
        analysis = self._filter.assimilate(ensemble, window)
        normals = window.rng("parameters").standard_normal((analysis.members, space.size))
        normals = (normals - normals.mean(axis=0)) / normals.std(axis=0, ddof=1)
        return space.unpack(mean + normals @ _weights.square_root(covariance).T, analysis)

    def _update(self, window: daf.Window, best: daf.Array, scatter: daf.Array) -> tuple[daf.Array, daf.Array]:
        """Their update of μ, W and Σ, averaged over this window's posterior, which has these moments."""
        kept = window.memory
        if window.first or "eppes_mean" not in kept:
            mean, doubt, covariance, count = best, scatter, scatter, 1.0
        else:
            mean, doubt, covariance = kept["eppes_mean"], kept["eppes_doubt"], kept["eppes_covariance"]
            count = float(kept["eppes_count"])
            unit = np.sqrt(np.maximum(np.diag(doubt + covariance), 1e-300))
            gain = (doubt / unit) @ np.linalg.pinv((doubt + covariance) / np.outer(unit, unit)) / unit
            left = np.eye(len(mean)) - gain
            departure = left @ (best - mean)
            spread = np.outer(departure, departure) + scatter
            mean, doubt = mean + gain @ (best - mean), left @ doubt
            covariance = (count * covariance + spread) / (count + 1)
            count += 1
            if count > self.memory:
                count, doubt = self.memory, covariance / self.memory
        kept.update(
            eppes_mean=mean, eppes_doubt=doubt, eppes_covariance=covariance, eppes_count=np.array(count)
        )
        return mean, covariance
