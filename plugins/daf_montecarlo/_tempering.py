"""A population taken from prior to posterior by raising the likelihood's power from 0.

Each stage reweights, resamples and moves (Del Moral, Doucet and Jasra 2006). The population's two halves
are each moved by a proposal learned from the other: one fitted to the very points that it moves would bias
both the sample and the evidence.
"""

from collections.abc import Callable

import attrs
import numpy as np

import daframework as daf
from daf_montecarlo import _mixture, _weights
from daf_montecarlo._posterior import Points, accepts

_DECORRELATED = 0.25
_DECORRELATED_AT_END = 0.1


@attrs.frozen(eq=False)
class Tempering:
    """All that changes is in `place`, so that a restart can go on from any sweep."""

    place: dict[str, daf.Array]
    evaluate: Callable[[daf.Array, int], Points]
    rng: Callable[..., np.random.Generator]
    effective_fraction: float = 0.5
    moves: int | None = None
    components: int = _mixture.COMPONENTS
    noisy: bool = False
    most_moves: int | None = None
    """Where `moves` is None, when to stop waiting for points to forget where they were."""

    def begin(self, points: Points) -> None:
        """Start from an even number of draws from the prior."""
        self.place.update(
            population=points.table,
            origin=points.position.copy(),
            power=np.array(0.0),
            evidence=np.zeros(1),
            length=np.full(2, 0.5),
            sweeps=np.array(0),
            stage_sweeps=np.array(0),
            moving=np.array(False),
            mixed=np.array(True),
            acceptance=np.array(1.0),
        )

    @property
    def points(self) -> Points:
        return Points(self.place["population"], self.place["origin"].shape[2])

    @property
    def power(self) -> float:
        return float(self.place["power"])

    def advance(self, highest: float) -> bool:
        """Do one piece of the work towards the power `highest`. False if none was left."""
        if self.place["moving"]:
            self._sweep(_DECORRELATED if self.power < highest else _DECORRELATED_AT_END)
        elif self.power < highest:
            self._raise(highest)
        else:
            return False
        return True

    def stir(self, mixture: _mixture.Mixture | None = None) -> None:
        """Make `advance` move the population again at the present power, perhaps by another proposal."""
        if mixture is not None:
            self.place.update({name: np.repeat(part, 2, axis=0) for name, part in mixture.saved().items()})
        self.place.update(origin=self.points.position.copy(), moving=np.array(True), stage_sweeps=np.array(0))

    def _raise(self, highest: float) -> None:
        place, points, gap = self.place, self.points, highest - self.power
        logs, rng = points.log_likelihood, self.rng("raise", int(place["sweeps"]))
        rise = _weights.power_for_size(logs, self.effective_fraction * np.isfinite(logs).sum(), gap)[0]
        place["power"] = np.array(highest if rise >= gap else self.power + rise)
        place["evidence"] = place["evidence"] + _weights.log_mean(rise * logs)
        parents = _weights.resample(_weights.normalise(rise * logs)[:, 0], len(points), rng)
        points = points[parents]  # in rising order, so that relatives stay within one half
        place["population"] = points.table
        log_density = points.log_prior + self.power * points.log_likelihood
        others, log_density = (_halves(values)[:, ::-1] for values in (points.position, log_density))
        mixture = _mixture.learn(others, log_density, self.components, rng)
        place.update(mixture.saved())
        self.stir()

    def _sweep(self, correlation: float) -> None:
        place, points, sweep = self.place, self.points, int(self.place["sweeps"])
        rng, mixture = self.rng("sweep", sweep), _mixture.Mixture.restored(place)
        position, log_ratio, local = _mixture.propose(_halves(points.position), mixture, place["length"], rng)
        proposals = self.evaluate(_whole(position), sweep)
        accepted = accepts(points, proposals, self.power, _whole(log_ratio), rng)
        points = points.replaced(accepted, proposals)
        if not self.noisy:
            place["length"] = _mixture.tuned(place["length"], _halves(accepted), local, 1.0)
        done = int(place["stage_sweeps"]) + 1
        mixed = (
            _correlation(place["origin"][:, 0], points.position[:, 0]) < correlation + 2 / len(points) ** 0.5
        )
        most = self.most_moves or 30 + 10 * points.size
        moving = done < self.moves if self.moves else not mixed and done < most
        place.update(
            population=points.table,
            sweeps=np.array(sweep + 1),
            stage_sweeps=np.array(done),
            moving=np.array(moving),
            mixed=np.array(mixed),
            acceptance=np.array(accepted.mean()),
        )


def _halves(values: daf.Array) -> daf.Array:
    """(count, 1, ...) as (count / 2, 2, ...): the halves in the place of parts."""
    return np.swapaxes(values.reshape(2, -1, *values.shape[2:]), 0, 1)


def _whole(halves: daf.Array) -> daf.Array:
    return np.swapaxes(halves, 0, 1).reshape(-1, 1, *halves.shape[2:])


def _correlation(before: daf.Array, after: daf.Array) -> float:
    """The largest, over the unknowns, of the correlation between where points were and where they are."""
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    spreads = np.sqrt(np.square(before).sum(axis=0) * np.square(after).sum(axis=0))
    return float(np.where(spreads > 0, (before * after).sum(axis=0) / np.maximum(spreads, 1e-300), 1).max())
