"""The likelihood of clear and cloudy pixels: section 2.6 and Appendix B."""

import math
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import ge, gt, lt, optional

import daframework as daf
from daf_atmosphere.vector_math import exp, log_positive, prefer_wide_vectors
from daf_subgrid import _pixels
from daf_subgrid._densities import gaussian, gaussian_copula, kernel_density
from daf_subgrid._lanes import padded
from daf_subgrid._pixels import CLEAR, HIGH, LOW
from daf_subgrid._retrieval import (
    DETECTION_LIMIT,
    SLICING_LIMIT,
    TEMPERATURE_RANGE,
    THICKEST,
)

_DENSITIES = ("kernel", "gaussian", "copula")
_f = np.float32

# A stray pixel is of any kind, and uniform over these spans of ln τ, pressure and temperature.
_SPANS = (math.log(THICKEST / DETECTION_LIMIT), SLICING_LIMIT, TEMPERATURE_RANGE[1] - TEMPERATURE_RANGE[0])


@attrs.frozen(kw_only=True)
class CloudPixelLikelihood(daf.Likelihood):
    """Clear and cloudy pixels as independent draws from the distribution of simulated subcolumns."""

    density: Literal["kernel", "gaussian", "copula"] = "kernel"
    """How cloudy subcolumns become a density: Gaussian kernels, one Gaussian, or a Gaussian copula."""
    subset: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """At most this many of a column's high, and low, pixels stand for all. By default, the subcolumns."""
    optical_thickness_error_std: float = attrs.field(default=0.05, validator=gt(0))
    """The standard error of the logarithm of optical thickness."""
    pressure_error_std: float = attrs.field(default=500.0, validator=gt(0))
    """That of cloud-top pressure, in Pa."""
    temperature_error_std: float = attrs.field(default=0.25, validator=gt(0))
    """That of brightness temperature, in K."""
    stray_fraction: float = attrs.field(default=0.0, validator=[ge(0), lt(1)])
    """The share of pixels that may be anything. At 0, a kind of pixel that no subcolumn has is impossible."""

    uses_errors = False
    pointwise = False

    def log_density(
        self, predicted: Any, observations: daf.Observations, error_std: daf.Array, parameters: daf.Arrays
    ) -> Any:
        if np.ndim(predicted[0]) != 4:
            raise daf.InputError('takes the subcolumns of the operator "cloud-pixels" only')
        most = self.subset or predicted[0].shape[-1]
        errors = (self.optical_thickness_error_std, self.pressure_error_std, self.temperature_error_std)
        noise = np.square([errors[:2], errors[::2]])
        method = _DENSITIES.index(self.density)
        return sum(
            log_likelihoods(subcolumns, *digest, method, noise, float(self.stray_fraction))
            for subcolumns, digest in zip(
                predicted, _pixels.by_time(observations, _pixels.digest, most), strict=True
            )
        )


@daf.kernel(fastmath={"contract", "nnan"})
def _sort_subcolumns(subcolumns: np.ndarray, dimensions: int, points: np.ndarray, counts: np.ndarray) -> None:
    """Count subcolumns by kind, and gather the cloudy ones' ln τ and top in `points` (kind, 2, slot)."""
    prefer_wide_vectors()
    total = subcolumns.shape[1]
    for i in range(total):
        points[CLEAR, 0, i] = log_positive(max(subcolumns[0, i], _f(1e-9))) if dimensions == 2 else _f(0)
    high = low = 0
    for i in range(total):  # every point is written, and kept only if its count moves: no branch to guess
        points[HIGH, 0, high], points[HIGH, 1, high] = points[CLEAR, 0, i], subcolumns[1, i]
        points[LOW, 0, low], points[LOW, 1, low] = points[CLEAR, 0, i], subcolumns[2, i]
        high += (subcolumns[0, i] > 0) & (subcolumns[1, i] <= _f(SLICING_LIMIT))
        low += (subcolumns[0, i] > 0) & (subcolumns[1, i] > _f(SLICING_LIMIT))
    counts[CLEAR], counts[HIGH], counts[LOW] = total - high - low, high, low


@daf.kernel(fastmath={"contract", "nnan", "reassoc"})
def _mean_log(log_density: np.ndarray, size: int, log_share: float, log_stray: float) -> float:
    """The mean of ln(share × density + stray)."""
    prefer_wide_vectors()
    total = 0.0
    for i in range(size):
        own, other = log_density[i] + _f(log_share), _f(log_stray)
        total += max(own, other) + log_positive(_f(1) + exp(-abs(own - other)))
    return total / size


@daf.kernel
def log_likelihoods(
    subcolumns: np.ndarray,
    counts: np.ndarray,
    dimensions: np.ndarray,
    chosen: np.ndarray,
    pixels: np.ndarray,
    method: int,
    noise: np.ndarray,
    stray: float,
) -> np.ndarray:
    """(7) plus (9) for `subcolumns` (member, column, observable, subcolumn) and the fields of a `Digest`."""
    members, columns, _, total = subcolumns.shape
    out = np.zeros((members, columns))
    points, simulated = np.empty((3, 2, total), np.float32), np.empty(3, np.int64)
    work = np.empty((3, max(pixels.shape[3], total)), np.float32)
    densities = np.empty(pixels.shape[3], np.float32)
    for c in range(columns):
        for m in range(members):
            if np.isnan(subcolumns[m, c, 0, 0]):
                out[m, c] = -np.inf
                continue
            _sort_subcolumns(subcolumns[m, c], dimensions[c], points, simulated)
            for kind in (CLEAR, HIGH, LOW):
                if stray == 0 and counts[c, kind] > 0 and simulated[kind] == 0:
                    out[m, c] = -np.inf
            for kind in (CLEAR, HIGH, LOW):
                if counts[c, kind] == 0 or out[m, c] == -np.inf:
                    continue
                share = (1 - stray) * simulated[kind] / total
                if kind == CLEAR:
                    out[m, c] += counts[c, kind] * math.log(share + stray / 3)
                    continue
                span = _SPANS[kind] * (_SPANS[0] if dimensions[c] == 2 else 1.0)
                log_stray = math.log(stray / (3 * span)) if stray > 0 else -1e30
                if share == 0:
                    out[m, c] += counts[c, kind] * log_stray
                    continue
                size = chosen[c, kind - HIGH]
                sample = points[kind], simulated[kind], noise[kind - HIGH], dimensions[c]
                where = pixels[c, kind - HIGH], padded(size), work, densities
                if method == 0:
                    kernel_density(*sample, *where)
                elif method == 1:
                    gaussian(*sample, *where)
                else:
                    gaussian_copula(*sample, *where)
                out[m, c] += counts[c, kind] * _mean_log(densities, size, math.log(share), log_stray)
    return out
