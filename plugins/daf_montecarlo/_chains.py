"""Many Markov chains advanced together: burn-in, thinning, convergence and restarts.

All that changes from step to step is in `window.scratch`, and every step has its own random stream, so a
resumed run repeats an uninterrupted one exactly.
"""

import abc
import math
from collections.abc import Callable

import numpy as np

import daframework as daf
from daf_montecarlo._convergence import FEWEST_STEPS, Convergence, diagnose
from daf_montecarlo._posterior import STICKY_NOISE, Points, Posterior
from daf_montecarlo._reports import observed_parts, report
from daf_montecarlo._weights import power_for_size

_R_HAT = 1.01
_R_HAT_ASTRAY = 1.1
_FEWEST_EFFECTIVE = 400
_LONGEST = 50  # times the default burn-in
_LOOK_AFTER = 1.4  # the growth of the chains between two looks at their convergence
_AT_HOME, _STEPS_TO_TELL = 0.75, 8  # so many moves are taken only if most leaps across the posterior are
_HISTORY_BYTES = 2**27
# The burn-in has 16 stages. The likelihood is turned on during the first 8, and these end with learning.
_STAGES, _WARMING, _LESSONS = 16, 8, (*range(1, 11), 12, 15)


class Walk(abc.ABC):
    """A Markov transition. What it learns, it keeps in the scratch."""

    warms = False
    """Whether the burn-in starts from a flattened likelihood, which lets chains out of poor modes."""
    keeps_learning = False
    """Whether it also learns after the burn-in, ever more rarely (Chimisov, Łatuszyński and Roberts 2018)."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.scratch = posterior, posterior.window.scratch

    @abc.abstractmethod
    def prepare(self, points: Points, rng: np.random.Generator) -> None:
        """Set the first proposal."""

    @abc.abstractmethod
    def move(
        self, points: Points, step: int, power: daf.Array, gain: float, rng: np.random.Generator
    ) -> tuple[Points, daf.Array]:
        """The next points, and which were accepted. `gain` says how fast the step's length may adapt."""

    @abc.abstractmethod
    def learn(self, draws: daf.Array, log_density: daf.Array, rng: np.random.Generator) -> None:
        """Shape the proposal after draws (steps, chains, parts, size) and the target's density at them."""


