"""Writes a run, a forecast or a sensitivity study in other programs' formats."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from daframework._errors import InputError, suggest
from daframework._store.draws import last_draws
from daframework._store.tree import open_run

FORMATS = ("netcdf", "csv", "arviz")
_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}
_FORMULA_STARTS = ("=", "+", "-", "@")  # with these, a spreadsheet takes text for a formula
_ROWS_A_PIECE = 200_000


def export(
    folder: str | Path,
    out: str | Path,
    *,
    format: Literal["netcdf", "csv", "arviz"] | None = None,
    group: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a stored result as one file, whole or not at all, and return its path.

    Args:
        format: By default from the suffix, `.nc` or `.csv`. "arviz" is a netCDF file for
            `arviz.from_netcdf`, with the last cycle's posterior; weighted members are resampled.
        group: Only this group, such as "analysis/mean". By default netCDF has all groups, and CSV has
            "parameters", or "analysis/mean" if none is estimated; of a forecast "mean", and of a
            sensitivity study "verdicts".
    """
    path = Path(out)
    chosen = format or _SUFFIXES.get(path.suffix.lower())
    if chosen not in FORMATS:
        raise InputError(f"{path} needs the suffix .nc or .csv, or one of the formats {', '.join(FORMATS)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} is a folder" if path.is_dir() else f"there is no folder {path.parent}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or use --overwrite.")
    if group is not None and chosen == "arviz":
        raise InputError("ArviZ data has groups of its own, so it takes no group")
    run, partial = open_run(folder), path.with_name(f".{path.name}.partial")
    try:
        if chosen == "csv":
            estimated = "parameters" in run.children and set(run["parameters"].data_vars) - {"weight"}
            of_study = {"forecast": "mean", "sensitivity": "verdicts"}.get(run.attrs.get("kind", ""))
            default = of_study or ("parameters" if estimated else "analysis/mean")
            _write_csv(_group(run, group or default).to_dataset(), partial)
        elif chosen == "arviz":
            _write_netcdf(_inference_data(run), partial)
        elif group is None:
            _write_netcdf({node.path: node.to_dataset(inherit=False) for node in run.subtree}, partial)
        else:
            _write_netcdf({"/": _group(run, group).to_dataset()}, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path


def _group(run: Any, name: str) -> Any:
    groups = {node.path[1:]: node for node in run.subtree if node.data_vars}
    if name.strip("/") not in groups:
        unbegun = run.attrs.get("progress", {}).get("cycles") == 0
        hint = "The run has not finished a cycle." if unbegun else suggest(name, groups)
        raise InputError(f'there is no group "{name}" with data. {hint}')
    return groups[name.strip("/")]


def _write_netcdf(groups: Mapping[str, Any], path: Path) -> None:
    for number, (name, dataset) in enumerate(groups.items()):  # one at a time, to bound the memory
        plain = dataset.drop_encoding()
        texts = {key: v.copy(data=np.array(v.values.tolist(), object)) for key, v in _texts(plain)}
        plain = plain.assign(texts)
        for holder in (plain, *plain.variables.values()):
            holder.attrs = {key: _attribute(item) for key, item in holder.attrs.items() if item is not None}
        try:
            plain.to_netcdf(path, mode="a" if number else "w", group=name, engine="netcdf4")
        except InputError:
            raise
        except (RuntimeError, ValueError) as error:
            raise InputError(f'netCDF cannot hold the group "{name}": {error}. CSV can.') from error


def _texts(dataset: Any) -> Iterator[tuple[str, Any]]:
    return ((name, variable) for name, variable in dataset.variables.items() if variable.dtype.kind == "T")


def _attribute(value: Any) -> Any:
    """netCDF has numbers, lists of numbers and text. The rest becomes JSON."""
    items = value if isinstance(value, list) and value else [value]
    numbers = all(isinstance(item, int | float | np.number) and not isinstance(item, bool) for item in items)
    return value if numbers or isinstance(value, str) else json.dumps(value)


def _write_csv(dataset: Any, path: Path) -> None:
    """A column for each dimension and variable. Variables of different dimensions have rows of their own."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, variable in dataset.data_vars.items():
        if name != "weight":
            alike.setdefault(variable.dims, []).append(name)
    dims = list(dict.fromkeys(dim for some in alike for dim in some))
    columns = [*dims, *(name for name in dataset.variables if name not in dims)]
    with path.open("w", newline="", encoding="utf-8") as file:
        headings = [_inert(name) for name in columns]
        for number, table in enumerate(_tables(dataset, alike)):
            table.reindex(columns=columns).to_csv(file, header=not number and headings, index=False)


def _tables(dataset: Any, alike: Mapping[tuple[str, ...], list[str]]) -> Iterator[Any]:
    for dims, names in alike.items():
        weighted = "weight" in dataset and set(dataset["weight"].dims) <= set(dims)
        some = dataset[names + ["weight"] * weighted]
        some = some if dims else some.expand_dims("row")
        first, *others = order = dims or ("row",)
        step = max(1, _ROWS_A_PIECE // max(1, int(np.prod([some.sizes[dim] for dim in others]))))
        some = some.assign_coords(
            {dim: np.arange(some.sizes[dim]) for dim in order if dim not in some.coords}
        )
        some = some.assign(
            {name: v.copy(data=np.array(v.values.tolist(), object)) for name, v in _texts(some)}
        )
        for start in range(0, max(1, some.sizes[first]), step):
            table = some.isel({first: slice(start, start + step)}).to_dataframe(order).reset_index()
            for name in table:
                if labels := dataset.attrs.get(f"{name}_names"):  # what its codes stand for
                    table[name] = table[name].map(dict(enumerate(labels)))
                if table[name].dtype.kind in "OU":
                    table[name] = table[name].map(_inert)
                elif table[name].dtype.kind == "M":  # pandas would choose a form for each piece
                    table[name] = np.datetime_as_string(table[name].to_numpy(), _resolution(some[name]))
                elif table[name].dtype.kind == "i":
                    table[name] = table[name].astype("Int64")
            yield table


def _resolution(dates: Any) -> Any:
    return "s" if (dates.values == dates.values.astype("datetime64[s]")).all() else "us"


def _inert(text: Any) -> Any:
    """Text that a spreadsheet shows and does not compute."""
    risky = isinstance(text, str) and (text.lstrip().startswith(_FORMULA_STARTS) or text[:1] in ("\t", "\r"))
    return f"'{text}" if risky else text


def _inference_data(run: Any) -> dict[str, Any]:
    import xarray

    draws = last_draws(run, fields=True)
    if taken := {"chain", "draw"} & {*draws.variables, *draws.dims}:
        raise InputError(f'ArviZ keeps the name "{min(taken)}" for itself. Use netCDF or CSV.')
    whole = "resampled" not in draws.attrs and draws.sizes["member"] == run["parameters"].sizes.get("member")
    reported = run["method"].get("chains") if whole else None
    chains = 1 if reported is None else int(np.nan_to_num(reported.values[-1].max(), nan=1))
    groups = {"posterior": _by_chain(draws, chains).assign_attrs(inference_library="daframework")}
    if "prior" in run.children:
        groups["prior"] = _by_chain(run["prior"].to_dataset(), 1)
    observed = {}
    for name, stream in run["observations"].children.items() if "observations" in run.children else ():
        if "status" in stream:
            used = stream["status"].values == stream.attrs["status_names"].index("used")
            observed[name] = (f"{name}_row", stream["value"].values[used])
    return {**groups, "observed_data": xarray.Dataset(observed)} if observed else groups


def _by_chain(members: Any, chains: int) -> Any:
    """Member i is from chain i mod `chains`. Those that not every chain can match are left out."""
    import xarray

    chains = min(chains, members.sizes["member"])
    length = members.sizes["member"] // chains
    places = xarray.DataArray(np.arange(chains * length).reshape(length, chains).T, dims=("chain", "draw"))
    return members.isel(member=places).assign_coords(chain=np.arange(chains), draw=np.arange(length))
