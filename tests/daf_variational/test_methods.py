"""The three methods against closed forms, on models small enough to solve by hand."""

import itertools
import signal

import attrs
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

import daframework as daf
from toys import assert_same_runs

TIMES, VALUES = np.array([1.0, 2.0, 3.0, 4.0]), np.array([1.5, 1.2, 3.1, 4.4])


@attrs.frozen
class Drift(daf.Model):
    """x grows at `rate`. It fails above the rate `limit`."""

    size: int = 1
    noise: float = 0.0
    limit: float = np.inf
    parameters = {"rate": daf.Parameter(0.0)}

    @property
    def fields(self):
        return {"x": daf.Field(dims={"site": self.size})}

    def advance(self, state, parameters, start, stop, rng):
        rate = np.where(parameters["rate"] > self.limit, np.nan, parameters["rate"])
        x = state["x"] + rate[:, None] * (stop - start)
        return {"x": rng.normal(x, self.noise * np.sqrt(stop - start)) if self.noise else x}


@attrs.frozen
class AdjointDrift(Drift):
    def adjoint(self, state, parameters, start, stop, gradient):
        return gradient, {"rate": gradient["x"].sum(axis=1) * (stop - start)}


@attrs.frozen
class Derived(AdjointDrift):
    def initial_state(self, parameters, time, members, rng):
        return {"x": 2 * parameters["rate"][:, None]}


@attrs.frozen
class Cube(daf.ObservationOperator):
    def variables(self, model):
        return {"x": ""}

    def observe(self, state, parameters, plan, rng):
        return state["x"] ** 3


def normal(mean, std):
    return daf.Prior.use("normal", mean=mean, std=std)


def stream(times=TIMES, values=VALUES, sites=0, **options):
    rows = daf.Observations(
        variable="x", time=times, value=values, columns={"site": sites + 0 * np.array(times)}
    )
    return {"gauge": daf.Stream(data=rows, **{"error_std": 0.5, **options})}


def experiment(use, model=None, window=None, options=None, **tables):
    defaults = {
        "initial": {"x": normal(0, 1)},
        "observations": stream(),
        "cycling": daf.Cycling(start=0, window=window),
    }
    method = daf.Assimilator.use(use, **{"members": 200, **(options or {})})
    return daf.Experiment(model=model or Drift(), assimilator=method, **defaults | tables)


@pytest.fixture
def run(tmp_path):
    numbers = itertools.count()
    return lambda *args, **kwargs: daf.open_run(
        daf.run(experiment(*args, **kwargs), tmp_path / str(next(numbers)))
    )


def posterior(covariance, operator, values=VALUES):
    """Of a prior with mean 0 and errors of 0.5."""
    gain = (
        covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + np.eye(len(values)) / 4)
    )
    return gain @ values, covariance - gain @ operator @ covariance


def last(run, group, name="x"):
    return run[group][name][-1].values.squeeze()


@pytest.mark.parametrize(("use", "model"), [("simplex", Drift), ("4dvar", Drift), ("4dvar", AdjointDrift)])
def test_fits_a_line(run, use, model):
    found = run(use, model(), parameters={"rate": normal(0, 2)})
    mean, covariance = posterior(np.diag([1.0, 4.0]), np.column_stack([np.ones(4), TIMES]))
    assert last(found, "analysis/mode", "rate") == pytest.approx(mean[1], abs=0.01)
    assert last(found, "analysis/mode") == pytest.approx(mean @ [1, 4], abs=0.02)
    assert last(found, "parameters", "rate").std(ddof=1) == pytest.approx(covariance[1, 1] ** 0.5, rel=0.02)


@pytest.mark.parametrize("use", ["simplex", "4dvar"])
def test_a_start_that_follows_from_the_parameters_is_worked_out_again(run, use):
    found = run(use, Derived(), parameters={"rate": normal(0, 2)}, initial={})
    mean, _ = posterior(np.array([[4.0]]), (2 + TIMES)[:, None])
    assert last(found, "analysis/mode") == pytest.approx(6 * mean[0], abs=0.01)


@pytest.mark.parametrize("model", [Drift, AdjointDrift])
def test_4dvar_minimises_on_the_transformed_scale(run, model):
    prior = daf.Prior.use("lognormal", median=0.3, log_std=0.3)
    found = run("4dvar", model(), parameters={"rate": prior}, initial={"x": 0.0})
    best = minimize_scalar(
        lambda z: ((z - np.log(0.3)) / 0.3) ** 2 + 4 * np.sum((np.exp(z) * TIMES - VALUES) ** 2)
    )
    assert last(found, "analysis/mode", "rate") == pytest.approx(np.exp(best.x), rel=0.01)


