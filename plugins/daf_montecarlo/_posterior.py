"""The density that samplers explore, and the way from its points back to members.

With a stochastic model a point is the unknowns *and* one run's random numbers. Every proposal gets fresh
ones, and a point keeps the likelihood and the final state of its own run. This is the pseudo-marginal method
(Andrieu and Roberts 2009): exact, but slow to move when the likelihood differs much from run to run.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common.methods import WHY_IMPOSSIBLE, attempt, count_unknowns
from daf_montecarlo._priors import DeclaredPrior, FittedPrior, WindowPrior, unfolded
from daf_montecarlo._reports import observed_parts, report

STICKY_NOISE = 2.0
"""The standard deviation of the log-likelihood beyond which chains stick (Doucet and others 2015)."""
_PROBES = 16
_NOISES_RESERVED = 8  # 0 is the background's; the rest are for this file


@attrs.frozen(eq=False)
class Points:
    """Evaluated points: for each, its position, the state that it keeps if any, and its two log densities."""

    table: daf.Array
    """Shape (count, parts, columns)."""
    size: int

    @classmethod
    def of(cls, position: daf.Array, state: daf.Array, prior: daf.Array, likelihood: daf.Array) -> "Points":
        table = np.concatenate([position, state, prior[..., None], likelihood[..., None]], axis=-1)
        return cls(table, position.shape[-1])

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.table[rows], self.size)

    @property
    def position(self) -> daf.Array:
        return self.table[..., : self.size]

    @property
    def state(self) -> daf.Array:
        return self.table[..., self.size : -2]

    @property
    def log_prior(self) -> daf.Array:
        return self.table[..., -2]

    @property
    def log_likelihood(self) -> daf.Array:
        return self.table[..., -1]

    def replaced(self, where: daf.Array, others: "Points") -> "Points":
        return Points(np.where(where[..., None], others.table, self.table), self.size)


def accepts(
    points: Points, proposals: Points, power: Any, log_ratio: Any, rng: np.random.Generator
) -> daf.Array:
    """The Metropolis-Hastings decision. Where the observations rule out both points, the prior decides."""
    with np.errstate(invalid="ignore"):
        fit = np.nan_to_num(proposals.log_likelihood - points.log_likelihood, posinf=np.inf, neginf=-np.inf)
        odds = power * fit + proposals.log_prior - points.log_prior + log_ratio
    return odds > -rng.standard_exponential(odds.shape)


def check_sampling(problem: daf.Problem, most: int = 1000) -> None:
    if "density" in problem.lacks:
        raise daf.InputError(f"needs the prior's density, but {problem.lacks['density']}")
    if not problem.unknowns.size:
        raise daf.InputError("has nothing to sample: give a prior to a parameter or to an initial field")
    size = count_unknowns(problem)
    if size > most:
        advice = "; with [cycling] growing = true the state is no unknown" * (problem.unknowns.size <= most)
        raise daf.InputError(f"can sample at most {most} unknowns, but there are {size}{advice}")


class Posterior:
    """The prior and the likelihood of one window."""

    def __init__(
        self,
        ensemble: daf.Ensemble,
        window: daf.Window,
        scale: Callable[[daf.Space], daf.Space] = unfolded,
    ) -> None:
        self.given, self.window, self.parts = ensemble, window, window.problem.parts
        self.prior: WindowPrior
        if problem := window.problem if window.first else window.problem.following(ensemble, window.start):
            self.prior = DeclaredPrior(problem, scale(problem.unknowns))
        else:
            self.prior = FittedPrior(ensemble, window.problem)
            window.warn(
                "After the first window, the sampler's prior is a Gaussian fitted to the last posterior. "
                "For exact sampling, set [cycling] growing = true."
            )

    def begin(self, count: int, first: daf.Array | None = None, rounds: int = 1) -> Points:
        """The first points: draws from the prior, or `first`. Learns whether the model is stochastic.

        In further `rounds`, points that the observations rule out are drawn again.
        """
        window = self.window
        window.scratch["kept_fields"] = np.zeros(len(window.problem.model.fields), bool)
        position = self.prior.draw(count, window.rng("first")) if first is None else first
        points = self.evaluate(position.copy(), -1)
        for again in range(1, rounds):
            if not (lost := np.isneginf(points.log_likelihood) & observed_parts(window)).any():
                break
            fresh = self.prior.draw(count, window.rng("first", again))
            points = points.replaced(lost, self.evaluate(fresh, -1, lost))
            position = points.position
        self.probe(position[np.argsort(-points.log_likelihood.sum(axis=1), kind="stable")])
        return self.evaluate(position.copy(), -1) if window.scratch["kept_fields"].any() else points

    def evaluate(self, position: daf.Array, noise: int, wanted: daf.Array | None = None) -> Points:
        prior = self.prior.log_density(position)
        inside = np.isfinite(prior) if wanted is None else np.isfinite(prior) & wanted
        likelihood, state = self.run(position.copy() if self.parts > 1 else position, noise, inside)
        return Points.of(position, state, prior, likelihood)

    def run(self, position: daf.Array, noise: int, wanted: daf.Array) -> tuple[daf.Array, daf.Array]:
        """The log-likelihood (count, parts), -inf where not `wanted`, and the state to keep.

        With several parts, `position` is overwritten with NaN where it is not wanted.
        """
        noise += _NOISES_RESERVED
        fields = self._kept_fields()
        likelihood = np.full(wanted.shape, -np.inf)
        state = np.zeros((*wanted.shape, sum(field.size for field in fields.values()) // self.parts))
        rows = np.flatnonzero(wanted.any(axis=1))
        if not len(rows):
            return likelihood, state
        if self.parts > 1:
            position[~wanted] = np.nan
        ensemble = self.prior.ensemble(position if len(rows) == len(position) else position[rows], noise)
        if not fields:
            likelihood[rows] = self.window.log_likelihood(ensemble, noise)
        elif (forecast := attempt(self.window, ensemble, noise)) is not None:
            rows, final = rows[forecast.survivors], forecast.ensemble.state
            likelihood[rows] = forecast.log_likelihood
            state[rows] = np.concatenate(
                [final[f].reshape(len(rows), self.parts, -1) for f in fields], axis=2
            )
        likelihood[~(wanted & (likelihood < np.inf))] = -np.inf
        return likelihood, state

    def members(self, points: Points) -> daf.Ensemble:
        """The members at the window's stop that points stand for."""
        start = self.prior.ensemble(points.position, 1)
        if not (fields := self._kept_fields()):
            return self.window.forecast(start, 1).ensemble
        state, first = {}, 0
        for name, field in fields.items():
            columns = points.state[:, :, first : first + field.size // self.parts]
            state[name] = columns.reshape(len(points), *field.shape).astype(field.dtype)
            first += columns.shape[2]
        return daf.Ensemble(state, start.parameters)

    def uninformed(self) -> daf.Ensemble:
        """The result without observations: the forecast, or draws where the prior says how it follows on."""
        if self.window.first or not isinstance(self.prior, DeclaredPrior):
            return self.window.forecast(self.given).ensemble
        draws = self.prior.draw(self.given.members, self.window.rng("uninformed"))
        return self.window.forecast(self.prior.ensemble(draws, 1), 1).ensemble

    def conclude(self, points: Points) -> daf.Ensemble:
        """`members`, with the forecast kept in parts that have no observations or no possible point."""
        window = self.window
        observed, possible = observed_parts(window), np.isfinite(points.log_likelihood)
        found = possible.any(axis=0)
        if window.problem.model.independent is None and not found.all():
            window.forecast(self.given)  # if it is the model that fails, this says why
            raise daf.RunError(
                "The model runs, but the sampler found no point at which the observations are possible. "
                f"{WHY_IMPOSSIBLE}"
            )
        if (observed & ~found).any():
            window.warn("In some parts no point makes the observations possible. They keep their forecast.")
        report(window, unsolved=observed & ~found)
        table = points.table.copy()
        for part in np.flatnonzero(found & ~possible.all(axis=0)):
            good, bad = np.flatnonzero(possible[:, part]), np.flatnonzero(~possible[:, part])
            table[bad, part] = table[np.resize(good, len(bad)), part]
        if (solved := observed & found).all():
            return self.members(Points(table, points.size))
        background = self.uninformed()
        if not solved.any():
            return background
        result = self.members(Points(table, points.size))
        background = background.take(np.arange(result.members) % background.members)
        return daf.Ensemble(
            _by_part(solved, result.state, background.state),
            _by_part(solved, result.parameters, background.parameters),
        )

    def noise(self, points: Points) -> daf.Array:
        """For each part, the standard deviation of the log-likelihood between runs of one point."""
        if not self.window.scratch["stochastic"]:
            return np.zeros(self.parts)
        position = points.position[np.arange(_PROBES) * len(points) // _PROBES]
        one, other = (self.evaluate(position, noise).log_likelihood for noise in (-2, -3))
        both = np.isfinite(one) & np.isfinite(other)
        squares = np.square(np.where(both, one, 0) - np.where(both, other, 0))
        return np.sqrt(squares.sum(axis=0) / np.maximum(2 * both.sum(axis=0), 1))

    def report_noise(self, points: Points) -> None:
        if not self.window.scratch["stochastic"]:
            return
        noise = self.noise(points)
        report(self.window, likelihood_noise=noise)
        if np.median(noise) > STICKY_NOISE:
            self.window.warn(
                "The model or an operator is stochastic, and the log-likelihood of one point varies by "
                f"more than {STICKY_NOISE:g} between runs. The sampler is valid, but sticks at lucky runs: "
                'do not trust its spread. Use shorter windows, or "particle" or "importance".'
            )

    def probe(self, position: daf.Array) -> None:
        """Run the first of these points twice, with other random numbers, and see what changes."""
        position = position[:_PROBES]
        one, other = (attempt(self.window, self.prior.ensemble(position, noise), noise) for noise in (2, 3))
        scratch, names = self.window.scratch, self.window.problem.model.fields
        if one is None or other is None:
            state, random, noisy = self.window.forecast(self.given).ensemble.state, True, True
        else:
            state, second = one.ensemble.state, other.ensemble.state
            same = all(np.array_equal(state[name], second[name], equal_nan=True) for name in state)
            random = one.stochastic or not same
            noisy = random or not np.array_equal(one.log_likelihood, other.log_likelihood)
        scratch["kept_fields"] = np.array([random and name in state for name in names], bool)
        scratch["stochastic"] = np.array(noisy)

    def _kept_fields(self) -> dict[str, daf.Field]:
        if not (kept := self.window.scratch["kept_fields"]).any():
            return {}
        fields = self.window.problem.model.fields
        return {name: fields[name] for name, keep in zip(fields, kept, strict=True) if keep}


def _by_part(where: daf.Array, chosen: daf.Arrays, others: daf.Arrays) -> dict[str, daf.Array]:
    return {
        name: np.where(where.reshape(-1, *[1] * (values.ndim - 2)), values, others[name])
        for name, values in chosen.items()
    }
