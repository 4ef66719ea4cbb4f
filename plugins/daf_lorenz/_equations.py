"""The tendencies of Lorenz's systems, and the transposes of their Jacobians.

`x` is one member's state and `p` its parameters, each as one vector. A transpose takes the gradient `g` with
respect to the tendency, writes that with respect to `x` into `out`, and adds that for `p` to `dp`.
"""

import daframework as daf
from daframework import Array

# Systems are told apart by number, because numba cannot cache a kernel that takes a function.
CONVECTION, RING, TWO_SCALE = range(3)


@daf.kernel
def convection(x: float, y: float, z: float, sigma: float, r: float, b: float) -> tuple[float, float, float]:
    """Lorenz (1963), equations 25 to 27."""
    return sigma * (y - x), x * (r - z) - y, x * y - b * z


@daf.kernel
def _convection_transpose(x: Array, p: Array, g: Array, out: Array, dp: Array) -> None:
    out[0] = -p[0] * g[0] + (p[1] - x[2]) * g[1] + x[1] * g[2]
    out[1] = p[0] * g[0] - g[1] + x[0] * g[2]
    out[2] = -x[0] * g[1] - p[2] * g[2]
    dp[0] += (x[1] - x[0]) * g[0]
    dp[1] += x[0] * g[1]
    dp[2] -= x[2] * g[2]


@daf.kernel
def _ring(x: Array, p: Array, terms: int, out: Array) -> None:
    """Lorenz (1996), equation 1, less a polynomial of `terms` coefficients, which follow the forcing in p."""
    n, forcings = len(x), len(p) - terms
    forcing = p[0] if forcings == 1 else 0.0
    out[0] = (x[1] - x[n - 2]) * x[n - 1] - x[0] + forcing
    out[1] = (x[2] - x[n - 1]) * x[0] - x[1] + forcing
    for i in range(n - 3):  # indices that cannot be negative let this loop vectorise
        out[i + 2] = (x[i + 3] - x[i]) * x[i + 1] - x[i + 2] + forcing
    out[n - 1] = (x[0] - x[n - 3]) * x[n - 2] - x[n - 1] + forcing
    if forcings > 1:
        for i in range(n):
            out[i] += p[i]
    if terms:
        for i in range(n):
            polynomial = 0.0
            for k in range(terms - 1, -1, -1):
                polynomial = polynomial * x[i] + p[forcings + k]
            out[i] -= polynomial


@daf.kernel
def _ring_transpose(x: Array, p: Array, terms: int, g: Array, out: Array, dp: Array) -> None:
    n, forcings = len(x), len(p) - terms
    for i in range(n):
        east, far_east = i + 1 - n, i + 2 - n  # negative indices wrap
        out[i] = g[i - 1] * x[i - 2] - g[far_east] * x[east] + g[east] * (x[far_east] - x[i - 1]) - g[i]
        dp[i if forcings > 1 else 0] += g[i]
        power, slope = 1.0, 0.0
        for k in range(terms):
            dp[forcings + k] -= power * g[i]
            out[i] -= p[forcings + k] * slope * g[i]
            power, slope = power * x[i], (k + 1) * power


@daf.kernel
def _two_scale(x: Array, p: Array, slow: int, out: Array) -> None:
    """Lorenz (1996), equations 2 and 3, with p = (F, h, c, b) and the `slow` variables first."""
    y, dy = x[slow:], out[slow:]
    n, h, c, b = len(y), p[1], p[2], p[3]
    _ring(x[:slow], p[:1], 0, out[:slow])
    for k in range(slow):
        for j in range(k * n // slow, (k + 1) * n // slow):
            out[k] -= h * c / b * y[j]
            dy[j] = c * (b * y[j + 1 - n] * (y[j - 1] - y[j + 2 - n]) - y[j] + h / b * x[k])


@daf.kernel
def _two_scale_transpose(x: Array, p: Array, slow: int, g: Array, out: Array, dp: Array) -> None:
    y, gy, dy = x[slow:], g[slow:], out[slow:]
    n, h, c, b = len(y), p[1], p[2], p[3]
    _ring_transpose(x[:slow], p[:1], 0, g[:slow], out[:slow], dp)
    for k in range(slow):
        for j in range(k * n // slow, (k + 1) * n // slow):
            east, far_east = j + 1 - n, j + 2 - n
            carried = gy[j - 1] * (y[j - 2] - y[east]) + gy[east] * y[far_east] - gy[j - 2] * y[j - 1]
            dy[j] = c * (b * carried - gy[j] - h / b * g[k])
            out[k] += h * c / b * gy[j]
            advection, exchange = y[east] * (y[j - 1] - y[far_east]) * gy[j], x[k] * gy[j] - y[j] * g[k]
            dp[1] += c / b * exchange
            dp[2] += b * advection - y[j] * gy[j] + h / b * exchange
            dp[3] += c * (advection - h / b**2 * exchange)


@daf.kernel
def tendency(system: int, count: int, x: Array, p: Array, out: Array) -> None:
    """dx/dt. `count` is the number of polynomial terms for RING, and of slow variables for TWO_SCALE."""
    if system == CONVECTION:
        out[0], out[1], out[2] = convection(x[0], x[1], x[2], p[0], p[1], p[2])
    elif system == RING:
        _ring(x, p, count, out)
    else:
        _two_scale(x, p, count, out)


@daf.kernel
def transpose(system: int, count: int, x: Array, p: Array, g: Array, out: Array, dp: Array) -> None:
    if system == CONVECTION:
        _convection_transpose(x, p, g, out, dp)
    elif system == RING:
        _ring_transpose(x, p, count, g, out, dp)
    else:
        _two_scale_transpose(x, p, count, g, out, dp)
