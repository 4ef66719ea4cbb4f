"""The core's variables, as a model declares them."""

from typing import Any

import numpy as np

import daframework as daf
from daf_atmosphere.dynamics.grid import Grid

_WATER = {"qv": "vapour", "qc": "cloud water", "qr": "rain", "qi": "cloud ice", "qs": "snow", "qh": "hail"}
_RESOLVED: dict[str, dict[str, Any]] = {
    "u": {"units": "m/s", "description": "wind along x, relative to the grid"},
    "v": {"units": "m/s", "description": "wind along y, relative to the grid"},
    "w": {"units": "m/s", "description": "upward wind"},
    "theta": {"units": "K", "description": "potential temperature"},
    "pressure": {"units": "Pa", "description": "pressure"},
    **{
        q: {"units": "kg/kg", "description": f"mixing ratio of {kind}", "lower": 0}
        for q, kind in _WATER.items()
    },
}
GROUND = ("y", "x")


def on_grid(grid: Grid, dims: tuple[str, ...], **described: Any) -> daf.Field:
    return daf.Field(
        dims={dim: getattr(grid, dim) for dim in dims},
        dim_units=dict.fromkeys(dims, "m"),
        positions=dict(zip(("x", "y", "height"), reversed(dims), strict=False)),
        dtype=np.float32,
        **described,
    )


def resolved_fields(grid: Grid) -> dict[str, daf.Field]:
    """Winds, heat, pressure and water: the fields that a method may update."""
    return {name: on_grid(grid, grid.dims(name), **described) for name, described in _RESOLVED.items()}
