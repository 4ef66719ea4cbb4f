"""Sequential Monte Carlo with adaptive tempering."""

import attrs
import numpy as np
from attrs.validators import ge, gt, lt, optional

import daframework as daf
from daf_montecarlo._mixture import COMPONENTS
from daf_montecarlo._posterior import Posterior, check_sampling
from daf_montecarlo._reports import observed_parts, report, report_evidence
from daf_montecarlo._tempering import Tempering

_FEWEST_PARTICLES = 200
_PARTICLES_PER_UNKNOWN = 20


@attrs.frozen(kw_only=True)
class SequentialMonteCarlo(daf.Assimilator):
    """Takes a population from prior to posterior in steps. Weighs separate modes; gives the evidence."""

    members: int = attrs.field(validator=ge(2))
    """How many samples to return. The population is as large, and at least 200 and 20 × the unknowns."""
    effective_fraction: float = attrs.field(default=0.5, validator=[gt(0), lt(1)])
    """The share of the population that stays effective at each step. Nearer 1, steps are more and safer."""
    moves: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """Metropolis moves of each member at each step. By default, until they forget where they were."""
    components: int = attrs.field(default=COMPONENTS, validator=ge(1))
    """The most covariances that the proposal may learn, for modes and curved ridges."""

    def check(self, problem: daf.Problem) -> None:
        check_sampling(problem)

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        if not observed_parts(window).any():
            return Posterior(ensemble, window).uninformed()
        posterior, scratch = Posterior(ensemble, window), window.scratch
        count = max(self.members, _FEWEST_PARTICLES, _PARTICLES_PER_UNKNOWN * posterior.prior.size)
        first = None if "population" in scratch else posterior.begin(count + count % 2)
        tempering = Tempering(
            scratch,
            posterior.evaluate,
            window.rng,
            self.effective_fraction,
            self.moves,
            self.components,
            noisy=bool(scratch["stochastic"]),
        )
        if first is not None:
            if not np.isfinite(first.log_likelihood).any():
                return posterior.conclude(first)
            tempering.begin(first)

        while tempering.advance(1.0):
            scratch.setdefault("coldest", scratch["power"])
            report(window, temperature=[tempering.power], acceptance=[scratch["acceptance"]])
            # The power rises by about the same factor at each step.
            window.checkpoint(
                float(np.log(2 * tempering.power / scratch["coldest"]) / np.log(4 / scratch["coldest"]))
            )

        points = tempering.points
        distinct = np.unique(points.position[:, 0], axis=0, return_counts=True)[1]
        report(
            window,
            temperature=[1.0],
            acceptance=[scratch["acceptance"]],
            effective_size=[len(points) ** 2 / np.square(distinct).sum()],
        )
        report_evidence(window, scratch["evidence"])
        posterior.report_noise(points)
        if not scratch["mixed"]:
            window.warn(
                "The last moves left members near where they were, so the sample is worth fewer members than "
                "it has. Raise 'moves' or 'members'."
            )
        return posterior.conclude(points[np.arange(self.members) * len(points) // self.members])
