"""A small neural network for regression, in single precision."""

import itertools
import math

import numpy as np

import daframework as daf

_BATCH = 128
_RATE = 4e-3
_DECAYS = 0.9, 0.99  # of Adam's two running means (Kingma and Ba 2015)
_OUTLIER = 0.05  # errors beyond this, such as a model's jumps make, count linearly (Huber 1964)
_BLOCK = 1024  # rows at a time, which stay in the cache


class Network:
    """Dense layers with the activation x σ(x). `weights` is one flat array, trained in place."""

    def __init__(self, widths: tuple[int, ...], weights: daf.Array) -> None:
        self.widths, self.weights = widths, weights
        self._layers = self._split(weights)

    @classmethod
    def random(cls, widths: tuple[int, ...], rng: np.random.Generator) -> "Network":
        count = sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(widths))
        network = cls(widths, np.zeros(count, np.float32))
        for matrix, _ in network._layers:
            matrix[:] = rng.standard_normal(matrix.shape) / math.sqrt(len(matrix))
        return network

    def __call__(self, inputs: daf.Array) -> daf.Array:
        inputs = inputs.astype(np.float32)
        blocks = [
            self._forward(inputs[first : first + _BLOCK])[0][-1] for first in range(0, len(inputs), _BLOCK)
        ]
        return np.concatenate(blocks).astype(float)

    def train(
        self, inputs: daf.Array, targets: daf.Array, chances: daf.Array, steps: int, rng: np.random.Generator
    ) -> None:
        """Adam's steps on batches of rows, drawn with these chances, at a rate that falls to zero."""
        inputs, targets = inputs.astype(np.float32), targets.astype(np.float32)
        first, second = np.zeros_like(self.weights), np.zeros_like(self.weights)
        for step, rows in enumerate(rng.choice(len(inputs), (steps, _BATCH), p=chances)):
            rate = _RATE * min((step + 1) / 100, 1 - step / steps)
            _adam(self.weights, self.gradient(inputs[rows], targets[rows]), first, second, np.float32(rate))

    def gradient(self, inputs: daf.Array, targets: daf.Array) -> daf.Array:
        """Of Huber's loss, summed over rows and outputs, with respect to `weights`."""
        values, gates = self._forward(inputs)
        gradient = np.empty_like(self.weights)
        pull = np.clip(values[-1] - targets, -_OUTLIER, _OUTLIER)
        for depth, (of_matrix, of_bias) in reversed(list(enumerate(self._split(gradient)))):
            np.matmul(values[depth].T, pull, out=of_matrix)
            pull.sum(axis=0, out=of_bias)
            if depth:
                gate = gates[depth - 1]
                pull = pull @ self._layers[depth][0].T
                pull *= gate + values[depth] * (1 - gate)
        return gradient

    def _forward(self, inputs: daf.Array) -> tuple[list[daf.Array], list[daf.Array]]:
        """Every layer's values, from the inputs to the outputs, and the hidden ones' σ(x)."""
        values, gates = [inputs], []
        for depth, (matrix, bias) in enumerate(self._layers, 1):
            sums = values[-1] @ matrix
            sums += bias
            if depth < len(self._layers):
                gates.append(0.5 + 0.5 * np.tanh(0.5 * sums))
                sums *= gates[-1]
            values.append(sums)
        return values, gates

    def _split(self, flat: daf.Array) -> list[tuple[daf.Array, daf.Array]]:
        layers, first = [], 0
        for inputs, outputs in itertools.pairwise(self.widths):
            block = flat[first : first + (inputs + 1) * outputs].reshape(inputs + 1, outputs)
            layers.append((block[:-1], block[-1]))
            first += block.size
        return layers


@daf.kernel
def _adam(weights: daf.Array, gradient: daf.Array, first: daf.Array, second: daf.Array, rate: float) -> None:
    fast, slow, tiny = np.float32(1 - _DECAYS[0]), np.float32(1 - _DECAYS[1]), np.float32(1e-12)
    for i in range(len(weights)):
        first[i] += fast * (gradient[i] + tiny - first[i])  # tiny keeps slow subnormal numbers away
        second[i] += slow * (gradient[i] * gradient[i] + tiny - second[i])
        weights[i] -= rate * first[i] / np.sqrt(second[i])
