"""What an imager would retrieve from each subcolumn: section 2.5 and Appendix C.

The kernels work in float32, with subcolumns along the vector registers and layers from the top down.
"""

from typing import Any

import numpy as np

import daframework as daf
from daf_atmosphere.vector_math import inline, log_positive, prefer_wide_vectors
from daf_common.lanes import WIDTH, Lanes, maximum, minimum, uniform, where
from daf_subgrid._correlation import recursion, stratified_ranks
from daf_subgrid._lanes import decay, load, padded, store
from daf_subgrid._optics import (
    ABSORPTION,
    CEILING,
    EMISSION,
    EXTINCTION,
    FOREIGN,
    PLANCK_TEMPERATURE,
    SELF,
    THICKNESS,
    TOP,
)

OBSERVABLES = ("optical_thickness", "cloud_top_pressure", "brightness_temperature")
DETECTION_LIMIT = 0.3  # optical thickness along the line of sight, below which a pixel is clear
SLICING_DEPTH = 1.0  # optical thickness along the line of sight that CO₂ slicing sees
SLICING_LIMIT = 550e2  # Pa: the tops of lower clouds are known by brightness temperature instead
THICKEST = 100.0
PRESSURE_RANGE = (1e2, 1100e2)  # Pa
TEMPERATURE_RANGE = (150.0, 350.0)  # K

_TRANSPARENT = 2e-5  # an optical thickness of vapour that is worth a millikelvin
_SPLIT, _LOWEST, _RISE, _HIGHEST, _FALL = range(5)
_f = np.float32
_ZERO, _HALF, _ONE, _TINY = _f(0), _f(0.5), _f(1), _f(1e-15)
_fast = daf.kernel(fastmath={"contract", "nnan", "nsz"})


@daf.kernel(fastmath={"contract"})
def _shapes(
    mean: np.ndarray, width: np.ndarray, below: np.ndarray, layers: np.ndarray, out: np.ndarray
) -> bool:
    """Fill `out` (5, layer) for `_saturation`, by (4). False if any triangle is impossible."""
    prefer_wide_vectors()
    faults = 0
    for k in range(len(mean)):
        centre, share, lower, ceiling = mean[k], width[k], below[k], layers[CEILING, k]
        third = share * min(centre / (_ONE + lower), (ceiling - centre) / (_f(2) - lower))
        base, lowest, split = _f(3) * third, centre - third * (_ONE + lower), np.sqrt(lower)
        out[_SPLIT, k], out[_LOWEST, k], out[_RISE, k] = split, lowest, base * split
        out[_HIGHEST, k], out[_FALL, k] = lowest + base, base * np.sqrt(_ONE - lower)
        faults += (
            not (centre >= 0) & (centre <= ceiling) & (share >= 0) & (share <= 1) & (lower * (1 - lower) >= 0)
        )
    return faults == 0


@inline
def _saturation(shapes: np.ndarray, k: int, root: Lanes, coroot: Lanes) -> Lanes:
    """The inverse distribution function of layer `k` at u, given √u and √(1 − u): Appendix A1."""
    rising = shapes[_LOWEST, k] + shapes[_RISE, k] * root
    return where(root < shapes[_SPLIT, k], rising, shapes[_HIGHEST, k] - shapes[_FALL, k] * coroot)


@inline
def _slicing_term(above: Lanes, own: Lanes, depth: float, top: float, thickness: float) -> Lanes:
    """A layer's part of the sum in (C2), given the optical thickness `above` it and its `own`."""
    seen = minimum(own, maximum(depth - above, 0))
    return seen * (top + _HALF * thickness * seen / maximum(own, _TINY))


@inline
def _is_transparent(highest: float, layers: np.ndarray, k: int) -> Any:
    return highest <= _ONE and highest * (layers[FOREIGN, k] + layers[SELF, k] * highest) < _TRANSPARENT


@inline
def _clip(value: Any, limits: tuple[float, float]) -> Any:
    return min(max(value, _f(limits[0])), _f(limits[1]))


