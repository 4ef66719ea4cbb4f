"""Small linear problems with exactly known members, and a way to look at what a method makes of them."""

import itertools
import types

import attrs
import numpy as np
import pytest

import daframework as daf


@attrs.frozen(eq=False, slots=False)
class Linear(daf.Model):
    """x ← matrix x + the parameters, once a unit of time, + noise. A member fails at the value `fails`."""

    fields: dict
    parameters: dict = attrs.field(factory=dict)
    geometry: daf.Geometry = attrs.field(factory=daf.Plane)
    matrix: np.ndarray | None = None
    noise: float = 0.0
    fails: float | None = None

    def advance(self, state, parameters, start, stop, rng):
        x = state["x"]
        for _ in range(round(stop - start)):
            x = x if self.matrix is None else x @ self.matrix.T
            for name in self.parameters:
                x = (x.T + parameters[name].T).T
        if self.noise:
            x = rng.normal(x, self.noise)
        if self.fails is not None:
            x = np.where(x == self.fails, np.nan, x)
        return {**state, "x": x}


@attrs.frozen(eq=False)
class Given(daf.Prior):
    values: np.ndarray

    def draw(self, target, rng):
        return np.array(self.values, float)[target.members]


@attrs.frozen(eq=False)
class Watched(daf.Assimilator):
    """A method, with a record of each window's analysis and reports."""

    method: daf.Assimilator
    log: list = attrs.field(factory=list, metadata={"option": False})

    @property
    def members(self):
        return self.method.members

    def check(self, problem):
        self.method.check(problem)

    def assimilate(self, ensemble, window):
        analysis = self.method.assimilate(ensemble, window)
        self.log.append(types.SimpleNamespace(**analysis.state, **analysis.parameters))
        return analysis


def observe(value, time=1, error_std=1.0, variable="x", **columns):
    table = daf.Observations(variable=variable, value=value, time=time, columns=columns)
    return daf.Stream(data=table, error_std=error_std)


@pytest.fixture
def linear():
    return types.SimpleNamespace(Model=Linear, observe=observe)


@pytest.fixture
def assimilate(tmp_path):
    """Run a method from given members, and return each window's analysis, with variables as attributes."""
    numbers = itertools.count()

    def run(use, model, start, streams, cycling=None, **options):
        priors = {name: v if isinstance(v, daf.Prior | float) else Given(v) for name, v in start.items()}
        sizes = [len(prior.values) for prior in priors.values() if isinstance(prior, Given)]
        method = Watched(daf.Assimilator.use(use, **({"members": sizes[0]} if sizes else {}) | options))
        experiment = daf.Experiment(
            model=model,
            initial={name: prior for name, prior in priors.items() if name in model.fields},
            parameters={name: prior for name, prior in priors.items() if name not in model.fields},
            observations=streams if isinstance(streams, dict) else {"gauge": streams},
            assimilator=method,
            cycling=daf.Cycling(**{"start": 0, "window": 1} | (cycling or {})),
        )
        run.folder = daf.run(experiment, tmp_path / str(next(numbers)))
        return method.log

    return run
