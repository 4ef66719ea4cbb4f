"""Runs tasks on a dask.distributed cluster."""

import concurrent.futures
import contextlib
import functools
import itertools
import logging
import math
import pickle
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import dask.config
import distributed
from distributed.diskutils import WorkSpace

from daframework import _registry
from daframework._errors import InputError, RunError
from daframework._scheduler.executors import Arguments, Threads, one_thread_each
from daframework._scheduler.parcels import Parcel, packed

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_TASK_SECONDS = 0.2
_WAIT = 0.5  # s between looks at the stop signal and the connection


class Cluster(Threads):
    """Arguments are pickled here, so that shared objects and futures can stand anywhere inside them.

    A shared object is sent as a task and not scattered: dask can then make it again if a worker dies.
    `depot` is a folder that workers on this machine share with the driver.
    """

    def __init__(self, client: distributed.Client, check: Callable[[], None], depot: str | None) -> None:
        super().__init__(check, max(1, sum(client.nthreads().values())))
        self.client, self._depot = client, depot
        self._call_seconds: dict[Hashable, float] = {}
        """What one call of a kind takes on a worker, without the sending."""
        self._slots: dict[Hashable, Any] = {}
        self._shared: dict[int, distributed.Future | None] = {}

    def share(self, slot: Hashable, value: Any) -> None:
        if slot == "job" and self._slots.get(slot) is value:
            return
        self._shared.pop(id(self._slots.get(slot)), None)
        self._slots[slot], self._shared[id(value)] = value, None

    def map(
        self, function: Callable[..., Any], arguments: Arguments, count: int, kind: Hashable
    ) -> list[Any]:
        return self._quicker(functools.partial(self._on_workers, kind), function, arguments, count, kind)

    def map_nearby(
        self, function: Callable[..., Any], arguments: Arguments, count: int, kind: Hashable
    ) -> list[Any]:
        return (super().map if self._depot else self.map)(function, arguments, count, kind)

    def _on_workers(self, kind: Hashable, function: Any, arguments: Arguments, count: int) -> list[Any]:
        """Short calls share a task, since each task costs dask some milliseconds."""
        rounds = min(count, self._call_seconds.get(kind, math.inf) * count / self.width / _TASK_SECONDS)
        tasks = min(count, self.width * max(1, round(rounds)))
        edges = [count * number // tasks for number in range(tasks + 1)]
        calls = (map(arguments, range(*ends)) for ends in itertools.pairwise(edges))
        with self._faults():  # left to itself, dask would queue a few tasks where their shared objects are
            seats = [worker for worker, threads in self.client.nthreads().items() for _ in range(threads)]
        sent = [
            self._send((_each, (function, list(some), self._depot)), self._depot, worker=seat)
            for some, seat in zip(calls, itertools.cycle(seats or [None]), strict=False)
        ]
        answers = self.gather([future for future, _ in sent])
        if len(self._call_seconds) > 1000:
            self._call_seconds.clear()
        self._call_seconds[kind] = sum(seconds for _, seconds in answers) / count
        results = [result for parcel, _ in answers for result in parcel.open()]
        for parcel in [*(parcel for _, parcel in sent), *(parcel for parcel, _ in answers)]:
            parcel.discard()
        return results

    def submit(self, function: Callable[..., Any], *arguments: Any, whole: Any = None) -> distributed.Future:
        return self._send((function, arguments), None, whole)[0]

    def _send(
        self, call: Any, depot: str | None, whole: Any = None, worker: str | None = None
    ) -> tuple[distributed.Future, Parcel]:
        futures: dict[Any, int] = {}

        def reference(value: Any) -> int | None:
            if id(value) in self._shared and value is not whole:
                if self._shared[id(value)] is None:
                    self._shared[id(value)] = self.submit(_itself, value, whole=value)
                value = self._shared[id(value)]
            return futures.setdefault(value, len(futures)) if isinstance(value, distributed.Future) else None

        try:
            parcel = packed(call, depot, reference)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"a plugin cannot be sent to the workers: {error}. See `daf check`.") from None
        with self._faults(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            place = {"workers": [worker], "allow_other_workers": True} if worker else {}
            return self.client.submit(_call, *parcel, *futures, pure=False, **place), parcel

    def gather(self, futures: Sequence[distributed.Future]) -> list[Any]:
        with self._faults():
            for future in futures:
                while not future.done():
                    self.check()
                    if self.client.status != "running":
                        raise ConnectionError("the connection closed")
                    with contextlib.suppress(TimeoutError):
                        future.exception(_WAIT)  # waits without fetching
            return self.client.gather(list(futures))

    def sees(self, folder: Path) -> bool:
        with self._faults():
            return all(self.client.run(folder.absolute().is_dir).values())

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker as error:
            raise RunError(
                "the same task killed several workers: a crash in a plugin, or too little memory"
            ) from error
        except Exception as error:
            lost = isinstance(
                error, concurrent.futures.CancelledError | ConnectionError | distributed.comm.CommClosedError
            )
            if not lost and self.client.status == "running":
                raise
            raise RunError("the dask scheduler was lost. Start it again, and use `daf resume`.") from error


def _each(function: Callable[..., Any], calls: Sequence[Any], depot: str | None) -> tuple[Parcel, float]:
    began = time.perf_counter()
    return packed([function(*arguments) for arguments in calls], depot), time.perf_counter() - began


def _itself(value: Any) -> Any:
    return value


def _call(pickled: bytes, file: str | None, sizes: tuple[int, ...], *shared: Any) -> Any:
    _limit_threads()
    function, arguments = Parcel(pickled, file, sizes).open(shared.__getitem__)
    return function(*arguments)


@functools.cache
def _limit_threads() -> Any:
    limit = one_thread_each()
    limit.__enter__()
    return limit


@contextlib.contextmanager
def connected(
    workers: int | None,
    scheduler: Any,
    classes: Sequence[Any],
    versions: Mapping[str, str],
    check: Callable[[], None],
) -> Iterator[Cluster]:
    """A local cluster of `workers` processes, or the cluster at an address, or that of a client."""
    with contextlib.ExitStack() as stack:
        depot = None
        if workers is not None:
            stack.enter_context(_quiet())
            depot = stack.enter_context(_depot())
            scheduler = stack.enter_context(_local_cluster(workers))
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            try:
                client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"no dask scheduler answers at {scheduler}: {error}") from None
            stack.callback(_close, client)
        if not client.nthreads():
            print(f"Waiting for workers to join {client.scheduler.address} ...", file=sys.stderr, flush=True)
        while not client.nthreads():
            check()
            threading.Event().wait(_WAIT)
        for cls in classes:
            for module in _registry.user_modules(cls):
                cloudpickle.register_pickle_by_value(module)
        if workers is None:
            _check_workers(client, classes, versions)
        yield stack.enter_context(contextlib.closing(Cluster(client, check, depot)))


