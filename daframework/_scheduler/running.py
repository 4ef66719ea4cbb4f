"""Starts and resumes runs."""

import contextlib
import itertools
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from daframework._contracts.plugin import overrides
from daframework._errors import InputError, RunError, describe, located, require_unused
from daframework._experiment.experiment import Experiment
from daframework._experiment.options import Context, structure
from daframework._experiment.provenance import Provenance, recorded_experiment
from daframework._experiment.setup import Setup
from daframework._experiment.tables import check_name
from daframework._experiment.times import duration
from daframework._scheduler.changes import starting_point
from daframework._scheduler.cycler import Cycler
from daframework._scheduler.executors import Inline, one_thread_each
from daframework._scheduler.journal import Journal
from daframework._scheduler.placement import executor_for
from daframework._scheduler.stopping import Stopped, Stopper
from daframework._store import layout
from daframework._store.snapshot import Snapshot
from daframework._store.writer import Writer


def run(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    time_limit: float | str | None = None,
) -> Path:
    """Run an experiment, a file or a named example, and return the run's folder.

    Args:
        out: A new or empty folder. By default `runs/<name>`, numbered if that is taken.
        workers: Start a local cluster of this many processes. By default, members run on threads.
        scheduler: The address of a dask scheduler to join, or a `distributed.Client`.
        time_limit: Stop cleanly after this many seconds, or a duration such as "2h".

    Raises:
        InputError: Something that was given is wrong.
        RunError: The run failed. What it had committed is intact.
        KeyboardInterrupt: A signal or the time limit stopped it; `resume` goes on from there.
    """
    stopper = _stopper(time_limit)
    experiment = experiment if isinstance(experiment, Experiment) else Experiment.load(experiment)
    folder = default_folder(experiment) if out is None else Path(out)
    if not _failed_at_once(folder):
        _check_unused(folder)
    setup = Setup(experiment)
    provenance = Provenance(setup)
    with executor_for(setup, provenance, workers, scheduler, stopper) as executor:
        writer = Writer(folder)
        with writer.locked():
            if _failed_at_once(folder):
                _discard(folder)
            _check_unused(folder)
            try:
                _drive(setup, provenance, writer, None, executor, stopper)
            except InputError:
                _discard_if_empty(folder)
                raise
    return folder


def resume(
    folder: str | Path,
    cycles: int | None = None,
    *,
    experiment: Experiment | None = None,
    allow_changes: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    time_limit: float | str | None = None,
) -> Path:
    """Continue a run, to the same numbers as if it had never stopped, and return its folder.

    Observations that have been added to its files since are assimilated too. The other arguments are `run`'s.

    Args:
        cycles: Extend the run to this many cycles in all.
        experiment: The run's experiment, if it uses classes or functions that no file holds.
        allow_changes: Go on although inputs or plugin versions have changed.
    """
    stopper, folder = _stopper(time_limit), Path(folder)
    Snapshot(folder)  # a folder that is no run must not get a lock file
    with (
        _resumed(folder, cycles, experiment, allow_changes) as (setup, provenance, writer, start, changes),
        executor_for(setup, provenance, workers, scheduler, stopper) as executor,
    ):
        _drive(setup, provenance, writer, start, executor, stopper, changes)
    return folder


@contextlib.contextmanager
def _resumed(
    folder: Path, cycles: int | None, experiment: Experiment | None, allow_changes: bool
) -> Iterator[Any]:
    writer = Writer(folder)
    with writer.locked():
        snapshot = Snapshot(folder)
        setup = Setup(_extended(experiment or stored_experiment(snapshot), snapshot, cycles))
        provenance = Provenance(setup)
        if setup.timeline.cycles < snapshot.progress["cycles"]:
            done, planned = snapshot.progress["cycles"], setup.timeline.cycles
            raise InputError(
                f"{folder} already has {done} cycles, and its experiment now ends after {planned}"
            )
        start, changes = starting_point(setup, provenance, snapshot)
        if changes and not allow_changes:
            listed = "".join(f"\n  {change}" for change in changes)
            raise InputError(
                f"{folder} was run with other inputs:{listed}\nTo go on anyway, use --allow-changes."
            )
        yield setup, provenance, writer, start, changes


def run_inline(experiment: Experiment, folder: Path, stopper: Stopper) -> None:
    """Start or resume a run that is itself a task."""
    if (folder / layout.ROOT).exists():
        with _resumed(folder, None, experiment, False) as (setup, provenance, writer, start, changes):
            if start.progress["status"] != "finished" or start.progress["cycles"] < setup.timeline.cycles:
                _drive(setup, provenance, writer, start, Inline(), stopper, changes)
    else:
        setup, writer = Setup(experiment), Writer(folder)
        with writer.locked():
            _drive(setup, Provenance(setup), writer, None, Inline(), stopper)


