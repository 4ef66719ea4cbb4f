"""emcee's side of the sampler benchmark. It runs in emcee's own environment, and prints JSON."""

import json
import os
import sys
import time

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import emcee
import numpy as np


def effective_size(chain):
    """Of (steps, walkers, unknowns), for the mean autocorrelation time of the unknowns."""
    moving = chain[:, (chain != chain[0]).any(axis=(0, 2))]  # a walker that never moved has no such time
    return moving.shape[0] * moving.shape[1] / max(emcee.autocorr.integrated_time(moving, tol=0).mean(), 1)


def race(covariance):
    precision, rates = np.linalg.inv(covariance), {}
    moves = {
        "stretch": (emcee.moves.StretchMove(), 3000),
        "differential evolution": (emcee.moves.DEMove(), 1500),
        "kernel density": (emcee.moves.KDEMove(), 500),
    }
    for name, (move, steps) in moves.items():
        for walkers in (32, 128, 512):
            sampler = emcee.EnsembleSampler(
                walkers,
                len(covariance),
                lambda x: -0.5 * ((x @ precision) * x).sum(axis=1),
                moves=move,
                vectorize=True,
            )
            sampler.random_state = np.random.RandomState(0).get_state()
            start = np.random.default_rng(0).multivariate_normal(
                np.zeros(len(covariance)), covariance, walkers
            )
            began = time.process_time()
            sampler.run_mcmc(start, steps)
            seconds = time.process_time() - began
            rates[f"{name}, {walkers} walkers"] = effective_size(sampler.get_chain()) / seconds
    return rates


if __name__ == "__main__":
    task, array = sys.argv[1], np.load(sys.argv[2])
    print(json.dumps(race(array) if task == "race" else {"size": effective_size(array)}))
