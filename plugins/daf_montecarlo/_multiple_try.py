"""Multiple-try Metropolis (Liu, Liang and Wong 2000), as Norris and da Silva (2016) use it."""

import math

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

import daframework as daf
from daf_montecarlo import _mixture
from daf_montecarlo._chains import Chains, Walk, check_length
from daf_montecarlo._posterior import Points, Posterior, check_sampling
from daf_montecarlo._reports import observed_parts, report, report_evidence
from daf_montecarlo._weights import log_sum

_OPTIMAL_JUMP = 2.4  # over √size, in standard deviations: their (13)
_ACCEPTANCE = 0.4
_LOST_STEPS = 256  # after which a chain that has found no possible point goes back to its start
_LOST_STRIDE = 6.0  # how much longer its jumps are on every second such search


@attrs.frozen(kw_only=True)
class MultipleTry(daf.Assimilator):
    """Markov chains that choose among several long jumps at each step. Gives the mode and evidence too."""

    batched = True

    members: int = attrs.field(validator=ge(2))
    """How many samples to return, evenly spaced along the chains."""
    tries: int = attrs.field(default=8, validator=ge(1))
    """Trial jumps at each step. A step runs the model up to twice as often."""
    chains: int = attrs.field(default=8, validator=ge(1))
    """The number of chains, for each independent part of the model."""
    steps: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """Steps of each chain after the burn-in. By default, until R-hat < 1.01 and `members` are effective."""
    burn_in: int | None = attrs.field(default=None, validator=optional(ge(0)))
    """Steps that tune the jumps and are thrown away; 0 for no tuning. By default 200 + 50 × the unknowns."""
    jump_factor: float = attrs.field(default=1.0, validator=gt(0))
    """The jumps' covariance before tuning, as a multiple of 2.4² / unknowns × that which the prior gives."""
    evidence_draws: int | None = attrs.field(default=None, validator=optional(ge(0)))
    """Draws from the prior for the evidence; 0 for none. By default a tenth as many as there were trials."""

    def __attrs_post_init__(self) -> None:
        check_length(self.members, self.chains, self.steps)

    def check(self, problem: daf.Problem) -> None:
        check_sampling(problem)

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        posterior = Posterior(ensemble, window, lambda space: space)
        observed = observed_parts(window)
        start = posterior.prior.centre(self.chains, window.rng("centre"))
        if not observed.any():
            window.record_mode(posterior.members(posterior.begin(1, start[:1])))
            return posterior.uninformed()
        walk = MultipleTryWalk(posterior, self.tries, self.jump_factor)
        chains = Chains(walk, self.members, self.chains, self.burn_in, self.steps)
        result = posterior.conclude(chains.sample(lambda: posterior.begin(self.chains, start)))
        window.record_mode(posterior.members(Points(window.scratch["mode"], posterior.prior.size)))
        # A length that the user set may be meant only to find the mode, as Norris and da Silva's is.
        if (fault := chains.judge()) and self.steps is None:
            window.warn(fault)
        draws = self.evidence_draws
        if draws is None:
            draws = math.ceil(int(window.scratch["step"]) * self.chains * self.tries / 10)
        if draws:
            _estimate_evidence(posterior, draws, observed)
        return result


