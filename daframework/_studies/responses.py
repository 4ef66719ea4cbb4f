"""Sums what a sensitivity study's forecasts predict, by lead and by series."""

import numpy as np

from daframework._scheduler.batch import Batch
from daframework._scheduler.forecast import LocalForecast
from daframework._store.scores import series_of
from daframework._studies.design import CONTROLS, Design
from daframework._studies.study import Study
from daframework._values.types import Array

_MOST_LEADS = 24  # within a single window


class Responses:
    """Predictions and observations are in units of the errors. Arrays end with the axes (lead, series)."""

    def __init__(self, study: Study, design: Design, windows: int) -> None:
        self._design, self._cycled = design, bool(study.planned.window)
        self.series = series_of(study.setup.channels)
        self.leads = (study.planned.window or 0.0) * np.arange(1, windows + 1)
        self.stochastic = False
        self.information = np.zeros((len(design.names),) * 2)
        """JᵀJ, for the slopes J of all rows by each parameter in units of its prior's spread."""
        self.directions = np.zeros_like(self.information)
        """The same with every lead counting alike, since chaos makes all long leads point one way."""
        self._allocate()

    def _allocate(self) -> None:
        shape, count = (len(self.leads), len(self.series)), len(self._design.names)
        self.cost, self.change, self.rows = np.zeros((3, self._design.trials, *shape))
        self.correlation, self.correlated = np.zeros((2, 2, count, *shape))
        """Sums of |correlation| alone and together, and the rows that they are over."""

    def add(self, window: int, forecast: LocalForecast, places: Array) -> None:
        """`places` says which members of the design the survivors are."""
        design, job = self._design, forecast.job
        self.stochastic = self.stochastic or forecast.stochastic
        if not self._cycled:
            times = np.unique(np.concatenate([batch.active.time for batch in job.batches])) - job.start
            self.leads = (
                times if len(times) <= _MOST_LEADS else np.linspace(0, times[-1], _MOST_LEADS + 1)[1:]
            )
            self._allocate()
        drawn = {
            name: _placed(forecast.ensemble.parameters[name], places, design.size) for name in design.names
        }
        gram = np.zeros_like(self.information)
        for number, batch in enumerate(job.batches):
            rows = batch.active
            if not len(rows):
                continue
            misfit = _placed(_misfits(forecast, number, batch), places, design.size)
            lead = (
                np.full(len(rows), window)
                if self._cycled
                else np.minimum(self.leads.searchsorted(rows.time - job.start), len(self.leads) - 1)
            )
            codes = [
                self.series.index(n) if (n := f"{batch.channel.name}/{v}") in self.series else 0
                for v in rows.variables
            ]
            cell = lead * len(self.series) + np.array(codes)[rows.variable]
            trials = misfit[: design.trials]
            change = trials - trials[0]
            self.cost += self._binned(trials**2, cell)
            self.change += self._binned(change**2, cell)
            self.rows += self._binned(np.isfinite(change), cell)
            if batch.channel.assimilate:
                nudged = misfit[design.nudges]
                slopes = np.nan_to_num((nudged[1::2] - nudged[::2]) * (design.std / design.steps)[:, None])
                gram += slopes @ slopes.T
            for index, name in enumerate(design.names if design.members else ()):
                for way, cloud in enumerate((design.clouds[index], design.clouds[-1])):
                    found = np.abs(
                        _correlations(design.transformed(name, drawn[name][cloud]), misfit[cloud])
                    )[None]
                    self.correlation[way, index] += self._binned(found, cell)[0]
                    self.correlated[way, index] += self._binned(np.isfinite(found), cell)[0]
        self.information += gram
        self.directions += gram / max(gram.trace(), 1e-300)

    def _binned(self, values: Array, cell: Array) -> Array:
        cells = len(self.leads) * len(self.series)
        sums = [np.bincount(cell, np.nan_to_num(row.astype(float)), cells) for row in values]
        return np.reshape(sums, (len(values), len(self.leads), len(self.series)))

    @np.errstate(divide="ignore", invalid="ignore")
    def noise(self) -> Array:
        """The mean square change between controls: zero for a model without randomness."""
        return np.nan_to_num(self.change[1:CONTROLS].sum(axis=0) / self.rows[1:CONTROLS].sum(axis=0))


def _misfits(forecast: LocalForecast, number: int, batch: Batch) -> Array:
    rows, channel = batch.active, batch.channel
    if channel.gaussian:
        return forecast.predicted_of(number) - forecast.observed_of(number)
    if not channel.pointwise:  # only the likelihood is known: share −2 log L out among the rows
        deviance = -2 * forecast.raw(number).sum(axis=1, keepdims=True) / len(rows)
        return np.repeat(np.sqrt(1 + deviance - np.min(deviance)), len(rows), axis=1)
    scale = rows.value.std() or 1.0
    if channel.likelihood.uses_errors:
        members = forecast.ensemble.members
        scale = channel.errors(rows, forecast.job.problem.complete(forecast.ensemble.parameters, members))
        scale = scale * np.abs(rows.value) if channel.likelihood.relative_errors else scale
    return (forecast.raw(number) - rows.value) / scale


def _placed(values: Array, places: Array, size: int) -> Array:
    whole = np.full((size, *values.shape[1:]), np.nan)
    whole[places] = values
    return whole


@np.errstate(divide="ignore", invalid="ignore")
def _correlations(parameter: Array, predicted: Array) -> Array:
    alive = np.isfinite(parameter) & np.isfinite(predicted).all(axis=1)
    if alive.sum() < 3:
        return np.full(predicted.shape[1], np.nan)
    x, y = parameter[alive] - parameter[alive].mean(), predicted[alive] - predicted[alive].mean(axis=0)
    found = x @ y / np.sqrt(x @ x * (y**2).sum(axis=0))
    return np.where(np.ptp(predicted[alive], axis=0) > 0, found, 0.0)
