"""A triangular truncation, its Gaussian grid, and the tables that take fields between them."""

import numpy as np

from daf_common.lanes import WIDTH

from . import _transforms
from ._constants import RADIUS
from ._lanes import zeros
from ._transforms import GROUP, WAVES


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Sphere:
    """Harmonics up to degree `truncation`, of mean square 1 over latitude, on a grid free of aliasing."""

    def __init__(self, truncation: int) -> None:
        self.truncation = truncation
        longitudes = round_up(3 * truncation + 1, 2 * WIDTH)
        self.sine, weights = np.polynomial.legendre.leggauss(longitudes // 2)
        self.cosine = np.sqrt(1 - self.sine**2)
        self.weights = weights / 2
        self.latitude = np.degrees(np.arcsin(self.sine))
        self.longitude = np.arange(longitudes) * (360 / longitudes)
        self.shape = (longitudes // 2, longitudes)
        self.blocks = (longitudes, longitudes // 2 // WIDTH)

        # A block of zeros at either end lets the kernels read and write past the coefficients.
        self._starts = WIDTH + np.cumsum([0, *range(truncation + 2, 1, -1)])
        half = round_up(self._starts[-1], WIDTH) + WIDTH
        order, degree = np.zeros((2, half), int)
        for m, (start, stop) in enumerate(zip(self._starts, self._starts[1:], strict=False)):
            order[start:stop], degree[start:stop] = m, np.arange(m, truncation + 2)
        used = (np.arange(half) >= self._starts[0]) & (np.arange(half) < self._starts[-1])
        self.size = 2 * half
        self.order, self.degree = np.tile(order, 2), np.tile(degree, 2)
        self.kept = np.tile(used & (degree <= truncation), 2).astype(np.float32)
        self.waves = self._derivative_tables(np.tile(used, 2))

        legendre = _legendre(order, degree, used, self.sine)
        harmonics = _harmonics(truncation, longitudes)
        # An order above 0 has half the mean square of a constant.
        quadrature = legendre.T * self.weights[:, None] * np.where(order > 0, 2, 1) / longitudes
        self._to_grid = (self._starts, _single(legendre), _single(harmonics))
        self._to_spectra = (self._starts, _single(quadrature), _single(harmonics.transpose(0, 2, 1)))

    def _derivative_tables(self, used: np.ndarray) -> np.ndarray:
        m, n = self.order, self.degree
        below, above = _recurrence(m, n) * used, _recurrence(m, n + 1) * self.kept
        laplacian = n * (n + 1) / RADIUS**2
        inverse = -np.divide(self.kept, laplacian, out=np.zeros(self.size), where=n > 0)
        tables = {
            "order": np.repeat([1, -1], self.size // 2) * m * self.kept / RADIUS,
            "below": -(n - 1) * below / RADIUS,
            "above": (n + 2) * above / RADIUS,
            "adjoint_below": (n + 1) * below * self.kept / RADIUS,
            "adjoint_above": -n * above / RADIUS,
            "laplacian": laplacian,
            "inverse": inverse,
            "inverse_below": np.roll(inverse, 1),
            "inverse_above": np.roll(inverse, -1),
            "kept": self.kept,
        }
        waves = zeros((self.size // WIDTH,), WAVES)
        for name, values in tables.items():
            waves[name] = values.reshape(-1, WIDTH)
        return waves

    def scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """Working space for `synthesise` and `analyse`; each thread needs its own."""
        slots = 4 * self._to_grid[2].shape[2] + 1  # the odd one out keeps the fields in different cache sets
        return zeros((GROUP, slots, self.shape[0])), zeros((GROUP, self.shape[1], WIDTH))

    def buffers(self, fields: int) -> tuple[np.ndarray, np.ndarray]:
        """Spectra and a blocked grid with room for so many fields."""
        fields = round_up(fields, GROUP)
        return zeros((fields, self.size)), zeros((*self.blocks, fields, WIDTH))

    def synthesise(self, spectra: np.ndarray, grid: np.ndarray, scratch: tuple[np.ndarray, ...]) -> None:
        _transforms.synthesise(spectra, *self._to_grid, *scratch, grid)

    def analyse(self, grid: np.ndarray, spectra: np.ndarray, scratch: tuple[np.ndarray, ...]) -> None:
        _transforms.analyse(grid, *self._to_spectra, *scratch, spectra)

    def blocked(self, fields: np.ndarray) -> np.ndarray:
        """A view of ([field,] latitude, longitude) in the kernels' order."""
        by_block = np.moveaxis(fields.reshape(*fields.shape[:-2], -1, WIDTH, self.shape[1]), -1, 0)
        return by_block if fields.ndim == 2 else by_block.swapaxes(1, 2)

    def unblocked(self, grid: np.ndarray) -> np.ndarray:
        """The inverse of `blocked`, as a copy."""
        if grid.ndim == 3:
            return self.unblocked(grid[:, :, None])[0]
        return np.ascontiguousarray(grid.transpose(2, 1, 3, 0)).reshape(-1, *self.shape)

    def to_spectra(self, fields: np.ndarray) -> np.ndarray:
        """(field, latitude, longitude) to (field, coefficient), truncated."""
        spectra, grid = self.buffers(len(fields))
        grid[:, :, : len(fields)] = self.blocked(fields)
        self.analyse(grid, spectra, self.scratch())
        return spectra[: len(fields)] * self.kept

    def to_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """(field, coefficient) to (field, latitude, longitude)."""
        spectra, grid = self.buffers(len(coefficients))
        spectra[: len(coefficients)] = coefficients
        self.synthesise(spectra, grid, self.scratch())
        return self.unblocked(grid[:, :, : len(coefficients)])

    def truncated(self, field: np.ndarray) -> np.ndarray:
        """The part of one field that the harmonics resolve."""
        return self.to_grid(self.to_spectra(field[None]))[0].astype(float)

    def mean(self, field: np.ndarray) -> np.ndarray:
        """The area mean over the last two axes."""
        return field.mean(axis=-1, dtype=float) @ self.weights


def _recurrence(order: np.ndarray, degree: np.ndarray) -> np.ndarray:
    """ε in sin φ P(n) = ε(n + 1) P(n + 1) + ε(n) P(n − 1)."""
    return np.sqrt((degree**2 - order**2) / (4.0 * degree**2 - 1))


def _legendre(order: np.ndarray, degree: np.ndarray, used: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """The associated Legendre functions, (coefficient, latitude)."""
    table = np.zeros((order.size, sine.size))
    epsilon = _recurrence(order, degree)
    sectoral = np.ones_like(sine)
    for i in np.flatnonzero(used):
        m = order[i]
        if degree[i] > m:
            table[i] = (sine * table[i - 1] - epsilon[i - 1] * table[i - 2]) / epsilon[i]
            continue
        if m > 0:
            sectoral = sectoral * np.sqrt((1 + 0.5 / m) * (1 - sine**2))
        table[i] = sectoral
    # Near the poles these would be subnormal in single precision, which is slow.
    return np.where(np.abs(table) < 1e-10, 0, table)


def _harmonics(truncation: int, longitudes: int) -> np.ndarray:
    """Even cosines, even sines, odd cosines and odd sines on a quarter circle: (kind, longitude, order).

    The angle is measured from half a cell west of the first longitude, so that no point is its own mirror
    image. The equations do not notice the turn.
    """
    angle = (np.arange(longitudes // 4)[:, None] + 0.5) * (2 * np.pi / longitudes)
    even = 2 * np.arange(round_up(truncation // 2 + 1, GROUP))
    return np.array([wave(angle * order) for order in (even, even + 1) for wave in (np.cos, np.sin)])


def _single(table: np.ndarray) -> np.ndarray:
    aligned = zeros(table.shape)
    aligned[...] = table
    return aligned
