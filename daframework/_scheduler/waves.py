"""A long forecast of many members, committed in waves of blocks so that it can be watched and resumed."""

import time
from collections.abc import Callable

import numpy as np

from daframework._scheduler.block import Result
from daframework._scheduler.journal import Journal
from daframework._scheduler.stopping import Stopped, Stopper
from daframework._scheduler.tally import Tally
from daframework._store.layout import prefixed, under
from daframework._values.types import Array, Arrays

_BLOCKS_A_THREAD = 8  # in a wave, at least: threads wait for each other at its end
_MOST_WAVES = 64
_WORTH_SAVING = 5.0  # s
_PREFIX = "blocks"


class Waves:
    """Serves a window's first forecast. A restart replays the method up to it, and gets the saved blocks."""

    def __init__(self, journal: Journal, stopper: Stopper, width: int) -> None:
        self._journal, self._stopper, self._width = journal, stopper, width

    @staticmethod
    def wrote(saved: Arrays) -> bool:
        """Whether a checkpoint holds blocks, and not a method's own place."""
        return any(name.startswith(f"{_PREFIX}/") for name in saved)

    def run(self, blocks: int, some: Callable[[range], list[Result]]) -> list[Result]:
        journal, began = self._journal, time.perf_counter()
        size = max(_BLOCKS_A_THREAD * self._width, blocks // _MOST_WAVES)
        results = self._saved()
        saved = len(results)
        while len(results) < blocks:
            last = blocks - len(results) < 1.5 * size
            results += some(range(len(results), blocks if last else len(results) + size))
            stopping, long = self._stopper.wanted, time.perf_counter() - began >= _WORTH_SAVING
            if len(results) < blocks and (stopping or (long and journal.due)):
                arrays: dict[str, Array] = {}
                for number in range(saved, len(results)):
                    arrays |= prefixed(f"{_PREFIX}/{number}", _flattened(results[number]))
                journal.save_window(len(results) / blocks, arrays, Tally(), journal.reports, adding=True)
                saved = len(results)
                if stopping:
                    raise Stopped(self._stopper.cause)
        return results

    def _saved(self) -> list[Result]:
        results: list[Result] = []
        for name in self._journal.window["files"] if self._journal.window else ():
            arrays = under(_PREFIX, self._journal.load(name))
            while flat := under(str(len(results)), arrays):
                results.append(_restored(flat))
        return results


def _flattened(result: Result) -> Arrays:
    return {
        "alive": result.alive,
        "drew": np.array(bool(len(result.alive)) and result.drew()),
        "failed": np.array([member for member, _ in result.failures], np.intp),
        "causes": np.array([cause for _, cause in result.failures], str),
        **prefixed("state", result.state),
        **prefixed("predicted", {str(number): values for number, values in enumerate(result.predicted)}),
    }


def _restored(flat: Arrays) -> Result:
    failures = list(zip(flat["failed"].tolist(), flat["causes"].tolist(), strict=True))
    predicted = list(under("predicted", flat).values())
    return Result(flat["alive"], under("state", flat), predicted, failures, bool(flat["drew"]))