def _estimate_evidence(posterior: Posterior, draws: int, observed: daf.Array) -> None:
    """The mean likelihood over draws from the prior: their section 2.1, item 5."""
    window, prior = posterior.window, posterior.prior
    block = max(1, 2**18 // (prior.parts * prior.size))
    noise, sums = 2 * int(window.scratch["step"]), []
    for first in range(0, draws, block):
        position = prior.draw(min(block, draws - first), window.rng("evidence", first))
        logs, _ = posterior.run(position, noise + first, np.broadcast_to(observed, position.shape[:2]))
        sums.append((log_sum(logs), log_sum(2 * logs)))
    total, squares = log_sum(np.array(sums))
    found = np.isfinite(total)
    variance = np.exp(np.where(found, squares, 0) - 2 * np.where(found, total, 0)) - 1 / draws
    report_evidence(window, np.where(observed, total - math.log(draws), 0.0))
    report(window, evidence_error=np.sqrt(np.maximum(variance, 0)) * observed)


class MultipleTryWalk(Walk):
    """It keeps the most probable point that it has evaluated, for each part, as the scratch's "mode"."""

    def __init__(self, posterior: Posterior, tries: int, jump_factor: float) -> None:
        super().__init__(posterior)
        self.tries, self.prior = tries, posterior.prior
        self.warms = not self.prior.shapes_jumps
        self.first_length = _OPTIMAL_JUMP * math.sqrt(jump_factor / self.prior.size)
        self.observed = observed_parts(posterior.window)

    def prepare(self, points: Points, rng: np.random.Generator) -> None:
        self.scratch["length"] = np.full(self.prior.parts, self.first_length)
        self.scratch["start"] = points.table
        self.scratch["mode"] = points.table[:1].copy()
        self.scratch["mode_density"] = np.full(self.prior.parts, -np.inf)
        likelihood = np.where(self.observed, points.log_likelihood, -np.inf)
        self._note_mode(points.position, points.state, points.log_prior, likelihood)
        if not self.prior.shapes_jumps:
            draws = self.prior.draw(256 + 4 * points.size, rng)
            self.learn(draws[None], self.prior.log_density(draws), rng)

    def learn(self, draws: daf.Array, log_density: daf.Array, rng: np.random.Generator) -> None:
        if not self.prior.shapes_jumps:
            samples = self.prior.folded(draws.reshape(-1, *draws.shape[2:]))
            factor = _mixture.learn(samples, log_density.reshape(len(samples), -1), 1, rng).factor
            self.scratch["jump_factor"] = np.ascontiguousarray(np.swapaxes(factor[:, 0], 1, 2))

    def move(
        self, points: Points, step: int, power: daf.Array, gain: float, rng: np.random.Generator
    ) -> tuple[Points, daf.Array]:
        if step and not step % _LOST_STEPS:
            # A lost chain holds no posterior mass yet, and a flat prior would let it wander off for ever.
            points = points.replaced(
                np.isneginf(points.log_likelihood), Points(self.scratch["start"], points.size)
            )
        far = np.isneginf(points.log_likelihood).all(axis=0) & bool(step // _LOST_STEPS % 2)
        stride = self.scratch["length"] * np.where(far, _LOST_STRIDE, 1.0)
        trials = self._try(points.position, stride, self.tries, 2 * step, self.observed, rng)
        _, _, prior, likelihood = trials
        # A chain that the observations rule out walks on the prior alone, and takes the first way out.
        lost = np.isneginf(points.log_likelihood)
        blind = lost & np.isneginf(likelihood).all(axis=0)
        logs = prior + np.where(blind, 0.0, power * likelihood)
        here = points.log_prior + np.where(blind, 0.0, power * points.log_likelihood)
        choice = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        index = (choice, *np.indices(choice.shape, sparse=True))
        chosen = Points.of(*(values[index] for values in trials))

        # Their (16), whose denominator must hold the current point too. That point alone often exceeds what
        # the denominator may be, and then the step is rejected without running the reference points.
        allowed = log_sum(logs) + rng.standard_exponential(here.shape)
        accepted = (allowed > here) & self.observed
        undecided = accepted & (blind | ~lost)
        if self.tries > 1 and undecided.any():
            centre = np.where(accepted[..., None], chosen.position, points.position)
            _, _, prior, likelihood = self._try(
                centre, stride, self.tries - 1, 2 * step + 1, undecided & ~blind, rng
            )
            references = prior + np.where(blind, 0.0, power * likelihood)
            accepted &= ~undecided | (allowed > np.logaddexp(log_sum(references), here))
        if gain:
            length = self.scratch["length"] * np.exp(gain * (accepted.mean(axis=0) - _ACCEPTANCE))
            shortest = self.first_length / 4 if self.scratch["stochastic"] else 0.0
            self.scratch["length"] = np.where(
                blind.all(axis=0), self.first_length, np.maximum(length, shortest)
            )
        return points.replaced(accepted, chosen), accepted

    def _try(
        self,
        centre: daf.Array,
        stride: daf.Array,
        tries: int,
        noise: int,
        wanted: daf.Array,
        rng: np.random.Generator,
    ) -> list[daf.Array]:
        """Jumps from each chain: position, state, log prior and log-likelihood, each (tries, chains, ...)."""
        shape = (tries, len(centre))
        if self.prior.shapes_jumps:
            position = self.prior.jumps(math.prod(shape), rng)
        else:
            normals = rng.standard_normal((self.prior.parts, math.prod(shape), self.prior.size))
            position = np.swapaxes(normals @ self.scratch["jump_factor"], 0, 1)
        position = np.ascontiguousarray(position, float)
        _displace(position, np.ascontiguousarray(centre), stride)
        prior = self.prior.log_density(position)
        inside = (np.isfinite(prior).reshape(*shape, -1) & wanted).reshape(prior.shape)
        likelihood, state = self.posterior.run(position, noise, inside)
        self._note_mode(position, state, prior, likelihood)
        return [values.reshape(*shape, *values.shape[1:]) for values in (position, state, prior, likelihood)]

    def _note_mode(
        self, position: daf.Array, state: daf.Array, prior: daf.Array, likelihood: daf.Array
    ) -> None:
        density = np.where(
            likelihood > -np.inf, prior + likelihood - self.prior.log_jacobian(position), -np.inf
        )
        parts = np.flatnonzero(density.max(axis=0) > self.scratch["mode_density"])
        if len(parts):
            best = density.argmax(axis=0)[parts], parts
            self.scratch["mode_density"][parts] = density[best]
            found = Points.of(position[best], state[best], prior[best], likelihood[best])
            self.scratch["mode"][0, parts] = found.table


@daf.kernel
def _displace(jumps: daf.Array, centre: daf.Array, length: daf.Array) -> None:
    """Turn jumps (tries × chains, parts, size) into trials about each chain's centre, in one pass."""
    for trial in range(len(jumps)):
        for part in range(jumps.shape[1]):
            row, origin, factor = jumps[trial, part], centre[trial % len(centre), part], length[part]
            for i in range(len(row)):
                row[i] = origin[i] + factor * row[i]
