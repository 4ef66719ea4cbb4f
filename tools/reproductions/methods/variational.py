"""3D-Var and 4D-Var beside DAPPER's on Lorenz-96, and the adjoints. Parts: 3dvar, 4dvar, adjoints."""

import argparse
from collections.abc import Iterator

import attrs
import numpy as np

import daframework as daf
import evidence
from benchmarks import _dapper
from benchmarks._dapper import Pair, Setup
from evidence import Claim

_STATIC = {"members": 10, "climatology": 50, "scale": 0.02}
_CASES = {
    "3dvar": (Pair({"use": "3dvar", **_STATIC}, "Var3D", {"xB": 0.02}), Setup()),
    "4dvar": (
        # Both backgrounds have a variance of 0.02: the climate's is 13.2.
        Pair(
            {"use": "4dvar", "lag": 4, **_STATIC, "scale": 0.0015},
            "Var4D",
            {"Lag": 4, "B": "eye", "xB": 0.02},
        ),
        Setup(steps=4, cycles=600, spinup=100),
    ),
}
_MODELS = {"lorenz63": 0.25, "lorenz96": 0.2, "lorenz96-two-scale": 0.05}  # with a window's length
_DIFFERENCE = 1e-6


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for name, (pair, setup) in _CASES.items():
        if evidence.wanted(options, name):
            yield from _dapper.compare(options, name, pair, setup, share=0.05, times=3)
            untuned = {key: value for key, value in pair.ours.items() if key not in ("climatology", "scale")}
            found = _dapper.ours(untuned, setup, options.work)
            yield Claim(f"{name}: RMSE with the default covariance and scale", "", f"{found.rmse:.3f}", None)
    if evidence.wanted(options, "adjoints"):
        for name, window in _MODELS.items():
            error = _dot_product_error(daf.Model.use(name), window)
            yield Claim(
                f"{name}: dot-product test, relative error", "under 1e-6", f"{error:.1e}", error < 1e-6
            )
            order = _remainder_order(options, name, window)
            yield Claim(
                f"{name}: gradient test, order of the remainder", "2", f"{order:.3f}", abs(order - 2) < 0.05
            )


def _dot_product_error(model: daf.Model, window: float) -> float:
    """⟨M u, v⟩ against ⟨u, Mᵀ v⟩ on the attractor, for state and parameters; M u by central differences."""
    rng = np.random.default_rng(1)
    parameters = {name: np.full((1, *p.shape), p.default) for name, p in model.parameters.items()}
    state = model.advance(model.initial_state(parameters, 0, 1, rng), parameters, 0, 10, rng)
    u, v = ({n: rng.standard_normal(x.shape) for n, x in t.items()} for t in ({**state, **parameters}, state))
    above, below = (
        model.advance(
            *({n: x + step * u[n] for n, x in t.items()} for t in (state, parameters)), 0, window, rng
        )
        for step in (_DIFFERENCE, -_DIFFERENCE)
    )
    forward = sum(np.vdot(above[name] - below[name], v[name]) for name in state) / (2 * _DIFFERENCE)
    of_state, of_parameters = model.adjoint(state, parameters, 0, window, v)
    backward = sum(np.vdot(u[name], values) for name, values in {**of_state, **of_parameters}.items())
    return abs(forward / backward - 1)


@attrs.frozen
class _TaylorTest(daf.Assimilator):
    """Reports how fast J(x + h u) − J(x) − h u·∇J falls with h, for a window's log-likelihood J."""

    members: int = 2

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        space, steps = window.problem.unknowns, np.array([[1e-4], [1e-5]])
        member, direction = ensemble.take([0]), window.rng("direction").standard_normal(space.size)
        fit, gradient = window.gradient(member)
        moved = space.unpack(space.pack(member) + steps * direction, ensemble)
        remainders = window.log_likelihood(moved) - fit - steps * (space.pack(gradient) @ direction)
        window.report(order=np.log10(abs(remainders[0, 0] / remainders[1, 0])))
        return window.forecast(ensemble).ensemble


def _remainder_order(options: argparse.Namespace, name: str, window: float) -> float:
    model = daf.Model.use(name)
    first, parameter = next(iter(model.parameters.items()))
    experiment = daf.Experiment(
        model=model,
        parameters={first: daf.Prior.use("normal", mean=parameter.default, std=1)},
        initial={"*": daf.Prior.use("climatology", spinup=10)},
        truth=daf.Truth(),
        observations={"all": daf.Stream(error_std=1.0, every=window / 2)},
        assimilator=_TaylorTest(),
        cycling=daf.Cycling(window=window, cycles=1),
    )
    return float(
        daf.open_run(evidence.finished_run(options, f"gradient-{name}", experiment))["method"].order[0]
    )
