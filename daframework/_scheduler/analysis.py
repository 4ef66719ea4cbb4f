"""One window from start to finish: quality control, the method, and what is kept of the result."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from daframework._contracts.assimilator import Assimilator
from daframework._errors import InputError, RunError, describe
from daframework._experiment.problem import ModelProblem
from daframework._scheduler.batch import Batch, Planner
from daframework._scheduler.block import not_finite
from daframework._scheduler.forecast import LocalForecast, standardize
from daframework._scheduler.moments import ROW_STATISTICS, fit_rows, moments, state_moments
from daframework._scheduler.tally import Tally
from daframework._scheduler.window import LocalWindow
from daframework._store.scores import SUMS
from daframework._values.ensemble import Ensemble
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays

_ALL = np.empty(0, bool)


@attrs.define(eq=False)
class Rows:
    """A stream's rows of one window, as the store keeps them."""

    table: Observations
    statistics: Array
    truth: Array | None


@attrs.define(eq=False)
class Outcome:
    forecast: Ensemble
    analysis: Ensemble
    forecast_moments: Arrays
    analysis_moments: Arrays
    mode: Ensemble | None
    memory: Arrays
    reports: Arrays
    tally: Tally
    sums: list[Array]
    """For each stream, (variables, SUMS)."""
    rows: list[Rows]
    model_seconds: float = 0.0
    initial: Arrays = attrs.field(factory=dict)
    """A calibration's posterior of the initial fields that have a prior, if its method ran from there."""


def analyse(method: Assimilator, window: LocalWindow, since: float = -np.inf) -> Outcome:
    """Run a method through a window. Rows up to `since` were recorded with an earlier, shorter window."""
    given, log, whole = window.given, window.log, window.job
    assert given is not None
    screened = _reject_outliers(window) if any(batch.channel.outlier for batch in whole.batches) else None
    try:
        analysis = method.assimilate(given, window)
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(
            f"{type(method).__name__} failed in cycle {window.cycle + 1}: {describe(error)}"
        ) from error
    _check(method, analysis, window.problem)
    last, used = log.latest, window.job.batches
    background = log.background or window.forecast(given)

    found = state_moments(analysis)
    flat = {name: values[:1] for name, values in found.items()}
    if wrong := not_finite(flat, "") or not_finite(analysis.parameters, ""):
        name = next(iter(wrong.values())).strip()
        raise RunError(
            f"{type(method).__name__} gave NaN or infinite values for {name} in cycle {window.cycle + 1}"
        )

    window.job = whole
    compared = screened or background
    analysed: list[Array | None] = [None] * len(whole.batches)
    initial: Arrays = {}
    if last and last.ensemble.state is analysis.state and _covers(last, used):
        for number, (batch, kept) in enumerate(zip(whole.batches, used, strict=True)):
            if batch.channel.pointwise and len(kept.active):
                analysed[number] = fit = moments(last.raw(number), analysis.weights, kept.part)
                if kept is not batch:  # the outliers were not predicted
                    analysed[number] = spaced = np.full((2, len(batch.active)), np.nan)
                    spaced[:, kept.kept] = fit
        if not window.problem.cycled and last.job.start == window.start:
            initial = {
                name: last.given.state[name][last.survivors] for name in window.problem.uncertain_fields
            }
    elif window.problem.cycled or len(whole.stops) == 1:  # a calibration's last rows alone would flatter it
        analysed = window.observe_at_stop(analysis)
    if not _covers(compared, whole.batches):
        compared = window.forecast(given)
    tally = log.tally
    tally.add(log.background_tally)
    fits = [
        _fit(number, batch, used[number], compared, analysed[number], since, tally)
        for number, batch in enumerate(whole.batches)
    ]
    return Outcome(
        background.ensemble,
        analysis,
        state_moments(background.ensemble),
        found,
        log.mode,
        window.memory,
        log.reports,
        tally,
        [sums for _, sums in fits],
        [rows for rows, _ in fits],
        log.model_seconds,
        initial,
    )


def _covers(forecast: LocalForecast | None, batches: Sequence[Batch]) -> bool:
    """Whether a forecast predicted exactly these rows."""
    return forecast is not None and all(
        a.active is b.active for a, b in zip(forecast.job.batches, batches, strict=True)
    )


def _reject_outliers(window: LocalWindow) -> LocalForecast | None:
    """Take rows that are far from the background out of the window. Returns the forecast of all rows."""
    assert window.given is not None
    forecast = window.forecast(window.given)
    batches, predicted = list(window.job.batches), list(forecast.result.predicted)
    for number, batch in enumerate(batches):
        if batch.channel.outlier and len(batch.active):
            members, observed = forecast.predicted_of(number), forecast.observed_of(number)
            mean, spread = moments(members, forecast.ensemble.weights, batch.part)
            far = np.abs(observed - mean) > batch.channel.outlier * np.sqrt(1 + np.nan_to_num(spread) ** 2)
            if far.any():
                rows = batch.active._with(rejected={"outlier": far})
                batches[number] = Planner(batch.channel, window.problem.model).unscreened(rows)
                predicted[number] = predicted[number].compress(~far, axis=1)
    if _covers(forecast, batches):
        return None
    window.use(batches)
    window.log.background = LocalForecast(
        window.job, window.given, attrs.evolve(forecast.result, predicted=predicted)
    )
    return forecast


