"""Where a run stands, and the commits that make it last."""

import contextlib
import os
import socket
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from daframework._errors import RunError
from daframework._experiment.setup import Setup
from daframework._scheduler.parts import arrays_ensemble, ensemble_arrays
from daframework._scheduler.recorder import Recorder
from daframework._scheduler.tally import Tally
from daframework._store import layout
from daframework._store.snapshot import Snapshot
from daframework._store.writer import Writer
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array, Arrays

_SHORTEST_INTERVAL = 1.0  # s between commits
_WORK_FOR_EACH_COMMIT = 25  # so commits take at most 4% of a run
_LONGEST_INTERVAL = 600.0
PREVIOUS = "previous.json"


@attrs.define(eq=False)
class Position:
    """Everything that the next cycle starts from."""

    cycles: int = 0
    ensemble: Ensemble | None = None
    """None where it is drawn from the prior."""
    memory: Arrays = attrs.field(factory=dict)
    truth: Ensemble | None = None
    fingerprint: int = 0


class Journal:
    def __init__(
        self, setup: Setup, writer: Writer, record: Mapping[str, Any], snapshot: Snapshot | None
    ) -> None:
        self._setup, self.writer, self._record = setup, writer, dict(record)
        progress = snapshot.progress if snapshot else {}
        self.position = Position(progress.get("cycles", 0), fingerprint=progress.get("fingerprint", 0))
        self.tally = Tally(**progress.get("tally", {}))
        self.seconds: dict[str, float] = progress.get("seconds") or dict.fromkeys(
            ("forecast", "analysis", "observations", "storage", "total"), 0.0
        )
        self.reports: Mapping[str, Any] = progress.get("method", {})
        self.window: dict[str, Any] | None = progress.get("window")
        """The checkpoint within the next cycle: its files, its tally and how far it got."""
        self._files: dict[str, list[str]] = progress.get("files", {})
        self._saved_at, self.broken = self.position.cycles, False
        self._began, self._earlier = time.perf_counter(), self.seconds["total"]
        self._next_commit = self._began + _SHORTEST_INTERVAL
        self._session = {"cycles": self.position.cycles + (self.window or {}).get("progress", 0.0)}
        if snapshot:
            writer.continue_from(snapshot, progress["lengths"])
            self._restore(snapshot)
        self.recorder = Recorder(setup, writer, self.position.cycles, progress)
        for stream in self.recorder.streams:
            stream.unfinished = (self.window or {}).get("rows", {}).get(stream.group, 0)

    def _restore(self, snapshot: Snapshot) -> None:
        for name in self._files.get("cycle", [])[:1]:
            arrays = snapshot.private(name)
            self.position.memory = layout.under("memory", arrays)
            if truth := layout.under("truth", arrays):
                self.position.truth = arrays_ensemble(truth)
            if (members := layout.under("ensemble", arrays)) or self.blocks:
                self.position.ensemble = arrays_ensemble(members)

    @property
    def blocks(self) -> list[Any]:
        """The files of a state that the workers saved, block by block."""
        return [self.writer.private / name for name in self._files.get("cycle", [])[1:]]

    def load(self, name: str) -> dict[str, Array]:
        return layout.read_arrays(self.writer.private / Path(name).name)

    @property
    def due(self) -> bool:
        return time.perf_counter() >= self._next_commit

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """After a write that failed part of the way, what is in memory must not be committed."""
        self.broken = True
        try:
            yield
        except OSError as error:
            advice = "The last commit is intact: mend the cause and use `daf resume`."
            raise RunError(
                f"cannot write to {self.writer.folder}: {error.strerror or error}. {advice}"
            ) from error
        self.broken = False

    def keep(self, role: str, arrays: Arrays) -> None:
        with self.writing():
            self._files[role] = [self.writer.save(role, arrays)]

    def flush(self) -> None:
        began = time.perf_counter()
        with self.writing():
            self.recorder.flush()
        self.seconds["storage"] += time.perf_counter() - began

    def save_window(
        self, progress: float, arrays: Arrays, tally: Tally, reports: Arrays, adding: bool = False
    ) -> None:
        """Commit a checkpoint within the next cycle. With `adding`, the earlier ones' arrays still count."""
        began = time.perf_counter()
        with self.writing():
            files = [
                *(self.window["files"] if adding and self.window else []),
                self.writer.save("window", arrays),
            ]
        rows = {stream.group: stream.unfinished for stream in self.recorder.streams}
        self.window = {
            "progress": float(progress),
            "files": files,
            "tally": attrs.asdict(tally),
            "rows": rows,
        }
        self.reports = reports
        self.commit("running", spent=time.perf_counter() - began)

    def commit(self, status: str, cause: str | None = None, spent: float = 0.0, outside: Any = ()) -> None:
        """`outside` adds rows that no cycle holds: they are shown, but a resumed run starts without them."""
        self.flush()
        began, writer, position = time.perf_counter(), self.writer, self.position
        with self.writing():
            if position.cycles != self._saved_at:
                self._files["cycle"], self._saved_at = self._save_position(), position.cycles
            lengths, saved = dict(writer.lengths), (self.window or {}).get("rows", {})
            hidden = {
                stream.group: stream.unfinished for stream in self.recorder.streams if stream.group in lengths
            }
            for group, rows in hidden.items():  # rows added since the last checkpoint will be added again
                lengths[group] -= rows - saved.get(group, 0)
            unused = Tally()
            for step in outside:
                step(unused)
            lengths = {group: lengths.get(group, 0) for group in writer.lengths}
            self.seconds["total"] = self._earlier + time.perf_counter() - self._began
            progress = {
                "status": status,
                "cause": cause,
                "cycles": position.cycles,
                "planned": self._setup.timeline.cycles,
                "start": self._setup.timeline.start,
                "time": self._setup.timeline.edge(position.cycles),
                "next_time": self._setup.timeline.edge(position.cycles + 1),
                "dated": self._setup.timeline.dated,
                "time_units": self._setup.problem.model.time_units,
                "members": self._setup.members,
                "fields": {
                    name: self._setup.problem.fields[name].units for name in self._setup.problem.carried
                },
                "parameters": {name: p.units for name, p in self._setup.problem.parameters.variables.items()},
                "series": self.recorder.series,
                "series_units": self._setup.series_units,
                "tally": attrs.asdict(self.tally),
                "outside": unused.rows,
                "totals": self.recorder.totals.sums,
                "method": {name: _brief(value) for name, value in self.reports.items()},
                "seconds": self.seconds,
                "pace": [self._session["cycles"], time.perf_counter() - self._began],
                "window": self.window,
                "fingerprint": position.fingerprint,
                "files": self._files,
                "lengths": lengths,
                "writer": [socket.gethostname(), os.getpid()],
                "updated": time.time(),
            }
            keep = {name for names in self._files.values() for name in names} | set(
                (self.window or {}).get("files", [])
            )
            writer.commit(
                {"format_version": layout.FORMAT, **self._record, "progress": layout.plain(progress)},
                hidden,
                keep,
            )
            self.recorder.prune()
        spent += time.perf_counter() - began
        self.seconds["storage"] += spent
        interval = min(_LONGEST_INTERVAL, max(_SHORTEST_INTERVAL, _WORK_FOR_EACH_COMMIT * spent))
        self._next_commit = time.perf_counter() + interval

    def _save_position(self) -> list[str]:
        position, blocks = self.position, []
        ensemble = position.ensemble
        if ensemble and (save := getattr(ensemble.state, "save", None)):
            blocks, ensemble = save(self.writer), attrs.evolve(ensemble, state={})
        arrays = {
            **layout.prefixed("ensemble", ensemble_arrays(ensemble) if ensemble else {}),
            **layout.prefixed("truth", ensemble_arrays(position.truth) if position.truth else {}),
            **layout.prefixed("memory", position.memory),
        }
        return [self.writer.save("cycle", arrays), *blocks]

    def remember_previous(self) -> None:
        """Keep the commit before the last cycle, which must be done again if its window gains rows."""
        self.commit("running")
        with self.writing():
            layout.write_durably(
                self.writer.private / PREVIOUS, (self.writer.folder / layout.ROOT).read_bytes()
            )
        self._files["previous"] = self._files.get("cycle", [])


def _brief(value: Any) -> Any:
    """A reported value for the monitor: a large array becomes its least, median and greatest entries."""
    if isinstance(value, dict) or value is None:
        return value
    value = np.asarray(value, float)
    if value.ndim == 0:
        return value
    known = value[np.isfinite(value)]
    return (
        dict(zip(("least", "median", "greatest"), np.percentile(known, (0, 50, 100)), strict=True))
        if known.size
        else None
    )
