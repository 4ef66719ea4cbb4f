"""Sampling on an emulator of the model, corrected by exact runs."""

import functools
import math

import attrs
import numpy as np
from attrs.validators import ge

import daframework as daf
from daf_common.methods import WHY_IMPOSSIBLE, attempt
from daf_montecarlo import _weights
from daf_montecarlo._posterior import Points, Posterior, check_sampling
from daf_montecarlo._reports import observed_parts, report, report_evidence
from daf_montecarlo._surrogate import MOST_MISFITS, Surrogate
from daf_montecarlo._tempering import Tempering

_MOST_UNKNOWNS = 50
_FEWEST_RUNS = 2000
_SPARE_RUNS = 100  # to learn whether the model is stochastic
_ROUNDS, _WARMING = 10, 4  # at most half of the runs train; the power rises during the first rounds
_POWER = 0.85  # the emulator's posterior is made a little wide, so that it covers its own errors
_GOOD_ERROR = 0.25  # in the log-likelihood
_IMPOSSIBLE = 10.0  # how far below the worst log-likelihood an impossible run is put
_EPOCHS = 100
_POPULATION = 2000


@attrs.frozen(kw_only=True)
class Emulator(daf.Assimilator):
    """For costly models: samples a neural network trained on their runs, then corrects by exact runs."""

    members: int = attrs.field(validator=ge(2))
    """How many samples to return."""
    runs: int = attrs.field(default=50_000, validator=ge(_FEWEST_RUNS))
    """The most model runs in a window, all counted. It stops sooner once twice `members` are effective."""

    def __attrs_post_init__(self) -> None:
        if self.runs < (least := 2 * self.members + _FEWEST_RUNS // 2):
            raise ValueError(f"'runs' ({self.runs}) must be at least {least} for {self.members} members")

    def check(self, problem: daf.Problem) -> None:
        check_sampling(problem, _MOST_UNKNOWNS)

    def assimilate(self, ensemble: daf.Ensemble, window: daf.Window) -> daf.Ensemble:
        if not observed_parts(window).any():
            return Posterior(ensemble, window).uninformed()
        # The given members and the returned ones are each run once.
        campaign = _Campaign(Posterior(ensemble, window), self.runs - 2 * self.members - _SPARE_RUNS)
        campaign.train()
        points, weights = campaign.correct(max(2 * self.members, _POPULATION))
        if _weights.effective_size(weights) < min(self.members, _POPULATION) / 4:
            window.warn(
                "Exact runs differ so much from the emulator that few of them count, and the members repeat. "
                "Raise 'runs', or use \"smc\"."
            )
        return campaign.posterior.conclude(
            points[_weights.resample(weights, self.members, window.rng("members"))]
        )


class _Campaign:
    """The spending of one window's runs."""

    def __init__(self, posterior: Posterior, runs: int) -> None:
        self.posterior, self.prior, self.runs = posterior, posterior.prior, runs
        self.window, self.scratch = posterior.window, posterior.window.scratch
        self.surrogate = Surrogate(self.scratch)
        self.batch = min(runs // (2 * _ROUNDS), 300 * self.prior.size)

    def train(self) -> None:
        """Rounds of exact runs at the emulator's posterior, for a rising power of the likelihood."""
        scratch, window = self.scratch, self.window
        if "round" not in scratch:
            self._study(self.prior.draw(self.batch, window.rng("train"))[:, 0], 0)
            logs = scratch["known_likelihood"]
            self.posterior.probe(scratch["known_position"][np.argsort(-logs)][:, None])
            coldest = min(_POWER, float(_weights.power_for_size(logs, np.isfinite(logs).sum() / 4)))
            scratch.update(round=np.array(1), coldest=np.array(coldest), error=np.array(np.inf))
        while (done := int(scratch["round"])) < _ROUNDS and scratch["error"] > _GOOD_ERROR:
            window.checkpoint(done * self.batch / self.runs)
            power = _POWER * float(scratch["coldest"] / _POWER) ** max(1 - done / _WARMING, 0)
            position = self._temper({}, done, self.batch, power).points.position[:, 0]
            position = window.rng("train", done).permutation(position)[: self.batch]
            error = self._study(position, done)
            report(window, temperature=[power], emulator_error=[error])
            scratch.update(round=np.array(done + 1), error=np.array(error if done >= _WARMING else np.inf))

    def correct(self, wanted: float) -> tuple[Points, daf.Array]:
        """Exact runs at draws from the emulator's posterior, and their importance weights."""
        scratch, window = self.scratch, self.window
        trained = int(scratch["round"]) * self.batch
        if "exact" in scratch:
            tempering = self._tempering(scratch, _ROUNDS)
        else:
            tempering = self._temper(scratch, _ROUNDS, self.batch, _POWER)
            scratch["estimates"] = np.empty(0)
        while True:
            done = len(scratch["estimates"])
            if done:
                points = Points(scratch["exact"], self.prior.size)
                logs = points.log_likelihood[:, 0] - _POWER * scratch["estimates"]
                weights = _weights.normalise(logs)
                size = _weights.effective_size(weights) if np.isfinite(logs).any() else 0.0
                error = _spread(points.log_likelihood[:, 0] - scratch["estimates"])
                report(window, temperature=[1.0], effective_size=[size], emulator_error=[error])
                if size >= wanted or trained + done >= self.runs:
                    report_evidence(window, scratch["evidence"] + _weights.log_mean(logs))
                    return points, weights
                window.checkpoint(max((trained + done) / self.runs, float(size) / wanted))
                tempering.stir()
                while tempering.advance(_POWER):
                    pass
            draws = tempering.points[window.rng("correct", done).permutation(len(tempering.points))]
            draws = draws[: self.runs - trained - done]
            exact = self.posterior.evaluate(draws.position, _ROUNDS + done).table
            scratch["exact"] = np.concatenate([scratch["exact"], exact]) if done else exact
            scratch["estimates"] = np.concatenate([scratch["estimates"], draws.log_likelihood[:, 0]])

    def _study(self, position: daf.Array, number: int) -> float:
        """Run the model and learn from it. Returns how wrong the emulator had been about these runs."""
        scratch = self.scratch
        members, noise = self.prior.ensemble(position[:, None], 1 + number), 1 + number
        # If all draws from the prior fail, the window's own error says why.
        forecast = attempt(self.window, members, noise) if number else self.window.forecast(members, noise)
        logs = np.full(len(position), -np.inf)
        if forecast is not None:
            logs[forecast.survivors] = forecast.log_likelihood[:, 0]
        possible = np.isfinite(logs)
        if not number and possible.sum() < 2:
            raise daf.RunError(
                f"The emulator has nothing to learn from: at {len(position)} draws from the prior, the "
                f"observations were impossible. {WHY_IMPOSSIBLE}"
            )
        error = _spread(logs - self.surrogate(position)) if number and possible.mean() > 0.5 else math.inf
        misfits = np.empty((len(position), 0))
        if "gaussian" not in self.window.problem.lacks:  # a failed run has no misfits to teach
            if forecast is None or possible.sum() < 2:
                return math.inf
            position, logs = position[possible], logs[possible]
            misfits = (forecast.predicted - forecast.observed)[possible[forecast.survivors]]
        if misfits.shape[1] > MOST_MISFITS:
            if not number:
                unit = misfits / np.sqrt(1 + np.square(misfits).mean(axis=1, keepdims=True))
                scratch["patterns"] = np.linalg.svd(unit, full_matrices=False)[2][:MOST_MISFITS].T.copy()
            misfits = misfits @ scratch["patterns"]
        known = {"known_position": position, "known_misfits": misfits, "known_likelihood": logs}
        for name, values in known.items():
            scratch[name] = np.concatenate([scratch[name], values]) if number else values
        epochs = _EPOCHS * (3 if number == _ROUNDS - 1 else 1)
        latest, (position, misfits, logs) = len(logs), (scratch[name] for name in known)
        # Left out, impossible runs would leave the emulator free to put its mode among them.
        logs = np.where(np.isfinite(logs), logs, logs[np.isfinite(logs)].min() - _IMPOSSIBLE)
        self.surrogate.fit(position, misfits, logs, latest, epochs, self.window.rng("fit", number))
        return error

    def _tempering(self, place: dict[str, daf.Array], number: int) -> Tempering:
        return Tempering(place, self._estimate, functools.partial(self.window.rng, "round", number))

    def _temper(self, place: dict[str, daf.Array], number: int, count: int, power: float) -> Tempering:
        """A population at the emulator's posterior. Starting afresh, it can find modes missed so far."""
        tempering, count = self._tempering(place, number), max(count + count % 2, _POPULATION)
        tempering.begin(self._estimate(self.prior.draw(count, tempering.rng("first")), 0))
        while tempering.advance(power):
            pass
        return tempering

    def _estimate(self, position: daf.Array, noise: int) -> Points:
        logs = self.surrogate(position[:, 0])[:, None]
        return Points.of(position, position[:, :, :0], self.prior.log_density(position), logs)


def _spread(errors: daf.Array) -> float:
    """A standard deviation that a few wild values do not set: half the range of the middle 68%."""
    finite = errors[np.isfinite(errors)]
    return float(np.diff(np.quantile(finite, [0.16, 0.84]))[0] / 2) if len(finite) else math.inf
