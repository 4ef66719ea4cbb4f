"""Ensembles from a stored run."""

from collections.abc import Sequence

import numpy as np

from daframework._errors import InputError
from daframework._experiment.experiment import Experiment
from daframework._store.draws import systematic
from daframework._store.snapshot import Snapshot
from daframework._studies.study import Starts, Study, spread_out
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array


class Analyses:
    """Cycles count from 1 here, as users see them."""

    def __init__(self, snapshot: Snapshot, study: Study) -> None:
        self._snapshot, self._problem = snapshot, study.problem
        self.cycles: int = snapshot.progress["cycles"]
        self.members: int = snapshot.progress["members"]
        self._every = snapshot.attributes["experiment"]["store"]["every"]
        self._spinup = snapshot.attributes["experiment"]["cycling"]["spinup"]
        self._whole = self.cycles - (
            self.cycles == study.planned.cycles and study.planned.is_cut_short(self.cycles)
        )
        """The cycles that end on the edge of a window, as a start must for its leads to be right."""

    def available(self, members: bool) -> Sequence[int]:
        group = "analysis/members" if members else "analysis/mean"
        if missing := [
            name for name in self._problem.fields if f"{group}/{name}" not in self._snapshot.nodes
        ]:
            raise InputError(f'{self._snapshot.folder} did not keep "{missing[0]}" in {group}; see [store]')
        if not members or not self._problem.fields:
            return range(1, self._whole + 1)
        first = self._snapshot.nodes[group]["attributes"].get("first_kept", 0) + 1
        return range(first * self._every, self._whole + 1, self._every)

    def choose(self, starts: Sequence[int] | None, members: bool, most: int) -> list[int]:
        """The starts that were asked for, or some after the spin-up. 0 is the prior."""
        if _only_the_prior(starts):
            return [0]
        kept = self.available(members)
        if starts is None and len(kept):
            return spread_out(kept[np.searchsorted(kept, self._spinup, "right") :] or kept, most)
        wrong = [start for start in starts or () if start and start not in kept]
        if wrong or not starts:
            has = f"cycles {kept[0]} to {kept[-1]}" if kept else "none"
            has += f", every {self._every}" * bool(kept and members and self._every > 1)
            has += f", and [cycling] stop cut cycle {self.cycles} short" * (self._whole < self.cycles)
            at = f" at cycle {wrong[0]}" if wrong else ""
            raise InputError(f"{self._snapshot.folder} has no analysis to start from{at}; it has {has}")
        return sorted(set(starts))

    def outliers(self) -> dict[str, Array]:
        """By stream, the rows that the run rejected as such, each as its time + i × its value."""
        snapshot, found = self._snapshot, {}
        for name, stream in snapshot.attributes["experiment"]["observations"].items():
            group = f"observations/{name}"
            if stream.get("outlier") and f"{group}/status" in snapshot.nodes:
                code = snapshot.nodes[group]["attributes"]["status_names"].index("outlier")
                rows = snapshot.rows(f"{group}/status") == code
                found[name] = (
                    snapshot.rows(f"{group}/time")[rows] + 1j * snapshot.rows(f"{group}/value")[rows]
                )
        return found

    def _row(self, path: str, row: int) -> Array:
        return self._snapshot.rows(path, row, row + 1)[0]

    def mean(self, cycle: int) -> dict[str, Array]:
        return {name: self._row(f"analysis/mean/{name}", cycle - 1) for name in self._problem.fields}

    def ensemble(self, cycle: int, state: bool = True) -> Ensemble:
        """The members that lived, with their weights."""
        row, fields = cycle // self._every - 1, self._problem.fields if state else ()
        names = [name for name in self._snapshot.progress["parameters"] if name in self._problem.declared]
        found = Ensemble(
            {name: self._row(f"analysis/members/{name}", row) for name in fields},
            {name: self._row(f"parameters/{name}", cycle - 1) for name in names},
        )
        if not (found.state or found.parameters):
            return found
        if "parameters/weight" in self._snapshot.nodes:
            weights = self._row("parameters/weight", cycle - 1)
            found = found.weighted(weights if np.isfinite(weights).all() else None)
        first = next(iter({**found.parameters, **found.state}.values()))
        return found.take(np.flatnonzero(np.isfinite(first.reshape(len(first), -1)).all(axis=1)))


def study_of(snapshot: Snapshot, experiment: Experiment, changed: bool, starts: Starts | None) -> Study:
    """A study that keeps to a stored run's times.

    A `changed` experiment that starts only from its prior is another case: it has times of its own, and takes
    only the run's last parameters.
    """
    study = Study(experiment)
    if not snapshot.progress["cycles"]:
        raise InputError(f"{snapshot.folder} has no finished cycle")
    if not (changed and _only_the_prior(starts)):
        study.follow(snapshot.progress)
        if study.planned.window != snapshot.attributes["experiment"]["cycling"].get("window"):
            raise InputError(f"{snapshot.folder} has other windows, so only its start 0 can be used")
    return study


def _only_the_prior(starts: Starts | None) -> bool:
    return starts is not None and len(starts) > 0 and not any(starts)


def resampled(ensemble: Ensemble, members: int) -> Ensemble:
    """Equally weighted members, spread evenly through the weights, for each independent part."""
    if not (ensemble.state or ensemble.parameters):
        return ensemble
    count = ensemble.members
    weights = (
        np.full((count, 1), 1 / count) if ensemble.weights is None else ensemble.weights.reshape(count, -1)
    )
    chosen = np.apply_along_axis(systematic, 0, weights, members)
    index = (chosen[:, 0],) if weights.shape[1] == 1 else (chosen, np.arange(weights.shape[1]))
    state, parameters = (
        {n: v[index] for n, v in arrays.items()} for arrays in (ensemble.state, ensemble.parameters)
    )
    return Ensemble(state, parameters)


def repeated(values: Array, members: int) -> Array:
    return np.broadcast_to(values, (members, *np.shape(values)))
