"""Random streams that depend on a key and on nothing else."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


def stream(*key: Any) -> np.random.Generator:
    """The generator for a key of seed, purpose, cycle, block and the like."""
    return np.random.Generator(np.random.PCG64(_KeyedSeed(("%s/" * len(key)) % key)))  # type: ignore[arg-type]


class _KeyedSeed(ISpawnableSeedSequence):
    """Seeds from a hash of the key. NumPy's `SeedSequence` would take a tenth of a small model's cycle."""

    def __init__(self, key: str) -> None:
        self.key, self.children = key, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(hashlib.shake_256(self.key.encode()).digest(8 * n_words), dtype, n_words)

    def spawn(self, n_children: int) -> Any:
        self.children += n_children
        return [_KeyedSeed(f"{self.key}+{n}") for n in range(self.children - n_children, self.children)]
