import numpy as np
import pytest

import daframework as daf


@pytest.fixture(scope="session")
def small_model():
    return daf.Model.use("global-atmosphere", truncation=21, spinup="50d")


@pytest.fixture(scope="session")
def defaults(small_model):
    """`defaults(3)` is the default parameters of three members."""
    return lambda members: {name: np.full(members, p.default) for name, p in small_model.parameters.items()}


@pytest.fixture(scope="session")
def weather(small_model, defaults):
    """Three members of the small model at time 0."""
    state = small_model.initial_state(defaults(3), 0.0, 3, np.random.default_rng(0))
    for values in state.values():
        values.flags.writeable = False
    return state
