"""Running the model alone, through its `advance`."""

import numpy as np

import daframework as daf

RNG = np.random.default_rng(0)  # the model draws nothing
WATER = ("qv", "qc", "qr", "qi", "qs", "qh")


def default_parameters(model, members=1):
    return {name: np.full(members, parameter.default) for name, parameter in model.parameters.items()}


def at_rest(model):
    """The sounding, as a block of one member."""
    state = model.initial_state(default_parameters(model), 0.0, 1, RNG)
    return {name: values[None].copy() for name, values in state.items()}


def with_bubble(model, **options):
    state = at_rest(model)
    target = daf.Target({"theta": model.fields["theta"]}, model, defaults=lambda: state)
    state["theta"] = daf.Prior.use("warm-bubble", **options).draw(target, RNG).astype(np.float32)
    return state


def advance(model, state, seconds, parameters=None):
    members = len(state["theta"])
    return model.advance(state, default_parameters(model, members) | (parameters or {}), 0.0, seconds, RNG)


def grid_reflectivity(model, state):
    """In dBZ at the centre of each cell, for a block of members: what a pencil beam would see there."""
    field = model.fields["theta"]
    columns = {axis: field.position(axis).ravel() for axis in ("x", "y", "height")}
    rows = daf.Observations(variable="reflectivity", columns=columns | {"beam_width": 0.0})
    radar, members = daf.ObservationOperator.use("radar"), len(state["theta"])
    decibels = radar.observe(state, default_parameters(model, members), radar.prepare(model, rows), RNG)
    return decibels.reshape(members, *field.shape)