def test_simplex_finds_the_best_fit_within_a_flat_prior_where_the_model_partly_fails(run):
    prior = daf.Prior.use("uniform", lower=0.8, upper=5)
    found = run("simplex", Drift(limit=2), parameters={"rate": prior}, initial={"x": 0.0})
    assert last(found, "analysis/mode", "rate") == pytest.approx(TIMES @ VALUES / (TIMES @ TIMES), abs=0.003)


def test_simplex_estimates_the_errors(run):
    errors = stream(error_std=daf.Prior.use("uniform", lower=0.1, upper=20))
    found = run("simplex", observations=errors, initial={"x": 0.0})
    assert last(found, "analysis/mode", "gauge_error_std") == pytest.approx(
        np.mean(VALUES**2) ** 0.5, rel=0.02
    )


@pytest.mark.parametrize(("model", "size"), [(Drift, 1), (AdjointDrift, 1), (AdjointDrift, 60)])
def test_a_weak_constraint_is_the_kalman_filter_of_a_random_walk(run, model, size):
    times, values = np.append(0, TIMES), np.append(0.5, VALUES)
    rows = stream(np.repeat(times, size), np.repeat(values, size), np.tile(np.arange(size), 5))
    options = {"model_error": {"x": 0.7}, "error_interval": 1, "members": 50}
    found = run("4dvar", model(size), options=options, observations=rows)
    mean, covariance = posterior(1 + 0.49 * np.minimum.outer(times, times), np.eye(5), values)
    np.testing.assert_allclose(last(found, "analysis/mode"), mean[-1], atol=0.01)
    assert np.mean(last(found, "analysis/spread") ** 2) == pytest.approx(covariance[-1, -1], rel=0.08)


@pytest.mark.parametrize(("use", "options"), [("3dvar", {}), ("4dvar", {}), ("4dvar", {"lag": 3})])
def test_later_windows_use_the_scaled_static_covariance(run, use, options):
    found = run(use, window=1, options={"scale": 0.25, **options}, parameters={"rate": 0.5})
    expected = [0.0]
    for value, variance in zip(VALUES, [1, 0.25, 0.25, 0.25], strict=True):
        forecast = expected[-1] + 0.5
        expected.append(forecast + variance / (variance + 0.25) * (value - forecast))
    np.testing.assert_allclose(found["analysis/mode"].x[:, 0], expected[1:], atol=0.03)
    np.testing.assert_allclose(found["analysis/mean"].x, found["analysis/mode"].x, atol=1e-12)


def test_4dvar_carries_the_doubt_about_parameters_from_window_to_window(run):
    found = run(
        "4dvar", window=1, parameters={"rate": normal(0, 2)}, initial={"x": 0.0}, options={"scale": 1e-9}
    )
    precision = 1 / 4 + 4 * np.arange(1, 5)  # each window sees the rate once, from a start taken as known
    np.testing.assert_allclose(found["parameters"].rate.var("member", ddof=1), 1 / precision, rtol=0.01)


def test_3dvar_iterates_for_a_nonlinear_operator(run):
    rows = stream([1.0], [8.0], operator=Cube())
    found = run("3dvar", window=1, observations=rows, initial={"x": normal(1, 0.5)})
    members = found["forecast/members"].x[0].values
    shift = np.mean(members**3) - members.mean() ** 3
    best = minimize(lambda x: np.sum(4 * (x - members.mean()) ** 2 + 4 * (x**3 + shift - 8) ** 2), [2.0])
    assert last(found, "analysis/mode") == pytest.approx(best.x[0], abs=0.003)


def test_3dvar_compares_rows_at_their_own_times(run):
    found = run("3dvar", window=4, parameters={"rate": 1.0})
    start = last(found, "forecast/mean") - 4
    assert last(found, "analysis/mode") == pytest.approx(
        4 + (start + 4 * np.sum(VALUES - TIMES)) / 17, abs=0.005
    )


