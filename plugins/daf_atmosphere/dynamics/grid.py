"""An Arakawa C grid, uniform in the horizontal and with any spacing in the vertical."""

import attrs
import numpy as np


def _heights(values: np.ndarray) -> np.ndarray:
    heights = np.asarray(values, float)
    if heights.ndim != 1 or heights.size < 3 or heights[0] != 0 or np.any(np.diff(heights) <= 0):
        raise ValueError("the heights of the cells' edges must rise from zero and bound at least two levels")
    return heights


@attrs.frozen(eq=False)
class Grid:
    """Lengths are metres from the south-west corner at the ground. Arrays are indexed (z, y, x)."""

    nx: int
    ny: int
    dx: float
    dy: float
    z_face: np.ndarray = attrs.field(converter=_heights)

    @property
    def nz(self) -> int:
        return self.z_face.size - 1

    @property
    def x_face(self) -> np.ndarray:
        return self.dx * np.arange(self.nx + 1.0)

    @property
    def y_face(self) -> np.ndarray:
        return self.dy * np.arange(self.ny + 1.0)

    @property
    def x(self) -> np.ndarray:
        return self.x_face[:-1] + self.dx / 2

    @property
    def y(self) -> np.ndarray:
        return self.y_face[:-1] + self.dy / 2

    @property
    def z(self) -> np.ndarray:
        return self.z_face[:-1] + self.dz / 2

    @property
    def dz(self) -> np.ndarray:
        return np.diff(self.z_face)

    def dims(self, name: str) -> tuple[str, str, str]:
        """The names of a field's axes. Each wind component lies on the faces that it crosses."""
        return (
            "z_face" if name == "w" else "z",
            "y_face" if name == "v" else "y",
            "x_face" if name == "u" else "x",
        )

    def shape(self, name: str) -> tuple[int, int, int]:
        return self.nz + (name == "w"), self.ny + (name == "v"), self.nx + (name == "u")
