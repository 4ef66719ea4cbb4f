"""Stores the trees that forecasts and sensitivity studies return."""

import json
import shutil
import warnings
from pathlib import Path
from typing import Any

from daframework._store import layout


def kind_of(folder: str | Path) -> str:
    """ "forecast" or "sensitivity" for a stored result, and "run" for anything else."""
    try:
        attributes = json.loads((Path(folder) / layout.ROOT).read_bytes())["attributes"]
        return str(attributes["kind"]) if attributes["format_version"] <= layout.FORMAT else "run"
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return "run"


def stored(tree: Any, out: str | Path | None) -> Any:
    """Write a tree to `out`, if there is one, whole or not at all."""
    tree.attrs["format_version"] = layout.FORMAT
    if out is not None:
        folder, copy = Path(out).absolute(), tree.copy()
        for node in copy.subtree:  # zarr has a standard type only for text of any length
            texts = {name: v.astype(object) for name, v in node.variables.items() if v.dtype.kind == "U"}
            node.dataset = node.to_dataset(inherit=False).assign(texts)
        partial = folder.with_name(f".{folder.name}.partial")
        shutil.rmtree(partial, ignore_errors=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            copy.to_zarr(partial, mode="w", consolidated=True, zarr_format=3)
        partial.replace(folder)
    return tree
