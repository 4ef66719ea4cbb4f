"""What is done to members between windows for the errors of the model: bias and noise."""

from collections.abc import Mapping

import numpy as np

import daframework as daf
from daf_kalman._inflation import remembered


def correct_bias(ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
    """Take the estimated bias of one window's forecast off the members that are about to make it.

    Correcting the start, and not the end, lets the operators see the corrected state at every time.
    """
    if "bias" not in window.memory:
        return ensemble
    state = window.problem.state
    return state.unpack(state.pack(ensemble) - window.memory["bias"], ensemble)


def learn_bias(
    share: float, averaged: tuple[str, ...], before: daf.Ensemble, after: daf.Ensemble, window: daf.Window
) -> None:
    """Move the bias against the mean analysis increment, as in Dee and da Silva (1998)."""
    state = window.problem.state
    bias = remembered(window, "bias", state.size)
    increment = state.pack(after).mean(axis=0) - state.pack(before).mean(axis=0)
    for name, field in state.variables.items():
        axes = tuple(axis for axis, dimension in enumerate(field.dims) if dimension in averaged)
        smooth = increment[state.slices[name]].reshape(field.shape).mean(axis=axes, keepdims=True)
        bias[state.slices[name]] -= share * np.broadcast_to(smooth, field.shape).ravel()
    window.report(**{f"bias_{name}": float(bias[columns].mean()) for name, columns in state.slices.items()})


def add_noise(
    ensemble: daf.Ensemble, additive: Mapping[str, float | daf.Prior], window: daf.Window
) -> daf.Ensemble:
    """Additive inflation: draws for each named field, less their mean over the members."""
    state, members = dict(ensemble.state), ensemble.members
    for name, source in additive.items():
        field, rng = window.problem.model.fields[name], window.rng("additive", name)
        if isinstance(source, daf.Prior):
            noise = source.draw(noise_target(window.problem, name, members), rng)
        else:
            noise = source * rng.standard_normal((members, *field.shape))
        noisy = state[name] + (noise - noise.mean(axis=0))
        state[name] = np.clip(noisy, field.lower, field.upper).astype(field.dtype)
    return daf.Ensemble(state, ensemble.parameters)


def noise_target(problem: daf.Problem, name: str, members: int) -> daf.Target:
    """What a prior is asked for when it stands for a field's noise, which knows no bounds."""
    field = problem.model.fields[name]
    unbounded = daf.Field(dims=field.dims, positions=field.positions, units=field.units)
    return daf.Target({name: unbounded}, problem.model, problem.start, range(members), members)