@contextlib.contextmanager
def _depot() -> Iterator[str]:
    """A folder in dask's scratch space, where the next cluster clears away what a killed one left."""
    scratch = Path(
        dask.config.get("temporary-directory", None) or tempfile.gettempdir(), "dask-scratch-space"
    )
    folder = WorkSpace(str(scratch)).new_work_dir(prefix="daf-")
    try:
        yield folder.dir_path
    finally:
        folder.release()


def _close(client: distributed.Client) -> None:
    with contextlib.suppress(Exception):  # the scheduler may be gone
        client.close(timeout=2)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """A cluster of our own has nothing to tell the user that we do not."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with dask.config.set(
            {
                "distributed.worker.profile.enabled": False,
                "distributed.admin.system-monitor.gil.enabled": False,
            }
        ):
            yield
    finally:
        logger.setLevel(level)


def _local_cluster(workers: int) -> distributed.LocalCluster:
    """Loopback only, with no dashboard. Its processes ignore Ctrl-C, which is the run's to handle."""
    in_main = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main else None
    try:
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)


def _check_workers(client: distributed.Client, classes: Sequence[Any], versions: Mapping[str, str]) -> None:
    sent = [cls for cls in classes if _registry.user_modules(cls) or cls.__module__ == "__main__"]
    modules = {"daframework": "daframework"}
    modules.update(
        {
            c.__module__: f"the {c._kind} {c.__name__}"
            for c in classes
            if c not in sent and c._kind != "reader"
        }
    )

    def lacking() -> str:  # a closure, so that it runs where daframework is missing
        import importlib
        import importlib.metadata

        for module, what in modules.items():
            try:
                importlib.import_module(module)
            except Exception as error:
                return f"lacks {what}: {error}"
        for package, version in versions.items():
            with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                if (theirs := importlib.metadata.version(package)) != version:
                    return f"has {package} {theirs}, and this process has {version}"
        return ""

    for address, fault in client.run(lacking).items():
        if fault:
            raise InputError(f"the worker at {address} {fault}. Install the same packages there.")
