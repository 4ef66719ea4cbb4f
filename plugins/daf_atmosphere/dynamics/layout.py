"""How fields lie in memory, and the ghost cells about them.

A field is an array (level, point). A level's rows follow one another, each with three ghost cells at either
end, and point 0 is the south-west cell. A kernel therefore treats a level as one long loop, in which the
neighbours of point i are i ± 1 and i ± row. What it writes to ghost cells means nothing until `fill`.
"""

from typing import Literal, NamedTuple

import numpy as np

from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.dynamics.single import level, shifted, single

Side = Literal["open", "periodic", "rigid", "relaxed"]

GHOSTS = 3  # the reach of the fifth-order stencil
CHUNK = 64  # points; loops over a multiple of this leave no remainder for scalar code
_CACHE_LINE = 16  # float32 values


class Mesh(NamedTuple):
    """The grid as kernels see it."""

    nx: int
    ny: int
    nz: int
    row: int
    cells: int  # points to loop over to cover a level's cells
    faces: int  # and to cover the faces to the east and north of those
    rdx: np.float32
    rdy: np.float32


class Ghosts(NamedTuple):
    """For each axis, rows of (ghost index, index that it copies, sign)."""

    x: np.ndarray
    y: np.ndarray


class Layout:
    """Allocates fields for one grid and its sides, and gives views of their interiors."""

    def __init__(self, grid: Grid, sides: tuple[Side, Side]) -> None:
        self.grid = grid
        row = grid.nx + 2 * GHOSTS
        cells = _round_up(grid.ny * row, CHUNK)
        faces = _round_up(cells + row + 1, CHUNK)
        self.mesh = Mesh(
            grid.nx, grid.ny, grid.nz, row, cells, faces, np.float32(1 / grid.dx), np.float32(1 / grid.dy)
        )
        self._margin = _round_up(GHOSTS * (row + 1), _CACHE_LINE)
        self._stride = faces + 2 * self._margin
        self.ghosts = {
            name: Ghosts(
                _ghost_table(grid.nx, sides[0], name == "u"), _ghost_table(grid.ny, sides[1], name == "v")
            )
            for name in ("u", "v", "scalar")
        }

    def allocate(self, levels: int | None = None) -> np.ndarray:
        """A field of zeros, with a level for the lid, whose levels start on cache lines."""
        size = (levels or self.grid.nz + 1) * self._stride
        memory = np.zeros(size + self._margin + _CACHE_LINE, np.float32)
        start = self._margin + -memory.ctypes.data // memory.itemsize % _CACHE_LINE
        return memory[start : start + size].reshape(-1, self._stride)

    def interior(self, field: np.ndarray, name: str = "scalar") -> np.ndarray:
        """A (z, y, x) view without ghost cells, staggered as the field called `name`."""
        nz, ny, nx = self.grid.shape(name)
        rows = field[:nz, : ny * self.mesh.row]
        return rows.reshape(len(rows), ny, self.mesh.row)[:, :, :nx]

    def fill(self, field: np.ndarray, name: str = "scalar") -> None:
        fill(field, 0, len(field), self.ghosts.get(name, self.ghosts["scalar"]), self.mesh)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _ghost_table(cells: int, side: Side, normal: bool) -> np.ndarray:
    """`normal` is for the wind that crosses this side, whose points 0 and `cells` lie on it."""
    rows = [(0, 0, 0)] if normal and side == "rigid" else []
    for ghost in (*range(-GHOSTS, 0), *range(cells, cells + GHOSTS)):
        folded = ghost % (2 * cells)
        if side == "periodic":
            rows.append((ghost, ghost % cells, 1))
        elif side != "rigid":
            rows.append((ghost, min(max(ghost, 0), cells - 1 + normal), 1))
        elif not normal:
            rows.append((ghost, min(folded, 2 * cells - 1 - folded), 1))
        elif folded % cells == 0:
            rows.append((ghost, 0, 0))
        else:
            rows.append((ghost, folded, 1) if folded < cells else (ghost, 2 * cells - folded, -1))
    return np.array(rows, np.int64)


@single
def fill(field: np.ndarray, bottom: int, top: int, ghosts: Ghosts, mesh: Mesh) -> None:
    """Set the ghost cells of the levels from `bottom` up to `top`."""
    row = mesh.row
    for k in range(bottom, top):
        values = level(field, k)
        for n in range(len(ghosts.x)):
            target, source = shifted(values, ghosts.x[n, 0]), shifted(values, ghosts.x[n, 1])
            sign = np.float32(ghosts.x[n, 2])
            for j in range(mesh.ny + 1):
                target[j * row] = sign * source[j * row]
        for n in range(len(ghosts.y)):
            target = shifted(values, ghosts.y[n, 0] * row - GHOSTS)
            source = shifted(values, ghosts.y[n, 1] * row - GHOSTS)
            sign = np.float32(ghosts.y[n, 2])
            for i in range(row):
                target[i] = sign * source[i]
