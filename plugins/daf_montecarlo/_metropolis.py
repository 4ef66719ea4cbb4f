"""Metropolis-Hastings with a proposal that is learned from the chains."""

import math
from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np
from attrs.validators import ge, optional

import daframework as daf
from daf_montecarlo import _mixture
from daf_montecarlo._chains import Chains, Walk, check_length
from daf_montecarlo._posterior import Points, Posterior, accepts, check_sampling
from daf_montecarlo._priors import DeclaredPrior, unfolded
from daf_montecarlo._reports import observed_parts
from daf_montecarlo._scouting import scout

_CHAINS, _MOST_CHAINS = 32, 512
_MEMBERS_A_CHAIN = 128
_START_ROUNDS = 6
_FEWEST_SCOUTS = 32
_MOST_SCOUTED = 20  # unknowns; with more, a population of affordable size collapses
_ACCEPTANCE = 0.234  # best for a random walk in many dimensions (Gelman, Roberts and Gilks 1996)


@attrs.frozen(kw_only=True)
class Metropolis(daf.Assimilator):
    """Markov chain Monte Carlo, with many chains advanced together. The reference for other methods."""

    batched = True

    members: int = attrs.field(validator=ge(2))
    """How many samples to return, evenly spaced along the chains."""
    chains: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """The number of chains. By default one for 128 members, from 32 to 512, and two for each unknown."""
    steps: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """Steps of each chain after the burn-in. By default, until R-hat < 1.01 and `members` are effective."""
    burn_in: int | None = attrs.field(default=None, validator=optional(ge(0)))
    """Steps of each chain that only tune the proposal. By default up to 200 + 50 × the unknowns."""
    scouts: int | None = attrs.field(default=None, validator=optional(ge(0)))
    """A tempered population that first looks for modes; 0 for none. By default up to 1,000."""
    proposal: Literal["full", "diagonal"] = "full"
    """Learn full covariances, or only variances for a random walk as Posselt and Bishop (2012) do."""
    components: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """The most covariances that a full proposal may learn, for modes and curved ridges. By default 32."""
    start: Mapping[str, daf.Array] = attrs.field(factory=dict)
    """Where all chains start, by name. By default each starts at its own draw from the prior."""

    def __attrs_post_init__(self) -> None:
        check_length(self.members, self._chains(0), self.steps)
        if self.proposal == "diagonal" and self.components is not None:
            raise ValueError("'components' has no use with proposal = \"diagonal\"")
        if self.scouts and (self.proposal == "diagonal" or self.start or self.scouts < _FEWEST_SCOUTS):
            raise ValueError(
                f"'scouts' must be 0, or at least {_FEWEST_SCOUTS} with a full proposal and no 'start'"
            )

    def check(self, problem: daf.Problem) -> None:
        check_sampling(problem)
        if self.scouts and problem.model.independent:
            raise daf.InputError("cannot use 'scouts' for a model of independent parts")
        prior = DeclaredPrior(problem, self._scale(problem.unknowns))
        draws = prior.draw(2, np.random.default_rng(0))
        for name, value in self.start.items():
            if name not in prior.space.variables:
                known = ", ".join(prior.space.variables)
                raise daf.InputError(f'has a start for "{name}", which has no prior. Choose from: {known}')
            variable = prior.space.variables[name]
            if np.ndim(value) and np.shape(value) != variable.shape:
                raise daf.InputError(
                    f"has a start of shape {np.shape(value)} for {name}, not {variable.shape}"
                )
            inside = np.all((variable.lower <= np.asarray(value)) & (np.asarray(value) <= variable.upper))
            if not inside or not np.isfinite(prior.log_density(_started(prior, draws, {name: value}))).all():
                raise daf.InputError(f"cannot start {name} at {value}, which is outside its prior")

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        if not observed_parts(window).any():
            return Posterior(ensemble, window).uninformed()
        posterior = Posterior(ensemble, window, self._scale)
        prior = posterior.prior
        count = self._chains(prior.size)

        components, scouts = self.components or _mixture.COMPONENTS, self._scouts(window.problem, prior.size)

        def begin() -> Points:
            if scouts:
                return scout(posterior, scouts, count, components)
            if self.start and window.first and isinstance(prior, DeclaredPrior):
                return posterior.begin(
                    count, _started(prior, prior.draw(count, window.rng("first")), self.start)
                )
            return posterior.begin(count, rounds=_START_ROUNDS)

        walk = (
            LearnedWalk(posterior, components, warms=not scouts)
            if self.proposal == "full"
            else RandomWalk(posterior)
        )
        chains = Chains(walk, self.members, count, self.burn_in, self.steps)
        result = posterior.conclude(chains.sample(begin))
        if fault := chains.judge():
            window.warn(fault)
        return result

    def _chains(self, size: int) -> int:
        return self.chains or max(_CHAINS, min(self.members // _MEMBERS_A_CHAIN, _MOST_CHAINS), 2 * size)

    def _scouts(self, problem: daf.Problem, size: int) -> int:
        if self.scouts is not None:
            return self.scouts
        plain = self.proposal == "diagonal" or self.start or self.burn_in == 0 or problem.model.independent
        return 0 if plain or size > _MOST_SCOUTED else min(100 * size, 1000)

    def _scale(self, space: daf.Space) -> daf.Space:
        return unfolded(space) if self.proposal == "full" else space.transformed("none")


def _started(prior: DeclaredPrior, draws: daf.Array, start: daf.Arrays) -> daf.Array:
    points = draws.copy()
    for name, value in start.items():
        values = {name: np.broadcast_to(value, (1, *prior.space.variables[name].shape))}
        numbers = prior.space.select([name]).pack(daf.Ensemble(values, values))
        points[:, :, prior.space.slices[name]] = numbers.reshape(prior.parts, -1)
    return points


class LearnedWalk(Walk):
    """Leaps and local moves of a learned mixture."""

    keeps_learning = True

    def __init__(self, posterior: Posterior, components: int, warms: bool) -> None:
        super().__init__(posterior)
        self.components, self.warms = components, warms

    def prepare(self, points: Points, rng: np.random.Generator) -> None:
        if "survey" in self.scratch:
            self.learn(points.position[None], points.log_prior + points.log_likelihood, rng)
            self.scratch["length"] = self.scratch["length"].mean(keepdims=True)  # the scouts'
        else:
            draws = self.posterior.prior.draw(256 + 4 * points.size, rng)
            self.scratch.update(
                _mixture.learn(draws, self.posterior.prior.log_density(draws), 1, rng).saved()
            )
            self.scratch["length"] = np.full(self.posterior.parts, 0.5)

    def move(
        self, points: Points, step: int, power: daf.Array, gain: float, rng: np.random.Generator
    ) -> tuple[Points, daf.Array]:
        scratch = self.scratch
        mixture = _mixture.Mixture.restored(scratch)
        position, log_ratio, local = _mixture.propose(points.position, mixture, scratch["length"], rng)
        proposals = self.posterior.evaluate(position, step)
        accepted = accepts(points, proposals, power, log_ratio, rng)
        # Noise rejects short steps too, and would shrink them to nothing.
        if gain and not scratch["stochastic"]:
            scratch["length"] = _mixture.tuned(scratch["length"], accepted, local, gain)
        return points.replaced(accepted, proposals), accepted

    def learn(self, draws: daf.Array, log_density: daf.Array, rng: np.random.Generator) -> None:
        samples = draws.reshape(-1, *draws.shape[2:])
        log_density = log_density.reshape(len(samples), -1)
        if "survey" in self.scratch:
            survey = Points(self.scratch["survey"], samples.shape[2])
            some = rng.permutation(len(samples))[: _mixture.most_samples(survey.size) - len(survey)]
            samples = np.concatenate([samples[some], survey.position])
            log_density = np.concatenate([log_density[some], survey.log_prior + survey.log_likelihood])
        mixture = _mixture.learn(samples, log_density, self.components, rng)
        self.scratch.update(mixture.saved())


class RandomWalk(Walk):
    """Posselt and Bishop's: uncorrelated Gaussian steps, whose variances adapt during the burn-in alone."""

    def prepare(self, points: Points, rng: np.random.Generator) -> None:
        self.scratch["std"] = self.posterior.prior.draw(256, rng).std(axis=0)
        self.scratch["length"] = np.full(self.posterior.parts, 1 / math.sqrt(points.size))

    def move(
        self, points: Points, step: int, power: daf.Array, gain: float, rng: np.random.Generator
    ) -> tuple[Points, daf.Array]:
        length = self.scratch["length"]
        jumps = length[:, None] * self.scratch["std"] * rng.standard_normal(points.position.shape)
        proposals = self.posterior.evaluate(points.position + jumps, step)
        accepted = accepts(points, proposals, power, 0.0, rng)
        shortest = 1 / math.sqrt(points.size) if self.scratch["stochastic"] else 0.0
        self.scratch["length"] = np.maximum(
            length * np.exp(gain * (accepted.mean(axis=0) - _ACCEPTANCE)), shortest
        )
        return points.replaced(accepted, proposals), accepted

    def learn(self, draws: daf.Array, log_density: daf.Array, rng: np.random.Generator) -> None:
        std = np.median(draws.std(axis=0), axis=0)  # within chains, which may be in different modes
        self.scratch["std"] = np.where(std > 0, std, self.scratch["std"] / 2)
