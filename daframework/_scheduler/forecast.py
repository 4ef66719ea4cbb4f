"""A forecast whose members are in this process."""

import numpy as np

from daframework._contracts.window import Forecast
from daframework._errors import InputError
from daframework._scheduler.batch import Batch
from daframework._scheduler.block import Job, Result, log_likelihood
from daframework._scheduler.moments import moments
from daframework._values.ensemble import Ensemble
from daframework._values.types import Array


class LocalForecast(Forecast):
    def __init__(self, job: Job, given: Ensemble, result: Result) -> None:
        self.job, self.given, self.result, self.survivors = job, given, result, result.alive
        rest = Ensemble({}, given.parameters, given.weights)
        rest = rest.take(result.alive) if result.failures else rest
        self.ensemble = Ensemble(result.state, rest.parameters, rest.weights)
        self._standard: dict[int, Array] = {}
        self._observed: dict[int, Array] = {}
        self._joined: dict[int, Array] = {}

    @property
    def stochastic(self) -> bool:
        return self.result.drew()

    def raw(self, number: int) -> Array:
        """One stream's predictions, in their own units."""
        return self.result.predicted[number]

    def predicted_of(self, number: int) -> Array:
        """The same, standardized."""
        if number not in self._standard:
            self._standard[number] = standardize(self.job.batches[number], self.raw(number))
        return self._standard[number]

    def observed_of(self, number: int) -> Array:
        if number not in self._observed:
            batch = self.job.batches[number]
            self._observed[number] = standardize(batch, batch.active.value)
        return self._observed[number]

    def fit(self, number: int, part: Array | None) -> tuple[Array, Array]:
        """The moments of one stream's predictions, in their own units and standardized."""
        raw = moments(self.raw(number), self.ensemble.weights, part)
        if not self.job.batches[number].channel.gaussian:
            return raw, np.full_like(raw, np.nan)
        return raw, moments(self.predicted_of(number), self.ensemble.weights, part)

    def _all_streams(self, side: int) -> Array:
        if side not in self._joined:
            if why := self.job.problem.lacks.get("gaussian"):
                raise InputError(f"[assimilator] needs Gaussian errors, but {why}")
            of_stream = self.observed_of if side else self.predicted_of
            some = [of_stream(n) for n, b in enumerate(self.job.batches) if b.channel.assimilate]
            empty = np.empty((0,) if side else (len(self.survivors), 0))
            self._joined[side] = some[0] if len(some) == 1 else np.concatenate([empty, *some], axis=-1)
        return self._joined[side]

    @property
    def predicted(self) -> Array:
        return self._all_streams(0)

    @property
    def observed(self) -> Array:
        return self._all_streams(1)

    @property
    def log_likelihood(self) -> Array:
        members, problem = len(self.survivors), self.job.problem
        parameters = problem.complete(self.ensemble.parameters, members)
        total = np.zeros((members, problem.parts))
        with np.errstate(all="ignore"):
            for number, batch in enumerate(self.job.batches):
                if batch.channel.assimilate:
                    raw = self.raw(number)
                    total = total + (
                        log_likelihood(batch, raw, parameters, members) if batch.channel.pointwise else raw
                    )
        return total


def standardize(batch: Batch, values: Array) -> Array:
    if not values.shape[-1]:
        return values
    likelihood = batch.channel.likelihood
    found = np.ascontiguousarray(likelihood.standardize(values, batch.active), float)
    if found.shape != values.shape:
        raise InputError(
            f"{type(likelihood).__name__}.standardize returned shape {found.shape}, not {values.shape}"
        )
    return found