def test_the_adaptive_scale_finds_a_random_walks_steady_variance(run):
    tables = {"truth": daf.Truth(), "observations": {"gauge": daf.Stream(error_std=1.0)}}
    cycling = daf.Cycling(window=1, cycles=300)
    found = run("3dvar", Drift(10, noise=1), cycling=cycling, initial={"x": normal(0, 10)}, **tables)
    steady = (1 + 5**0.5) / 2
    assert 101 * float(found["method"].scale[-1]) == pytest.approx(steady, rel=0.15)
    assert np.mean(last(found, "analysis/spread") ** 2) == pytest.approx(steady - 1, rel=0.15)


def test_4dvar_counts_a_stochastic_models_noise_and_says_how(tmp_path):
    folder = daf.run(experiment("4dvar", Drift(noise=0.7), options={"members": 4000}), tmp_path / "run")
    mean, covariance = posterior(1 + 0.49 * np.minimum.outer(TIMES, TIMES), np.eye(4))
    assert last(daf.open_run(folder), "analysis/mode") == pytest.approx(mean[-1], abs=0.06)
    assert last(daf.open_run(folder), "analysis/spread") ** 2 == pytest.approx(covariance[-1, -1], rel=0.1)
    assert any("stochastic" in warning for warning in daf.summary(folder)["warnings"])


@attrs.frozen
class RandomStart(Drift):
    def initial_state(self, parameters, time, members, rng):
        return {"x": rng.normal(0, 1, (members, self.size))}


@pytest.mark.parametrize(
    ("use", "model", "initial", "own"),
    [
        ("simplex", Drift(noise=0.7), {"x": 0.0}, 0.49 * np.minimum.outer(TIMES, TIMES)),
        ("simplex", RandomStart(300), {}, 1.0),
        ("4dvar", RandomStart(300), {}, 1.0),
    ],
    ids=["simplex-noise", "simplex-start", "4dvar-start"],
)
def test_what_is_left_to_chance_widens_the_posterior(run, use, model, initial, own):
    found = run(use, model, options={"members": 400}, initial=initial, parameters={"rate": normal(0, 1)})
    prior = np.zeros((5, 5))  # of the four states that are seen, and the rate
    prior[:4, :4] = own
    prior += np.outer([*TIMES, 1], [*TIMES, 1])
    mean, covariance = posterior(prior, np.eye(4, 5))
    members = np.column_stack([found["analysis/members"].x[-1, :, 0], found["parameters"].rate[-1]])
    std = np.sqrt(np.diag(covariance))[3:]
    np.testing.assert_allclose((members.mean(axis=0) - mean[3:]) / std, 0, atol=0.3)
    np.testing.assert_allclose(members.std(axis=0), std, rtol=0.2)


@pytest.mark.parametrize(("error_std", "warns"), [(0.02, True), (2.0, False)])
def test_simplex_warns_if_it_has_fitted_a_lucky_run(tmp_path, error_std, warns):
    rows = stream(error_std=error_std)
    chosen = experiment("simplex", Drift(noise=1), options={"members": 30}, observations=rows)
    warnings = daf.summary(daf.run(chosen, tmp_path / "run"))["warnings"]
    assert any("lucky" in warning for warning in warnings) == warns


@pytest.mark.parametrize(("prior", "warns"), [(normal(0.01, 0.01), True), (normal(1, 0.5), False)])
def test_3dvar_warns_if_its_covariance_is_far_too_small_for_a_nonlinear_operator(tmp_path, prior, warns):
    rows = stream([1.0, 2.0], [0.0, 3.0], operator=Cube())
    chosen = experiment("3dvar", window=1, observations=rows, initial={"x": prior})
    warnings = daf.summary(daf.run(chosen, tmp_path / "run"))["warnings"]
    assert any("too small for the innovations" in warning for warning in warnings) == warns


@pytest.mark.parametrize("use", ["simplex", "3dvar", "4dvar"])
def test_windows_without_observations_keep_the_forecast(run, use):
    found = run(use, window=0.5, parameters={"rate": 1.0})["analysis/mode"].x[:, 0].values
    np.testing.assert_allclose(found[2::2], found[1:-1:2] + 0.5, atol=1e-9)


@pytest.mark.parametrize("use", ["simplex", "4dvar"])
def test_warns_if_it_has_not_converged(tmp_path, use):
    rows = stream([1.0], [8.0], operator=Cube())
    chosen = experiment(use, options={"iterations": 1}, observations=rows, initial={"x": normal(1, 0.5)})
    assert any(
        "converged" in warning for warning in daf.summary(daf.run(chosen, tmp_path / "run"))["warnings"]
    )


