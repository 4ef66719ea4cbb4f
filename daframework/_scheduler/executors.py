"""Where tasks run. No choice made here can change a result: the tasks are fixed by the experiment."""

import concurrent.futures
import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import threadpoolctl

from daframework._scheduler import stopping

Arguments = Callable[[int], tuple[Any, ...]]

_WORTH_TRYING_INLINE = 0.25  # s; longer work always goes to the workers
_RETRY_EVERY = 50  # calls, since costs drift


class Inline:
    """Runs everything in the calling thread, as work that is already on a worker must."""

    width = 1

    def check(self) -> None:
        """Raises if the run should stop now."""
        stopping.check()

    def map(
        self, function: Callable[..., Any], arguments: Arguments, count: int, kind: Hashable
    ) -> list[Any]:
        """`function(*arguments(i))` for i in range(count). Calls of one `kind` cost about the same."""
        results = []
        for index in range(count):
            self.check()
            results.append(function(*arguments(index)))
        return results

    def map_nearby(
        self, function: Callable[..., Any], arguments: Arguments, count: int, kind: Hashable
    ) -> list[Any]:
        """The same for thread-safe work on large arrays, which is not sent to workers on these same cores."""
        return self.map(function, arguments, count, kind)

    def sees(self, folder: Path) -> bool:
        """Whether there are other processes to keep members in, and all of them can write to this folder."""
        return False

    def share(self, slot: Hashable, value: Any) -> None:
        """Say that many tasks will use `value`, which replaces the slot's last one."""


class Threads(Inline):
    """dask's threaded scheduler, for work that is quicker there than inline."""

    def __init__(self, check: Callable[[], None], width: int | None = None) -> None:
        from dask.system import CPU_COUNT

        self.width, self.check = width or CPU_COUNT, check  # type: ignore[method-assign]
        self._pool = concurrent.futures.ThreadPoolExecutor(min(self.width, CPU_COUNT), "daf")
        self._costs: dict[Hashable, list[float]] = {}

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def map(
        self, function: Callable[..., Any], arguments: Arguments, count: int, kind: Hashable
    ) -> list[Any]:
        return self._quicker(self._on_threads, function, arguments, count, kind)

    def _quicker(
        self, parallel: Any, function: Any, arguments: Arguments, count: int, kind: Hashable
    ) -> list[Any]:
        """Time both ways, and take the quicker: tasks have a cost, and threads do not help pure Python."""
        if count <= 1:
            return Inline.map(self, function, arguments, count, kind)
        if len(self._costs) > 1000:
            self._costs.clear()
        costs = self._costs.setdefault((kind, count), [0.0, math.inf, 0])  # inline, parallel, calls
        inline = costs[1] < _WORTH_TRYING_INLINE and costs[0] < costs[1]
        costs[2] += 1
        if costs[2] % _RETRY_EVERY in (0, 3) and max(costs[:2]) < _WORTH_TRYING_INLINE:
            inline = not inline if costs[2] < _RETRY_EVERY or max(costs[:2]) < 4 * min(costs[:2]) else inline
        began = time.perf_counter()
        results = (
            Inline.map(self, function, arguments, count, kind)
            if inline
            else parallel(function, arguments, count)
        )
        costs[0 if inline else 1] = time.perf_counter() - began
        return results

    def _on_threads(self, function: Any, arguments: Arguments, count: int) -> list[Any]:
        import dask.threaded

        def task(index: int) -> Any:
            self.check()
            return function(*arguments(index))

        graph: Any = {("task", index): (functools.partial(task, index),) for index in range(count)}
        return list(dask.threaded.get(graph, list(graph), pool=self._pool))


@contextlib.contextmanager
def one_thread_each() -> Iterator[None]:
    """The scheduler owns the cores: BLAS gets one thread, which also makes its results repeatable."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about OpenMP libraries that are not ours
        limits = threadpoolctl.threadpool_limits(1)
    with limits:
        yield
