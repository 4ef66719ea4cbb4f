"""Small problems whose posteriors are known."""

import itertools
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from scipy import stats

import daframework as daf


def normal(mean, std):
    return daf.Prior.use("normal", mean=mean, std=std)


@attrs.frozen
class Formula(daf.Model):
    """Its one field is a function of the parameters and of a random generator."""

    function: object
    names: tuple[str, ...]
    outputs: int

    @property
    def fields(self):
        return {"y": daf.Field(dims={"item": self.outputs})}

    @property
    def parameters(self):
        return {name: daf.Parameter() for name in self.names}

    def advance(self, state, parameters, start, stop, rng):
        return {
            "y": np.column_stack(self.function(rng=rng, **{name: parameters[name] for name in self.names}))
        }


@attrs.frozen
class Sites(daf.Model):
    """Independent sites, each with a level that stays put."""

    count: int
    independent = "site"

    @property
    def fields(self):
        return {"level": daf.Field(dims={"site": self.count})}

    def advance(self, state, parameters, start, stop, rng):
        return dict(state)

    def select(self, parts):
        return Sites(len(range(self.count)[parts]))


@attrs.frozen
class Drift(daf.Model):
    """A level that rises at an unknown rate, with a random walk on top."""

    noise: float = 0.0
    fields = {"level": daf.Field()}
    parameters = {"rate": daf.Parameter(0.0)}

    def advance(self, state, parameters, start, stop, rng):
        mean = state["level"] + parameters["rate"] * (stop - start)
        return {"level": rng.normal(mean, self.noise * np.sqrt(stop - start))}


def formula(function, priors, values, error_std=1.0, **stream):
    data = daf.Observations(variable="y", value=values, time=1.0, columns={"item": np.arange(len(values))})
    return {
        "model": Formula(function, tuple(priors), len(values)),
        "parameters": priors,
        "initial": {"y": 0.0},
        "observations": {"probe": daf.Stream(data=data, error_std=error_std, **stream)},
        "cycling": daf.Cycling(start=0.0),
    }


def gaussian(mean, covariance, operator, errors, values):
    """The posterior of a linear problem with this error covariance."""
    total = operator @ covariance @ operator.T + errors
    gain = covariance @ operator.T @ np.linalg.inv(total)
    return SimpleNamespace(
        mean=mean + gain @ (values - operator @ mean),
        covariance=covariance - gain @ operator @ covariance,
        log_evidence=stats.multivariate_normal(operator @ mean, total).logpdf(values),
    )


def line():
    times, values = np.array([1.0, 2.0, 3.0]), np.array([2.1, 2.4, 3.9])
    priors = {"a": normal(0.0, 2.0), "b": normal(1.0, 1.0)}
    tables = formula(lambda a, b, rng: [a + b * time for time in times], priors, values, 0.7)
    operator = np.column_stack([np.ones(3), times])
    return tables, gaussian(np.array([0.0, 1.0]), np.diag([4.0, 1.0]), operator, 0.49 * np.eye(3), values)


def drift(noise=0.0, window=None, growing=False):
    """The posterior is that of the rate and of the last level."""
    times, values = np.array([1.0, 2.0, 3.0]), np.array([1.2, 1.1, 2.6])
    tables = {
        "model": Drift(noise),
        "parameters": {"rate": normal(0.0, 1.0)},
        "initial": {"level": normal(0.0, 1.0)},
        "observations": {
            "gauge": daf.Stream(
                data=daf.Observations(variable="level", value=values, time=times), error_std=1.0
            )
        },
        "cycling": daf.Cycling(start=0.0, window=window, growing=growing),
    }
    covariance = np.ones((4, 4))
    covariance[0, 1:] = covariance[1:, 0] = times
    covariance[1:, 1:] = 1 + np.outer(times, times) + noise**2 * np.minimum.outer(times, times)
    exact = gaussian(np.zeros(4), covariance, np.eye(4)[1:], np.eye(3), values)
    exact.mean, exact.covariance = exact.mean[[0, 3]], exact.covariance[np.ix_([0, 3], [0, 3])]
    return tables, exact


def sites(values):
    """Prior N(0, 4) and error variance 1 at each site; NaN for a site that is not observed."""
    seen = np.flatnonzero(np.isfinite(values))
    data = daf.Observations(variable="level", value=np.array(values)[seen], time=1.0, columns={"site": seen})
    return {
        "model": Sites(len(values)),
        "initial": {"level": normal(0.0, 2.0)},
        "observations": {"gauge": daf.Stream(data=data, error_std=1.0)},
        "cycling": daf.Cycling(start=0.0),
    }


class Result:
    def __init__(self, folder):
        self.tree, self.summary = daf.open_run(folder), daf.summary(folder)
        self.warnings = " ".join(self.summary["warnings"])

    def __getitem__(self, name):
        """The last cycle's members."""
        group = "parameters" if name in self.tree["parameters"] else "analysis/members"
        return self.tree[group][name].values[-1]

    def reported(self, name):
        return self.tree["method"][name].values[-1]

    @property
    def weights(self):
        found = self.tree["parameters"]
        return found["weight"].values[-1] if "weight" in found else None

    def assert_close(self, names, exact, tolerance):
        """Means, variances and correlations, in units of the exact standard deviations."""
        samples, std = np.column_stack([self[name] for name in names]), np.sqrt(np.diag(exact.covariance))
        mean = np.average(samples, axis=0, weights=self.weights)
        covariance = np.cov(samples.T, aweights=self.weights)
        assert np.abs((mean - exact.mean) / std).max() < tolerance
        assert np.abs((covariance - exact.covariance) / np.outer(std, std)).max() < 1.5 * tolerance


@pytest.fixture
def problems():
    return SimpleNamespace(formula=formula, line=line, drift=drift, sites=sites, normal=normal, Result=Result)


@pytest.fixture
def solve(tmp_path):
    numbers = itertools.count()

    def run(tables, use, **options):
        experiment = daf.Experiment(assimilator=daf.Assimilator.use(use, **options), **tables)
        return Result(daf.run(experiment, tmp_path / f"run{next(numbers)}"))

    return run
