"""The dynamical core: takes one member's grid fields through some leapfrog steps under a given forcing."""

from collections.abc import Callable

import numpy as np

from daf_common.lanes import WIDTH

from . import _dynamics, _transforms
from ._constants import DAY, GRAVITY, HOUR, REFERENCE_PRESSURE, ROTATION
from ._lanes import zeros
from ._levels import Levels
from ._sphere import Sphere

ROBERT_FILTER = 0.05
# Damping times of the shortest wave under ∇⁶ (SPEEDY): vorticity, divergence, humidity, temperature.
DIFFUSION_TIMES = np.array([18, 9, 9, 18]) * HOUR
SPONGE_TIME = 12 * HOUR  # the same under ∇², in the top layer
STRATOSPHERIC_DRAG_TIME = 30 * DAY  # of the top layer's zonal-mean wind

PROFILES = ("u", "v", "humidity", "temperature")

Fields = dict[str, np.ndarray]
Forcing = Callable[[np.ndarray, np.ndarray, int], None]
"""Given the grid records, fills the forcing records for the step of that number."""


def diffusion(sphere: Sphere, levels: Levels) -> np.ndarray:
    """The rate, in 1/s, at which ∇⁶ damps each coefficient of the state."""
    rates = np.append(np.repeat(1 / DIFFUSION_TIMES, levels.count), 0)
    return rates[:, None] * _relative_laplacian(sphere) ** 3


def sponge(sphere: Sphere, levels: Levels) -> np.ndarray:
    """The extra damping of the top layer, which stands in for the stratosphere above."""
    n = levels.count
    rates = np.zeros((4 * n + 1, sphere.size))
    rates[[0, n, 3 * n]] = _relative_laplacian(sphere) / SPONGE_TIME
    rates[[0, n]] += (sphere.order == 0) / STRATOSPHERIC_DRAG_TIME
    return rates


def _relative_laplacian(sphere: Sphere) -> np.ndarray:
    return sphere.degree * (sphere.degree + 1) / (sphere.truncation * (sphere.truncation + 1))


