"""Run or resume an experiment on SLURM workers: `python run.py EXPERIMENT FOLDER TIME_LIMIT`."""

import sys
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

import daframework as daf

experiment, folder, time_limit = sys.argv[1:]

# The queue, account and network interface come from ~/.config/dask/jobqueue.yaml.
with SLURMCluster(cores=1, memory="4GB", walltime="12:00:00") as cluster, Client(cluster) as client:
    cluster.scale(jobs=2)
    try:
        if Path(folder, "zarr.json").exists():
            daf.resume(folder, scheduler=client, time_limit=time_limit)
        else:
            daf.run(experiment, folder, scheduler=client, time_limit=time_limit)
    except KeyboardInterrupt:  # the time limit, or SLURM's SIGTERM: everything so far is committed
        sys.exit(130)