class History:
    """Every n-th step of the chains in a fixed amount of memory: n doubles whenever it is full."""

    def __init__(self, scratch: dict[str, daf.Array]) -> None:
        self._scratch = scratch

    def allocate(self, capacity: int, shape: tuple[int, ...]) -> None:
        self._scratch["history"] = np.zeros((capacity + capacity % 2, *shape))
        self.clear()

    def clear(self) -> None:
        self._scratch["seen"], self._scratch["thinning"] = np.array(0), np.array(1)
        self._scratch["accepted"] = np.zeros(self._scratch["history"].shape[1:3])

    @property
    def seen(self) -> int:
        return int(self._scratch["seen"])

    @property
    def kept(self) -> daf.Array:
        return self._scratch["history"][: self.seen // int(self._scratch["thinning"])]

    @property
    def acceptance(self) -> daf.Array:
        return self._scratch["accepted"].mean(axis=0) / max(self.seen, 1)

    def add(self, points: Points, accepted: daf.Array) -> None:
        scratch, seen = self._scratch, self.seen + 1
        rows, thinning = scratch["history"], int(scratch["thinning"])
        scratch["seen"], scratch["accepted"] = np.array(seen), scratch["accepted"] + accepted
        if seen % thinning:
            return
        if seen // thinning > len(rows):
            rows[: len(rows) // 2] = rows[1::2].copy()
            scratch["thinning"] = np.array(2 * thinning)
        else:
            rows[seen // thinning - 1] = points.table


def check_length(members: int, chains: int | None, steps: int | None) -> None:
    if chains is not None and steps is not None and chains * steps < members:
        raise ValueError(f"{chains} chains of {steps} steps cannot give {members} members: raise 'steps'")


class Chains:
    """Runs a walk for `steps` after its burn-in or, if that is None, until it has converged."""

    def __init__(self, walk: Walk, members: int, chains: int, burn_in: int | None, steps: int | None) -> None:
        self.walk, self.posterior = walk, walk.posterior
        self.members, self.chains, self.steps = members, chains, steps
        self.window, self.scratch = walk.posterior.window, walk.scratch
        self.size = walk.posterior.prior.size
        self.history = History(self.scratch)
        usual = 200 + 50 * self.size
        self.burn_in = usual if burn_in is None else burn_in
        self._may_cut_burn_in = burn_in is None and walk.keeps_learning
        self.each = math.ceil(members / chains)
        self.longest = steps or _LONGEST * max(usual, 2 * self.each)
        self.wanted = max(members, _FEWEST_EFFECTIVE)
        self._settled = False

    def sample(self, begin: Callable[[], Points]) -> Points:
        """`members` points, evenly spaced along the chains; point i is from chain i % chains."""
        if "step" not in self.scratch:
            self._prepare(begin())
        while int(self.scratch["step"]) < self.burn_in:
            self._burn()
        while not self.scratch["finished"]:
            self._draw()
        kept = self.history.kept
        rows = (np.arange(1, self.each + 1) * len(kept)) // self.each - 1
        return Points(kept[rows].reshape(-1, *kept.shape[2:])[-self.members :], self.size)

    def judge(self) -> str | None:
        """Report on the finished chains, and say what is wrong with them, if anything."""
        self.posterior.report_noise(self._points)
        if self._settled or (found := self._look()) is None or self._converged(found, _FEWEST_EFFECTIVE // 4):
            return None
        worst = self.posterior.prior.name(int(found.r_hat.max(axis=0).argmax()))
        figures = f"R-hat is {found.r_hat.max():.3f}, the effective size {found.effective_size.min():.0f}"
        where = "in some parts" if self.posterior.parts > 1 or not self.window.first else f"({figures})"
        return f"The chains have not converged for {worst} {where}. Raise 'burn_in' and 'steps'."

    @property
    def _points(self) -> Points:
        return Points(self.scratch["chains"], self.size)

    def _prepare(self, points: Points) -> None:
        self.walk.prepare(points, self.window.rng("prepare"))
        # Where parts are many and their length is set, the history is no more than the members need.
        lean = self.posterior.parts > 1 and self.steps is not None and self.steps <= 16 * self.each
        affordable = min(_HISTORY_BYTES // points.table.nbytes, 1024)
        capacity = 2 * max(self.each, FEWEST_STEPS) if lean else max(affordable, 4 * self.each, 32)
        self.history.allocate(min(capacity, max(self.longest, self.burn_in)), points.table.shape)
        coldest = np.ones(self.posterior.parts)
        if self.walk.warms:
            possible = np.isfinite(points.log_likelihood).sum(axis=0)
            coldest = power_for_size(points.log_likelihood, possible / 2)
        self.scratch.update(
            chains=points.table,
            coldest=coldest,
            step=np.array(0),
            finished=np.array(False),
            look_at=np.array(max(self.burn_in // 4, 64)),
            last=np.array(self.burn_in + self.longest),
        )

    def _advance(self, power: daf.Array, gain: float) -> int:
        step = int(self.scratch["step"])
        points, accepted = self.walk.move(self._points, step, power, gain, self.window.rng("step", step))
        self.history.add(points, accepted)
        self.scratch["chains"], self.scratch["step"] = points.table, np.array(step + 1)
        return step + 1

    def _burn(self) -> None:
        stage = int(self.scratch["step"]) * _STAGES // self.burn_in
        power = self.scratch["coldest"] ** max(1 - stage / _WARMING, 0)
        step = self._advance(power, 1 / math.sqrt(self.history.seen + 4))
        if self._may_cut_burn_in and (power == 1).all() and self._at_home():
            step = self.burn_in
            self.scratch["step"] = np.array(step)
        if (ended := step * _STAGES // self.burn_in) > stage and ended in (*_LESSONS, _STAGES):
            report(self.window, acceptance=self.history.acceptance, temperature=power)
            if ended < _STAGES:
                self._learn(step, power)
            self.history.clear()
        open_ended = step == self.burn_in and self.steps is None
        if open_ended and np.median(self.posterior.noise(self._points)) > 2 * STICKY_NOISE:
            self.scratch["last"] = np.array(step + max(step, self.each, 64))  # waiting would not help
        self._checkpoint(step)

    def _at_home(self) -> bool:
        """Whether the proposal fits so well that every chain has already forgotten its start."""
        history = self.history
        if history.seen < _STEPS_TO_TELL:
            return False
        return bool(history.acceptance.min() > _AT_HOME and self.scratch["accepted"].min() > 1)

    def _draw(self) -> None:
        scratch, adapts = self.scratch, self.walk.keeps_learning and self.burn_in > 0
        power = np.ones(self.posterior.parts)
        step = self._advance(power, 0.5 / math.sqrt(int(scratch["step"]) + 100) if adapts else 0.0)
        if step >= scratch["last"]:
            scratch["finished"] = np.array(True)
        elif self.history.seen >= scratch["look_at"]:
            scratch["look_at"] = np.array(math.ceil(self.history.seen * (2 if self.steps else _LOOK_AFTER)))
            found = self._look() if self.steps is None or self.posterior.parts == 1 else None
            if found is not None and self.steps is None and self._enough(found):
                scratch["finished"], self._settled = np.array(True), True
            else:
                if adapts:
                    self._learn(step, power)
                if found is not None and self.steps is None:
                    self._plan(found, step)
        self._checkpoint(step)

    def _enough(self, found: Convergence) -> bool:
        return self.history.seen >= self.each and self._converged(found, self.wanted)

    def _plan(self, found: Convergence, step: int) -> None:
        """When to look next."""
        seen, astray = self.history.seen, np.median(found.r_hat.max(axis=1)) > _R_HAT_ASTRAY
        if astray and step / 2 < seen and 3 * step < self.longest:
            self.history.clear()  # the chains are still settling: count all of that as burn-in
            self.scratch["look_at"] = np.array(seen)
        elif self._converged(found, 0):  # only the size is short, and that grows in proportion
            growth = 1.05 * self.wanted / np.median(found.effective_size.min(axis=1))
            self.scratch["look_at"] = np.array(math.ceil(seen * np.clip(growth, 1.1, 4)))

    def _converged(self, found: Convergence, size: float) -> bool:
        # R-hat of few independent draws strays above 1 by chance.
        limit = max(_R_HAT, 1 + 4 / len(self.scratch["history"]))
        good = (found.r_hat.max(axis=1) < limit) & (found.effective_size.min(axis=1) >= size)
        possible = np.isfinite(self._points.log_likelihood).any(axis=0)
        return bool((good | ~possible | ~observed_parts(self.window)).mean() > 0.9)

    def _learn(self, step: int, power: daf.Array) -> None:
        draws = Points(self.history.kept, self.size)
        if len(draws) * self.chains >= 16:
            log_density = draws.log_prior + power * draws.log_likelihood
            self.walk.learn(draws.position, log_density, self.window.rng("learn", step))

    def _look(self) -> Convergence | None:
        kept = self.history.kept
        steps, chains = (np.full(self.posterior.parts, count) for count in (self.history.seen, self.chains))
        report(self.window, acceptance=self.history.acceptance, steps=steps, chains=chains)
        if len(kept) < FEWEST_STEPS:
            return None
        draws = self.posterior.prior.folded(
            kept[..., : self.size].reshape(-1, self.posterior.parts, self.size)
        )
        found = diagnose(draws.reshape(len(kept), self.chains, *draws.shape[1:]))
        report(
            self.window,
            r_hat=found.r_hat.max(axis=1),
            effective_size=found.effective_size.min(axis=1),
            histogram_change=found.histogram_change.max(axis=1),
        )
        return found

    def _checkpoint(self, step: int) -> None:
        # An open-ended run is taken to need a few times its next look.
        expected = self.steps or min(
            self.longest, 2 * int(self.scratch["look_at"]) + step - self.history.seen
        )
        self.window.checkpoint(min(step / (self.burn_in + expected), 1.0))
