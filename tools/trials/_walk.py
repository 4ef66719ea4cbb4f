"""A user's own stochastic model."""

import attrs
import numpy as np

import daframework as daf


@attrs.frozen
class Walk(daf.Model):
    fields = {"level": daf.Field()}
    parameters = {"drift": daf.Parameter(0.3)}
    noise: float = 1.0

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        level = state["level"] + parameters["drift"] * (stop - start)
        return {"level": rng.normal(level, self.noise * np.sqrt(stop - start)) if self.noise else level}
