"""Smooth Gaussian random fields.

The correlation is a product of one factor for each axis, so white noise is smoothed along one dimension
after another. On a sphere or an irregular mesh, the horizontal dimensions are one factor together.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs.validators import gt, optional

import daframework as daf
from daf_standard._priors.checks import finite, positive, require_fit
from daf_standard._stencil import cartesian, varies
from daframework import Array

_MOST_DENSE = 1200  # points of a factor that is held as a matrix: a third of a second to decompose
_ROUGHNESS = 1e-6  # the share of white noise, without which a smooth field has no density
_WAVES = 1024  # random waves give correlations that are right to about 0.02 within a block of members
_POINTS_A_CHUNK = 4096
_REACH = 6.0  # lengths, beyond which the correlation is below 2e-8


@attrs.frozen(kw_only=True, eq=False)
class RandomField(daf.Prior):
    """Smooth Gaussian noise about a mean, with the correlation exp(−d² / 2 length²) at a distance d.

    Round a ring or a sphere, d is the chord. Several variables are independent of each other, and so are
    values along a dimension that follows no axis.
    """

    mean: float | Array | None = attrs.field(default=None, validator=finite)
    """One number, or one for each value. By default, the model's own default."""
    std: float | Array = attrs.field(validator=positive)
    """The standard deviation at each point."""
    length: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The horizontal scale, in the geometry's unit of distance. A field that extends sideways needs it."""
    vertical_length: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The vertical scale, in m or in the logarithm of pressure. Without it, all levels vary together."""

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        fields = {}
        for name, variable in target.variables.items():
            factors = list(self._factors(target.model, name, variable))
            shape = [len(target.members), *variable.shape]
            for factor in factors:
                for axis in factor.axes:
                    shape[axis] = 1
                shape[factor.axes[0]] = factor.root.inputs
            noise = rng.standard_normal(shape)
            for factor in factors:
                sizes = [variable.shape[axis - 1] for axis in factor.axes]
                noise = _along(factor.axes, sizes, noise, functools.partial(factor.root.apply, rng=rng))
            fields[name] = noise
        return self._mean(target) + target.fit(self.std) * target.join(fields)

    def log_density(self, target: daf.Target, values: Array) -> Array:
        std, terms = target.fit(self.std), {}
        for name, white in target.split((values - self._mean(target)) / std).items():
            log_scale = 0.5 * math.log(2 * math.pi)
            for axes, root in self._factors(target.model, name, target.variables[name]):
                if not isinstance(root, _Matrix):
                    raise daf.InputError(
                        f'has no density for "{name}": that needs at most {_MOST_DENSE} points along each '
                        "axis, or on a sphere in each level"
                    )
                white = _along(axes, [white.shape[axis] for axis in axes], white, root.undo)
                log_scale += root.mean_log_scale
            terms[name] = -0.5 * white * white - log_scale
        return target.join(terms) - np.log(std)

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        require_fit(target, self.mean, self.std)
        geometry = target.model.geometry
        for option, axes in (("length", geometry.axes), ("vertical_length", (geometry.vertical,))):
            extends = any(varies(variable, axis) for variable in target.variables.values() for axis in axes)
            if getattr(self, option) and not extends:
                raise daf.InputError(f"has {option}, but there are no positions along {' or '.join(axes)}")
        if not (self.length or self.vertical_length):
            raise daf.InputError("needs length or vertical_length")
        for name, variable in target.variables.items():
            list(self._factors(target.model, name, variable))
        return -math.inf, math.inf

    def _mean(self, target: daf.Target) -> Array:
        return target.join(target.defaults) if self.mean is None else target.fit(self.mean)

    def _factors(self, model: daf.Model, name: str, variable: Any) -> Iterator["_Factor"]:
        geometry, dims = model.geometry, list(variable.dims)
        spans = {axis: set(varies(variable, axis)) - {model.independent} for axis in geometry.axes}
        spans = {axis: span for axis, span in spans.items() if span}
        horizontal = set().union(*spans.values())
        groups = [[axis] for axis in spans]
        if spans and (isinstance(geometry, daf.Sphere) or sum(map(len, spans.values())) > len(horizontal)):
            groups = [[axis for axis in geometry.axes if axis in spans or isinstance(geometry, daf.Sphere)]]
        for group in groups:
            if self.length is None:
                raise daf.InputError(f'needs length, because "{name}" extends along {group[0]}')
            span = set().union(*(spans.get(axis, ()) for axis in group))
            layer = tuple(slice(None) if dim in span else 0 for dim in dims)
            positions = {axis: np.nan_to_num(variable.position(axis)[layer]).ravel() for axis in group}
            root = _root(geometry, positions, self.length)
            yield _Factor(tuple(1 + dims.index(dim) for dim in dims if dim in span), root)
        for dim in set(varies(variable, geometry.vertical)) - horizontal - {model.independent}:
            column = tuple(slice(None) if other == dim else 0 for other in dims)
            levels = geometry.level(variable.position(geometry.vertical)[column])
            root = _root(daf.Plane(), {"x": levels}, self.vertical_length or math.inf)
            yield _Factor((1 + dims.index(dim),), root)


def _along(axes: tuple[int, ...], sizes: list[int], values: Array, function: Any) -> Array:
    """Apply a function of matrices (anything, points) along some axes, which then have `sizes`."""
    last = tuple(range(-len(axes), 0))
    moved = np.moveaxis(values, axes, last)
    outer = moved.shape[: -len(axes)]
    return np.moveaxis(function(moved.reshape(math.prod(outer), -1)).reshape(*outer, *sizes), last, axes)


class _Matrix:
    """The exact symmetric root of a small factor."""

    def __init__(self, points: Array) -> None:
        squares = sum((axis[:, None] - axis) ** 2 for axis in points.T)
        variances, patterns = np.linalg.eigh(np.exp(-0.5 * squares))
        scales = np.sqrt((1 - _ROUGHNESS) * np.maximum(variances, 0) + _ROUGHNESS)
        self.inputs, self.mean_log_scale = len(points), float(np.log(scales).mean())
        self._root, self._inverse = (patterns * scales**power @ patterns.T for power in (1, -1))

    def apply(self, noise: Array, rng: np.random.Generator) -> Array:
        return noise @ self._root

    def undo(self, values: Array) -> Array:
        return values @ self._inverse


class _Spectrum:
    """The exact root on a long, even axis: a filter on a circle, cut to its first `count` points."""

    def __init__(self, distances: Array, count: int) -> None:
        self.inputs, self._count = len(distances), count
        self._gain = np.sqrt(np.maximum(np.fft.rfft(np.exp(-0.5 * distances**2)).real, 0))

    def apply(self, noise: Array, rng: np.random.Generator) -> Array:
        return np.fft.irfft(np.fft.rfft(noise) * self._gain, self.inputs)[:, : self._count]


class _Waves:
    """For many points in any arrangement: plane waves with wave numbers drawn from the field's spectrum."""

    inputs = 2 * _WAVES

    def __init__(self, points: Array) -> None:
        self._points = points - points.mean(axis=0)

    def apply(self, noise: Array, rng: np.random.Generator) -> Array:
        numbers = rng.standard_normal((self._points.shape[1], _WAVES))
        amplitudes = (noise / math.sqrt(_WAVES)).astype(np.float32)  # whose sines are ten times faster
        values = np.empty((len(noise), len(self._points)))
        for first in range(0, len(self._points), _POINTS_A_CHUNK):
            chunk = slice(first, first + _POINTS_A_CHUNK)
            phases = (self._points[chunk] @ numbers).astype(np.float32).T
            values[:, chunk] = amplitudes[:, :_WAVES] @ np.cos(phases) + amplitudes[:, _WAVES:] @ np.sin(
                phases
            )
        return values


