"""How fields lie in memory, and the ghost cells about them.

A field is an array (level, point). A level's rows follow one another, each with three ghost cells at either
end, and point 0 is the south-west cell. A kernel therefore treats a level as one long loop, in which the
neighbours of point i are i ± 1 and i ± row. What it writes to ghost cells means nothing until `fill`.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from numba.np.unsafe import ndarray

from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.dynamics.single import Float32, Pointer, level, part, shifted, single

Side = Literal["open", "periodic", "rigid", "relaxed"]

to_fixed_tuple: Any = ndarray.to_fixed_tuple  # its annotations show a hidden first argument

GHOSTS = 3  # the reach of the fifth-order stencil
CHUNK = 64  # points; loops over a multiple of this leave no remainder for scalar code
_CACHE_LINE = 16  # float32 values
_SLAB = 2**22  # float32 values; NumPy asks for huge pages for so large an array, which spares the TLB
_RULES = 2 * GHOSTS + 1  # for each axis: the ghost cells, and the first face, which a wall holds at zero

Ghosts = np.ndarray  # (axis, [ghost's index, index that it copies, sign], rule)


class Mesh(NamedTuple):
    """The grid as kernels see it."""

    nx: int
    ny: int
    nz: int
    row: int
    cells: int  # points to loop over to cover a level's cells
    faces: int  # and to cover the faces to the east and north of those
    rdx: Float32
    rdy: Float32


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
        self._slab = np.empty(0, np.float32)
        self.ghosts = {
            name: np.ascontiguousarray(
                [_ghost_rules(grid.nx, sides[0], name == "u"), _ghost_rules(grid.ny, sides[1], name == "v")]
            )
            for name in ("u", "v", "scalar")
        }

    def allocate(self, levels: int | None = None) -> np.ndarray:
        """A field of zeros, with a level for the lid, whose levels start on cache lines."""
        size = (levels or self.grid.nz + 1) * self._stride
        # An odd number of lines, so that the same point of many fields does not fall in one set of the cache.
        needed = ((size + self._margin) // _CACHE_LINE | 1) * _CACHE_LINE
        if self._slab.size < needed:
            slab = np.zeros(max(_SLAB, needed + _CACHE_LINE), np.float32)
            self._slab = slab[-slab.ctypes.data // slab.itemsize % _CACHE_LINE :]
        memory, self._slab = self._slab[:needed], self._slab[needed:]
        return memory[self._margin : self._margin + size].reshape(-1, self._stride)

    def interior(self, field: np.ndarray, name: str = "scalar") -> np.ndarray:
        """A (z, y, x) view without ghost cells, staggered as the field called `name`."""
        nz, ny, nx = self.grid.shape(name)
        rows = field[:nz, : ny * self.mesh.row]
        return rows.reshape(len(rows), ny, self.mesh.row)[:, :, :nx]

    def fill(self, field: np.ndarray, name: str = "scalar") -> None:
        fill(field, 0, len(field), self.ghosts.get(name, self.ghosts["scalar"]), self.mesh)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _ghost_rules(cells: int, side: Side, normal: bool) -> np.ndarray:
    """`normal` is for the wind that crosses this side, whose points 0 and `cells` lie on it."""
    rows = [(0, 0, 0 if normal and side == "rigid" else 1)]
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
    return np.array(rows, np.int64).T


@part
def _copy_row(target: Pointer, source: Pointer, sign: float, length: int) -> None:
    for i in range(length):
        target[i] = sign * source[i]


@single
def fill(field: np.ndarray, bottom: int, top: int, ghosts: Ghosts, mesh: Mesh) -> None:
    """Set the ghost cells of the levels from `bottom` up to `top`."""
    # As tuples the rules stay in registers.
    targets, sources = to_fixed_tuple(ghosts[0, 0], _RULES), to_fixed_tuple(ghosts[0, 1], _RULES)
    signs, row = to_fixed_tuple(ghosts[0, 2], _RULES), mesh.row
    for k in range(bottom, top):
        for j in range(mesh.ny + 1):
            values = shifted(level(field, k), j * row)
            for n in range(_RULES):
                values[targets[n]] = np.float32(signs[n]) * values[sources[n]]
    for k in range(bottom, top):
        values = shifted(level(field, k), -GHOSTS)
        for n in range(_RULES):
            target, source, sign = ghosts[1, 0, n], ghosts[1, 1, n], np.float32(ghosts[1, 2, n])
            if target != source or sign != 1.0:
                _copy_row(shifted(values, target * row), shifted(values, source * row), sign, row)
