"""The docs' SLURM script, with stand-ins for sbatch and scancel that start workers on loopback."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import daframework as daf
from toys import assert_same_runs, river

SCRIPT = Path(__file__).parents[3] / "docs" / "slurm" / "run.py"
STAND_INS = {
    "sbatch": 'setsid sh "$1" >/dev/null 2>&1 &\necho $! >> "$JOBS"\necho "Submitted batch job $!"',
    "scancel": 'kill -- "-$1" 2>/dev/null; true',
}
CONFIGURATION = """\
jobqueue:
  slurm:
    processes: 1
    worker-extra-args: [--host, 127.0.0.1, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    scheduler-options: {host: 127.0.0.1, dashboard: false, dashboard_address: "127.0.0.1:0"}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins use setsid")
def test_a_time_limit_stops_the_job_and_the_next_one_finishes(tmp_path):
    pytest.importorskip("dask_jobqueue")
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "dask.yaml").write_text(CONFIGURATION)
    jobs, path, out = tmp_path / "jobs", river(tmp_path), tmp_path / "out"
    settings = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "DASK_CONFIG": str(tmp_path / "dask.yaml"),
        "JOBS": str(jobs),
    }
    try:
        for limit, status in (("0.001s", 130), ("1h", 0)):
            job = subprocess.run(
                [sys.executable, SCRIPT, path, out, limit],
                env=os.environ | settings,
                timeout=300,
                capture_output=True,
            )
            assert job.returncode == status, job.stderr.decode()
    finally:
        for job in jobs.read_text().split() if jobs.exists() else ():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(int(job), signal.SIGKILL)
    assert_same_runs(out, daf.run(path, tmp_path / "straight"))
