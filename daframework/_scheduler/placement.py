"""Chooses the executor for a run."""

import contextlib
from collections.abc import Iterator
from typing import Any

from daframework._errors import InputError
from daframework._experiment.provenance import Provenance
from daframework._experiment.setup import Setup
from daframework._scheduler.executors import Inline, Threads
from daframework._scheduler.stopping import Stopper


@contextlib.contextmanager
def executor_for(
    setup: Setup, provenance: Provenance, workers: int | None, scheduler: Any, stopper: Stopper
) -> Iterator[Inline]:
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    if workers is None and scheduler is None:
        with contextlib.closing(Threads(stopper.check)) as threads:
            yield threads
        return
    from daframework._scheduler.cluster import connected

    with connected(workers, scheduler, provenance.classes, provenance.plugins, stopper.check) as cluster:
        yield cluster
