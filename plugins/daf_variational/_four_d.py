"""Four-dimensional variational analysis, with a strong or a weak constraint (Trémolet 2007)."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
from attrs.validators import deep_mapping, ge, gt, instance_of, optional

import daframework as daf
from daf_common.methods import count_unknowns, warn_if_impossible
from daf_variational import _minimise
from daf_variational._background import MOST_VALUES, StaticMethod, adapted_scale
from daf_variational._controls import Controls, covariance_factor, prior_controls, standard_normals
from daf_variational._minimise import linearise, posterior_factor
from daf_variational._runs import differs_by_chance
from daf_variational._trajectory import Trajectory
from daframework import Array

_FEW = 200  # controls: up to this many, slopes come from one model run for each
_PROBES = 4  # random directions, for the total variance of the predictions


@attrs.frozen(kw_only=True)
class FourDVar(StaticMethod):
    """4D-Var: the run that best fits background and observations. Members are a Laplace approximation."""

    lag: int = attrs.field(default=1, validator=ge(1))
    """How many windows before the latest observations the fitted run starts."""
    model_error: Mapping[str, float] = attrs.field(
        factory=dict, validator=deep_mapping(instance_of(str), gt(0))
    )
    """A weak constraint: by field, the standard deviation of the error that the model makes in a window."""
    error_interval: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The time in which the model makes that error, if it is not a window."""

    def check(self, problem: daf.Problem) -> None:
        super().check(problem)
        if self.lag > 1 and not problem.cycled:
            raise daf.InputError('has a "lag", but no window follows another')
        if self.error_interval and not self.model_error:
            raise daf.InputError('has an "error_interval", but no "model_error"')
        fields = problem.state.variables
        for name in self.model_error:
            if name not in fields:
                known = ", ".join(fields) or "none"
                raise daf.InputError(
                    f'has a model_error for "{name}". The fields that it updates are: {known}'
                )
        if self.model_error and any(f.updated and n not in fields for n, f in problem.model.fields.items()):
            raise daf.InputError(
                "restarts the model for its model_error, so [store] fields must keep them all"
            )
        size = count_unknowns(problem) + self.lag * problem.state.select(self.model_error).size
        if "adjoint" in problem.lacks and size > _FEW:
            raise daf.InputError(_too_many(size, problem.lacks["adjoint"]))

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        background = window.forecast(ensemble)
        if _is_stochastic(ensemble, background, window):
            return self._among_members(ensemble, window)
        warn_if_impossible(background, window)
        problem, memory = window.problem, window.memory
        step = _minimise.difference_step(background.ensemble)
        if window.first:
            starts = [window.start]
            most = _FEW if "adjoint" in problem.lacks else MOST_VALUES
            controls = prior_controls(ensemble, window, most, self.covariance_samples)
            if controls.random_rest:
                memory["stochastic"] = np.array(True)
                return self._among_members(ensemble, window)
            if problem.cycled:
                ends = self._prior_forecast(window, self._free_runs if self.climatology else None)
                memory["factor"] = self._static_factor(ends, problem.state, window)
        else:
            starts = [*memory["starts"].tolist(), window.start]
            controls = _recalled(window)
        interval = self.error_interval or window.stop - window.start
        trajectory = Trajectory(controls, window, starts, self.model_error, interval)
        if not window.first:
            self._scale_background(trajectory, background.observed, step, window)

        normals = standard_normals(self.members, trajectory.size, window.rng("members"))
        point, draws, factor = self._fit(trajectory, background.observed, normals, step, window)
        mode = trajectory.members(point[None])
        window.record_mode(mode)
        if not problem.cycled:
            return trajectory.members(point + draws)
        starts = starts[1:] if len(starts) == self.lag else starts
        anchor = trajectory.member_at(point, starts[0], window) if starts else mode
        _remember(anchor, starts, _parameter_factor(trajectory.controls, draws, factor, problem), window)
        return _centred(trajectory.members(point + draws), mode, problem.state)

    def _scale_background(
        self, trajectory: Trajectory, observed: Array, step: float, window: daf.Window
    ) -> None:
        """Scale the fields' rows of the factor, which come first."""
        scale, static = self.scale, len(window.memory["factor"])
        if scale == "adaptive":
            if not len(observed):  # nothing to fit, and members keep the spread that they had
                scale = float(window.memory.get("scale", 1.0))
            else:
                signs = 2.0 * window.rng("probes").integers(2, size=(2, _PROBES, trajectory.size)) - 1
                signs[0, :, static:] = signs[1, :, :static] = 0
                origin = np.zeros(trajectory.size)
                predicted, slopes = linearise(trajectory.predict, origin, np.vstack([*signs]), step)
                variances = np.square(slopes).reshape(2, -1).sum(axis=1) / _PROBES
                scale = adapted_scale(window, observed - predicted, *variances)
            window.memory["scale"] = np.array(scale)
        trajectory.controls.factor[:static] *= math.sqrt(scale)

    def _fit(
        self, trajectory: Trajectory, observed: Array, normals: Array, step: float, window: daf.Window
    ) -> tuple[Array, Array, Array | None]:
        """The mode, draws about it, and for a few controls the factor of their covariance."""
        size, why = trajectory.size, window.problem.lacks.get("adjoint")
        if not size or not len(observed):
            return np.zeros(size), normals, np.eye(size) if size <= _FEW else None
        if not why and isinstance(trajectory.controls.rest, daf.Problem):
            why = "the model's initial_state, which follows from the unknowns, has no adjoint"
        if size > _FEW:
            if why:
                raise daf.InputError(f"[assimilator] 4dvar {_too_many(size, why)}")
            minimum = _minimise.quasi_newton(trajectory.gradient, size, None, self.iterations)
            minimum.report(window)
            return (
                minimum.point,
                _minimise.lanczos_draws(trajectory.gradient, minimum.point, normals, step),
                None,
            )
        if why:
            minimum, slopes = _minimise.gauss_newton(
                trajectory.predict, observed, size, step, self.iterations
            )
        else:
            axes = np.eye(size)
            preconditioner = posterior_factor(linearise(trajectory.predict, np.zeros(size), axes, step)[1])
            minimum = _minimise.quasi_newton(trajectory.gradient, size, preconditioner, self.iterations)
            slopes = linearise(trajectory.predict, minimum.point, axes, step)[1]
        minimum.report(window)
        factor = posterior_factor(slopes)
        return minimum.point, normals @ factor, factor

    def _among_members(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        """The minimum of the linearised cost over combinations of the members' runs, noise and all."""
        window.warn(
            "The model or an operator is stochastic, or the start is random in too many values to fit. 4dvar "
            "fits a combination of its members' runs, as etkf does, and its other options have no effect."
        )
        analysis = daf.Assimilator.use("etkf", members=self.members).assimilate(ensemble, window)
        space = window.problem.parameters + window.problem.state
        window.record_mode(space.unpack(space.pack(analysis).mean(axis=0, keepdims=True), analysis.take([0])))
        return analysis


def _centred(members: daf.Ensemble, mode: daf.Ensemble, space: daf.Space) -> daf.Ensemble:
    """Shift the fields so that their mean is the mode, from which a few nonlinear runs stray."""
    values = space.pack(members)
    return space.unpack(values - values.mean(axis=0) + space.pack(mode), members)


def _too_many(size: int, why: str) -> str:
    return f"needs an adjoint for more than {_FEW} controls, and there are at least {size}, but {why}"


def _is_stochastic(ensemble: daf.Ensemble, background: daf.Forecast, window: daf.Window) -> bool:
    """Once so, always so. Operators are tried in the first window that has observations."""
    memory = window.memory
    if background.stochastic:
        memory["stochastic"] = np.array(True)
    elif "stochastic" not in memory and len(background.observed):
        memory["stochastic"] = np.array(differs_by_chance(ensemble, background, window))
    return bool(memory.get("stochastic", False))


def _parameter_factor(controls: Controls, draws: Array, factor: Array | None, problem: daf.Problem) -> Array:
    """The factor of the parameters' posterior covariance. They are the controls' first columns."""
    columns = controls.factor[:, : problem.parameters.size]
    if not columns.size:
        return np.empty((0, columns.shape[1]))
    if factor is None:
        return covariance_factor(draws[:, : len(controls)] @ columns)
    return np.linalg.qr(factor[:, : len(controls)] @ columns).R


def _remember(anchor: daf.Ensemble, starts: list[float], parameter_factor: Array, window: daf.Window) -> None:
    """Keep the next window's background: the mode where its lag starts."""
    window.memory.update(starts=np.array(starts), parameter_factor=parameter_factor)
    window.memory.update({f"mode_{name}": x for name, x in {**anchor.state, **anchor.parameters}.items()})


def _recalled(window: daf.Window) -> Controls:
    """The last mode. Its fields get the static covariance, and its parameters their last posterior's."""
    problem, memory = window.problem, window.memory
    tables = problem.model.fields, problem.parameters.variables
    state, estimated = ({name: memory[f"mode_{name}"] for name in names} for names in tables)
    anchor = daf.Ensemble(state, estimated)
    space, count = problem.parameters + problem.state, problem.parameters.size
    fields, parameters = memory["factor"], memory["parameter_factor"]
    factor = np.zeros((len(fields) + len(parameters), space.size))
    factor[: len(fields), count:], factor[len(fields) :, :count] = fields, parameters
    return Controls(space, space.pack(anchor)[0], factor, anchor)
