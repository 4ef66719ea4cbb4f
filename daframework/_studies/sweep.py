"""One experiment over a grid of settings and seeds."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from daframework._diagnostics.summary import summary
from daframework._errors import InputError, RunError, located, require_unused
from daframework._experiment import document
from daframework._experiment.experiment import Experiment
from daframework._experiment.provenance import Provenance
from daframework._experiment.setup import Setup
from daframework._scheduler.executors import one_thread_each
from daframework._scheduler.placement import executor_for
from daframework._scheduler.running import run_inline
from daframework._scheduler.stopping import Stopper
from daframework._store import layout

if TYPE_CHECKING:
    import pandas

_PLAN = "sweep.json"
_MOST_RUNS = 100_000


def sweep(
    experiment: str | Path,
    out: str | Path,
    *,
    vary: Mapping[str, Sequence[Any]],
    seeds: int = 1,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> "pandas.DataFrame":
    """Run a file or an example with every combination of some settings, and rank the combinations.

    Each run is a folder of its own in `out`, without full ensembles unless `[store]` asks for them. Calling
    this again with the same `out` resumes what is unfinished.

    Args:
        vary: Dotted keys, each with its values.
        seeds: How many seeds each combination gets, counting up from the experiment's.
        settings: Changes for all the runs, as for `Experiment.load`.

    Returns:
        A row for each combination, the best first, with the median `score` over seeds and the `worst`. The
        score is the analysis error where there is a truth, and else the forecast's misfit to the
        observations; several fields or series give their geometric mean. A failed run scores infinity.
    """
    if seeds < 1 or not all(len(values) for values in vary.values()):
        raise InputError("a sweep needs at least one seed, and one value for each key")
    if seeds * math.prod(map(len, vary.values())) > _MOST_RUNS:
        raise InputError(f"a sweep may have at most {_MOST_RUNS:,} runs")
    folder, path, base = Path(out).absolute(), document.locate(experiment), dict(settings or {})
    with located(f"{path.name}:"):
        given = document.change(document.read(path), base)
    base = base if "members" in given.get("store", {}) else {**base, "store.members": []}
    grid = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    classes, tasks = [], []
    for number, point in enumerate(grid):
        with located(" ".join(f"with {key}={value}," for key, value in point.items())):
            setup = Setup(Experiment.load(path, {**base, **point}))
        provenance = Provenance(setup)
        classes += provenance.classes
        for seed in range(setup.experiment.seed, setup.experiment.seed + seeds):
            tasks.append(
                (Experiment.load(path, {**base, **point, "seed": seed}), folder / f"{number + 1}-seed{seed}")
            )
    _claim(folder, {"experiment": path.name, "settings": base, "grid": grid})

    provenance.classes, stopper = classes, Stopper(None)
    own = None if workers or scheduler else stopper  # runs on workers are ended with them, which is safe
    with (
        executor_for(setup, provenance, workers, scheduler, stopper) as executor,
        stopper.listening(),
        one_thread_each(),
    ):
        executor.map(_complete, lambda index: (*tasks[index], own), len(tasks), "sweep")
    return _ranked(grid, [summary(run) for _, run in tasks], seeds)


def _claim(folder: Path, plan: Mapping[str, Any]) -> None:
    text = json.dumps(plan, indent=1, default=str)
    if not (folder / _PLAN).exists():
        require_unused(folder)
        folder.mkdir(parents=True, exist_ok=True)
        layout.write_durably(folder / _PLAN, text.encode())
    elif (folder / _PLAN).read_text() != text:
        raise InputError(f"{folder} holds another sweep: see its {_PLAN}, or choose another --out")


def _complete(experiment: Experiment, folder: Path, stopper: Stopper | None) -> None:
    try:
        run_inline(experiment, folder, stopper or Stopper(None))
    except RunError:
        if not (folder / layout.ROOT).exists():  # otherwise its failure is a result
            raise


def _score(result: Mapping[str, Any]) -> float:
    if result["status"] != "finished":
        return math.inf
    errors = [field["analysis_rmse"] for field in result["state"].values() if field["analysis_rmse"]]
    errors = errors or [
        s["forecast_misfit"] for s in result["observations"]["series"].values() if s["forecast_misfit"]
    ]
    return float(np.exp(np.mean(np.log(errors)))) if errors else math.nan


def _ranked(grid: Sequence[Mapping[str, Any]], summaries: Sequence[Mapping[str, Any]], seeds: int) -> Any:
    import pandas

    rows = []
    for number, point in enumerate(grid):
        own = summaries[number * seeds : (number + 1) * seeds]
        scores = [_score(result) for result in own]
        failed, seconds = (
            sum(r["status"] != "finished" for r in own),
            np.mean([r["seconds"]["total"] for r in own]),
        )
        found = {"score": np.median(scores), "worst": max(scores), "failed": failed, "seconds": seconds}
        rows.append({**point, **found, "runs": f"{number + 1}-seed*"})
    return pandas.DataFrame(rows).sort_values(["score", "worst"], kind="stable", ignore_index=True)
