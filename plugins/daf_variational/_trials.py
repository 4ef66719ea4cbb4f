"""The likelihood of a search's points, where runs may differ by chance.

It is then the mean over repeated runs, a simulated likelihood. Every point gets the same random numbers, so
that the search sees a fixed function.
"""

import attrs
import numpy as np

import daframework as daf
from daf_common.methods import attempt
from daf_variational._controls import Controls
from daf_variational._runs import differs_by_chance
from daframework import Array

_MOST_REPEATS = 200
_FEWEST_EFFECTIVE = 3.0  # runs that count in the mean


@attrs.frozen(eq=False)
class Trials:
    """Runs points through a window, each `repeats` times."""

    controls: Controls
    window: daf.Window
    repeats: int

    @classmethod
    def of(
        cls, controls: Controls, window: daf.Window, ensemble: daf.Ensemble, background: daf.Forecast
    ) -> "Trials":
        if "repeats" not in window.scratch:  # so that a restart does not run the model for it again
            noisy = differs_by_chance(ensemble, background, window)
            noisy = noisy or background.stochastic or controls.random_rest
            window.scratch["repeats"] = np.array(min(ensemble.members, _MOST_REPEATS) if noisy else 1)
        return cls(controls, window, int(window.scratch["repeats"]))

    def log_likelihood(self, points: Array) -> Array:
        if self.repeats == 1:
            return self.window.log_likelihood(self.controls.members(points))[:, 0]
        return np.array([np.logaddexp.reduce(self._logs(point)) for point in points]) - np.log(self.repeats)

    def judge(self, mode: Array) -> None:
        """Warn if the mean at the mode rests on very few runs."""
        if self.repeats > 1 and 1 / np.square(_weights(self._logs(mode))).sum() < _FEWEST_EFFECTIVE:
            self.window.warn(
                "Runs differ by chance so much that simplex has fitted a few lucky ones: do not trust its "
                'mode or its spread. Raise "members", use shorter windows, or use a filter.'
            )

    def ends(self, points: Array) -> daf.Ensemble:
        """Members at the window's stop. Of each point's runs, one is drawn by its likelihood."""
        if self.repeats == 1:
            return self.window.forecast(self.controls.members(points)).ensemble
        chosen = []
        for noise, point in enumerate(points, 1):
            if (runs := attempt(self.window, self._copies(point, noise), noise)) is not None:
                weights = _weights(runs.log_likelihood[:, 0])
                chosen.append(
                    runs.ensemble.take(self.window.rng("run", noise).choice(len(weights), 1, p=weights))
                )
        if len(chosen) < min(2, len(points)):
            raise daf.RunError("The model fails in nearly all runs about the mode.")
        return daf.Ensemble(_joined([m.state for m in chosen]), _joined([m.parameters for m in chosen]))

    def _copies(self, point: Array, noise: int) -> daf.Ensemble:
        return self.controls.members(np.tile(point, (self.repeats, 1)), noise)

    def _logs(self, point: Array) -> Array:
        return self.window.log_likelihood(self._copies(point, 0))[:, 0]


def _weights(logs: Array) -> Array:
    """In proportion to the likelihoods, or equal if all are zero."""
    weights = np.exp(logs - logs.max()) if np.isfinite(logs).any() else np.ones(len(logs))
    return weights / weights.sum()


def _joined(tables: list[daf.Arrays]) -> dict[str, Array]:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
