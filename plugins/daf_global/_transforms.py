"""Kernels between spherical harmonics and the Gaussian grid, and derivatives in spectral space.

Spectra are (field, coefficient): the cosine coefficients by order and then degree, then the sine ones.
Grids are (longitude, block of 16 latitudes, field, 16). Both halves of a transform are matrix products on
eight fields at a time, which stay in cache. The longitudes λ, −λ, π + λ and π − λ share their sines and
cosines up to sign, which saves three quarters of the Fourier sums.
"""

from typing import Any

import numpy as np

import daframework as daf
from daf_common.lanes import WIDTH, uniform
from daf_common.processor import WIDE_REGISTERS

from ._lanes import column, inlined, record, rows

GROUP = 8  # rows of a product
_SIDE_BY_SIDE = 8 if WIDE_REGISTERS else 4  # rows whose sums fit in the registers

WAVES = record(
    order=None,  # ±m/a: takes the other of a sine and cosine pair to the derivative in longitude
    below=None,  # cos φ ∂/∂φ / a takes these shares of the degrees n − 1 and n + 1
    above=None,
    adjoint_below=None,  # and its transpose these
    adjoint_above=None,
    laplacian=None,  # n(n + 1)/a², the eigenvalue of −∇²
    inverse=None,  # of ∇², at the degrees n, n − 1 and n + 1
    inverse_below=None,
    inverse_above=None,
    kept=None,  # 1 within the truncation; the winds need one degree more
)


@inlined
def _product(out: Any, matrix: Any, first: int, stride: int, vectors: Any, depth: int) -> None:
    """Eight rows of `matrix @ vectors`; row r of the flat matrix starts at `first + r * stride`."""
    step = np.uint64(stride)
    for row in range(0, GROUP, _SIDE_BY_SIDE):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = uniform(0)
        for k in range(depth):
            vector = vectors[k]
            at = np.uint64(first + row * stride + k)
            s0 += matrix[at] * vector
            s1 += matrix[at + step] * vector
            s2 += matrix[at + np.uint64(2) * step] * vector
            s3 += matrix[at + np.uint64(3) * step] * vector
            if _SIDE_BY_SIDE == 8:
                s4 += matrix[at + np.uint64(4) * step] * vector
                s5 += matrix[at + np.uint64(5) * step] * vector
                s6 += matrix[at + np.uint64(6) * step] * vector
                s7 += matrix[at + np.uint64(7) * step] * vector
        out[row], out[row + 1], out[row + 2], out[row + 3] = s0, s1, s2, s3
        if _SIDE_BY_SIDE == 8:
            out[4], out[5], out[6], out[7] = s4, s5, s6, s7


