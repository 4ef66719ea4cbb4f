"""A weather model's columns, and what the analysis derives from them at one time."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from daf_subgrid import _optics
from daf_subgrid._initialisation import TRACE, initialise
from daf_subgrid._triangle import SKEW_MARGIN, Triangle

CONTROLS = ("mean_saturation", "width", "below_mode")  # S̄, β and P_L
TOP_PRESSURE = 50e2  # Pa, p_lim: higher layers have no triangle


class Profiles(NamedTuple):
    """Arrays (..., column, layer) in SI units, from the top down. Water is a specific content."""

    edges: np.ndarray  # pressures: one more than there are layers
    temperature: np.ndarray
    vapour: np.ndarray
    condensate: np.ndarray
    cloud_fraction: np.ndarray
    skin_temperature: np.ndarray  # (..., column)

    @property
    def pressure(self) -> np.ndarray:
        """At the layers' midpoints."""
        return (self.edges[..., 1:] + self.edges[..., :-1]) / 2


@attrs.frozen(eq=False)
class Background:
    """Profiles whose arrays have a time axis first."""

    times: np.ndarray
    profiles: Profiles
    first: int  # the highest layer with a triangle

    @classmethod
    def of(cls, times: np.ndarray, profiles: Profiles) -> "Background":
        first = int(np.argmax(profiles.pressure.max(axis=(0, 1)) > TOP_PRESSURE))
        return cls(times, profiles, first)

    @property
    def shape(self) -> tuple[int, int]:
        """The columns, and the layers that have a triangle."""
        _, columns, layers = self.profiles.temperature.shape
        return columns, layers - self.first

    def select(self, parts: slice) -> "Background":
        return attrs.evolve(self, profiles=Profiles(*(values[:, parts] for values in self.profiles)))

    def at(self, time: float) -> Profiles:
        """Interpolated linearly. Beyond the first or last time, that one holds."""
        place = float(np.interp(time, self.times, np.arange(len(self.times))))
        before, after, weight = int(place), int(np.ceil(place)), np.float64(place % 1)
        return Profiles(*((1 - weight) * values[before] + weight * values[after] for values in self.profiles))


@attrs.frozen(eq=False, slots=False)
class Scene:
    """The layers that have a triangle, at one time: arrays (column, layer)."""

    profiles: Profiles
    humidity_factor: float

    @classmethod
    def of(cls, background: Background, time: float, humidity_factor: float) -> "Scene":
        *layered, skin = background.at(time)
        return cls(
            Profiles._make([*(values[:, background.first :] for values in layered), skin]), humidity_factor
        )

    @functools.cached_property
    def pressure(self) -> np.ndarray:
        return self.profiles.pressure

    @functools.cached_property
    def ceiling(self) -> np.ndarray:
        """S_max."""
        return _optics.saturation_ceiling(self.profiles.temperature)

    @functools.cached_property
    def saturated(self) -> np.ndarray:
        """q_s."""
        return _optics.saturation_content(self.pressure, self.profiles.temperature)

    @functools.cached_property
    def layers(self) -> np.ndarray:
        return _optics.layer_table(self.profiles.edges, self.profiles.temperature)

    @functools.cached_property
    def controls(self) -> dict[str, np.ndarray]:
        """The background's control variables."""
        water = self.profiles.vapour / self.saturated, self.profiles.condensate / self.saturated
        found = initialise(*water, self.profiles.cloud_fraction, self.ceiling)
        mean = np.minimum(self.humidity_factor * found.mean, self.ceiling - TRACE)
        return controls_of(Triangle(mean, self.humidity_factor * found.base, found.below_mode), self.ceiling)

    def water(
        self, mean_saturation: np.ndarray, width: np.ndarray, below_mode: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The way back: vapour, condensate and cloud fraction."""
        triangles = Triangle.from_controls(mean_saturation, width, below_mode, self.ceiling)
        return (
            triangles.vapour * self.saturated,
            triangles.condensate * self.saturated,
            triangles.cloud_fraction,
        )


def controls_of(triangles: Triangle, ceiling: np.ndarray) -> dict[str, np.ndarray]:
    """The control variables by name, within their bounds whatever the rounding."""
    width = np.clip(triangles.width(ceiling), 0, 1)
    below_mode = np.clip(triangles.below_mode, SKEW_MARGIN, 1 - SKEW_MARGIN)
    return dict(zip(CONTROLS, (triangles.mean, width, below_mode), strict=True))
