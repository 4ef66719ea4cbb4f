"""Errors with heavy tails."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
from attrs.validators import gt

import daframework as daf
from daframework import Array, Arrays


@attrs.frozen(kw_only=True)
class Student(daf.Likelihood):
    """Student's t errors with the scale `error_std`, under which a few wild rows hardly count."""

    degrees_of_freedom: float = attrs.field(default=4.0, validator=gt(0))
    """Fewer make the tails heavier; very many make the errors Gaussian."""
    logarithmic: bool = False
    """Whether the errors are those of the natural logarithm, as in `lognormal`."""

    @property
    def relative_errors(self) -> bool:
        return self.logarithmic

    def log_density(
        self, predicted: Array, observations: daf.Observations, error_std: Array, parameters: Arrays
    ) -> Array:
        nu, observed = self.degrees_of_freedom, observations.value
        height = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)
        with np.errstate(divide="ignore"):
            misfit = np.log(observed / np.maximum(predicted, 0)) if self.logarithmic else observed - predicted
        scale = error_std * observed if self.logarithmic else error_std
        return observations.total(
            height - np.log(scale) - (nu + 1) / 2 * np.log1p((misfit / error_std) ** 2 / nu)
        )

    def perturb(
        self, values: Array, observations: daf.Observations, error_std: Array, rng: np.random.Generator
    ) -> Array:
        errors = error_std * rng.standard_t(self.degrees_of_freedom, len(values))
        return values * np.exp(errors) if self.logarithmic else values + errors

    def screen(self, observations: daf.Observations) -> Mapping[str, Array]:
        return {"not positive": observations.value <= 0} if self.logarithmic else {}
