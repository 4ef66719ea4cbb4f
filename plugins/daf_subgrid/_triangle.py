"""The skewed triangle of total saturation ratio S: Norris and da Silva (2016), Appendices A1 to A3."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

SKEW_MARGIN = 0.1  # δ_P: the least probability on either side of the mode (section 2.3.2)


class Triangle(NamedTuple):
    """Triangular distributions, as arrays that broadcast together."""

    mean: np.ndarray
    base: np.ndarray  # Δ = S_H − S_L
    below_mode: np.ndarray  # P_L, the probability to the left of the mode

    @classmethod
    def from_controls(
        cls, mean: np.ndarray, width: np.ndarray, below_mode: np.ndarray, ceiling: ArrayLike
    ) -> "Triangle":
        """From the control variables (S̄, β, P_L) of section 2.3.2, where `ceiling` is S_max."""
        return cls(mean, width * widest_base(mean, below_mode, ceiling), below_mode)

    def width(self, ceiling: ArrayLike) -> np.ndarray:
        """β: the base as a fraction of the widest that fits between zero and `ceiling`."""
        return self.base / widest_base(self.mean, self.below_mode, ceiling)

    @property
    def lowest(self) -> np.ndarray:
        """S_L, from (A3)."""
        return self.mean - self.base * (1 + self.below_mode) / 3

    @property
    def highest(self) -> np.ndarray:
        """S_H."""
        return self.lowest + self.base

    @property
    def mode(self) -> np.ndarray:
        """S_*."""
        return self.lowest + self.base * self.below_mode

    def probability_below(self, saturation: ArrayLike) -> np.ndarray:
        """(A2)."""
        place = self._place(saturation)
        upper = 1 - (1 - place) ** 2 / (1 - self.below_mode)
        return np.where(place <= self.below_mode, place**2 / self.below_mode, upper)

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        """The inverse of (A2): uniform ranks become draws."""
        upper = 1 - np.sqrt((1 - rank) * (1 - self.below_mode))
        place = np.where(rank <= self.below_mode, np.sqrt(rank * self.below_mode), upper)
        return self.lowest + self.base * place

    @property
    def cloud_fraction(self) -> np.ndarray:
        """The probability that S exceeds 1: (A7)."""
        return 1 - self.probability_below(1.0)

    @property
    def condensate(self) -> np.ndarray:
        """The mean of max(S − 1, 0), which is condensate over q_s: (A6) and (A8).

        Whichever tail lies beyond saturation, away from the mode, is a right triangle.
        """
        place = self._place(1.0)
        excess = self.base * (1 - place) ** 3 / (3 * (1 - self.below_mode))
        deficit = self.base * place**3 / (3 * self.below_mode)
        return np.where(place >= self.below_mode, excess, self.mean - 1 + deficit)

    @property
    def vapour(self) -> np.ndarray:
        """The mean of min(S, 1), which is vapour over q_s."""
        return self.mean - self.condensate

    def _place(self, saturation: ArrayLike) -> np.ndarray:
        """How far along the base `saturation` lies, from 0 to 1."""
        return np.clip((saturation - self.lowest) / np.maximum(self.base, 1e-30), 0, 1)


def widest_base(mean: np.ndarray, below_mode: ArrayLike, ceiling: ArrayLike) -> np.ndarray:
    """Δ_max of (4)."""
    return 3 * np.minimum(mean / np.add(1, below_mode), (ceiling - mean) / np.subtract(2, below_mode))


def choose(condition: np.ndarray, first: Triangle, second: Triangle) -> Triangle:
    """`numpy.where` for triangles."""
    return Triangle(*(np.where(condition, one, other) for one, other in zip(first, second, strict=True)))
