"""Members that were saved: in a text table, a netCDF file or a stored run."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import daframework as daf
from daf_common import netcdf
from daf_common.faults import fault, shown
from daf_common.numbers import BadCell, Numbers
from daf_standard._readers import arrays
from daf_standard._readers.delimited import Table
from daframework import Array

_MEMBER_DIMENSIONS = ("member", "realization", "number", "ensemble", "sample", "draw")


class Sample(NamedTuple):
    weights: Array
    """(members,) or (members, parts), on any scale. A member that failed has 0."""
    variables: Mapping[str, Any]
    """Arrays with the member axis first, which may be read only when they are indexed."""


@contextlib.contextmanager
def opened(path: Path, names: list[str], cycle: int | None) -> Iterator[Sample]:
    if not path.exists():
        raise fault(path, None, "does not exist")
    if cycle is not None and not path.is_dir():
        raise fault(path, None, "is not a stored run, so it has no cycles")
    with contextlib.ExitStack() as stack:
        if path.is_dir():
            sample = _run(path, names, cycle)
        else:
            with path.open("rb") as file:
                binary = netcdf.is_netcdf(file.read(8))
            if binary:
                stack.enter_context(netcdf.LOCK)
                sample = _netcdf(path, stack.enter_context(netcdf.opened(path, path)))
            else:
                sample = _table(path, names)
        if absent := [name for name in names if name not in sample.variables]:
            others = ", ".join(list(sample.variables)[:20]) or "none"
            raise fault(path, None, f'has no members of "{absent[0]}". It has: {others}')
        weights = sample.weights
        if not (np.isfinite(weights).all() and (weights >= 0).all() and (weights.sum(axis=0) > 0).all()):
            raise fault(path, None, "needs members, with weights that are not negative and not all 0")
        yield sample


def _table(path: Path, names: list[str]) -> Sample:
    """A row for each member, and a column for each value: "a", or "x[0]", "x[1]" and so on for an array."""
    table, numbers = Table(path, usual=names), Numbers()
    groups: dict[str, list[tuple[tuple[int, ...], int]]] = {}
    for place, heading in enumerate(table.headings):
        name, _, index = heading.partition("[")
        groups.setdefault(name.strip(), []).append((tuple(map(int, re.findall(r"[0-9]{1,9}", index))), place))
    wanted = {name: sorted(groups[name]) for name in (*names, "weight") if name in groups}
    columns: dict[int, list[Array]] = {place: [] for places in wanted.values() for _, place in places}
    count = 0
    for rows in table:
        count += len(rows.lines)
        numbers.learn(map(rows.column, columns))
        for place, pieces in columns.items():
            cells = rows.column(place)
            try:
                pieces.append(numbers.read(cells))
                if not (known := np.isfinite(pieces[-1])).all():
                    raise BadCell(int(known.argmin()), "is not a number")
            except BadCell as error:
                where = f"{shown(cells[error.row])} in the column {shown(table.headings[place])}"
                raise fault(path, rows.lines[error.row], f"{where} is not a clear, finite number") from None
    if not count:
        raise fault(path, None, "has no rows below its headings")
    found: dict[str, Any] = dict.fromkeys(groups)
    found |= {
        name: np.column_stack([np.hstack(columns[p]) for _, p in places]) for name, places in wanted.items()
    }
    return Sample(found.pop("weight", np.ones((count, 1)))[:, 0], found)


class _Lazy:
    def __init__(self, shape: tuple[int, ...], read: Callable[[Array], Any]) -> None:
        self.shape, self._read = shape, read

    def __getitem__(self, members: Array) -> Array:
        return np.ma.filled(np.ma.asarray(self._read(members), float), np.nan)


def _netcdf(path: Path, dataset: Any) -> Sample:
    """Variables with a dimension of members; or with ArviZ's chain and draw, in its group `posterior`."""
    group = dataset.groups.get("posterior", dataset)
    dim = next((name for name in _MEMBER_DIMENSIONS if name in group.dimensions), None)
    if dim is None:
        raise fault(path, None, f"has no dimension of members: none of {', '.join(_MEMBER_DIMENSIONS)}")
    arrays.require_size(path, group.variables.values())
    chains = len(group.dimensions["chain"]) if "chain" in group.dimensions else 1
    count = chains * len(group.dimensions[dim])

    def lazy(variable: Any) -> _Lazy:
        dims = variable.dimensions

        def read(members: Array) -> Any:
            if dims[:2] == ("chain", dim):
                return variable[:].reshape(count, -1)[members]
            box = tuple(members if other == dim else slice(None) for other in dims)
            return np.moveaxis(variable[box], dims.index(dim), 0)

        return _Lazy(
            (count, *(n for d, n in zip(dims, variable.shape, strict=True) if d not in (dim, "chain"))), read
        )

    found = {name: lazy(v) for name, v in group.variables.items() if dim in v.dimensions and name != dim}
    return Sample(found.pop("weight")[np.arange(count)] if "weight" in found else np.ones(count), found)


def _run(path: Path, names: list[str], cycle: int | None) -> Sample:
    """A run's posterior: its parameters and its analysis members at one time."""
    run = daf.open_run(path)
    times = run["scores"].to_dataset()["time"].values
    if not len(times) or (cycle or 1) > len(times):
        raise fault(path, None, f"has only {len(times)} cycles")
    time = times[(cycle or 0) - 1]
    found: dict[Any, Any] = {}
    for group in ("analysis/members", "parameters"):
        dataset = run[group].to_dataset() if f"/{group}" in run.groups else None
        if dataset is not None and dataset.data_vars and time in dataset["time"].values:
            found |= dict(dataset.sel(time=time).data_vars)
    if absent := [name for name in names if name not in found]:
        raise fault(
            path,
            None,
            f'did not estimate "{absent[0]}", or did not keep its members at cycle {cycle or len(times)}',
        )
    weights = found.pop("weight").values if "weight" in found else np.ones(len(found[names[0]]))
    first = found[names[0]]
    alive = np.isfinite(first[(slice(None),) * weights.ndim + (0,) * (first.ndim - weights.ndim)].values)
    lazy = {name: _Lazy(v.shape, lambda members, v=v: v[members].values) for name, v in found.items()}  # type: ignore[misc]
    return Sample(np.where(alive, np.nan_to_num(weights), 0), lazy)
