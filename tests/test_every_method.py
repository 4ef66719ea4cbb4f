"""Any method on any model: experiments that differ in `[assimilator]` alone."""

import argparse
import importlib
import importlib.metadata
import re
import zlib
from pathlib import Path

import attrs
import numpy as np
import pytest

import daframework as daf

ROOT = Path(__file__).parents[1]
METHODS = {e.name: e for e in importlib.metadata.entry_points(group="daframework.assimilators")}
MATRIX = np.array([[0.9, 0.3, 1.0], [-0.2, 0.8, 0.5], [0.0, 0.0, 1.0]])  # of (x₀, x₁, drift)
MEAN, STD = np.array([1.0, -1.0, 0.5]), np.array([1.0, 0.7, 0.8])
OBSERVED, ERROR_STD = np.array([2.6, -0.1]), 0.9


def method(name, members, **options):
    radius = attrs.fields_dict(METHODS[name].load()).get("radius")
    local = {"radius": 1000.0} if radius and radius.default is attrs.NOTHING else {}
    return daf.Assimilator.use(name, members=members, **local, **options)


@attrs.frozen
class Linear(daf.Model):
    """`MATRIX` to the power of the time."""

    fields = {"x": daf.Field(dims={"site": 2}, positions={"x": "site"})}
    parameters = {"drift": daf.Parameter(0.0)}
    geometry = daf.Ring(2)
    _rates, _axes = np.linalg.eig(MATRIX)

    def advance(self, state, parameters, start, stop, rng):
        matrix = (self._axes * self._rates ** (stop - start) @ np.linalg.inv(self._axes)).real
        return {"x": np.column_stack([state["x"], parameters["drift"]]) @ matrix[:2].T}


@pytest.mark.parametrize("name", sorted(METHODS))
def test_finds_the_closed_form_of_a_linear_gaussian_problem(name, tmp_path):
    rows = daf.Observations(variable="x", time=1.0, value=OBSERVED, columns={"x": [0, 1]})
    experiment = daf.Experiment(
        model=Linear(),
        parameters={"drift": daf.Prior.use("normal", mean=MEAN[2], std=STD[2])},
        initial={"x": daf.Prior.use("normal", mean=MEAN[:2], std=STD[:2])},
        observations={"gauge": daf.Stream(data=rows, error_std=ERROR_STD)},
        assimilator=method(name, 1500),
        cycling=daf.Cycling(start=0, window=1),
    )
    run = daf.open_run(daf.run(experiment, tmp_path / "run"))

    prior = MATRIX @ np.diag(STD**2) @ MATRIX.T
    gain = prior[:, :2] @ np.linalg.inv(prior[:2, :2] + ERROR_STD**2 * np.eye(2))
    mean, covariance = MATRIX @ MEAN + gain @ (OBSERVED - MATRIX[:2] @ MEAN), prior - gain @ prior[:2]
    std = np.sqrt(np.diag(covariance))
    assert (np.abs(mean - MATRIX @ MEAN) > 0.5 * std).all()  # so a method that does nothing fails

    parameters = run["parameters"].to_dataset().isel(time=-1)
    members = np.column_stack([run["analysis/members"].x[-1], parameters.drift])
    weights = parameters.weight.values if "weight" in parameters else None
    assert len(members) == 1500
    np.testing.assert_allclose((np.average(members, 0, weights) - mean) / std, 0, atol=0.15)
    found = np.cov(members.T, aweights=weights)
    np.testing.assert_allclose(np.sqrt(np.diag(found)), std, rtol=0.1)
    if name != "eppes":  # its parameters are fresh draws for the next window
        np.testing.assert_allclose((found - covariance) / np.outer(std, std), 0, atol=0.2)


@attrs.frozen
class Walk(daf.Model):
    fields = {"x": daf.Field()}

    def advance(self, state, parameters, start, stop, rng):
        return {"x": rng.normal(state["x"], 0.3 * np.sqrt(stop - start))}


