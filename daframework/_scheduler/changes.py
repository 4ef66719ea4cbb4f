"""Finds where a resumed run goes on from, now that its inputs may have changed."""

import contextlib
import json

from daframework._experiment.archive import Archive
from daframework._experiment.provenance import Provenance
from daframework._experiment.setup import Setup
from daframework._scheduler.feed import Feed
from daframework._scheduler.journal import PREVIOUS
from daframework._store import layout
from daframework._store.snapshot import Snapshot


def starting_point(setup: Setup, provenance: Provenance, snapshot: Snapshot) -> tuple[Snapshot, list[str]]:
    """The commit to go on from, and what has changed. A last window that has changed is done again."""
    changes, progress = provenance.changes(snapshot.attributes), snapshot.progress
    done, feed = progress["cycles"], Feed(setup)
    same_files = provenance.observation_files == snapshot.attributes["observation_files"]
    same_rows = same_files and all(stream.data is None for stream in setup.experiment.observations.values())
    if not same_files or (progress["window"] and setup.timeline.edge(done + 1) != progress["next_time"]):
        snapshot = _without_checkpoint(snapshot)
    if same_rows and setup.timeline.edge(done) == progress["time"]:
        return snapshot, changes
    prints = [0, 0]
    for cycle in range(done) if any(isinstance(source, Archive) for source in setup.sources) else ():
        prints = [prints[1], feed.fingerprint(cycle, prints[1])]
    if prints[1] == progress["fingerprint"] and setup.timeline.edge(done) == progress["time"]:
        return snapshot, changes
    with contextlib.suppress(OSError, ValueError):
        previous = Snapshot(
            snapshot.folder, json.loads((snapshot.folder / layout.PRIVATE / PREVIOUS).read_bytes())
        )
        if (previous.progress["cycles"], previous.progress["fingerprint"]) == (done - 1, prints[0]):
            previous.progress["files"]["experiment"] = progress["files"].get("experiment", [])
            return previous, changes
    old = snapshot.attributes["observation_files"]
    files = [
        name
        for name, hashed in {**old, **provenance.observation_files}.items()
        if old.get(name) != provenance.observation_files.get(name)
    ]
    progress["fingerprint"] = prints[1]
    return snapshot, [
        *changes,
        f"observations of finished cycles have changed in {', '.join(files) or 'the data'}",
    ]


def _without_checkpoint(snapshot: Snapshot) -> Snapshot:
    if window := snapshot.progress["window"]:
        for group, rows in window["rows"].items():
            if rows:
                snapshot.progress["lengths"][group] -= rows
        snapshot.progress["window"] = None
    return snapshot
