"""One member of a model, run without observations."""

import numpy as np

DAY = 86400.0
SURFACE = "data/speedy_t30/pyspeedy/example_bc.nc"


class FreeRun:
    def __init__(self, model, start=0.0):
        self.model, self.time, self.rng = model, start, np.random.default_rng(1)
        self.parameters = {name: np.array([p.default]) for name, p in model.parameters.items()}
        first = model.initial_state(self.parameters, start, 1, self.rng)
        self.state = {name: first[name].reshape(field.shape) for name, field in model.fields.items()}
        self.latitude, self.sigma = (model.fields["u"].dims[axis] for axis in ("latitude", "sigma"))

    def until(self, time):
        block = {name: values[None] for name, values in self.state.items()}
        block = self.model.advance(block, self.parameters, self.time, time, self.rng)
        self.state, self.time = {name: values[0] for name, values in block.items()}, time
        return self.state


def area_mean(field):
    """Over the last two axes, which are a Gaussian grid."""
    return field.mean(axis=-1, dtype=float) @ np.polynomial.legendre.leggauss(field.shape[-2])[1] / 2


def peak(profile, latitude, hemisphere):
    """The largest value in the north (1) or the south (−1), and its latitude."""
    index = np.argmax(np.where(latitude * hemisphere > 0, profile, -np.inf))
    return profile[index], latitude[index]