class _Factor(NamedTuple):
    axes: tuple[int, ...]
    """Of an array with the member axis first."""
    root: _Matrix | _Spectrum | _Waves


def _root(geometry: daf.Geometry, positions: dict[str, Array], length: float) -> _Matrix | _Spectrum | _Waves:
    points = cartesian(geometry, positions) / length
    if len(points) <= _MOST_DENSE:
        return _matrix(points.tobytes(), len(points))
    (axis, line), *others = positions.items()
    step, period = abs(line[-1] - line[0]) / (len(line) - 1), geometry.periods.get(axis)
    if others or not np.allclose(np.abs(np.diff(line)), step, rtol=1e-3, atol=0):
        return _Waves(points)
    if period and math.isclose(step * len(line), period, rel_tol=1e-6):
        return _Spectrum(np.linalg.norm(points - points[0], axis=1), len(line))
    if period or length > step * len(line):
        return _Waves(points)
    circle = np.arange(2 * (len(line) + math.ceil(_REACH * length / step)))
    return _Spectrum(np.minimum(circle, len(circle) - circle) * step / length, len(line))


@functools.lru_cache(maxsize=8)
def _matrix(points: bytes, count: int) -> _Matrix:
    return _Matrix(np.frombuffer(points).reshape(count, -1))
