"""Any method on any model: experiments that differ in `[assimilator]` alone."""

import importlib.metadata

import attrs
import numpy as np
import pytest

import daframework as daf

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


def twin(model, window, cycles=2, **tables):
    cycling = daf.Cycling(window=window, cycles=cycles) if window else daf.Cycling(stop=0.5)
    streams = {"all": daf.Stream(error_std=1.0, variables=("x",), every=window or 0.1)}
    return {"model": model, "truth": daf.Truth(), "observations": streams, "cycling": cycling, **tables}


def normal(mean, std):
    return daf.Prior.use("normal", mean=mean, std=std)


CASES = {
    "lorenz63-calibration": lambda: twin(
        daf.Model.use("lorenz63"),
        None,
        parameters={"rho": daf.Prior.use("uniform", lower=20, upper=35)},
        initial={"x": [1.5, -1.5, 25.0]},
    ),
    "lorenz96": lambda: twin(
        daf.Model.use("lorenz96", size=4),
        0.05,
        cycles=1,
        parameters={"forcing": normal(8, 1)},
        initial={"x": normal(2, 1)},
    ),
    "lorenz96-two-scale": lambda: twin(
        daf.Model.use("lorenz96-two-scale", size=6), 0.05, initial={"x": normal(2, 1)}
    ),
    "random-walk": lambda: twin(Walk(), 1.0, initial={"x": normal(0, 2)}),
}
BRIEF = {
    "emulator": {"runs": 2000},
    "metropolis": {"steps": 30, "burn_in": 30},
    "multiple-try": {"steps": 20, "burn_in": 20},
    "smc": {"moves": 2},
}
NEVER_REFUSED = {"enkf", "ensrf", "esmda", "etkf", "etks", "ienks", "importance", "4dvar"}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", sorted(METHODS))
def test_works_or_is_refused_beforehand(name, case, tmp_path):
    experiment = daf.Experiment(assimilator=method(name, 60, **BRIEF.get(name, {})), **CASES[case]())
    try:
        summary = daf.summary(daf.run(experiment, tmp_path / "run"))
    except daf.InputError as error:
        assert name not in NEVER_REFUSED
        if (name, case) == ("simplex", "random-walk"):  # only a first run shows that a model is stochastic
            assert "stochastic" in str(error)
        else:
            assert "Methods that would work" in str(error)
            assert not (tmp_path / "run").exists()
        return
    scores = summary["state"]["x"]
    assert (summary["status"], summary["members_failed"]) == ("finished", 0)
    assert 0 < scores["spread"] < 1.02 * scores["forecast_spread"]
    assert scores["analysis_rmse"] < 4 * scores["spread"]
