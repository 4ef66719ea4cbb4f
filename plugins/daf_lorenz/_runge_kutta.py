"""Runge-Kutta schemes in which each stage starts along the one before, and their exact adjoints."""

import numpy as np

import daframework as daf
from daf_lorenz._equations import CONVECTION, convection, tendency, transpose
from daframework import Array

# For each stage: how far along the previous stage's slope it starts, and its own slope's weight.
SCHEMES = {
    "rk4": np.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]]),
    "heun": np.array([[0, 1 / 2], [1, 1 / 2]]),
}


@daf.kernel
def _integrate_convection(scheme: Array, dt: float, steps: int, states: Array, parameters: Array) -> None:
    """Three equations are too few to vectorise, so the members are the innermost loop."""
    x, p = states.T.copy(), parameters.T.copy()
    start, point = x.copy(), x.copy()
    for _ in range(steps):
        for i in range(3):
            for m in range(len(states)):
                start[i, m] = point[i, m] = x[i, m]
        for stage in range(len(scheme)):
            weight, reach = dt * scheme[stage, 1], dt * scheme[(stage + 1) % len(scheme), 0]
            for m in range(len(states)):
                slope = convection(point[0, m], point[1, m], point[2, m], p[0, m], p[1, m], p[2, m])
                for i in range(3):
                    x[i, m] += weight * slope[i]
                    point[i, m] = start[i, m] + reach * slope[i]
    for m in range(len(states)):
        for i in range(3):
            states[m, i] = x[i, m]


@daf.kernel
def integrate(
    system: int, count: int, scheme: Array, dt: float, steps: int, states: Array, parameters: Array
) -> None:
    """Advance each row of `states` in place."""
    if system == CONVECTION:
        _integrate_convection(scheme, dt, steps, states, parameters)
        return
    n = states.shape[1]
    start, point, slope = np.empty(n), np.empty(n), np.empty(n)
    for member in range(len(states)):
        x, p = states[member], parameters[member]
        for _ in range(steps):
            for i in range(n):
                start[i] = point[i] = x[i]
            for stage in range(len(scheme)):
                tendency(system, count, point, p, slope)
                weight, reach = dt * scheme[stage, 1], dt * scheme[(stage + 1) % len(scheme), 0]
                for i in range(n):
                    x[i] += weight * slope[i]
                    point[i] = start[i] + reach * slope[i]


@daf.kernel
def integrate_back(
    system: int,
    count: int,
    scheme: Array,
    dt: float,
    steps: int,
    states: Array,
    parameters: Array,
    gradients: Array,
) -> Array:
    """Carry `gradients` back to `states` in place, and return the gradients for the parameters."""
    n, stages = states.shape[1], len(scheme)
    points, slope = np.empty((steps, stages, n)), np.zeros(n)
    later, of_slope, of_point = np.empty(n), np.empty(n), np.zeros(n)
    of_parameters = np.zeros_like(parameters)
    for member in range(len(states)):
        x, p, g = states[member], parameters[member], gradients[member]
        for step in range(steps):
            for i in range(n):
                points[step, 0, i] = x[i]
            for stage in range(stages):
                tendency(system, count, points[step, stage], p, slope)
                for i in range(n):
                    x[i] += dt * scheme[stage, 1] * slope[i]
                    if stage + 1 < stages:
                        points[step, stage + 1, i] = points[step, 0, i] + dt * scheme[stage + 1, 0] * slope[i]
        for step in range(steps - 1, -1, -1):
            for i in range(n):
                later[i], of_point[i] = g[i], 0.0
            for stage in range(stages - 1, -1, -1):
                weight, reach = dt * scheme[stage, 1], dt * scheme[(stage + 1) % stages, 0]
                for i in range(n):
                    of_slope[i] = weight * later[i] + reach * of_point[i]
                transpose(system, count, points[step, stage], p, of_slope, of_point, of_parameters[member])
                for i in range(n):
                    g[i] += of_point[i]
    return of_parameters