@inlined
def _signed_sums(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Even cosine, even sine, odd cosine and odd sine sums to the values at λ, −λ, π + λ, π − λ, or back."""
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@inlined
def _slot(order: int, part: int, orders: int) -> int:
    """Where an order's cosine (0) or sine (1) coefficient lies among the Fourier coefficients."""
    return (2 * (order % 2) + part) * orders + order // 2


@inlined
def _mirror_points(grid: np.ndarray, i: int, block: int, field: int) -> Any:
    """The fields from `field` on, at longitude λ of index i and at −λ, π + λ and π − λ."""
    longitudes, blocks, fields, _ = grid.shape
    first, meridian = (block * fields + field) * WIDTH, blocks * fields * WIDTH
    return (
        rows(grid, first + i * meridian, WIDTH),
        rows(grid, first + (longitudes - 1 - i) * meridian, WIDTH),
        rows(grid, first + (longitudes // 2 + i) * meridian, WIDTH),
        rows(grid, first + (longitudes // 2 - 1 - i) * meridian, WIDTH),
    )


@daf.kernel
def synthesise(
    spectra: np.ndarray,
    starts: np.ndarray,
    legendre: np.ndarray,
    harmonics: np.ndarray,
    fourier: np.ndarray,
    sums: np.ndarray,
    grid: np.ndarray,
) -> None:
    """Fill `grid` from `spectra`. The tables are those of `Sphere`; `fourier` and `sums` are scratch."""
    longitudes, blocks, fields, _ = grid.shape
    size, latitudes, orders = spectra.shape[1], blocks * WIDTH, harmonics.shape[2]
    quarter, plane = longitudes // 4, fourier[0].size
    coefficients, waves = spectra.reshape(-1), harmonics.reshape(-1)
    for group in range(0, fields, GROUP):
        for order in range(starts.size - 1):
            start, degrees = starts[order], starts[order + 1] - starts[order]
            for part in range(2):
                first = group * size + part * (size // 2) + start
                for latitude in range(0, latitudes, WIDTH):
                    out = rows(fourier, _slot(order, part, orders) * latitudes + latitude, plane)
                    table = rows(legendre, start * latitudes + latitude, latitudes)
                    _product(out, coefficients, first, size, table, degrees)
        for block in range(blocks):
            for first in range(0, quarter, GROUP):
                for field in range(GROUP):
                    for kind in range(4):
                        slot = field * plane + kind * orders * latitudes + block * WIDTH
                        out = rows(sums, (field * 4 + kind) * WIDTH, 4 * GROUP * WIDTH)
                        given, count = rows(fourier, slot, latitudes), (starts.size - kind // 2) // 2
                        _product(out, waves, (kind * quarter + first) * orders, orders, given, count)
                for i in range(GROUP):
                    a, b, c, d = _mirror_points(grid, first + i, block, group)
                    for field in range(GROUP):
                        s = rows(sums, (i * GROUP + field) * 4 * WIDTH, WIDTH)
                        a[field], b[field], c[field], d[field] = _signed_sums(s[0], s[1], s[2], s[3])


@daf.kernel
def analyse(
    grid: np.ndarray,
    starts: np.ndarray,
    legendre: np.ndarray,
    harmonics: np.ndarray,
    fourier: np.ndarray,
    sums: np.ndarray,
    spectra: np.ndarray,
) -> None:
    """Fill `spectra` from `grid`: the transpose of `synthesise`, with the weights in the tables."""
    longitudes, blocks, fields, _ = grid.shape
    size, latitudes, orders = spectra.shape[1], blocks * WIDTH, harmonics.shape[1]
    quarter, plane = longitudes // 4, fourier[0].size
    coefficients, waves = fourier.reshape(-1), harmonics.reshape(-1)
    for group in range(0, fields, GROUP):
        for block in range(blocks):
            for i in range(quarter):
                a, b, c, d = _mirror_points(grid, i, block, group)
                for field in range(GROUP):
                    s = rows(sums, (field * longitudes + i) * WIDTH, quarter * WIDTH)
                    s[0], s[1], s[2], s[3] = _signed_sums(a[field], b[field], c[field], d[field])
            for field in range(GROUP):
                for slot in range(0, 4 * orders, GROUP):
                    given = rows(sums, (field * longitudes + slot // orders * quarter) * WIDTH, WIDTH)
                    out = rows(fourier, field * plane + slot * latitudes + block * WIDTH, latitudes)
                    _product(out, waves, slot * quarter, quarter, given, quarter)
        # A vector that runs past its order's last degree is overwritten by the next order.
        for order in range(starts.size - 1):
            for part in range(2):
                first = _slot(order, part, orders) * latitudes
                for degree in range(starts[order], starts[order + 1], WIDTH):
                    out = rows(spectra, group * size + part * (size // 2) + degree, size)
                    _product(out, coefficients, first, plane, rows(legendre, degree, size // 2), latitudes)


@inlined
def neighbours(spectra: np.ndarray, row: int, block: int) -> Any:
    """From `row` on: a block of coefficients, its sine or cosine partner, and the degrees below and above."""
    size = spectra.shape[1]
    here = row * size + block * WIDTH
    partner = here + size // 2 if 2 * block * WIDTH < size else here - size // 2
    return (
        rows(spectra, here, size),
        rows(spectra, partner, size),
        rows(spectra, here - 1, size),
        rows(spectra, here + 1, size),
    )


@inlined
def spectrum(spectra: np.ndarray, row: int, block: int) -> Any:
    """A block of coefficients, from `row` on."""
    return rows(spectra, row * spectra.shape[1] + block * WIDTH, spectra.shape[1])


@inlined
def gradient(wave: Any, scalar: Any) -> Any:
    """cos φ times the gradient of the first row of `scalar`, which comes from `neighbours`."""
    _, partner, below, above = scalar
    return wave.order * partner[0], wave.below * below[0] + wave.above * above[0]


@inlined
def wind(wave: Any, vorticity: Any, divergence: Any, k: int) -> Any:
    """u cos φ and v cos φ, through the streamfunction and the velocity potential."""
    zonal, lower = wave.order * wave.inverse, wave.below * wave.inverse_below
    upper = wave.above * wave.inverse_above
    return (
        zonal * divergence[1][k] - lower * vorticity[2][k] - upper * vorticity[3][k],
        zonal * vorticity[1][k] + lower * divergence[2][k] + upper * divergence[3][k],
    )


@inlined
def curl_and_divergence(wave: Any, east: Any, north: Any, k: int) -> Any:
    """Of a vector whose components were divided by cos φ and then analysed."""
    return (
        wave.order * north[1][k] + wave.adjoint_below * east[2][k] + wave.adjoint_above * east[3][k],
        wave.order * east[1][k] - wave.adjoint_below * north[2][k] - wave.adjoint_above * north[3][k],
    )


@daf.kernel
def to_wind(waves: np.ndarray, spectra: np.ndarray, levels: int, out: np.ndarray) -> None:
    """Rows of vorticity and of divergence in `spectra` become rows of u cos φ and of v cos φ in `out`."""
    for block in range(1, waves.size - 1):
        vorticity, divergence = neighbours(spectra, 0, block), neighbours(spectra, levels, block)
        winds = spectrum(out, 0, block)
        for k in range(levels):
            winds[k], winds[levels + k] = wind(column(waves, block), vorticity, divergence, k)


@daf.kernel
def from_wind(waves: np.ndarray, spectra: np.ndarray, levels: int, out: np.ndarray) -> None:
    """Rows of u / cos φ and of v / cos φ in `spectra` become rows of vorticity and of divergence in `out`."""
    for block in range(1, waves.size - 1):
        east, north = neighbours(spectra, 0, block), neighbours(spectra, levels, block)
        result = spectrum(out, 0, block)
        for k in range(levels):
            result[k], result[levels + k] = curl_and_divergence(column(waves, block), east, north, k)