def stored_experiment(snapshot: Snapshot, settings: Mapping[str, Any] | None = None) -> Experiment:
    names = snapshot.progress["files"].get("experiment", [])
    arrays = snapshot.private(names[0]) if names else {}
    with located(f"{snapshot.folder}:"):
        return recorded_experiment(snapshot.attributes, arrays, snapshot.folder, settings or {})


def default_folder(experiment: Experiment) -> Path:
    return unused(
        Path("runs")
        / (experiment._source.stem if experiment._source else type(experiment.model).__name__.lower())
    )


def unused(folder: Path) -> Path:
    """This path, or if it is taken the same with a number."""
    numbered = (folder.with_name(f"{folder.name}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not path.exists())


def _is_empty(snapshot: Snapshot) -> bool:
    return not (snapshot.progress["cycles"] or snapshot.progress["window"])


def _failed_at_once(folder: Path) -> bool:
    """Whether a folder holds only a run with nothing to resume, which a new one may replace."""
    with contextlib.suppress(InputError, OSError):
        snapshot = Snapshot(folder)
        alone = {path.name for path in folder.iterdir()} <= {layout.PRIVATE, *_parts(snapshot)}
        return alone and snapshot.status == "failed" and _is_empty(snapshot)
    return False


def _parts(snapshot: Snapshot) -> set[str]:
    return {layout.ROOT, "prior", *(path.partition("/")[0] for path in snapshot.nodes)}


def _discard(folder: Path) -> None:
    parts = _parts(Snapshot(folder))
    (folder / layout.ROOT).unlink()
    for name in parts:
        shutil.rmtree(folder / name, ignore_errors=True)


def _discard_if_empty(folder: Path) -> None:
    """Bad input that showed only when the model ran should not use up the folder's name."""
    with contextlib.suppress(InputError, OSError):
        if _is_empty(Snapshot(folder)):
            _discard(folder)
            shutil.rmtree(folder / layout.PRIVATE, ignore_errors=True)


def _stopper(time_limit: float | str | None) -> Stopper:
    with located("the time limit"):
        return Stopper(None if time_limit is None else duration(time_limit))


def _check_unused(folder: Path) -> None:
    if (folder / layout.ROOT).exists():
        raise InputError(f"{folder} already holds a run. Use `daf resume {folder}`, or another --out.")
    require_unused(folder, (layout.PRIVATE, f"{layout.ROOT}.partial"))  # left by a kill before any commit


def _extended(experiment: Experiment, snapshot: Snapshot, cycles: int | None) -> Experiment:
    if cycles is None:
        return experiment
    if cycles < max(1, snapshot.progress["cycles"]):
        raise InputError(
            f"{snapshot.folder} already has {snapshot.progress['cycles']} cycles; it cannot go to {cycles}"
        )
    experiment = structure(experiment, Experiment, Context(), "")
    if experiment.cycling.window is None:
        raise InputError(f"{snapshot.folder} has one window that holds everything, so it has no more cycles")
    return attrs.evolve(experiment, cycling=attrs.evolve(experiment.cycling, cycles=cycles, stop=None))


def _drive(
    setup: Setup,
    provenance: Provenance,
    writer: Writer,
    start: Snapshot | None,
    executor: Any,
    stopper: Stopper,
    changes: Any = (),
) -> None:
    journal = Journal(setup, writer, provenance.record(writer.folder), start)
    for change in changes:
        journal.tally.warn(f"Resumed after cycle {journal.position.cycles} although {change}.")
    if provenance.arrays:
        journal.keep("experiment", provenance.arrays)
    with stopper.listening(), one_thread_each():
        journal.commit("running")
        try:
            Cycler(setup, journal, executor, stopper).run()
        except (Stopped, InputError, RunError) as error:
            _wind_up(journal, "stopped" if isinstance(error, Stopped) else "failed", str(error))
            raise
        except KeyboardInterrupt:  # forced, perhaps in the middle of a commit
            writer.mark(status="stopped", cause="interrupted")
            raise
        except Exception as error:
            _wind_up(journal, "failed", describe(error))
            raise RunError(
                f"the run failed after cycle {journal.position.cycles}: {describe(error)}"
            ) from error
    _write_products(setup, writer)


def _wind_up(journal: Journal, status: str, cause: str) -> None:
    """Commit the cycles that finished, unless it was the store itself that failed."""
    if not journal.broken:
        with contextlib.suppress(RunError, InputError):
            journal.commit(status, cause)
    if journal.broken:
        journal.writer.mark(status=status, cause=cause)


def _write_products(setup: Setup, writer: Writer) -> None:
    model = setup.problem.model
    if not overrides(model, "products"):
        return
    from daframework._store.tree import open_run

    try:
        for name, dataset in model.products(open_run(writer.folder)).items():
            check_name(name, "file")
            partial = writer.folder / f"{name}.nc.partial"
            dataset.to_netcdf(partial, engine="netcdf4")
            partial.replace(partial.with_suffix(""))
    except Exception as error:
        raise RunError(
            f"the run finished, but {type(model).__name__}.products failed: {describe(error)}"
        ) from error
