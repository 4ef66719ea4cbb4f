"""Priors under which every value is independent of the others."""

import functools
import math
from typing import Any, Literal

import attrs
import numpy as np

import daframework as daf
from daf_standard._priors import truncation
from daf_standard._priors.checks import finite, ordered, positive, require_fit
from daframework import Array

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def _size(target: daf.Target) -> tuple[int, ...]:
    return (len(target.members), *target.shape)


def _log_normal_density(values: Array, mean: Array, std: Array) -> Array:
    return -0.5 * ((values - mean) / std) ** 2 - (np.log(std) + _HALF_LOG_TWO_PI)


@attrs.frozen(kw_only=True, eq=False)
class Normal(daf.Prior):
    """A normal distribution."""

    mean: float | Array | None = attrs.field(default=None, validator=finite)
    """One number, or one for each value. By default, the model's own default."""
    std: float | Array = attrs.field(validator=positive)
    """The standard deviation."""

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        return self._mean(target) + target.fit(self.std) * rng.standard_normal(_size(target))

    def log_density(self, target: daf.Target, values: Array) -> Array:
        return _log_normal_density(values, self._mean(target), target.fit(self.std))

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        require_fit(target, self.mean, self.std)
        return -math.inf, math.inf

    def _mean(self, target: daf.Target) -> Array:
        return target.join(target.defaults) if self.mean is None else target.fit(self.mean)


@attrs.frozen(kw_only=True, eq=False)
class Uniform(daf.Prior):
    """Equal probability between two bounds."""

    lower: float | Array = attrs.field(validator=finite)
    """One number, or one for each value."""
    upper: float | Array = attrs.field(validator=[finite, ordered])
    """One number, or one for each value."""

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        return rng.uniform(*self.support(target), _size(target))

    def log_density(self, target: daf.Target, values: Array) -> Array:
        lower, upper = self.support(target)
        return np.where((values >= lower) & (values <= upper), -np.log(upper - lower), -np.inf)

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        return target.fit(self.lower), target.fit(self.upper)


@attrs.frozen(kw_only=True, eq=False)
class LogUniform(daf.Prior):
    """Equal probability for every factor of ten between two positive bounds."""

    lower: float | Array = attrs.field(validator=positive)
    """The lowest value itself, not its logarithm."""
    upper: float | Array = attrs.field(validator=[positive, ordered])
    """The highest value."""

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        lower, upper = self.support(target)
        return np.clip(np.exp(rng.uniform(np.log(lower), np.log(upper), _size(target))), lower, upper)

    def log_density(self, target: daf.Target, values: Array) -> Array:
        lower, upper = self.support(target)
        density = -np.log(np.clip(values, lower, upper)) - np.log(np.log(upper) - np.log(lower))
        return np.where((values >= lower) & (values <= upper), density, -np.inf)

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        return target.fit(self.lower), target.fit(self.upper)


@attrs.frozen(kw_only=True, eq=False)
class Lognormal(daf.Prior):
    """A positive value whose logarithm is normal. Give `mean` and `std`, or `median` and `log_std`."""

    mean: float | Array | None = attrs.field(default=None, validator=positive)
    """The mean of the value itself."""
    std: float | Array | None = attrs.field(default=None, validator=positive)
    """The standard deviation of the value itself."""
    median: float | Array | None = attrs.field(default=None, validator=positive)
    """The median of the value: e to the mean of its logarithm."""
    log_std: float | Array | None = attrs.field(default=None, validator=positive)
    """The standard deviation of the natural logarithm."""
    lower: float = attrs.field(default=0.0, validator=attrs.validators.ge(0))
    """Cut it off below this. The four options above describe it before any cut."""
    upper: float = attrs.field(default=math.inf, validator=ordered)
    """Cut it off above this."""

    def __attrs_post_init__(self) -> None:
        given = {name for name in ("mean", "std", "median", "log_std") if getattr(self, name) is not None}
        if given not in ({"mean", "std"}, {"median", "log_std"}):
            raise ValueError("needs either mean and std, or median and log_std")

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        mean, std = self._of_logarithm(target)
        if (self.lower, self.upper) == (0, math.inf):
            return rng.lognormal(mean, std, _size(target))
        standard = truncation.quantile(rng.random(_size(target)), *self._ends(mean, std))
        return np.clip(np.exp(mean + std * standard), self.lower, self.upper)

    def log_density(self, target: daf.Target, values: Array) -> Array:
        (mean, std), logarithm = self._of_logarithm(target), np.log(np.where(values > 0, values, 1))
        density = _log_normal_density(logarithm, mean, std) - logarithm
        if (self.lower, self.upper) != (0, math.inf):
            density = density - truncation.log_mass(*self._ends(mean, std))
        return np.where((values > 0) & (values >= self.lower) & (values <= self.upper), density, -np.inf)

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        require_fit(target, self.mean, self.std, self.median, self.log_std)
        return self.lower, self.upper

    def _ends(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """The bounds, in standard deviations of the logarithm."""
        lowest = math.log(self.lower) if self.lower else -math.inf
        return (lowest - mean) / std, (math.log(self.upper) - mean) / std

    def _of_logarithm(self, target: daf.Target) -> tuple[Array, Array]:
        if self.median is not None:
            return np.log(target.fit(self.median)), target.fit(self.log_std)
        variance = np.log1p((target.fit(self.std) / target.fit(self.mean)) ** 2)
        return np.log(target.fit(self.mean)) - variance / 2, np.sqrt(variance)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class TruncatedNormal(daf.Prior):
    """A normal distribution that is cut off at one bound or two."""

    mean: float | Array = attrs.field(validator=finite)
    """The mean of the normal distribution before the cut, unless `moments` is "after"."""
    std: float | Array = attrs.field(validator=positive)
    """Its standard deviation."""
    lower: float | Array = -math.inf
    """The lowest value."""
    upper: float | Array = attrs.field(default=math.inf, validator=ordered)
    """The highest value."""
    moments: Literal["before", "after"] = "before"
    """With "after", `mean` and `std` are those of the draws, and the normal is chosen to give them."""

    def __attrs_post_init__(self) -> None:
        mean, std = self._normal
        if self.moments == "before":
            truncation.require_mass(mean, std, self.lower, self.upper)

    @functools.cached_property
    def _normal(self) -> tuple[Any, Any]:
        if self.moments == "before":
            return self.mean, self.std
        return np.vectorize(truncation.normal_with_moments)(self.mean, self.std, self.lower, self.upper)

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        (mean, std), (lower, upper) = map(target.fit, self._normal), self.support(target)
        standard = truncation.quantile(rng.random(_size(target)), (lower - mean) / std, (upper - mean) / std)
        return np.clip(mean + std * standard, lower, upper)

    def log_density(self, target: daf.Target, values: Array) -> Array:
        (mean, std), (lower, upper) = map(target.fit, self._normal), self.support(target)
        mass = truncation.log_mass((lower - mean) / std, (upper - mean) / std)
        inside = (values >= lower) & (values <= upper)
        return np.where(inside, _log_normal_density(values, mean, std) - mass, -np.inf)

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        require_fit(target, self.mean, self.std)
        return target.fit(self.lower), target.fit(self.upper)
