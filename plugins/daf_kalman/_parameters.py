"""How estimated parameters are updated, and how their spread is kept."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
from attrs.validators import ge, le, optional

import daframework as daf
from daf_kalman._inflation import Inflation, moments, remembered
from daf_kalman._options import at_least, require_known
from daf_kalman._updates import Solver, Update, tabulate

Transform: TypeAlias = Literal["none", "clip", "log", "decibel", "logit", "tanh"]

_BEST_CORRELATED = 30  # the default of the ARPS filter that Tong and Xue (2008) used
_BY_NAME = ("transform", "inflation", "min_spread", "spread", "random_walk")


@attrs.frozen(kw_only=True)
class Treatment:
    """The table `[assimilator.parameters]`. A transform or a number may also be a table by parameter."""

    transform: Transform | Mapping[str, Transform] | None = None
    """The scale of the update. "clip" and "none" are a parameter's own; with "none" it may leave its bounds.

    By default, the parameter's own choice: log with one bound and logit with two.
    """
    update: Literal["global", "averaged", "correlated"] = "global"
    """For parameters without a position: by all rows, as the mean of local estimates, or by the best rows."""
    best_rows: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """With `update = "correlated"`: how many rows update each parameter. By default, 30."""
    only_above: Mapping[str, float] = attrs.field(factory=dict)
    """For a local filter: use only these variables, and only where they are observed above these values."""
    delay: int = attrs.field(default=0, validator=ge(0))
    """For a filter: the first cycles update only the state, so that parameters are not blamed for it."""
    ensemble: Literal["augmented", "separate"] = "augmented"
    """Whether parameters ride with the state, or have model runs of their own from the mean state."""
    inflation: float | Literal["adaptive"] | Mapping[str, float] | None = attrs.field(
        default=None, validator=at_least(1)
    )
    """Multiplies analysis anomalies. "adaptive" gives back what an unrelated parameter would lose.

    A parameter with none of this and the next four options shares the method's inflation, rtps and rtpp.
    """
    rtps: float = attrs.field(default=0.0, validator=[ge(0), le(1)])
    """The share of the lost standard deviation that is given back, so that early errors can be undone."""
    min_spread: float | Mapping[str, float] = attrs.field(default=0.0, validator=at_least(0))
    """A floor for the standard deviation, on the transformed scale."""
    spread: float | Mapping[str, float] | None = attrs.field(default=None, validator=at_least(0))
    """A fixed standard deviation, on the transformed scale."""
    random_walk: float | Mapping[str, float] = attrs.field(default=0.0, validator=at_least(0))
    """The standard deviation of a random step between windows, on the transformed scale."""

    def __attrs_post_init__(self) -> None:
        if self.best_rows is not None and self.update != "correlated":
            raise ValueError('has "best_rows", which needs update = "correlated"')
        if self.only_above and self.update == "averaged":
            raise ValueError('has "only_above", which does not go with update = "averaged"')
        if self.inflation == "adaptive" and self.update != "global":
            raise ValueError('has inflation = "adaptive", which needs update = "global"')

    def check(self, problem: daf.Problem) -> None:
        names = problem.parameters.variables
        for option in _BY_NAME:
            table = getattr(self, option)
            for name in table if isinstance(table, Mapping) else ():
                require_known(f"parameters.{option}", name, names, "an estimated parameter")
        for name in names:
            changed = self.rtps or _of(self.inflation, name, None) or _of(self.min_spread, name, 0)
            if changed and _of(self.spread, name, None) is not None:
                raise daf.InputError(
                    f'fixes the spread of "{name}", so inflation, rtps or min_spread would do nothing'
                )
        observed = dict.fromkeys(name for names in problem.observed.values() for name in names)
        for name in self.only_above:
            require_known("parameters.only_above", name, observed, "an observed variable")
        self.space(problem)

    def rows(self, window: daf.Window) -> daf.Array:
        """A mask of the rows that may update parameters without a position."""
        masks = [np.zeros(0, bool)]
        for table in window.observations.values():
            least = [
                self.only_above.get(name, np.inf if self.only_above else -np.inf) for name in table.variables
            ]
            masks.append(table.value > np.array(least)[table.variable])
        return np.concatenate(masks)

    def space(self, problem: daf.Problem) -> daf.Space:
        """The estimated parameters, on the scale of the update."""
        if self.transform is None:
            return problem.parameters
        chosen = {name: _of(self.transform, name, None) for name in problem.parameters.variables}
        return problem.parameters.transformed(
            {name: "none" if choice == "clip" else choice for name, choice in chosen.items() if choice}
        )

    def analyse(
        self,
        values: daf.Array,
        predicted: daf.Array,
        observed: daf.Array,
        solve: Solver,
        update: Update | None,
    ) -> daf.Array:
        """Update parameters (members, n) without localization. `update` is that by all rows, if at hand."""
        if self.update != "correlated":
            return (update or solve(predicted, observed))(values)
        anomalies = tabulate(predicted, observed)[:, : len(values)]
        lengths = np.linalg.norm(anomalies, axis=1)
        lengths[lengths == 0] = np.inf
        analysis = np.empty(values.shape)
        for column, parameter in enumerate(values.T):
            strength = np.abs(anomalies @ (parameter - parameter.mean())) / lengths
            best = np.argsort(-strength, kind="stable")[: self.best_rows or _BEST_CORRELATED]
            update = solve(np.ascontiguousarray(predicted[:, best]), observed[best])
            analysis[:, column] = update(parameter)
        return analysis

    def keep_spread(
        self,
        space: daf.Space,
        forecast: daf.Array,
        analysis: daf.Array,
        shared: Inflation,
        predicted: daf.Array,
        window: daf.Window,
    ) -> None:
        """Inflate `analysis` in place, then hold it to the floor or to the fixed spread."""
        inflations = {name: self._inflation(name, shared) for name in space.variables}
        if self.inflation == "adaptive":
            used = predicted[:, self.rows(window)] if self.only_above else predicted
            own = Inflation(_restoring_factor(used), self.rtps)
            window.report(parameter_inflation=own.factor)
            geometry = window.problem.geometry
            inflations |= {name: own for name, v in space.variables.items() if not is_placed(v, geometry)}
        if any(inflation.active for inflation in inflations.values()):
            ceiling = remembered(window, "parameter_ceiling", space.size)
            for name, columns in space.slices.items():
                block = np.array(analysis[:, columns], order="C")
                inflations[name].apply(np.array(forecast[:, columns], order="C"), block, ceiling[columns])
                analysis[:, columns] = block
        if self.min_spread or self.spread is not None:
            mean, variance = moments(analysis)
            std = np.sqrt(variance)
            wanted = np.maximum(std, by_column(self.min_spread, space))
            for columns, spread in _entries(self.spread, space):
                wanted[columns] = spread
            analysis += (analysis - mean) * np.divide(wanted - std, std, np.zeros_like(std), where=std > 0)
            analysis += self._back_within_bounds(space, mean)

    def _back_within_bounds(self, space: daf.Space, mean: daf.Array) -> daf.Array:
        """The shift that brings a mean to its bound. Beyond it, clipping would leave no spread at all."""
        shift = space.pack(self.unpack(space, mean[None], daf.Ensemble({})))[0] - mean
        return np.where(np.isfinite(shift) & (np.abs(shift) > 1e-6 * (1 + np.abs(mean))), shift, 0.0)

    def _inflation(self, name: str, shared: Inflation) -> Inflation:
        """A parameter with no treatment of its own shares the fields' inflation.

        Inflated alone, the fields would seem ever more sensitive to it, and its spread would collapse.
        """
        factor = _of(self.inflation, name, None)
        if factor is not None and factor != "adaptive":
            return Inflation(factor, self.rtps)
        own = any(_of(option, name, None) for option in (self.min_spread, self.spread, self.random_walk))
        return Inflation(1.0, self.rtps) if own or self.rtps else shared

    def unpack(self, space: daf.Space, matrix: daf.Array, ensemble: daf.Ensemble) -> daf.Ensemble:
        """`space.unpack`, with the transform "clip" carried out."""
        ensemble = space.unpack(matrix, ensemble)
        if self.transform is None:
            return ensemble
        return clipped(
            ensemble, space.select(n for n in space.variables if _of(self.transform, n, "") == "clip")
        )


def clipped(ensemble: daf.Ensemble, space: daf.Space) -> daf.Ensemble:
    """The ensemble with the parameters of `space` inside their bounds: itself, if they are already."""
    changed = {}
    for name, variable in space.variables.items():
        if variable.transform == "none" and variable.bounded:
            values = np.clip(ensemble.parameters[name], variable.lower, variable.upper)
            if not np.array_equal(values, ensemble.parameters[name]):
                changed[name] = values
    return daf.Ensemble(ensemble.state, {**ensemble.parameters, **changed}) if changed else ensemble


def is_placed(variable: daf.Field | daf.Parameter, geometry: daf.Geometry) -> bool:
    """Whether a variable lies somewhere, and is not global."""
    return any(
        axis in variable.positions or axis in variable.dims for axis in (*geometry.axes, geometry.vertical)
    )


def by_column(option: float | Mapping[str, Any], space: daf.Space) -> daf.Array:
    """An option's number for each column of `space`; zero where it gives none."""
    numbers = np.zeros(space.size)
    for columns, number in _entries(option, space):
        numbers[columns] = number
    return numbers


def _entries(option: Any, space: daf.Space) -> Iterator[tuple[slice, float]]:
    for name, columns in space.slices.items():
        if (number := _of(option, name, None)) is not None:
            yield columns, number


def _of(option: Any, name: str, default: Any) -> Any:
    return option.get(name, default) if isinstance(option, Mapping) else option


def _restoring_factor(predicted: daf.Array) -> float:
    """The inflation that keeps the mean variance in the space of members, after Ruiz et al. (2013).

    An analysis shrinks each of the k − 1 directions of that space by 1 / (1 + γ), so a parameter that is
    related to the observations only by chance loses their mean.
    """
    members, rows = predicted.shape
    anomalies = (predicted - predicted.mean(axis=0)) / math.sqrt(members - 1)
    gamma = np.linalg.eigvalsh(anomalies.T @ anomalies if rows < members else anomalies @ anomalies.T)
    gamma = np.maximum(gamma[-(members - 1) :], 0)
    return math.sqrt((members - 1) / (members - 1 - len(gamma) + np.sum(1 / (1 + gamma))))
