"""Time one update of iterative_ensemble_smoother. This runs in that package's own environment."""

import json
import sys
import time
import tracemalloc

import numpy as np
from iterative_ensemble_smoother import ESMDA


def measure(parameters, rows, members, repeats):
    rng = np.random.default_rng(1)
    prior = rng.normal(size=(parameters, members))
    predicted = prior[np.arange(rows) % parameters] + prior[(3 * np.arange(rows) + 1) % parameters]

    def update():
        smoother = ESMDA(np.ones(rows), np.ones(rows), alpha=1, seed=1)
        began = time.process_time()
        smoother.prepare_assimilation(Y=predicted)
        smoother.assimilate_batch(X=prior)
        return time.process_time() - began

    seconds = min(update() for _ in range(repeats))
    tracemalloc.start()
    update()
    return seconds, tracemalloc.get_traced_memory()[1]


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
