"""Each check catches a plugin that is broken for it."""

import itertools
import threading
import time

import attrs
import numpy as np
import pytest

import daframework as daf
from daframework import _registry
from daframework._terminal.main import main
from daframework._testing import assimilators, common, likelihoods, models, operators, priors, readers
from daframework._testing.conformance import examine
from daframework._testing.subject import Given, subjects
from toys import river

CALLS = itertools.count()
SHARED = {}


@attrs.frozen
class Faulty:
    """Sound, but for the one fault that is named."""

    fault: str = ""
    gain: float = 1.0

    def has(self, fault):
        return self.fault == fault

    def __reduce__(self):
        lock = [threading.Lock()] * self.has("lock")
        return type(self), (self.fault, 1.5 if self.has("forgets") else self.gain), *lock

    def spoil(self, values):
        """The faults that any array with the member axis first can have."""
        if self.has("shape"):
            return values[0]
        if self.has("nan"):
            return values * np.nan
        if self.has("unseeded"):
            return values * (1 + 1e-9 * next(CALLS))
        if self.has("mixes"):
            return values + 0.01 * values.mean(axis=0)
        if self.has("buffer"):
            SHARED["work"] = values
            time.sleep(0.05)
            return SHARED["work"]
        return values * self.gain


@attrs.frozen
class Model(Faulty, daf.Model):
    fields = {"level": daf.Field(dims={"site": 3}, lower=0)}
    parameters = {"rate": daf.Parameter(0.5, dims={"site": 3}, lower=0)}
    composable = True
    independent = "site"
    __reduce__ = Faulty.__reduce__

    def initial_state(self, parameters, time, members, rng):
        return {"level": rng.uniform(1, 2, (members, 3)) + self.has("start") * 1e-9 * next(CALLS)}

    def advance(self, state, parameters, start, stop, rng):
        rate, level, span = parameters["rate"], state["level"], stop - start
        if self.has("whole steps") and span % 1:
            raise ValueError("the interval is no multiple of the step")
        if self.has("writes"):
            rate *= 2
        if self.has("first rate"):
            rate = rate[0]
        if self.has("leaks"):
            level = np.roll(level, 1, axis=1)
        if self.has("noisy mixes"):
            level = level.mean(axis=0) * rng.uniform(1, 2, level.shape)
        decay = 1 - rate * span if self.has("euler") else np.exp(-rate * span)
        return {"level": self.spoil(level * decay - 5 * self.has("negative"))}

    def adjoint(self, state, parameters, start, stop, gradient):
        back = gradient["level"] * np.exp(-parameters["rate"] * (stop - start))
        of_rate = {} if self.has("adjoint of rate") else {"rate": -back * state["level"] * (stop - start)}
        return {"level": back * (1.01 if self.has("adjoint") else 1)}, of_rate


@attrs.frozen
class Operator(Faulty, daf.ObservationOperator):
    __reduce__ = Faulty.__reduce__

    def variables(self, model):
        return {"square": ""}

    def network(self, model):
        return daf.Observations(variable="square", columns={"x": np.arange(8)})

    def prepare(self, model, observations):
        sites = observations.columns["x"].copy()
        if self.has("writes rows"):
            observations.columns["x"] += 1
        return np.arange(len(sites)) if self.has("order") else sites, observations.time * self.has("time")

    def observe(self, state, parameters, plan, rng):
        if self.has("writes"):
            state["level"] += 1
        return self.spoil(state["level"][:, plan[0]] ** 2 + plan[1])

    def adjoint(self, state, parameters, plan, gradient):
        return {"level": (1 if self.has("adjoint") else 2) * state["level"] * gradient}, {}


@attrs.frozen
class Prior(Faulty, daf.Prior):
    __reduce__ = Faulty.__reduce__

    def draw(self, target, rng):
        draws = rng.exponential(1.3 if self.has("wider") else 1, (len(target.members), *target.shape))
        if self.has("correlated") and target.shape:
            draws[:, 1:] = (draws[:, 1:] + draws[:, :1]) / 2
        return draws if self.has("mixes") else self.spoil(draws)

    def log_density(self, target, values):
        if self.has("writes"):
            values += 1
        terms = -(self.spoil(values) if self.has("mixes") else values) + 0.1 * self.has("constant")
        return terms if self.has("unbounded") else np.where(values >= 0, terms, -np.inf)

    def support(self, target):
        return 0, 3 if self.has("support") else np.inf