@pytest.mark.parametrize(
    ("options", "steps", "most"),
    [({"use": "3dvar"}, 1, 0.5), ({"use": "4dvar", "lag": 2, "climatology": 20, "scale": 0.02}, 2, 0.45)],
)
def test_tracks_lorenz96_and_resumes_exactly(tmp_path, options, steps, most):
    def twin(cycles):
        cycling = {"window": 0.05 * steps, "cycles": cycles, "spinup": 60}
        return daf.Experiment.load(
            "lorenz96", {"assimilator": {"members": 10, **options}, "cycling": cycling}
        )

    whole = daf.run(twin(120), tmp_path / "whole")
    scores = daf.summary(whole)["state"]["x"]
    assert scores["analysis_rmse"] < most
    assert scores["spread"] == pytest.approx(scores["analysis_rmse"], rel=0.3)
    assert_same_runs(whole, daf.resume(daf.run(twin(100), tmp_path / "cut"), cycles=120))


@pytest.mark.parametrize("use", ["3dvar", "4dvar"])
@pytest.mark.parametrize("climatology", [None, 5])
def test_fewer_covariance_samples_spare_a_costly_model(tmp_path, use, climatology):
    options = {"members": 5, "covariance_samples": 100, "climatology": climatology, "scale": 1}
    folder = daf.run(experiment(use, window=1, options=options, parameters={"rate": 1.0}), tmp_path / "run")
    assert daf.summary(folder)["model_runs"] < (250 if use == "3dvar" and climatology else 200)
    assert last(daf.open_run(folder), "analysis/mode") == pytest.approx(4.3, abs=0.1)


calls = {"made": 0, "stop_at": -1}


@attrs.frozen
class Interrupting(Drift):
    """Its user presses Ctrl-C during a chosen call."""

    def advance(self, *arguments):
        calls["made"] += 1
        if calls["made"] == calls["stop_at"]:
            signal.raise_signal(signal.SIGINT)
        return super().advance(*arguments)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_simplex_stopped_in_each_of_its_searches_equals_an_unbroken_run(tmp_path, noise):
    rate = daf.Prior.use("lognormal", median=1, log_std=1)  # whose own units need a second search
    tables = {"parameters": {"rate": rate}, "observations": stream([1.0], [1.5])}
    tables["execution"] = daf.Execution(block=100)
    chosen = experiment("simplex", Interrupting(noise=noise), options={"members": 10}, **tables)
    calls.update(made=0, stop_at=-1)
    whole = daf.run(chosen, tmp_path / "whole")

    total = calls["made"]
    calls.update(made=0, stop_at=total // 8)
    with pytest.raises(KeyboardInterrupt):
        daf.run(chosen, tmp_path / "broken")
    calls["stop_at"] = total * 5 // 8
    with pytest.raises(KeyboardInterrupt):
        daf.resume(tmp_path / "broken", experiment=chosen)
    broken = daf.resume(tmp_path / "broken", experiment=chosen)

    assert calls["made"] == total + 2  # only the background was run again
    assert_same_runs(whole, broken)
    assert daf.summary(broken)["model_runs"] == daf.summary(whole)["model_runs"]


@pytest.mark.parametrize(
    ("use", "changes", "reason"),
    [
        ("simplex", {"model": Drift(21)}, "at most 20 unknowns"),
        ("simplex", {"model": Drift(3), "window": 1, "options": {"members": 3}}, "more than 3 members"),
        ("simplex", {"initial": {"x": 0.0}}, "nothing to search for"),
        ("3dvar", {}, "ignores the dynamics"),
        ("3dvar", {"model": Drift(2001), "window": 1}, "at most 2000 values"),
        ("3dvar", {"window": 1, "options": {"scale": 0}}, "must be > 0"),
        ("4dvar", {"model": Drift(201)}, "Drift has no adjoint"),
        ("4dvar", {"model": Drift(50), "options": {"model_error": {"x": 1}}}, "at least 250"),
        ("4dvar", {"options": {"lag": 2}}, "no window follows"),
        ("4dvar", {"options": {"scale": 2}}, "no window follows"),
        ("4dvar", {"options": {"model_error": {"y": 1}}}, '"y"'),
        ("4dvar", {"observations": stream(error_std=daf.Prior.use("uniform", lower=1, upper=2))}, "Gaussian"),
    ],
)
def test_refuses(run, use, changes, reason):
    with pytest.raises(daf.InputError, match=reason):
        run(use, **changes)
