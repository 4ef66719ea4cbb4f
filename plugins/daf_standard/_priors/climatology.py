"""Initial states from a free run of the model."""

import math
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt

import daframework as daf
from daframework import Array, Arrays


@attrs.frozen(kw_only=True)
class Climatology(daf.Prior):
    """States that the model reaches by itself: each member is run, with its own parameters, up to the start.

    Runs begin from the model's default state, slightly disturbed. Under the key "*", a member's fields all
    come from one run.
    """

    spinup: daf.Duration = attrs.field(validator=gt(0))
    """How long each member runs: enough for it to forget where it began."""
    extra_spinup: daf.Duration = attrs.field(default=0.0, validator=ge(0))
    """Each member runs longer by a random share of this, which spreads the phases of a periodic model."""
    perturbation: float = attrs.field(default=1e-3, validator=ge(0))
    """The noise on the default state, as a share of each field's range, or of its size if it is uniform."""

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        model, count = target.model, len(target.members)
        state = self._beginning(target, rng)
        parameters = {
            name: np.broadcast_to(target.parameters.get(name, parameter.default), (count, *parameter.shape))
            for name, parameter in model.parameters.items()
        }
        size, ends = 1 if self.extra_spinup else model.block or count, []
        for first in range(0, count, size):
            block = slice(first, first + size)
            start = target.time - self.spinup - self.extra_spinup * rng.random()
            fields = {name: np.array(state[name][block], field.dtype) for name, field in model.fields.items()}
            constants = {
                name: np.array(values[block], float, order="C") for name, values in parameters.items()
            }
            ends.append(target.join(model.advance(fields, constants, start, target.time, rng)))
        values = np.concatenate(ends)
        if failed := int((~np.isfinite(values.reshape(count, -1))).any(axis=1).sum()):
            raise daf.InputError(f"could not be drawn: {failed} of {count} runs of the model blew up")
        return values

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        for name, variable in target.variables.items():
            if not isinstance(variable, daf.Field):
                raise daf.InputError(f'a climatology is for fields, and "{name}" is a parameter')
        return -math.inf, math.inf

    def _beginning(self, target: daf.Target, rng: np.random.Generator) -> Arrays:
        state = {}
        for name, field in target.model.fields.items():
            if name not in target.defaults:
                raise daf.InputError(f'starts from the model\'s initial_state, which gives no "{name}"')
            values = np.broadcast_to(target.defaults[name], (len(target.members), *field.shape))
            axes = tuple(range(1, values.ndim))
            extent = np.ptp(values, axis=axes, keepdims=True)
            size = np.abs(values).max(axis=axes, keepdims=True)
            noise = np.where(extent > 0, extent, size) * rng.standard_normal(values.shape)
            state[name] = np.clip(
                values + self.perturbation * field.updated * noise, field.lower, field.upper
            )
        return state
