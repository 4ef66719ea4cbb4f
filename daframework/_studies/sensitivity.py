"""How the predictions answer to each parameter (Tong and Xue 2008, sections 4 and 5)."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from daframework._errors import InputError, require_unused
from daframework._experiment.experiment import Experiment
from daframework._scheduler.running import stored_experiment
from daframework._store import results
from daframework._store.snapshot import Snapshot
from daframework._studies.analyses import Analyses, repeated, resampled, study_of
from daframework._studies.design import Design
from daframework._studies.identifiability import conclusions
from daframework._studies.responses import Responses
from daframework._studies.study import Leg, Starts, Study, count_of, spread_out
from daframework._values.ensemble import Ensemble
from daframework._values.types import Arrays

if TYPE_CHECKING:
    import xarray

_STARTS, _WINDOWS, _MEMBERS = 5, 10, 40


def sensitivity(
    source: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    parameters: Sequence[str] | None = None,
    values: Mapping[str, Sequence[float]] | None = None,
    points: int = 11,
    lead: float | str | None = None,
    starts: Starts | None = None,
    members: int | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> "xarray.DataTree":
    """Find out whether the observations can tell the parameters, before estimating them.

    Forecasts with one parameter changed are set beside a control, whose parameters are the truth's, or else
    the run's estimates, or else the prior's medians.

    Args:
        source: An experiment, whose forecasts start from its truth or else its prior mean; or a run's
            folder, whose forecasts start from its analyses.
        out: A new folder to store the result in.
        parameters: Which to study. By default those that have a prior, or if none has, all.
        values: For some of them, the values to try. By default, `points` values over the prior's range.
        lead: The length of the forecasts of a cycled experiment. By default, 10 windows.
        starts: The cycles after which forecasts start, or their dates. By default, five after the spin-up.
        members: The size of the ensembles for correlations, or 0 to leave those out. By default, 40.
        settings: Changes to the experiment, as for `Experiment.load`.
    """
    require_unused(out)
    snapshot = None
    if isinstance(source, Experiment):
        if settings:
            raise InputError("settings change a file, an example or a run; change an Experiment itself")
        study = Study(source)
    elif (Path(source) / "zarr.json").exists():
        snapshot = Snapshot(source)
        study = study_of(snapshot, stored_experiment(snapshot, settings), bool(settings), starts)
    else:
        study = Study(Experiment.load(source, settings))
    members = _MEMBERS if members is None else members
    if points < 3 or members < 0 or 0 < members < 4:
        raise InputError("points must be at least 3, and members 0 or at least 4")
    analyses = Analyses(snapshot, study) if snapshot else None
    chosen, length = _schedule(study, analyses, study.cycles_of(starts), lead, bool(members))

    design = Design(study, parameters, values or {}, points, members)
    with study.running(workers, scheduler):
        responses, running = Responses(study, design, length), {}
        for leg in study.legs(chosen, length):
            for start in leg.starts:
                if start == leg.cycle:
                    running[start] = _begin(study, design, analyses, leg), np.arange(design.size)
                ensemble, places = running.pop(start)
                moved = study.advance(leg, start, ensemble)
                responses.add(leg.cycle - start, moved, places[moved.survivors])
                if leg.cycle + 1 - start < length:
                    running[start] = moved.ensemble, places[moved.survivors]
    share = len(chosen) * length / study.planned.cycles  # of the experiment's observations that were seen
    tree = conclusions(design, responses, share)
    tree.attrs = dict(
        study.attributes("sensitivity", starts=chosen, members=members, stochastic=responses.stochastic)
    )
    return results.stored(tree, out)


def _has_truth_to_start_from(study: Study) -> bool:
    true = study.setup.truth.fields if study.setup.truth else None
    return true is not None and all(
        n in true and true[n].shape == f.shape for n, f in study.problem.fields.items()
    )


def _schedule(
    study: Study, analyses: Analyses | None, starts: Sequence[int] | None, lead: Any, members: bool
) -> tuple[list[int], int]:
    planned = study.planned
    if not planned.window:
        if lead is not None or any(starts or ()):
            raise InputError("lead and starts are for a cycled experiment, and this one has a single window")
        return [0], 1
    followed = analyses is not None or _has_truth_to_start_from(study)
    length = (
        count_of(lead, planned.window, "lead", planned.dated)
        if lead is not None
        else min(_WINDOWS, planned.cycles)
    )
    study.extend(planned.window, from_start=True)
    if analyses:
        usable = [c for c in analyses.choose(None, members, 1000) if c + length <= planned.cycles]
        return analyses.choose(
            starts if starts is not None else spread_out(usable or [0], _STARTS), members, _STARTS
        ), length
    if starts is None:
        first, last = max(1, study.setup.spinup), planned.cycles - length
        candidates = range(first if first <= last else 1, last + 1)
        return (spread_out(candidates, _STARTS) if followed and candidates else [0]), length
    if not len(starts) or min(starts) < 0 or (any(starts) and not followed):
        raise InputError("starts after cycle 0 need a truth with the model's fields, or a run to start from")
    return sorted(set(starts)), length


def _begin(study: Study, design: Design, analyses: Analyses | None, leg: Leg) -> Ensemble:
    """All of one start's members: the trials from one state, and the ensembles for the correlations."""
    problem, start = study.problem, leg.cycle
    known = dict(analyses.ensemble(start or analyses.cycles, state=False).parameters) if analyses else {}
    centre = {name: np.nanmean(members, axis=0) for name, members in known.items()}
    if truth := leg.before or leg.nature:
        centre.update(
            {
                n: v[0]
                for n, v in truth.parameters.items()
                if n in problem.declared and v[0].shape == problem.declared[n].shape
            }
        )
    values = design.parameters(centre, study.rng("design", start))
    if not start:
        return Ensemble(_initial_states(study, design, values), values)
    assert analyses or leg.before
    single = analyses.mean(start) if analyses else {n: leg.before.final.state[n][0] for n in problem.fields}  # type: ignore[union-attr]
    state = {name: repeated(field, design.size) for name, field in single.items()}
    if analyses and design.members:
        cloud, copies = resampled(analyses.ensemble(start), design.members).state, len(design.names) + 1
        state = {n: np.concatenate([v[: design.trials], *[cloud[n]] * copies]) for n, v in state.items()}
    return Ensemble(state, values)


def _initial_states(study: Study, design: Design, values: Arrays) -> Arrays:
    """The prior mean of the fields that have one, and for each member the others' defaults."""
    problem = study.problem
    drawn = problem.unknowns.values(problem.draw(64, study.rng("state")))
    state = {
        name: repeated(drawn[name].mean(axis=0), design.size) for name in drawn if name in problem.fields
    }
    if _has_truth_to_start_from(study) and study.setup.truth and study.setup.truth.start == problem.start:
        true = study.setup.truth.draw_block(range(1), 1).state
        state = {name: repeated(true[name][0], design.size) for name in state}
    return problem.same_defaults(Ensemble(state, values), design.size).state
