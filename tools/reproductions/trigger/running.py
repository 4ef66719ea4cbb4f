"""Running a model alone, through its `advance`."""

import numpy as np


def started(model, members=1):
    state = model.initial_state({}, 0.0, members, np.random.default_rng(0))
    return {name: np.repeat(np.asarray(values)[None], members, 0) for name, values in state.items()}


def advanced(model, state, seconds, start=0.0, **values):
    members = len(state["precipitation"])
    parameters = {name: np.full(members, values.get(name, p.default)) for name, p in model.parameters.items()}
    return model.advance(state, parameters, start, start + seconds, np.random.default_rng(1))
