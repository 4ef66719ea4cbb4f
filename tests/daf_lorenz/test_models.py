import numpy as np
import pytest
from scipy.integrate import solve_ivp

import daframework as daf

MODELS = [
    ("lorenz63", {}),
    ("lorenz63", {"scheme": "heun"}),
    ("lorenz96", {"size": 4}),
    ("lorenz96", {"size": 9, "closure_degree": 3, "varying_forcing": True}),
    ("lorenz96-two-scale", {"size": 5, "fast_per_site": 3}),
]


def members(model, count=2):
    rng = np.random.default_rng(0)
    state = {name: rng.normal(0, 0.5, (count, *field.shape)) for name, field in model.fields.items()}
    parameters = {n: rng.normal(p.default, 0.02, (count, *p.shape)) for n, p in model.parameters.items()}
    return state, parameters


def ring(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x


def equations(name, p):
    def convection(t, s):
        x, y, z = s
        return [p["sigma"] * (y - x), p["rho"] * x - y - x * z, x * y - p["beta"] * z]

    def one_scale(t, x):
        return ring(x) + p["forcing"] - sum(p.get(f"closure_{k}", 0) * x**k for k in range(4))

    def two_scale(t, s):
        x, y, h, c, b = s[:5], s[5:], p["coupling"], p["speed_ratio"], p["amplitude_ratio"]
        slow = ring(x) + p["forcing"] - h * c / b * y.reshape(5, 3).sum(axis=1)
        fast = (
            -c * b * np.roll(y, -1) * (np.roll(y, -2) - np.roll(y, 1)) - c * y + h * c / b * np.repeat(x, 3)
        )
        return np.concatenate([slow, fast])

    return {"lorenz63": convection, "lorenz96": one_scale, "lorenz96-two-scale": two_scale}[name]


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_follows_the_equations_over_any_interval(name, options):
    model = daf.Model.use(name, step=5e-5, **options)
    state, parameters = members(model)
    ended = model.advance(state, parameters, 1.0, 1.12345, None)
    function = equations(name, {key: values[1] for key, values in parameters.items()})
    exact = solve_ivp(
        function, (0, 0.12345), np.hstack([v[1] for v in state.values()]), rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(np.hstack([v[1] for v in ended.values()]), exact.y[:, -1], atol=1e-6)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_adjoint_equals_finite_differences(name, options):
    model, rng = daf.Model.use(name, **options), np.random.default_rng(1)
    state, parameters = members(model)
    gradient = {key: rng.normal(size=values.shape) for key, values in state.items()}
    of_state, of_parameters = model.adjoint(state, parameters, 0, 0.12, gradient)
    for key, found in (of_state | of_parameters).items():
        direction, costs = rng.normal(size=found.shape), []
        for step in (1e-6, -1e-6):
            moved = state | parameters | {key: (state | parameters)[key] + step * direction}
            ended = model.advance(moved, moved, 0, 0.12, None)
            costs.append(sum((ended[n] * gradient[n]).sum() for n in ended))
        assert (found * direction).sum() == pytest.approx((costs[0] - costs[1]) / 2e-6, rel=1e-5, abs=1e-8)


def test_rounding_in_the_times_adds_no_step():
    model = daf.Model.use("lorenz96", time_unit="5d")
    state, parameters = members(model)
    dated = model.advance(state, parameters, 1.6e9 + 0.1, 1.6e9 + 21600.1 + 1e-6, None)
    plain = daf.Model.use("lorenz96").advance(state, parameters, 0, 0.05, None)
    np.testing.assert_allclose(dated["x"], plain["x"], atol=1e-9)


def test_small_ensembles_are_one_block_and_huge_ones_are_split():
    assert daf.Model.use("lorenz96").block > 1000
    assert daf.Model.use("lorenz96", size=400_000).block == 1


def test_heun_retraces_darts_truth(shared):
    model = daf.Model.use("lorenz63", scheme="heun", time_unit=360_000)
    (rows,) = daf.Reader.use("dart", copy="truth").read(shared("data/obs_seq/lorenz63_obs_seq.out"), model)
    truth, count = rows.value.reshape(-1, 3), len(rows) // 3 - 1
    parameters = {name: np.full(count, parameter.default) for name, parameter in model.parameters.items()}
    ended = model.advance({"x": truth[:-1]}, parameters, 0, rows.time[3], None)
    np.testing.assert_allclose(ended["x"], truth[1:], atol=1e-10)
