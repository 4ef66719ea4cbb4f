"""Opens a run with xarray."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import zarr.storage
from zarr.core.buffer import BufferPrototype

from daframework._store import layout, results
from daframework._store.snapshot import Snapshot

if TYPE_CHECKING:
    import xarray


def open_run(folder: str | Path) -> "xarray.DataTree":
    """A run as of its last commit, as a tree of lazy datasets: `run["analysis/mean"]["level"]`.

    Ensembles that `[store] last` has let go are left out. Reading a damaged chunk raises `InputError`.
    A stored forecast or sensitivity study opens too.
    """
    import xarray

    if results.kind_of(folder) != "run":
        return xarray.open_datatree(Path(folder), engine="zarr", consolidated=True)
    snapshot = Snapshot(folder)
    store = _Commit(snapshot.folder, read_only=True)
    store.record = layout.to_json(snapshot.root)
    tree = xarray.open_datatree(store, engine="zarr", consolidated=True, decode_timedelta=False)  # type: ignore[arg-type]
    for node in list(tree.subtree):
        if first := node.attrs.get("first_kept"):
            node.dataset = node.to_dataset().isel(time=slice(first, None))
    return tree


class _Commit(zarr.storage.LocalStore):
    """The folder as one commit describes it, with damaged chunks named."""

    record = b""

    async def get(self, key: str, prototype: BufferPrototype | None = None, byte_range: Any = None) -> Any:
        if key == layout.ROOT and prototype is not None:
            return prototype.buffer.from_bytes(self.record)
        found = await super().get(key, prototype, byte_range)
        if found is not None and byte_range is None and key.rpartition("/")[2].partition(".")[0] == "c":
            layout.check(found.to_bytes(), self.root / key)
        return found