class Core:
    """Tables and working arrays. Nothing lasts from one call to the next, but threads cannot share it."""

    def __init__(self, sphere: Sphere, levels: Levels, orography: np.ndarray, damping: np.ndarray) -> None:
        self.sphere, self.count = sphere, levels.count
        self._ground = sphere.to_spectra(GRAVITY * orography[None])
        self._damping = damping.astype(np.float32)
        self._linear = _linear_operators(levels)
        self._levels = np.zeros(levels.count, _dynamics.LEVEL)
        self._levels["thickness"], self._levels["share"] = levels.thickness, levels.share
        self._levels["advection"], self._levels["compression"] = 0.5 / levels.thickness, 0.5 / levels.sigma
        self._levels["reference"] = levels.reference
        self._latitudes = zeros(sphere.blocks[1:], _dynamics.LATITUDES)
        self._latitudes["secant"] = 1 / sphere.cosine.reshape(-1, WIDTH)
        self._latitudes["coriolis"] = 2 * ROTATION * sphere.sine.reshape(-1, WIDTH)

        self._scratch, self._profiles = sphere.scratch(), zeros((5 * levels.count + 2, WIDTH))
        self._states = zeros((3, *damping.shape))
        self._forcing = zeros(sphere.blocks, _dynamics.forcing_record(levels.count))
        self._transfer = sphere.buffers(len(damping))
        self._state = _Buffers(sphere, _dynamics.grid_record(levels.count))
        self._products = _Buffers(sphere, _dynamics.product_record(levels.count))

    def integrate(
        self, fields: Fields, seconds: float, steps: int, forcing: Forcing | None, target: np.ndarray
    ) -> Fields:
        """The fields so many seconds later. Diffusion acts on the departure from the spectra `target`."""
        before, now, after = self._states
        self._read(fields, before)
        if steps == 0:
            return self._write(before)
        step = seconds / steps
        # A forward half step and a centred whole one start the leapfrog to second order.
        self._leap(before, before, after, step / 2, 0.0, target, forcing, 0)
        self._leap(before, after, now, step, 0.0, target, None, 0)
        for number in range(1, steps):
            # The forcing lags a step, so the first leap has the one already at hand.
            self._leap(
                before, now, after, 2 * step, ROBERT_FILTER, target, forcing if number > 1 else None, number
            )
            before, now, after = now, after, before
        later = self._write(now)
        # Truncating ln p_s does not quite conserve mass: up to 1 hPa a year would be lost.
        with np.errstate(all="ignore"):
            mass = [self.sphere.mean(state["surface_pressure"]) for state in (fields, later)]
            later["surface_pressure"] *= mass[0] / mass[1]
        return later

    def _leap(
        self,
        before: np.ndarray,
        now: np.ndarray,
        after: np.ndarray,
        span: float,
        smoothing: float,
        target: np.ndarray,
        forcing: Forcing | None,
        number: int,
    ) -> None:
        sphere, state, products = self.sphere, self._state, self._products
        _dynamics.gather(sphere.waves, before, now, state.spectra)
        sphere.synthesise(state.spectra, state.grid, self._scratch)
        if forcing is not None:
            forcing(state.records, self._forcing, number)
        _dynamics.nonlinear_terms(
            self._levels, self._latitudes, state.records, self._forcing, products.records
        )
        sphere.analyse(products.grid, products.spectra, self._scratch)
        tables = (sphere.waves, self._linear, self._ground, self._damping, target)
        _dynamics.leap(*tables, products.spectra, span, smoothing, before, now, after, self._profiles)

    def _read(self, fields: Fields, state: np.ndarray) -> None:
        sphere, n, (spectra, grid) = self.sphere, self.count, self._transfer
        secant = (1 / sphere.cosine[:, None]).astype(np.float32)
        for place, name in enumerate(PROFILES):
            field = fields[name] * secant if name in ("u", "v") else fields[name]
            grid[:, :, place * n : (place + 1) * n] = sphere.blocked(field)
        spectra.fill(0)  # or an earlier member's NaN would linger between the coefficients
        with np.errstate(all="ignore"):  # a negative pressure fails the member through its NaN
            grid[:, :, 4 * n] = sphere.blocked(np.log(fields["surface_pressure"] / REFERENCE_PRESSURE))
            sphere.analyse(grid, spectra, self._scratch)
            np.multiply(spectra[: len(state)], sphere.kept, out=state)
        _transforms.from_wind(sphere.waves, spectra, n, state)

    def _write(self, state: np.ndarray) -> Fields:
        sphere, n, (spectra, grid) = self.sphere, self.count, self._transfer
        spectra[: len(state)] = state
        _transforms.to_wind(sphere.waves, state, n, spectra)
        sphere.synthesise(spectra, grid, self._scratch)
        stacked = sphere.unblocked(grid[:, :, : len(state)])
        with np.errstate(all="ignore"):
            stacked[: 2 * n] /= sphere.cosine[:, None].astype(np.float32)
            pressure = REFERENCE_PRESSURE * np.exp(stacked[-1])
        return dict(zip(PROFILES, np.split(stacked[:-1], 4), strict=True), surface_pressure=pressure)


class _Buffers:
    """Spectra, their grid, and the same grid seen as records."""

    def __init__(self, sphere: Sphere, dtype: np.dtype) -> None:
        self.spectra, self.grid = sphere.buffers(dtype.itemsize // (4 * WIDTH))
        self.records = self.grid.reshape(-1).view(dtype).reshape(sphere.blocks)


def _linear_operators(levels: Levels) -> tuple[np.ndarray, ...]:
    head, expansion = levels.head(), levels.expansion()
    speeds_squared, modes = np.linalg.eig(head @ expansion)
    operators = (head, expansion, np.linalg.inv(modes), modes, speeds_squared)
    return tuple(np.ascontiguousarray(operator, np.float32) for operator in operators)
