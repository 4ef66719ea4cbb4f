"""Maps between a bounded value and the whole real line."""

import math

import numpy as np

from daframework._values.types import Array

# For each name: the bounds that it needs, and its size as a multiple of the natural log or logit.
TRANSFORMS = {
    "none": (0, 1.0),
    "log": (1, 1.0),
    "decibel": (1, 10 / math.log(10)),
    "logit": (2, 1.0),
    "tanh": (2, 0.5),
    "reflect": (2, 1.0),
}
_TINY = 1e-300  # a value on its bound maps to a large number and not to infinity
_LARGEST_EXPONENT = 700.0


class Transform:
    """One transform, with the bounds of a flattened variable."""

    def __init__(self, name: str, lower: Array, upper: Array) -> None:
        self.name, self.lower, self.upper = name, lower, upper
        self.sides, self.factor = TRANSFORMS[name]
        below, above = bool(np.isfinite(lower).all()), bool(np.isfinite(upper).all())
        if below + above < self.sides:
            needs = "a bound" if self.sides == 1 else "both bounds"
            raise ValueError(f'the transform "{name}" needs {needs}, from the variable or from its prior')
        self.unscaled = name in ("none", "reflect")
        if self.sides == 1:
            # Decibels are of the value itself where that is positive, whatever its bounds.
            positive = name == "decibel" and bool((lower >= 0).all())
            self.origin = np.zeros_like(lower) if positive else lower if below else upper
            self.sign = 1.0 if below else -1.0

    @classmethod
    def natural(cls, lower: Array, upper: Array) -> "Transform":
        """The transform that these bounds call for."""
        sides = int(np.isfinite(lower).all()) + int(np.isfinite(upper).all())
        return cls(("none", "log", "logit")[sides], lower, upper)

    def forward(self, values: Array) -> Array:
        if self.unscaled:
            return values
        if self.sides == 1:
            return self.factor * np.log(np.maximum(self.sign * (values - self.origin), _TINY))
        gaps = np.maximum(values - self.lower, _TINY), np.maximum(self.upper - values, _TINY)
        return self.factor * (np.log(gaps[0]) - np.log(gaps[1]))

    def inverse(self, numbers: Array) -> Array:
        if self.sides == 0:
            return numbers
        exponent = np.clip(numbers / self.factor, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        if self.sides == 1:
            return self.origin + self.sign * np.exp(exponent)
        gap = (self.upper - self.lower) / (1 + np.exp(np.abs(exponent)))  # to the nearer bound: no rounding
        return np.where(exponent < 0, self.lower + gap, self.upper - gap)

    def log_jacobian(self, numbers: Array) -> Array:
        """log |d value / d number|."""
        if self.unscaled:
            return np.zeros_like(numbers)
        exponent = numbers / self.factor
        if self.sides == 1:
            return exponent - math.log(self.factor)
        size = np.abs(exponent)
        return np.log((self.upper - self.lower) / self.factor) - size - 2 * np.log1p(np.exp(-size))
