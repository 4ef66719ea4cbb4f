"""The core with its forcing and its boundary: what takes one member from one time to another."""

import functools
import itertools
import math
import threading

import numpy as np

from daf_atmosphere import clock

from . import _core, _idealised, _radiation
from ._constants import HOUR
from ._core import Core, Fields
from ._lanes import zeros
from ._levels import Levels
from ._physics import Physics
from ._sphere import Sphere
from ._surface import Seasons

RESTART = 6 * HOUR
"""The leapfrog restarts from the grid at each multiple of this, so six-hourly cycling changes nothing."""

Convection = tuple[float, float, float]


class Atmosphere:
    """The dry core, free or with Held and Suarez's forcing. Threads may share it."""

    def __init__(
        self, sphere: Sphere, levels: Levels, step: float, orography: np.ndarray, forced: bool
    ) -> None:
        self.sphere, self.levels, self.orography, self._step = sphere, levels, orography, step
        self._damping = _core.diffusion(sphere, levels) + forced * _idealised.rayleigh_friction(levels)
        self._cooling = _idealised.NewtonianCooling(sphere, levels) if forced else None
        self._nothing = zeros(self._damping.shape)
        self._workspaces = threading.local()

    def advance(self, fields: Fields, convection: Convection, start: float, stop: float) -> Fields:
        """One member at `stop`. It is given up, with its NaN, as soon as it has blown up."""
        for begin, end in itertools.pairwise(clock.steps(start, stop, RESTART)):
            steps = max(1, math.ceil((end - begin) / self._step - 1e-6))
            fields = self._stretch(fields, convection, begin, end, steps)
            if not np.isfinite(fields["surface_pressure"]).all():
                break
        return fields

    def resolved(self, fields: Fields) -> Fields:
        """The part of a state that lies within the truncation."""
        return self._core().integrate(fields, 0.0, 0, None, self._nothing)

    def _stretch(
        self, fields: Fields, convection: Convection, start: float, stop: float, steps: int
    ) -> Fields:
        return self._core().integrate(fields, stop - start, steps, self._cooling, self._nothing)

    def _core(self) -> Core:
        if not hasattr(self._workspaces, "core"):
            self._workspaces.core = Core(self.sphere, self.levels, self.orography, self._damping)
        return self._workspaces.core


class MoistAtmosphere(Atmosphere):
    """The core with all the physical schemes, over a surface with seasons."""

    def __init__(self, sphere: Sphere, levels: Levels, step: float, seasons: Seasons) -> None:
        super().__init__(sphere, levels, step, seasons.orography, forced=False)
        self._damping += _core.sponge(sphere, levels)
        # Member after member asks for the same few times.
        self._conditions = functools.lru_cache(8)(lambda t: (*seasons.at(t), _radiation.sky(sphere.sine, t)))

    def _stretch(
        self, fields: Fields, convection: Convection, start: float, stop: float, steps: int
    ) -> Fields:
        if not hasattr(self._workspaces, "physics"):
            self._workspaces.physics = Physics(self.sphere)
        physics = self._workspaces.physics
        ground, terrain, sky = self._conditions((start + stop) / 2)
        physics.begin(ground, sky, convection)
        return {**self._core().integrate(fields, stop - start, steps, physics, terrain), **physics.means()}
