"""An estimate of the log-likelihood, learned from the model's runs.

Each run teaches far more through its misfits to the separate observations than through their sum of squares,
and they are smoother. So the network learns a vector whose squared length gives the log-likelihood: the
standardized misfits, and one more entry for whatever those leave out. For a likelihood that is not Gaussian,
that entry is all there is.
"""

import numpy as np

import daframework as daf
from daf_montecarlo._network import Network

MOST_MISFITS = 48
_LINEAR = 3.0  # beyond so many standard deviations, inputs and misfits are squeezed logarithmically
_DEPTH = 3


def _squeezed(values: daf.Array) -> daf.Array:
    return np.arcsinh(values / _LINEAR)


class Surrogate:
    """Its arrays are in `place`, so that a restart finds them."""

    def __init__(self, place: dict[str, daf.Array]) -> None:
        self._place = place

    def __call__(self, position: daf.Array) -> daf.Array:
        """The log-likelihood (count,) at positions (count, size)."""
        place = self._place
        outputs = Network(tuple(place["widths"]), place["weights"])(self._inputs(position))
        misfits = _LINEAR * np.sinh(np.clip(outputs + place["offset"], -30, 30))
        return place["ceiling"] - 0.5 * np.square(misfits).sum(axis=1)

    def fit(
        self,
        position: daf.Array,
        misfits: daf.Array,
        log_likelihood: daf.Array,
        latest: int,
        epochs: int,
        rng: np.random.Generator,
    ) -> None:
        """Learn from all runs so far, most closely about the `latest`, starting from the last fit."""
        place, size = self._place, position.shape[1]
        rest = -2 * log_likelihood - np.square(misfits).sum(axis=1)
        # The root has a sharp bottom where the rest is least; a margin rounds it, in step with its spread.
        floor = rest.min() - max(1.0, (np.median(rest[-latest:]) - rest.min()) / 4)
        targets = _squeezed(np.column_stack([misfits, np.sqrt(rest - floor)]))
        spread = position[-latest:].std(axis=0)
        place.update(
            centre=position[-latest:].mean(axis=0),
            spread=np.where(spread > 0, spread, 1.0),
            offset=targets[-latest:].mean(axis=0),
            ceiling=np.array(-floor / 2),
        )
        if "weights" not in place:
            widths = (size, *[min(128, 16 * (size + 1))] * _DEPTH, targets.shape[1])
            place.update(widths=np.array(widths), weights=Network.random(widths, rng).weights)
        network = Network(tuple(place["widths"]), place["weights"].copy())
        # Runs that fit far worse than the latest need only be known as bad.
        lag = np.median(log_likelihood[-latest:]) - log_likelihood
        usual = log_likelihood.max() - np.median(log_likelihood[-latest:]) + 1
        chances = 0.1 + 1 / (1 + np.maximum(lag, 0) / (3 * usual))
        steps = max(1000, round(epochs * chances.sum() / 128))
        network.train(self._inputs(position), targets - place["offset"], chances / chances.sum(), steps, rng)
        place["weights"] = network.weights

    def _inputs(self, position: daf.Array) -> daf.Array:
        return _LINEAR * _squeezed((position - self._place["centre"]) / self._place["spread"])
