"""Lorenz's systems as models."""

import abc
import functools
import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

import daframework as daf
from daf_lorenz._equations import CONVECTION, RING, TWO_SCALE
from daf_lorenz._runge_kutta import SCHEMES, integrate, integrate_back
from daframework import Array, Arrays

_VALUES_A_BLOCK = 2**17  # a step of this many takes about as long as handing it to a thread
_ROUNDING = 1e-6  # of a step: an interval that is longer by no more takes no further step
_RING_START_STD = math.sqrt(0.001)  # Sakov and Oke (2008), as in DAPPER


@attrs.frozen(kw_only=True, slots=False)
class _System(daf.Model):
    """A system of ordinary differential equations with a fixed step."""

    scheme: Literal["rk4", "heun"] = "rk4"
    """The classical fourth-order Runge-Kutta scheme, or Heun's of second order."""
    step: float = attrs.field(default=0.05, validator=gt(0))
    """The longest time step, in the model's own time. An interval is cut into equal steps."""
    time_unit: daf.Duration = attrs.field(default=1.0, validator=gt(0))
    """How much of the experiment's time is one unit of the model's, such as "5d"."""

    @property
    @abc.abstractmethod
    def _equations(self) -> tuple[int, int]:
        """The `system` and `count` that `tendency` takes."""

    @functools.cached_property
    def block(self) -> int:
        return max(1, _VALUES_A_BLOCK // sum(field.size for field in self.fields.values()))

    def advance(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> Arrays:
        states = _joined(state, self.fields)
        integrate(*self._stepping(stop - start), states, _joined(parameters, self.parameters))
        return _split(states, self.fields)

    def adjoint(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, gradient: Arrays
    ) -> tuple[Arrays, Arrays]:
        states, constants = _joined(state, self.fields), _joined(parameters, self.parameters)
        given = {name: gradient.get(name, np.zeros_like(state[name])) for name in self.fields}
        gradients = _joined(given, self.fields)
        of_parameters = integrate_back(*self._stepping(stop - start), states, constants, gradients)
        return _split(gradients, self.fields), _split(of_parameters, self.parameters)

    def _stepping(self, interval: float) -> tuple[int, int, Array, float, int]:
        span = interval / self.time_unit
        steps = max(1, math.ceil(span / self.step - _ROUNDING))
        return *self._equations, SCHEMES[self.scheme], span / steps, steps


def _joined(values: Arrays, names: Mapping[str, Any]) -> Array:
    """A new matrix with one row for each member."""
    columns = [values[name].reshape(len(values[name]), -1) for name in names]
    return np.array(columns[0] if len(columns) == 1 else np.hstack(columns), float, order="C")


def _split(matrix: Array, variables: Mapping[str, Any]) -> dict[str, Array]:
    found, first = {}, 0
    for name, variable in variables.items():
        found[name] = matrix[:, first : first + variable.size].reshape(len(matrix), *variable.shape)
        first += variable.size
    return found


@attrs.frozen(kw_only=True, slots=False)
class Lorenz63(_System):
    """Lorenz's (1963) three equations for convection.

    The field `x` holds X, Y and Z as its `component` 0, 1 and 2. Members start scattered with variance 2
    about a point of the attractor.
    """

    step: float = attrs.field(default=0.01, validator=gt(0))
    """The longest time step, in the model's own time. An interval is cut into equal steps."""

    fields = {"x": daf.Field(dims={"component": 3}, description="X, Y and Z")}
    parameters = {
        "sigma": daf.Parameter(10.0, description="Prandtl number"),
        "rho": daf.Parameter(28.0, description="Rayleigh number over its critical value"),
        "beta": daf.Parameter(8 / 3, description="geometric factor"),
    }
    _equations = (CONVECTION, 0)

    def initial_state(
        self, parameters: Arrays, time: float, members: int, rng: np.random.Generator
    ) -> Arrays:
        return {"x": rng.normal([1.509, -1.531, 25.46], math.sqrt(2), (members, 3))}


def _ring_field(size: int) -> daf.Field:
    return daf.Field(dims={"site": size}, positions={"x": "site"}, description="the large scales")


def _ring_start(size: int, members: int, rng: np.random.Generator) -> Array:
    values = rng.normal(0, _RING_START_STD, (members, size))
    values[:, 0] += 1
    return values


@attrs.frozen(kw_only=True, slots=False)
class Lorenz96(_System):
    """Lorenz's (1996) waves on a circle of latitude: dx[k]/dt = (x[k+1] − x[k−2]) x[k−1] − x[k] + forcing.

    The field `x` lies on a ring at the positions 0, 1, 2 and so on. Members start near rest, scattered with
    variance 0.001 about 1 at the first site and 0 elsewhere.
    """

    size: int = attrs.field(default=40, validator=ge(4))
    """The number of sites."""
    varying_forcing: bool = False
    """Whether `forcing` has a value of its own at each site."""
    closure_degree: int | None = attrs.field(default=None, validator=optional(ge(0)))
    """Subtract a polynomial in x of this degree from the tendency, to stand for unresolved scales.

    Its coefficients are the parameters `closure_0`, `closure_1` and so on, which are 0 by default.
    """

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        return {"x": _ring_field(self.size)}

    @functools.cached_property
    def parameters(self) -> dict[str, daf.Parameter]:
        forcing = daf.Parameter(8.0, description="F")
        if self.varying_forcing:
            forcing = attrs.evolve(forcing, dims={"site": self.size}, positions={"x": "site"})
        return {"forcing": forcing} | {
            f"closure_{power}": daf.Parameter(0.0, description=f"the closure's coefficient of x^{power}")
            for power in range(self._equations[1])
        }

    @functools.cached_property
    def geometry(self) -> daf.Ring:
        return daf.Ring(self.size)

    @property
    def _equations(self) -> tuple[int, int]:
        return RING, 0 if self.closure_degree is None else self.closure_degree + 1

    def initial_state(
        self, parameters: Arrays, time: float, members: int, rng: np.random.Generator
    ) -> Arrays:
        return {"x": _ring_start(self.size, members, rng)}


@attrs.frozen(kw_only=True, slots=False)
class Lorenz96TwoScale(_System):
    """Lorenz's (1996) slow waves `x`, each site of which is coupled to several small, fast variables `y`.

    The defaults are the paper's. Members start near rest, as those of `lorenz96` do.
    """

    size: int = attrs.field(default=36, validator=ge(4))
    """The number of sites of `x`."""
    fast_per_site: int = attrs.field(default=10, validator=ge(1))
    """The number of values of `y` for each of them."""
    step: float = attrs.field(default=0.005, validator=gt(0))
    """The longest time step, in the model's own time. An interval is cut into equal steps."""

    parameters = {
        "forcing": daf.Parameter(10.0, description="F"),
        "coupling": daf.Parameter(1.0, description="h"),
        "speed_ratio": daf.Parameter(10.0, lower=0, description="c: how much faster y is than x"),
        "amplitude_ratio": daf.Parameter(10.0, lower=0, description="b: how much smaller y is than x"),
    }

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        centred = (np.arange(self.size * self.fast_per_site) + 0.5) / self.fast_per_site - 0.5
        fast = daf.Field(
            dims={"fast_site": centred}, positions={"x": "fast_site"}, description="the small scales"
        )
        return {"x": _ring_field(self.size), "y": fast}

    @functools.cached_property
    def geometry(self) -> daf.Ring:
        return daf.Ring(self.size)

    @property
    def _equations(self) -> tuple[int, int]:
        return TWO_SCALE, self.size

    def initial_state(
        self, parameters: Arrays, time: float, members: int, rng: np.random.Generator
    ) -> Arrays:
        slow = _ring_start(self.size, members, rng)
        return {"x": slow, "y": rng.normal(0, _RING_START_STD, (members, self.fields["y"].size))}