@attrs.frozen
class Likelihood(Faulty, daf.Likelihood):
    __reduce__ = Faulty.__reduce__

    def log_density(self, predicted, observations, error_std, parameters):
        if self.has("writes"):
            predicted -= 1
        if self.has("writes rows"):
            observations.value -= 1
        error = observations.error_std if self.has("fixed errors") else error_std
        constant = 0 if self.has("constant") else np.log(error * np.sqrt(2 * np.pi))
        return self.spoil(
            observations.total(-0.5 * ((predicted - observations.value) / error) ** 2 - constant)
        )

    def standardize(self, values, observations):
        return values / observations.error_std ** (2 if self.has("variance") else 1)

    def perturb(self, values, observations, error_std, rng):
        return rng.normal(values, error_std * (1.3 if self.has("wider") else 1))


@attrs.frozen
class Reader(Faulty, daf.Reader):
    __reduce__ = Faulty.__reduce__

    def read(self, path, model):
        try:
            time, value = np.array(path.read_text().split(), float).reshape(-1, 2).T
        except ValueError:
            if self.has("traceback"):
                raise
            raise daf.InputError("no table" if self.has("unnamed") else f"{path} is no table") from None
        if self.has("writes"):
            path.write_text(path.read_text() + "\n")
        rejected = {"flag": [0, 2]} if self.has("indices") else {}
        yield daf.Observations(variable="level", time=time, value=self.spoil(value), rejected=rejected)


class Greedy(Reader):
    @classmethod
    def recognise(cls, path, head):
        return 1.0


@attrs.frozen
class Method(Faulty, daf.Assimilator):
    members: int = 1000

    def assimilate(self, ensemble, window):
        if self.has("writes") and ensemble.parameters:
            ensemble.parameters["rates"] += 1
        forecast = window.forecast(ensemble)
        if self.has("prior") or (self.has("once") and window.cycle):
            return forecast.ensemble
        space = window.problem.state + window.problem.parameters
        space = space.transformed("none") if self.has("unbounded") else space
        values, predicted = space.pack(forecast.ensemble), forecast.predicted
        anomalies = (predicted - predicted.mean(axis=0)) / np.sqrt(len(values))
        covariance = anomalies.T @ anomalies + np.eye(predicted.shape[1])
        gain = np.linalg.solve(covariance, anomalies.T @ values / np.sqrt(len(values)))
        noise = window.rng("errors", next(CALLS) * self.has("unseeded")).standard_normal(predicted.shape)
        misfit = forecast.observed + noise * (not self.has("unperturbed")) - predicted
        result = space.unpack(values + misfit @ gain, forecast.ensemble)
        return result.take(slice(1, None)) if self.has("fewer") else result


@attrs.define
class Changeable(daf.Prior):
    std: float = 1.0

    def draw(self, target, rng):
        return rng.normal(0, self.std, (len(target.members), *target.shape))


SEED, PICKLING, BLOCK = (
    "same result for the same seed",
    "same result after pickling",
    "members independent of their block",
)
UNTOUCHED, DRAWS = "inputs left untouched", "density against draws"
CAUGHT = {
    Model: {
        "shapes": ["shape", "nan"],
        "any interval": ["whole steps"],
        UNTOUCHED: ["writes"],
        SEED: ["unseeded"],
        "same result on threads": ["buffer"],
        PICKLING: ["lock", "forgets"],
        BLOCK: ["mixes", "first rate", "noisy mixes"],
        "repeatable initial state": ["start"],
        "two short steps equal one long one": ["euler"],
        "bounds": ["negative"],
        "parts independent of each other": ["leaks"],
        "adjoint": ["adjoint", "adjoint of rate"],
    },
    Operator: {
        "shapes": ["shape", "nan"],
        UNTOUCHED: ["writes"],
        "observations left untouched": ["writes rows"],
        SEED: ["unseeded"],
        "same result on threads": ["buffer"],
        PICKLING: ["lock"],
        BLOCK: ["mixes"],
        "rows independent of each other": ["order"],
        "plan reusable": ["time"],
        "adjoint": ["adjoint"],
    },
    Prior: {
        "shapes": ["shape", "nan"],
        SEED: ["unseeded"],
        PICKLING: ["lock", "forgets"],
        "bounds": ["support", "unbounded"],
        UNTOUCHED: ["writes"],
        BLOCK: ["mixes"],
        DRAWS: ["wider", "constant", "correlated"],
    },
    Likelihood: {
        "shapes": ["shape", "nan"],
        UNTOUCHED: ["writes"],
        "observations left untouched": ["writes rows"],
        SEED: ["unseeded"],
        PICKLING: ["lock"],
        BLOCK: ["mixes"],
        "estimated errors": ["fixed errors"],
        "gaussian form against density": ["variance"],
        DRAWS: ["wider", "constant"],
    },
    Reader: {
        "shapes": ["indices"],
        UNTOUCHED: ["writes"],
        "same result twice": ["unseeded"],
        PICKLING: ["lock", "forgets"],
        "damaged files refused clearly": ["traceback", "unnamed"],
    },
    Greedy: {"recognises only its own": [""]},
    Method: {
        "shapes": ["fewer"],
        UNTOUCHED: ["writes"],
        "same result for the same seed after pickling": ["unseeded"],
        "bounds": ["unbounded"],
        "closed form of parameters": ["prior", "unperturbed"],
        "closed form over cycles": ["once"],
    },
}


