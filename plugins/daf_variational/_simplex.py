"""Nelder and Mead's (1965) search for the posterior's mode, which needs no derivatives."""

import functools
from collections.abc import Callable

import attrs
import numpy as np
from attrs.validators import ge, optional

import daframework as daf
from daf_common.methods import WHY_IMPOSSIBLE, count_unknowns
from daf_variational._controls import Controls, covariance_factor, prior_controls, standard_normals
from daf_variational._minimise import Minimum
from daf_variational._trials import Trials
from daframework import Array

Cost = Callable[[Array], Array]

_MOST_UNKNOWNS = 20  # beyond this the simplex shrinks long before it reaches the minimum
_STEPS_AN_UNKNOWN = 1000
_STEPS_A_CHECKPOINT = 100
_EDGE = 0.5  # of a new simplex, in the prior's standard deviations
_FLAT = 1e-4  # the range of the cost over a simplex that has converged
_SMALL = 1e-3  # and its width, since two corners may also lie level on either side of the minimum
_GAIN = 1e-2  # a restart that lowers the cost by less ends the search
_CURVATURE_ROUNDS = 12


@attrs.frozen(kw_only=True)
class Simplex(daf.Assimilator):
    """The Nelder-Mead search for the best fit of a few unknowns. Members are a Laplace approximation."""

    members: int = attrs.field(validator=ge(2))
    """The size of the ensemble that describes the posterior. The search starts at the best prior member."""
    iterations: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """The most steps of a search. By default, 1000 for each unknown."""

    def check(self, problem: daf.Problem) -> None:
        size = count_unknowns(problem)
        if not size:
            raise daf.InputError("has nothing to search for: give a prior to a parameter or an initial field")
        if size > _MOST_UNKNOWNS:
            raise daf.InputError(f"can search among at most {_MOST_UNKNOWNS} unknowns, but there are {size}")
        if problem.cycled and self.members <= size:
            raise daf.InputError(
                f"needs more than {size} members to carry {size} unknowns to the next window"
            )

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        problem, background = window.problem, window.forecast(ensemble)
        if window.first:
            controls = prior_controls(ensemble, window, _MOST_UNKNOWNS)
        else:
            space = problem.parameters + problem.state
            values = space.pack(ensemble)
            controls = Controls(space, values.mean(axis=0), covariance_factor(values), ensemble.take([0]))
        if not len(controls) or not any(map(len, window.observations.values())):
            window.record_mode(window.forecast(controls.members(np.zeros((1, len(controls))))).ensemble)
            return background.ensemble

        exact = (
            window.first and "density" not in problem.lacks and controls.space.size == problem.unknowns.size
        )
        trials = Trials.of(controls, window, ensemble, background)
        cost = functools.partial(_cost, trials, exact)
        if "start" not in window.scratch:
            window.scratch["start"] = _best(controls, cost, ensemble)
        minimum = self._search(cost, window.scratch["start"], "centre", window)
        mode = minimum.point
        if exact and set(controls.space.transforms.values()) - {"none", "reflect"}:

            def in_own_units(points: Array) -> Array:
                return cost(points) + controls.space.log_jacobian(controls.values(points)).sum(axis=1)

            second = self._search(in_own_units, mode, "mode", window)
            mode, minimum = second.point, minimum._replace(converged=minimum.converged and second.converged)
        minimum.report(window)
        trials.judge(mode)
        window.record_mode(trials.ends(mode[None]))
        normals = standard_normals(self.members, len(controls), window.rng("members"))
        points = minimum.point + normals @ _posterior_factor(cost, minimum.point)
        return trials.ends(points)

    def _search(self, cost: Cost, start: Array, name: str, window: daf.Window) -> Minimum:
        """Search, and start again with a wide simplex until that finds nothing better."""
        from scipy.optimize import minimize

        size, scratch = len(start), window.scratch
        most, corners = self.iterations or _STEPS_AN_UNKNOWN * size, _EDGE * np.eye(size + 1, size, -1)
        simplex = scratch.get(name, start + corners)
        steps, record, done = scratch.get(f"{name}_progress", (0, np.inf, False))
        while not done and steps < most:
            options = {"initial_simplex": simplex, "fatol": _FLAT, "xatol": _SMALL, "adaptive": size > 2}
            options["maxiter"] = min(_STEPS_A_CHECKPOINT, most - steps) + 1  # it counts its start
            with np.errstate(invalid="ignore"):  # corners at which the model fails are infinite
                found = minimize(
                    lambda x: cost(x[None])[0], simplex[0], method="Nelder-Mead", options=options
                )
            simplex, steps = found.final_simplex[0], steps + max(1, found.nit - 1)
            if found.success:
                simplex, record, done = simplex[0] + corners, found.fun, record - found.fun < _GAIN
            scratch.update({name: simplex, f"{name}_progress": np.array([steps, record, done])})
            window.checkpoint(steps / most)
        return Minimum(simplex[0], int(steps), bool(done))


def _cost(trials: Trials, exact: bool, points: Array) -> Array:
    """Minus the log posterior on the transformed scale, with the prior's own density if it is `exact`."""
    if exact:
        costs = -trials.window.problem.log_prior(trials.controls.values(points))[:, 0]
    else:
        costs = np.square(points).sum(axis=1) / 2
    if (inside := np.isfinite(costs)).any():
        costs[inside] -= trials.log_likelihood(points[inside])
    return np.where(np.isnan(costs), np.inf, costs)


def _best(controls: Controls, cost: Cost, ensemble: daf.Ensemble) -> Array:
    """The most probable of the members and the background's mean."""
    units = np.linalg.norm(controls.factor, axis=0)
    units[units == 0] = 1.0
    anomalies = (controls.space.pack(ensemble) - controls.mean) / units
    points = np.vstack([np.zeros(len(controls)), anomalies @ np.linalg.pinv(controls.factor / units)])
    costs = cost(points)
    if not np.isfinite(costs).any():
        raise daf.RunError(
            f"No member makes the observations possible, so the search has nowhere to start. {WHY_IMPOSSIBLE}"
        )
    return points[np.argmin(costs)]


def _posterior_factor(cost: Cost, point: Array) -> Array:
    """The factor of the inverse Hessian, by differences over about one of its own standard deviations.

    Differences that wide ride over a rough cost. No direction is left wider than the background.
    """
    size = len(point)
    first, second = np.triu_indices(size, 1)
    stencil = np.vstack([np.eye(size), (np.eye(size)[first] + np.eye(size)[second]) / np.sqrt(2)])
    factor = 0.1 * np.eye(size)
    for _ in range(_CURVATURE_ROUNDS):
        costs = cost(point + np.vstack([np.zeros(size), stencil, -stencil]) @ factor)
        bends = costs[1:].reshape(2, -1).sum(axis=0) - 2 * costs[0]
        if not np.isfinite(bends).all():  # it reaches where the posterior is zero
            factor = factor / 2
            continue
        hessian = np.diag(bends[:size])
        hessian[second, first] = bends[size:] - (bends[first] + bends[second]) / 2
        curvatures, axes = np.linalg.eigh(hessian, UPLO="L")
        _, widths, directions = np.linalg.svd((axes / np.sqrt(curvatures.clip(0.1))).T @ factor)
        before, factor = factor, widths.clip(None, 1)[:, None] * directions
        if np.abs(np.log(np.linalg.svd(factor @ np.linalg.inv(before), compute_uv=False))).max() < 0.1:
            break
    return factor
