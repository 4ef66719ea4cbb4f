"""Which values of the parameters each member of a sensitivity study gets."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from daframework._errors import InputError, suggest
from daframework._experiment.unknowns import fitted
from daframework._studies.study import Study
from daframework._values.ensemble import Ensemble
from daframework._values.space import Space
from daframework._values.types import Array, Arrays

CONTROLS = 6  # the same forecast several times, to see a stochastic model's own noise
_NUDGE = 0.25  # of the prior's standard deviation, for the local slope
_DRAWS = 4000


class Design:
    """Members in order: controls; each parameter's response; its two nudges; each alone; all together."""

    def __init__(
        self,
        study: Study,
        names: Sequence[str] | None,
        values: Mapping[str, Sequence[float]],
        points: int,
        members: int,
    ) -> None:
        problem = self._problem = study.problem
        self._draws = dict(problem.draw_parameters(_DRAWS, study.rng("range")))
        errors = {
            name for channel in study.setup.channels for name in channel.parameters if name in channel.priors
        }
        single = [
            name for name, parameter in problem.declared.items() if not parameter.shape and name not in errors
        ]
        self.names = list(dict.fromkeys(names or values or [n for n in single if n in self._draws] or single))
        for name in (*self.names, *values):
            if name not in (single if name in self.names else ()):
                what = (
                    "a parameter with one value that predictions depend on"
                    if name in self.names
                    else "studied"
                )
                raise InputError(f'"{name}" is not {what}. {suggest(name, single)}')
        if not self.names:
            raise InputError("the experiment has no parameter with one value to study")
        self._variables = {
            name: problem.parameters.variables.get(name, problem.declared[name]) for name in self.names
        }
        self.values = {name: self._range(name, values.get(name), points) for name in self.names}
        for name, tried in self.values.items():
            if name not in self._draws:
                self._draws[name] = study.rng("uniform", name).uniform(tried[0], tried[-1], _DRAWS)
        self.std = np.array([self._draws[name].std() for name in self.names])
        self.members, self.control = members, np.full(len(self.names), np.nan)
        self.steps = np.zeros(len(self.names))
        """The distance between each parameter's two nudges."""

        edges = np.cumsum([CONTROLS, *map(len, self.values.values()), 2 * len(self.names)])
        self.responses = list(map(slice, edges[:-2], edges[1:-1]))
        self.nudges, self.trials = slice(edges[-2], edges[-1]), int(edges[-1])
        self.clouds = [
            slice(self.trials + n * members, self.trials + (n + 1) * members)
            for n in range(len(self.names) + 1)
        ]
        self.size = self.clouds[-1].stop

    def _range(self, name: str, given: Sequence[float] | None, points: int) -> Array:
        parameter = self._problem.declared[name]
        if given is not None:
            if len(set(given)) < 2:
                raise InputError(f'"{name}" needs at least two values')
            return np.unique([fitted(value, parameter, name) for value in given])
        if name in self._draws:
            low, high = np.quantile(self._draws[name], (0.01, 0.99))
        elif np.isfinite(parameter.lower) and np.isfinite(parameter.upper):
            low, high = parameter.lower, parameter.upper
        else:
            value = float(self._problem.fixed[name])
            low, high = np.clip(
                value + np.array([-0.5, 0.5]) * (abs(value) or 1.0), parameter.lower, parameter.upper
            )
        return np.geomspace(low, high, points) if high > 20 * low > 0 else np.linspace(low, high, points)

    def parameters(self, centre: Arrays, rng: np.random.Generator) -> Arrays:
        """Every member's parameters, about a control that `centre` may say more of."""
        known = {
            **{name: np.median(draws, axis=0) for name, draws in self._draws.items()},
            **self._problem.fixed,
        }
        base = {name: centre.get(name, known[name]) for name in self._draws}
        found = {
            name: np.repeat(np.asarray(value, float)[None], self.size, axis=0) for name, value in base.items()
        }
        chosen = rng.choice(_DRAWS, self.members, replace=self.members > _DRAWS)
        for index, name in enumerate(self.names):
            values, parameter = found[name], self._variables[name]
            self.control[index] = base[name]
            values[self.responses[index]] = self.values[name]
            room = np.array([base[name] - parameter.lower, parameter.upper - base[name]]).clip(0)
            nudge = np.minimum(_NUDGE * self.std[index], room / 2)
            nudge = np.full(2, nudge.min()) if nudge.min() > 0 else nudge  # centred, if there is room
            values[self.nudges][2 * index : 2 * index + 2] = base[name] + nudge * [-1, 1]
            self.steps[index] = nudge.sum()
            values[self.clouds[index]] = values[self.clouds[-1]] = self._draws[name][chosen]
        return found

    def transformed(self, name: str, values: Array) -> Array:
        """On the scale where a filter would update the parameter; a logit would only stretch the tails."""
        variable = self._variables[name]
        if variable.transform is None and np.isfinite(variable.lower) and np.isfinite(variable.upper):
            variable = attrs.evolve(
                variable, transform="decibel" if variable.upper > 20 * variable.lower > 0 else "none"
            )
        return Space({name: variable}).pack(Ensemble({}, {name: values}))[:, 0]