@pytest.fixture
def failures(tmp_path):
    (tmp_path / "gauge.txt").write_text("1 4.5\n2 5.5\n3 6.5\n")

    def find(plugin):
        sample = tmp_path / "gauge.txt" if isinstance(plugin, Reader) else None
        (subject,) = subjects(plugin, None, Given({}, sample=sample))
        return {title: message for status, title, message in examine(subject) if status == "FAILED"}

    return find


@pytest.mark.parametrize("cls", [Model, Operator, Prior, Likelihood, Reader, Method])
def test_the_plugins_pass_without_their_faults(failures, cls):
    assert failures(cls()) == {}


@pytest.mark.parametrize(
    ("cls", "check", "fault"),
    [(cls, check, fault) for cls, table in CAUGHT.items() for check, some in table.items() for fault in some],
)
def test_a_check_catches_its_fault(failures, cls, check, fault):
    message = failures(cls(fault))[check]
    assert fault == "whole steps" or "Mend what the message names" not in message  # not by a crash


def test_every_check_is_shown_to_catch_something():
    for module in (assimilators, likelihoods, models, operators, priors, readers):
        kind = _registry.contract(module.__name__.rpartition(".")[2][:-1])
        caught = {check for cls, table in CAUGHT.items() if issubclass(cls, kind) for check in table}
        assert caught == set(map(common.title, module.CHECKS))


def test_an_unseeded_model_gets_one_piece_of_advice(failures):
    assert list(failures(Model("unseeded"))) == [SEED]


def test_options_must_be_frozen(failures):
    assert list(failures(Changeable())) == ["frozen options"]


def test_a_discrete_likelihood_is_summed():
    from scipy.stats import poisson

    class Counts(daf.Likelihood):
        uses_errors = False

        def log_density(self, predicted, observations, error_std, parameters):
            return observations.total(poisson.logpmf(observations.value, predicted))

        def perturb(self, values, observations, error_std, rng):
            return rng.poisson(values)

    daf.check(Counts)


def test_the_helper_lists_each_failure_with_its_remedy():
    with pytest.raises(AssertionError, match=r"(?s)Model \(model\) failed 2.*composable = False.*- adjoint"):
        daf.check(Model, fault="euler")


def test_the_command_uses_the_experiment_beside_the_file(tmp_path, capsys):
    river(tmp_path)
    assert main(["check", f"{tmp_path}/walk.py:Walk"]) == 0
    assert "as in run.toml" in capsys.readouterr().out
    (tmp_path / "run.toml").unlink()
    source = (tmp_path / "walk.py").read_text()
    (tmp_path / "walk.py").write_text(source.replace("rng.standard", "np.random.standard"))
    assert main(["check", f"{tmp_path}/walk.py:Walk", "--set", "pause=0"]) == 1
    assert "Take all randomness from `rng`" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("plugin", "options", "message"),
    [
        ("etkff", {}, 'Did you mean "etkf"'),
        ("uniform", {}, 'needs the option "lower"'),
        ("etkf", {"member": 3}, 'Did you mean "members"'),
        ("etkf", {"kind": "model"}, "is no model"),
        ("csv", {}, "--sample"),
        (dict, {}, "is no plugin"),
        (daf.Model, {}, "must define advance"),
    ],
)
def test_what_cannot_be_checked_is_bad_input(plugin, options, message):
    with pytest.raises(daf.InputError, match=message):
        daf.check(plugin, **options)