@_fast
def _descend(
    shapes: np.ndarray, layers: np.ndarray, roots: np.ndarray, depth: float, sums: np.ndarray
) -> None:
    """Sum down one column into the rows of `sums`: optical thickness, (C2), radiance, transmittance."""
    first = 0  # the dry, cloudless layers at the top change nothing
    while first < shapes.shape[1] and _is_transparent(shapes[_HIGHEST, first], layers, first):
        first += 1
    for i in range(0, sums.shape[1], WIDTH):
        above, moment, radiance, passed = uniform(0), uniform(0), uniform(0), uniform(1)
        for k in range(np.uintp(first), np.uintp(shapes.shape[1])):  # unsigned indices need no wrapping
            saturation = _saturation(shapes, k, load(roots, (k, 0, i)), load(roots, (k, 1, i)))
            vapour = minimum(saturation, 1)
            infrared = vapour * (layers[FOREIGN, k] + layers[SELF, k] * vapour)
            if shapes[_HIGHEST, k] > _ONE:
                own = layers[EXTINCTION, k] * (saturation - vapour)
                moment += _slicing_term(above, own, depth, layers[TOP, k], layers[THICKNESS, k])
                above += own
                infrared += layers[ABSORPTION, k] * (saturation - vapour)
            entering, passed = passed, maximum(passed * decay(infrared), _TINY)
            radiance += (entering - passed) * layers[EMISSION, k]
        store(sums, (0, i), above)
        store(sums, (1, i), moment)
        store(sums, (2, i), radiance)
        store(sums, (3, i), passed)


@_fast
def _retrieve(sums: np.ndarray, surface: float, cosine: float, out: np.ndarray) -> None:
    """Turn `_descend`'s sums into the three observables, which are zero where no cloud is detected."""
    prefer_wide_vectors()
    limit, depth = _f(DETECTION_LIMIT) * cosine, _f(SLICING_DEPTH) * cosine
    for i in range(out.shape[1]):
        thickness = sums[0, i]
        pressure = sums[1, i] / max(min(thickness, depth), _TINY)
        temperature = _f(PLANCK_TEMPERATURE) / log_positive(_ONE + _ONE / (sums[2, i] + sums[3, i] * surface))
        cloudy = thickness >= limit
        out[0, i] = min(thickness, _f(THICKEST)) if cloudy else _ZERO
        out[1, i] = _clip(pressure, PRESSURE_RANGE) if cloudy else _ZERO
        out[2, i] = _clip(temperature, TEMPERATURE_RANGE) if cloudy else _ZERO


@daf.kernel
def retrievals(
    mean: np.ndarray,
    width: np.ndarray,
    below: np.ndarray,
    layers: np.ndarray,
    surface: np.ndarray,
    cosine: np.ndarray,
    roots: np.ndarray,
    count: int,
) -> np.ndarray:
    """(member, column, observable, subcolumn) for control variables (member, column, layer).

    `layers` is `layer_table`; `surface` the surface's radiance and `cosine` that of the viewing zenith angle,
    by column. `roots` (column, layer, 2, subcolumn) holds √u and √(1 − u) for `count` subcolumns, and is
    padded. Impossible triangles give NaN.
    """
    members, columns, levels = mean.shape
    out = np.empty((members, columns, 3, count), np.float32)
    shapes, sums = np.empty((5, levels), np.float32), np.empty((4, roots.shape[3]), np.float32)
    for c in range(columns):
        for m in range(members):
            if not np.isnan(mean[m, c, 0]) and _shapes(
                mean[m, c], width[m, c], below[m, c], layers[c], shapes
            ):
                _descend(shapes, layers[c], roots[c], _f(SLICING_DEPTH) * cosine[c], sums)
                _retrieve(sums, surface[c], cosine[c], out[m, c])
            else:
                out[m, c] = np.nan
    return out


@daf.kernel
def rank_roots(pressure: np.ndarray, length: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The `roots` of `retrievals` from independent `normals` (column, layer, subcolumn)."""
    columns, layers, count = normals.shape
    roots = np.zeros((columns, layers, 2, padded(count)), np.float32)
    for c in range(columns):
        stratified_ranks(recursion(pressure[c], length[c]), normals[c], roots[c])
    return roots
