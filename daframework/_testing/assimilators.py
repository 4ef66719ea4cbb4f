"""The checks of a method, on two small linear problems whose posteriors are known."""

import functools
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from daframework._contracts.assimilator import Assimilator
from daframework._contracts.model import Model
from daframework._contracts.prior import Prior
from daframework._errors import InputError
from daframework._experiment.experiment import Cycling, Experiment, Store, Stream
from daframework._experiment.setup import Setup
from daframework._scheduler.running import run
from daframework._testing import common
from daframework._testing.common import Fault, Inapplicable, copies
from daframework._testing.subject import Subject
from daframework._values.ensemble import Ensemble
from daframework._values.geometry import Ring
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays
from daframework._values.variables import Field, Parameter

_STANDARD_ERRORS = 7  # of as many independent draws as members, since weighted or chained ones count for less
_RATES = np.array([[1.0, 0.0], [0.5, 1.0]])  # how the two rates drive the two levels
_TURN = np.pi / 4  # radians in unit time
_ERROR = 1.2
_CALIBRATED = [(1.0, 0, 1.2), (1.0, 1, 1.9)]  # time, site, value
# The second window has none, and the third sees the direction that the first did not. So a method that keeps
# the prior's covariance for every window, as a variational one may, has the exact mean too. Innovations
# have their expected size, so that a method which adapts its covariance to them has no cause to.
_TYPICAL = float(np.hypot(1, _ERROR))
_CYCLED = [(1.0, 0, _TYPICAL), (3.0, 0, -_TYPICAL)]


@attrs.frozen
class Ramps(Model):
    """Two levels that rise at rates, and a third at a rate that has bounds."""

    fields = {"level": Field(dims={"x": 3})}
    parameters = {"rates": Parameter(dims={"which": 2}), "share": Parameter(lower=0, upper=1)}
    geometry = Ring(3)

    def advance(self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: Any) -> Arrays:
        rates = np.column_stack([parameters["rates"] @ _RATES.T, parameters["share"]])
        return {"level": state["level"] + rates * (stop - start)}

    def adjoint(self, state: Arrays, parameters: Arrays, start: float, stop: float, gradient: Arrays) -> Any:
        back = gradient["level"] * (stop - start)
        return dict(gradient), {"rates": back[:, :2] @ _RATES, "share": back[:, 2]}


@attrs.frozen
class Rotation(Model):
    fields = {"level": Field(dims={"x": 2})}
    geometry = Ring(2)

    def advance(self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: Any) -> Arrays:
        return {"level": state["level"] @ _turning(stop - start).T}

    def adjoint(self, state: Arrays, parameters: Arrays, start: float, stop: float, gradient: Arrays) -> Any:
        return {"level": gradient["level"] @ _turning(stop - start)}, {}


def _turning(time: float) -> Array:
    cosine, sine = np.cos(_TURN * time), np.sin(_TURN * time)
    return np.array([[cosine, -sine], [sine, cosine]])


@attrs.define(eq=False)
class Watched(Assimilator):
    """Stands between the scheduler and a method, and notes what passes."""

    method: Any
    members: int
    results: list[Ensemble] = attrs.field(factory=list, metadata={"option": False})
    touched: list[str] = attrs.field(factory=list, metadata={"option": False})

    def assimilate(self, ensemble: Ensemble, window: Any) -> Ensemble:
        before = copies(_arrays(ensemble))
        result = self.method.assimilate(ensemble, window)
        self.touched += filter(None, [common.changed(before, _arrays(ensemble))])
        if isinstance(result, Ensemble):
            self.results.append(Ensemble(copies(result.state), copies(result.parameters), result.weights))
        return result


def _arrays(ensemble: Ensemble) -> Arrays:
    weights = {} if ensemble.weights is None else {"weights": ensemble.weights}
    return {**ensemble.state, **ensemble.parameters, **weights}


def _experiment(method: Any, cycled: bool) -> Experiment:
    normal = Prior.use("normal", mean=0, std=1)
    rows = [(*row, _ERROR) for row in (_CYCLED if cycled else _CALIBRATED)]
    rows += [] if cycled else [(1.0, 2, 1.1, 0.6)]  # it pulls `share` towards its upper bound
    time, site, value, error = np.transpose(rows)
    data = Observations(variable="level", time=time, value=value, error_std=error, columns={"x": site})
    return Experiment(
        model=Rotation() if cycled else Ramps(),
        parameters={} if cycled else {"rates": normal, "share": Prior.use("uniform", lower=0, upper=1)},
        initial={"level": normal if cycled else 0.0},
        observations={"gauge": Stream(data=data)},
        assimilator=Watched(method, method.members),
        cycling=Cycling(start=0, window=1 if cycled else None),
        store=Store(members=(), observations=False),
    )