BRIEF = {
    "emulator": {"runs": 2000},
    "metropolis": {"steps": 30, "burn_in": 30},
    "multiple-try": {"steps": 20, "burn_in": 20},
    "smc": {"moves": 2},
}


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"eppes"}))  # which needs a parameter
def test_follows_a_random_walk(name, tmp_path):
    experiment = daf.Experiment(
        model=Walk(),
        truth=daf.Truth(),
        initial={"x": daf.Prior.use("normal", mean=0, std=2)},
        observations={"all": daf.Stream(error_std=1.0)},
        assimilator=method(name, 60, **BRIEF.get(name, {})),
        cycling=daf.Cycling(window=1, cycles=2),
    )
    summary = daf.summary(daf.run(experiment, tmp_path / "run"))
    scores = summary["state"]["x"]
    assert (summary["status"], summary["members_failed"]) == ("finished", 0)
    assert 0 < scores["spread"] < 0.85 * scores["forecast_spread"]
    assert scores["analysis_rmse"] < 4 * scores["spread"]


def documented():
    """The cells of the docs' table of pairs, by model, form and method."""
    text = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    lines = re.search(r"^\| Model \| Form \|.*?\n\n", text, re.M | re.S)[0].strip().splitlines()
    head, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return {(*row[:2], name): cell for row in rows for name, cell in zip(head[2:], row[2:], strict=True)}


CELLS = documented()
FORMS = sorted({pair[:2] for pair in CELLS})


def subset():
    """A fixed draw of the pairs that run: three on each Lorenz form, and one on each other.

    Those that take thousands of runs of a costly model are left to `tools/reproduce pairs`.
    """
    costly = {"3dvar", "4dvar", "simplex", "metropolis", "multiple-try", "smc", "emulator"}
    for form in FORMS:
        count, left_out = (3, {"emulator"}) if form[0].startswith("lorenz") else (1, costly)
        running = [(*form, name) for name in METHODS.keys() - left_out if "✓" in CELLS.get((*form, name), "")]
        yield from sorted(running, key=lambda pair: zlib.crc32(" ".join(pair).encode()))[:count]


@pytest.fixture
def pairs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return importlib.import_module("reproductions.pairs")


@pytest.fixture
def options(tmp_path):
    return argparse.Namespace(work=tmp_path, reuse=False)


def test_the_table_has_every_model_and_method(pairs):
    assert not pairs.unlisted()
    assert set(CELLS) == {(*form, name) for form in pairs.FORMS for name in pairs.METHODS}


@pytest.mark.parametrize("pair", list(subset()), ids="-".join)
def test_runs_as_the_table_says(pair, pairs, options):
    outcome = pairs.attempt(options, *pair)
    assert outcome.cell == CELLS[pair], outcome.detail


@pytest.mark.parametrize("form", FORMS, ids="-".join)
def test_is_refused_as_the_table_says_and_offers_the_methods_that_run(form, pairs, options):
    running = {name for name in pairs.METHODS if CELLS[*form, name] not in pairs.REASONS}
    for name in sorted(pairs.METHODS.keys() - running):
        outcome = pairs.attempt(options, *form, name)
        assert (outcome.cell, outcome.offered) == (CELLS[*form, name], running), outcome.detail


@attrs.frozen(kw_only=True)
class Idle(daf.Assimilator):
    members: int

    def assimilate(self, ensemble, window):
        return window.forecast(ensemble).ensemble


@pytest.mark.parametrize("kind", ["cycled", "calibration"])
def test_a_method_that_ignores_the_observations_is_not_said_to_work(kind, pairs, tmp_path):
    trial = importlib.import_module("reproductions.pairs._trial")
    experiment = attrs.evolve(trial.experiment("lorenz63", kind, "etkf"), assimilator=Idle(members=24))
    folder = daf.run(experiment, tmp_path / "run")
    assert trial.judge(folder, pairs.FORMS["lorenz63", kind].scored).cell == pairs.WEAK
