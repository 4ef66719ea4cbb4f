"""Run one of DAPPER's methods. This runs in DAPPER's own environment: JSON in, JSON out."""

import json
import sys
import time

import dapper
import dapper.mods as modelling
import dapper.tools.progressbar
import numpy as np
from dapper import da_methods
from dapper.mods import Lorenz63, Lorenz96
from dapper.tools.localization import nd_Id_localization


def twin(model, size, steps, cycles, spinup):
    """Sakov and Oke's (2008) Lorenz-96 or Sakov et al.'s (2012) Lorenz-63, observed every `steps` steps."""
    ring = model == "lorenz96"
    equations, step = (Lorenz96, 0.05) if ring else (Lorenz63, 0.01)
    start = (
        modelling.GaussRV(mu=Lorenz96.x0(size), C=0.001) if ring else modelling.GaussRV(mu=Lorenz63.x0, C=2)
    )
    observations = modelling.partial_Id_Obs(start.M, np.arange(start.M))
    observations["noise"] = 1 if ring else 2
    if ring:
        observations["localizer"] = nd_Id_localization((size,), (2,))
    dynamics = {"M": start.M, "model": equations.step, "linear": equations.dstep_dx, "noise": 0}
    times = modelling.Chronology(step, dko=steps, Ko=cycles - 1, BurnIn=spinup * steps * step)
    return modelling.HiddenMarkovModel(dynamics, observations, times, start)


def score(method, options, setup, seed):
    dapper.set_seed(seed)
    problem = twin(**setup)
    truth, observed = problem.simulate()
    if method == "Var4D":  # 1.7.1 asks the operator, and not the model, for the operator at a time
        operator = problem.Obs(0)
        observe = operator.model
        operator.model = lambda x: observe(x) if np.ndim(x) else operator
    experiment = getattr(da_methods, method)(**options)
    wall, processor = time.perf_counter(), time.process_time()
    experiment.assimilate(problem, truth, observed, liveplots=False)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    rmse = np.mean(experiment.stats.err.rms.a[setup["spinup"] :])
    return [float(rmse), wall / setup["cycles"], processor / setup["cycles"]]


if __name__ == "__main__":
    dapper.tools.progressbar.disable_progbar = True
    request = json.loads(sys.argv[1])
    print(
        json.dumps(
            [
                score(request["method"], request["options"], request["setup"], seed)
                for seed in request["seeds"]
            ]
        )
    )
