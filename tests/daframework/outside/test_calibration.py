import numpy as np
import pytest

import daframework as daf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.linspace(-1, 2, 6)
Y = np.array([-0.9, 0.1, 1.6, np.nan, 3.7, 5.2])
NORMAL = {"use": "normal", "mean": 0, "std": 2}
PRIORS = {"intercept": NORMAL, "slope": NORMAL}


def line(intercept, slope):
    return intercept + slope * X


def exact(error):
    design = (np.column_stack([np.ones(6), X]) / np.reshape(error, (-1, 1)))[~np.isnan(Y)]
    covariance = np.linalg.inv(np.eye(2) / 4 + design.T @ design)
    return covariance @ design.T @ (Y / error)[~np.isnan(Y)], np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("method", ["metropolis", "etkf", {"use": "importance", "members": 20000}])
def test_a_line_has_its_closed_form_posterior(tmp_path, method):
    error = np.linspace(0.5, 1, 6)
    posterior = daf.calibrate(line, PRIORS, Y, error, method=method, out=tmp_path)
    for name, mean, std in zip(PRIORS, *exact(error), strict=True):
        assert posterior[name].dims == ("member",)
        assert posterior[name].mean() == pytest.approx(mean, abs=0.15 * std)
        assert posterior[name].std() == pytest.approx(std, rel=0.12)
    assert daf.summary(posterior.attrs["run"])["observations"]["rejected"] == {"missing": 1}


def test_a_vectorized_function_gives_the_same_numbers(tmp_path):
    def lines(intercept, slope):
        return intercept[:, None] + slope[:, None] * X

    one = daf.calibrate(line, PRIORS, Y, 0.5, method="etkf", members=30, out=tmp_path / "a")
    all_ = daf.calibrate(
        lines, PRIORS, Y, 0.5, method="etkf", members=30, vectorized=True, out=tmp_path / "b"
    )
    assert one.sizes == {"member": 30}
    assert one.equals(all_)


def test_named_observations_with_array_and_fixed_parameters(tmp_path):
    def model(weights, scale):
        return {"each": scale * weights, "sum": weights.sum()}

    posterior = daf.calibrate(
        model,
        {"weights": NORMAL, "scale": [1, 2]},
        {"each": [1, 6], "sum": 4},
        {"each": 0.01, "sum": 1},
        shapes={"weights": 2},
        method="etkf",
        out=tmp_path,
    )
    assert list(posterior) == ["weights"]
    assert posterior["weights"].mean("member").values == pytest.approx([1, 3], abs=0.01)


def test_the_error_can_be_estimated(tmp_path):
    observed = np.random.default_rng(0).normal(1, 0.3, 200)
    prior = {"use": "log-uniform", "lower": 0.1, "upper": 1}
    posterior = daf.calibrate(
        lambda level: np.repeat(level[:, None], 200, 1),
        {"level": NORMAL},
        observed,
        prior,
        members=200,
        vectorized=True,
        out=tmp_path,
    )
    assert posterior["observed_error_std"].mean() == pytest.approx(observed.std(), rel=0.03)


def test_members_fail_alone_with_a_warning(tmp_path):
    def root(level, rng):
        if level < 0:
            raise ValueError("negative level")
        return np.sqrt(level) + 0.01 * rng.normal()

    with pytest.warns(UserWarning, match="negative level"):
        posterior = daf.calibrate(
            root, {"level": {**NORMAL, "mean": 3}}, 2.0, 0.1, method="importance", out=tmp_path
        )
    assert posterior["level"].mean() == pytest.approx(4, abs=0.15)
    assert posterior.attrs["effective_size"] < 500


def test_a_stopped_calibration_resumes(tmp_path):
    def stopping(intercept, slope):
        if not calls:
            calls.append(1)
            raise KeyboardInterrupt
        return line(intercept, slope)

    calls, options = [], {"method": "etkf", "members": 20}
    with pytest.raises(KeyboardInterrupt):
        daf.calibrate(stopping, PRIORS, Y, 1, out=tmp_path / "a", **options)
    resumed = daf.calibrate(stopping, PRIORS, Y, 1, out=tmp_path / "a", resume=True, **options)
    assert resumed.equals(daf.calibrate(line, PRIORS, Y, 1, out=tmp_path / "b", **options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"function": lambda a, b: X}, "must take intercept, slope"),
        ({"function": lambda intercept, slope: X[:3]}, r"returned shape \(3,\), not \(6,\)"),
        ({"function": lambda intercept, slope: None}, "must be numbers"),
        ({"parameters": {"intercept": 1, "slope": 2}}, "needs a prior"),
        ({"error_std": [1, 2]}, "error_std has shape"),
        ({"error_std": -1}, "must be positive"),
        ({"error_std": None}, "needs error_std"),
        ({"observed": []}, "empty"),
        ({"method": "etkff"}, 'Did you mean "etkf"'),
    ],
)
def test_bad_input_is_named(tmp_path, changes, message):
    given = {"function": line, "parameters": PRIORS, "observed": Y, "error_std": 1, "method": "etkf"}
    with pytest.raises(daf.InputError, match=message):
        daf.calibrate(**{**given, **changes}, out=tmp_path)
