"""Control vectors, whose background is N(0, I), and the members that they stand for."""

import math

import attrs
import numpy as np

import daframework as daf
from daf_common.methods import copies, varying_defaults
from daframework import Array

SAMPLES = 4000
"""Draws from the prior, which give its mean to 1.6% of its standard deviation."""
_RANK_TOLERANCE = 1e-10  # of an eigenvalue of the correlations
_NUDGE = 1e-6  # relative, for the slope of a transform


@attrs.frozen(eq=False)
class Controls:
    """The control w stands for the values `mean + w @ factor` of `space`."""

    space: daf.Space
    mean: Array
    factor: Array
    """Shape (controls, values), with factorᵀ factor the background covariance."""
    rest: daf.Ensemble | daf.Problem
    """What gives the other fields: one member, or a problem that works them out from its unknowns."""
    random_rest: bool = False
    """Whether those fields differ by chance, so that a point stands for many starts."""

    def __len__(self) -> int:
        return len(self.factor)

    def values(self, points: Array) -> Array:
        return self.mean + points @ self.factor

    def members(self, points: Array, noise: int = 0) -> daf.Ensemble:
        values = self.values(points)
        if isinstance(self.rest, daf.Ensemble):
            return self.space.unpack(values, copies(self.rest, len(points)))
        return self.space.unpack(
            values, self.rest.ensemble(values[:, : self.rest.unknowns.size], noise=noise)
        )

    def pull_back(self, points: Array, gradient: daf.Ensemble) -> Array:
        """A gradient in the variables' own units, as one with respect to the controls."""
        values, arrays, columns = self.values(points), {**gradient.state, **gradient.parameters}, []
        for name, transform in self.space.transforms.items():
            columns.append(arrays[name].reshape(len(points), -1))
            if transform != "none" or self.space.variables[name].bounded:
                columns[-1] = columns[-1] * _slope(
                    self.space.select([name]), values[:, self.space.slices[name]]
                )
        return np.hstack([values[:, :0], *columns]) @ self.factor.T


def _slope(space: daf.Space, numbers: Array) -> Array:
    """d value / d number for a space of one variable, which is zero where it is clipped."""
    ((name, variable),) = space.variables.items()
    nudge = _NUDGE * np.where(numbers == 0, 1, np.abs(numbers))
    above, below = (
        np.clip(space.values(numbers + sign * nudge)[name], variable.lower, variable.upper)
        for sign in (1, -1)
    )
    return (above - below).reshape(numbers.shape) / (2 * nudge)


def prior_draws(window: daf.Window, count: int) -> daf.Ensemble:
    problem = window.problem
    return problem.ensemble(problem.draw(count, window.rng("prior")), noise=1)


def prior_controls(ensemble: daf.Ensemble, window: daf.Window, most: int, samples: int = SAMPLES) -> Controls:
    """A Gaussian fitted to the prior: the unknowns, and then the fields whose default is random.

    Those are left to chance if they would make more than `most` values.
    """
    problem = window.problem
    derived, by_chance = varying_defaults(ensemble, problem)
    random = [name for name in by_chance if name in problem.state.variables]
    if problem.unknowns.size + problem.state.select(random).size > most:
        random = []
    space = problem.unknowns + problem.state.select(random)
    draws = space.pack(prior_draws(window, samples)) if random else problem.draw(samples, window.rng("prior"))
    random_rest = len(random) < len(by_chance)
    rest = problem if derived or random_rest else ensemble.take([0])
    return Controls(space, draws.mean(axis=0), covariance_factor(draws), rest, random_rest)


def covariance_factor(samples: Array) -> Array:
    """F (rank, values) such that FᵀF is the covariance of the rows of `samples`, whatever their units."""
    moving = np.ptp(samples, axis=0) > 0
    anomalies = (samples - samples.mean(axis=0))[:, moving] / math.sqrt(len(samples) - 1)
    std = np.linalg.norm(anomalies, axis=0)
    variances, axes = np.linalg.eigh((anomalies / std).T @ (anomalies / std))
    kept = variances > _RANK_TOLERANCE
    factor = np.zeros((np.count_nonzero(kept), samples.shape[1]))
    factor[:, moving] = (axes[:, kept] * np.sqrt(variances[kept])).T * std
    return factor


def standard_normals(members: int, size: int, rng: np.random.Generator) -> Array:
    """Draws with a mean of exactly 0 and, if there are enough, a covariance of exactly I."""
    draws = rng.standard_normal((members, size))
    draws -= draws.mean(axis=0)
    if members <= size + 1 or not size:
        return draws
    return np.linalg.solve(np.linalg.cholesky(draws.T @ draws / (members - 1)), draws.T).T
