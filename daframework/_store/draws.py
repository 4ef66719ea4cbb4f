"""A run's last ensemble as equally weighted draws."""

from typing import Any

import numpy as np

from daframework._errors import InputError
from daframework._values.types import Array


def last_draws(run: Any, fields: bool = False) -> Any:
    """The last cycle's parameters, and its fields if they are wanted and kept, without failed members.

    A weighted ensemble is resampled, and the attribute `effective_size` then says what it was worth.
    """
    import xarray

    if "parameters" not in run.children or not run["parameters"].sizes.get("time"):
        raise InputError("the run has not finished a cycle, so it has no posterior")
    last = run["parameters"].to_dataset().isel(time=-1)
    if fields and "/analysis/members" in run.groups:
        kept = run["analysis/members"].to_dataset()
        if kept.sizes["time"] and kept["time"][-1] == last["time"]:
            last = last.assign(kept.drop_vars("weight", errors="ignore").isel(time=-1).data_vars)
    last = last.drop_vars("time").drop_encoding().load()
    weights, last = last.get("weight"), last.drop_vars("weight", errors="ignore")
    if not last.data_vars:
        raise InputError("the run has no estimated parameter, and kept no members of its last analysis")
    if weights is None:
        return last.dropna("member", how="all")
    size = float((1 / (weights**2).sum("member")).min())
    chosen = xarray.DataArray(
        np.apply_along_axis(systematic, 0, weights.values, len(weights)), dims=weights.dims
    )
    parts = {dim: xarray.DataArray(np.arange(weights.sizes[dim]), dims=dim) for dim in weights.dims[1:]}
    return last.isel(member=chosen, **parts).assign_attrs(resampled="systematic", effective_size=size)


def systematic(weights: Array, count: int) -> Array:
    """Members drawn by weight. Copies stay side by side, so that an autocorrelation shows them."""
    return np.minimum(np.cumsum(weights).searchsorted((np.arange(count) + 0.5) / count), len(weights) - 1)