class Trial:
    def __init__(self, subject: Subject) -> None:
        self.plugin = subject.plugin

    @functools.cached_property
    def refusals(self) -> dict[bool, str]:
        """Why the method does not take the cycled problem, or the other."""
        found = {}
        for cycled in (False, True):
            try:
                self.plugin.check(Setup(_experiment(self.plugin, cycled), check_method=False).problem)
            except InputError as error:
                found[cycled] = f"it {error}"
        return found

    @functools.cached_property
    def runs(self) -> dict[bool, Watched]:
        return {
            cycled: self.run(self.plugin, cycled) for cycled in (False, True) if cycled not in self.refusals
        }

    def run(self, method: Any, cycled: bool) -> Any:
        experiment = _experiment(method, cycled)
        with tempfile.TemporaryDirectory() as folder:
            run(experiment, Path(folder) / "run")
        return experiment.assimilator

    def result(self, cycled: bool) -> Ensemble:
        if cycled in self.refusals:
            raise Inapplicable(self.refusals[cycled])
        return self.runs[cycled].results[-1]


def shapes(trial: Trial) -> None:
    if not isinstance(getattr(trial.plugin, "members", None), int):
        raise Fault("It has no option `members`.", "Declare `members: int`, the size of its ensemble.")
    if not trial.runs:
        raise Fault(
            f"It refuses both linear Gaussian problems: {trial.refusals[False]}",
            "Let `check` refuse only what the method cannot solve.",
        )
    for result in (result for watched in trial.runs.values() for result in watched.results):
        if result.members != trial.plugin.members:
            raise Fault(
                f"assimilate returned {result.members} members, not {trial.plugin.members}, and none failed.",
                "Return `members` members: resample or thin to that size.",
            )


def inputs_left_untouched(trial: Trial) -> None:
    if touched := [name for watched in trial.runs.values() for name in watched.touched]:
        raise Fault(
            f'assimilate changed "{touched[0]}" of the ensemble that it was given.',
            "What Space.pack returns may share the ensemble's memory: make new arrays from it.",
        )


def same_result_for_the_same_seed_after_pickling(trial: Trial) -> None:
    cycled = max(trial.runs)
    again = trial.run(common.pickled(trial.plugin, "The plugin"), cycled)
    if name := common.changed(_arrays(trial.result(cycled)), _arrays(again.results[-1])):
        raise Fault(
            f'A second run with the same seed gave another "{name}".',
            "Take all randomness from window.rng(...), and keep what must last in window.memory.",
        )


def bounds(trial: Trial) -> None:
    try:
        common.within_bounds(
            {"share": trial.result(False).parameters["share"]}, Ramps.parameters, "The posterior"
        )
    except Fault as fault:
        mend = "Update the matrix of Space.pack, and return Space.unpack of it, which keeps to the bounds."
        raise Fault(str(fault).partition("\n")[0], mend) from None


def closed_form_of_parameters(trial: Trial) -> None:
    result = trial.result(False)
    mean, covariance = _posterior([(_RATES[site] * time, value) for time, site, value in _CALIBRATED])
    _compare(result, "rates", result.parameters["rates"], mean, covariance)
    levels = result.state["level"][:, :2]
    _compare(result, "level", levels, _RATES @ mean, _RATES @ covariance @ _RATES.T)


def closed_form_over_cycles(trial: Trial) -> None:
    result, turn = trial.result(True), _turning(_CYCLED[-1][0])
    mean, covariance = _posterior([(_turning(time)[site], value) for time, site, value in _CYCLED])
    _compare(result, "level", result.state["level"], turn @ mean, turn @ covariance @ turn.T, slice(1))


def _posterior(rows: list[tuple[Array, float]]) -> tuple[Array, Array]:
    """Of two standard normal unknowns, from linear observations."""
    operator, values = np.array([row for row, _ in rows]), np.array([value for _, value in rows])
    covariance = np.linalg.inv(np.eye(2) + operator.T @ operator / _ERROR**2)
    return covariance @ operator.T @ values / _ERROR**2, covariance


def _compare(
    result: Ensemble, name: str, values: Array, mean: Array, covariance: Array, spreads: slice = slice(None)
) -> None:
    weights = None if result.weights is None else result.weights.ravel()
    found, std = np.average(values, 0, weights), np.sqrt(np.diag(covariance))
    spread = np.sqrt(np.average((values - found) ** 2, 0, weights))
    allowed = min(0.5, _STANDARD_ERRORS / np.sqrt(len(values))) * std
    moments: Mapping[str, Any] = {
        "mean": (found, mean, allowed),
        "spread": (spread[spreads], std[spreads], allowed[spreads] / 1.5),
    }
    for moment, (ours, exact, tolerance) in moments.items():
        if not (np.abs(ours - exact) <= tolerance).all() and (moment == "mean" or len(values) > 1):
            raise Fault(
                f'The {moment} of "{name}" is {ours.round(3)}, but must be {exact.round(3)} '
                f"within {tolerance.round(3)}.",
                "Use each observation once, with the errors of Forecast.predicted, which have variance 1, "
                "and return the members at window.stop. Check with many members and without inflation.",
            )


CHECKS = (
    shapes,
    inputs_left_untouched,
    same_result_for_the_same_seed_after_pickling,
    bounds,
    closed_form_of_parameters,
    closed_form_over_cycles,
)