def _fit(
    number: int,
    batch: Batch,
    used: Batch,
    forecast: LocalForecast,
    analysed: Array | None,
    since: float,
    tally: Tally,
) -> tuple[Rows, Array]:
    active, table, channel = batch.active, batch.table, batch.channel
    count, kept = len(active), slice(None) if batch.kept is None else batch.kept
    counted = _ALL if since == -np.inf else active.time > since
    if used is not batch:
        outliers = np.zeros(len(table), bool)
        outliers[kept] = used.table.rejected["outlier"]
        table = table._with(rejected={**table.rejected, "outlier": outliers})
        counted = ~used.table.rejected["outlier"] & (active.time > since)

    if channel.pointwise and count:
        raw, standard = forecast.fit(number, batch.part)
        analysed = np.empty((2, 0)) if analysed is None else analysed
        if analysed.shape[1] < count:
            analysed = np.hstack([np.full((2, count - analysed.shape[1]), np.nan), analysed])
        value, residual = (
            (forecast.observed_of(number), _standardized(batch, analysed[0]))
            if channel.gaussian
            else (standard[0],) * 2
        )
        statistics, sums = fit_rows(
            active.variable,
            len(active.variables),
            active.value,
            raw,
            analysed,
            value,
            standard,
            residual,
            counted,
        )
    else:
        statistics = np.full((len(ROW_STATISTICS), count), np.nan)
        sums = np.full((len(active.variables), len(SUMS)), np.nan)
        sums[:, 0] = np.bincount(
            active.variable[counted] if len(counted) else active.variable, minlength=len(sums)
        )
        sums[sums[:, 0] == 0] = 0.0
    if batch.kept is not None:
        statistics, some = np.full((len(ROW_STATISTICS), len(table)), np.nan), statistics
        statistics[:, kept] = some

    rows_kept = Rows(table, statistics, batch.truth)
    if since > -np.inf:
        new = table.time > since
        rows_kept = Rows(
            table.take(new), statistics[:, new], None if batch.truth is None else batch.truth[new]
        )
    count_rows(rows_kept.table, channel.assimilate, tally)
    return rows_kept, sums


def _standardized(batch: Batch, values: Array) -> Array:
    """An unknown value must not spoil those whose errors are correlated with its own."""
    unknown = np.isnan(values)
    if unknown.all() or not unknown.any():
        return standardize(batch, values)
    return np.where(unknown, np.nan, standardize(batch, np.where(unknown, batch.active.value, values)))


def count_rows(table: Observations, assimilate: bool, tally: Tally) -> None:
    """Count each row under the first reason that it was rejected for, or as used."""
    left = len(table)
    taken: Any = np.False_
    for why, mask in table.rejected.items():
        rows = int(np.count_nonzero(mask & ~taken))
        tally.count(why, rows)
        left, taken = left - rows, mask | taken
    tally.count("used" if assimilate else "scored", left)


def _check(method: Assimilator, analysis: Any, problem: ModelProblem) -> None:
    who = f"{type(method).__name__}.assimilate returned"
    if not isinstance(analysis, Ensemble):
        raise InputError(f"{who} {type(analysis).__name__}. It must return a daf.Ensemble.")
    expected: Any = (
        (problem.carried, analysis.state, problem.fields),
        (
            problem.parameters.variables,
            analysis.parameters,
            problem.declared,
        ),
    )
    for names, arrays, _ in expected:
        for name in names:
            if name not in arrays:
                raise InputError(f'{who} an ensemble without "{name}"')
    members = analysis.members
    if not 1 <= members <= method.members:
        raise InputError(f"{who} {members} members, but its option `members` is {method.members}")
    for names, arrays, variables in expected:
        for name in names if isinstance(arrays, dict) else ():  # a state on the workers is our own work
            if np.shape(arrays[name]) != (members, *variables[name].shape):
                shapes = f"{np.shape(arrays[name])}, not {(members, *variables[name].shape)}"
                raise InputError(f'{who} "{name}" with shape {shapes}')
    if (weights := analysis.weights) is not None:
        if np.shape(weights) not in ((members,), (members, problem.parts)):
            raise InputError(f"{who} weights of shape {np.shape(weights)} for {members} members")
        if not (np.min(weights) >= 0 and np.abs(np.sum(weights, axis=0) - 1).max() < 1e-6):
            raise InputError(f"{who} weights that are negative, NaN, or do not sum to 1")


def refill(ensemble: Ensemble, members: int, rng: np.random.Generator) -> Ensemble:
    """Fill the places of failed members.

    A newcomer lies a quarter of the way from one survivor to another: it is then within any bounds, and no
    copy, which a deterministic filter could never part from its twin. A weighted ensemble gets copies
    that share their parent's weight, and so keeps its distribution.
    """
    count = ensemble.members
    parents = np.resize(rng.permutation(count), members - count)
    order = np.concatenate([np.arange(count), parents])
    if ensemble.weights is not None:
        shares = np.bincount(order)[order].reshape(-1, *[1] * (ensemble.weights.ndim - 1))
        return ensemble.take(order).weighted(ensemble.weights[order] / shares)
    partners = (parents + rng.integers(1, max(2, count), len(parents))) % count
    state, parameters = (
        {n: np.concatenate([v, v[parents] + 0.25 * (v[partners] - v[parents])]) for n, v in arrays.items()}
        for arrays in (ensemble.state, ensemble.parameters)
    )
    return Ensemble(state, parameters)
