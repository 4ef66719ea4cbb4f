"""What the sides, the damping layer and the Earth's rotation do to the flow."""

import numpy as np

from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.dynamics.layout import Mesh, Side
from daf_atmosphere.dynamics.single import formula, level, part, single
from daf_atmosphere.dynamics.variables import Triple

_WAVE_SPEED = 30.0  # m/s, of the deepest gravity waves: Klemp and Wilhelmson (1978)
_VENTING_STEPS = 8.0  # in which open sides let out an excess of pressure


@formula
def _side(axis: int, mesh: Mesh) -> tuple[int, int, int, int, float]:
    """For the sides across `axis`: offsets inward and along, their length, the far one's offset, and 1/Δ."""
    if axis == 0:
        return 1, mesh.row, mesh.ny, mesh.nx, mesh.rdx
    return mesh.row, 1, mesh.nx, mesh.ny * mesh.row, mesh.rdy


@single
def set_side_tendency(
    tendency: np.ndarray, flow: np.ndarray, wind: np.ndarray, axis: int, radiate: bool, mesh: Mesh
) -> None:
    """On the two sides across `axis`, let the normal flow leave as a wave if `radiate`, else hold it."""
    inward, along, count, far, rate = _side(axis, mesh)
    rate = rate if radiate else 0.0
    for k in range(mesh.nz):
        out, normal, speed = level(tendency, k), level(flow, k), level(wind, k)
        for n in range(count):
            i = n * along
            out[i] = rate * max(_WAVE_SPEED - speed[i], 0.0) * (normal[i + inward] - normal[i])
            i += far
            out[i] = rate * max(_WAVE_SPEED + speed[i], 0.0) * (normal[i - inward] - normal[i])


@part
def _excess_mass(heat: np.ndarray, planes: np.ndarray, levels: np.ndarray, mesh: Mesh) -> float:
    """The air, in kg/m² summed over the columns, whose removal would restore the mean pressure."""
    column, total = level(planes, 0), 0.0
    for i in range(mesh.cells):
        column[i] = 0.0
    for k in range(mesh.nz):
        values, scale = level(heat, k), 1.0 / (levels[k].moist_theta * levels[k].rdz)
        for i in range(mesh.cells):
            column[i] += scale * values[i]
    for j in range(mesh.ny):
        for i in range(mesh.nx):
            total += column[j * mesh.row + i]
    return total


@single
def balance_outflow(
    flow: Triple,
    heat: np.ndarray,
    is_open: tuple[bool, bool],
    dt: float,
    planes: np.ndarray,
    levels: np.ndarray,
    mesh: Mesh,
) -> None:
    """Add one outward speed to every open face, such that the net outflow vents any excess of mean pressure.

    The wave condition knows nothing of mass, and alone lets the pressure drift by tens of hectopascals.
    """
    outflow, per_speed = 0.0, 0.0
    for axis in range(2):
        _, along, count, far, rate = _side(axis, mesh)
        for k in range(mesh.nz if is_open[axis] else 0):
            normal, area = level(flow[axis], k), rate / levels[k].rdz
            for n in range(count):
                outflow += area * (normal[n * along + far] - normal[n * along])
            per_speed += 2.0 * np.float32(count) * area * levels[k].density
    speed = (_excess_mass(heat, planes, levels, mesh) / (_VENTING_STEPS * dt) - outflow) / per_speed
    for axis in range(2):
        _, along, count, far, _ = _side(axis, mesh)
        for k in range(mesh.nz if is_open[axis] else 0):
            normal, extra = level(flow[axis], k), speed * levels[k].density
            for n in range(count):
                normal[n * along] -= extra
                normal[n * along + far] += extra


@single
def add_coriolis(tendency: Triple, wind: Triple, coriolis: float, levels: np.ndarray, mesh: Mesh) -> None:
    """On an f-plane. The base state's wind is taken to be balanced by a pressure gradient not in the grid."""
    row = mesh.row
    for k in range(mesh.nz):
        east, north, u, v = level(tendency[0], k), level(tendency[1], k), level(wind[0], k), level(wind[1], k)
        rate, base_u, base_v = coriolis * levels[k].density, levels[k].u, levels[k].v
        for i in range(mesh.cells):
            east[i] += rate * (0.25 * ((v[i] + v[i - 1]) + (v[i + row] + v[i + row - 1])) - base_v)
            north[i] -= rate * (0.25 * ((u[i] + u[i + 1]) + (u[i - row] + u[i - row + 1])) - base_u)


@single
def relax(
    field: np.ndarray,
    target: np.ndarray,
    aloft: np.ndarray,
    side: np.ndarray,
    sides: bool,
    dt: float,
    mesh: Mesh,
) -> None:
    """An implicit step towards `target`, at the larger of a level's rate and a point's rate."""
    for k in range(len(aloft)):
        if sides or aloft[k] > 0.0:
            values, wanted, rate, level_rate = level(field, k), level(target, k), level(side, 0), aloft[k]
            for i in range(mesh.faces):
                pull = dt * max(rate[i], level_rate)
                values[i] += (wanted[i] - values[i]) * pull / (1.0 + pull)


def damping_rates(heights: np.ndarray, base: float | None, top: float, time: float) -> np.ndarray:
    """Rayleigh damping, in 1/s, that rises smoothly from nothing at `base` to 1/`time` at the lid."""
    if base is None or base >= top:
        return np.zeros(heights.size, np.float32)
    depth = np.clip((heights - base) / (top - base), 0, 1)
    return (np.sin(np.pi / 2 * depth) ** 2 / time).astype(np.float32)


def side_rates(grid: Grid, name: str, sides: tuple[Side, Side], width: int, time: float) -> np.ndarray:
    """Rates (y, x) that fall from 1/`time` on a relaxed side to nothing `width` cells in: Davies (1976)."""
    _, y_name, x_name = grid.dims(name)
    x, y = getattr(grid, x_name) / grid.dx, getattr(grid, y_name) / grid.dy
    from_x = np.minimum(x, grid.nx - x) if sides[0] == "relaxed" else np.full(x.size, np.inf)
    from_y = np.minimum(y, grid.ny - y) if sides[1] == "relaxed" else np.full(y.size, np.inf)
    nearness = np.clip(1 - np.minimum.outer(from_y, from_x) / width, 0, 1)
    return np.sin(np.pi / 2 * nearness) ** 2 / time
