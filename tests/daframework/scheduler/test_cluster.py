"""The same numbers on threads and on workers, whatever happens to the workers. All on loopback."""

import os
import signal
import subprocess
import sys
import tempfile
import threading

import attrs
import psutil
import pytest
from distributed import Client

import daframework as daf
from daframework._scheduler import executors
from daframework._scheduler.resident import ResidentState
from toys import Still, assert_same_runs, base_case, river, wait_for


@pytest.fixture(autouse=True)
def never_inline(monkeypatch):
    monkeypatch.setattr(executors, "_WORTH_TRYING_INLINE", 0)


def test_a_local_cluster_listens_on_loopback_and_gives_the_same_numbers(tmp_path, monkeypatch):
    settings = {
        "model.size": 20_000,
        "assimilator.members": 7,
        "cycling.cycles": 2,
        "execution": {"block": 3, "resident": True},
    }
    experiment, listening = daf.Experiment.load("lorenz96", settings), set()
    save = ResidentState.save

    def saving(state, writer):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            listening.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
        return save(state, writer)

    monkeypatch.setattr(ResidentState, "save", saving)
    monkeypatch.setattr(ResidentState, "__getitem__", lambda *_: pytest.fail("members were gathered"))
    daf.run(experiment, tmp_path / "threads")
    daf.run(experiment, tmp_path / "workers", workers=2)
    assert listening == {"127.0.0.1"}
    assert_same_runs(daf.resume(tmp_path / "threads", 3), daf.resume(tmp_path / "workers", 3))


def test_members_that_go_to_local_workers_by_file_give_the_same_numbers(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    (left := temporary / "dask-scratch-space" / "daf-of-a-killed-run").mkdir(parents=True)
    left.with_suffix(".dirlock").touch()
    settings = {"model.size": 20_000, "assimilator.members": 6, "cycling.cycles": 2, "execution.block": 2}
    experiment = daf.Experiment.load("lorenz96", settings)
    assert_same_runs(
        daf.run(experiment, tmp_path / "threads"), daf.run(experiment, tmp_path / "two", workers=2)
    )
    assert not list(temporary.rglob("daf-*"))


def test_a_separate_scheduler_with_workers_that_come_and_go(tmp_path):
    started, record = [], tmp_path / "scheduler.json"

    def dask(*words):
        options = [
            "--scheduler-file",
            record,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        arguments = [sys.executable, "-m", "dask", *words, *map(str, options), "--protocol", "tcp://"]
        started.append(
            subprocess.Popen(arguments, cwd="/", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
        return started[-1]

    def at_cycle(folder, cycle, action):
        thread = threading.Thread(
            target=lambda: (wait_for(lambda: daf.summary(folder)["cycles"] >= cycle), action())
        )
        thread.start()
        return thread

    experiment = daf.Experiment.load(
        river(tmp_path, days=40), {"model.pause": 0.05, "execution.resident": True}
    )
    out = tmp_path / "out"
    try:
        scheduler, worker = dask("scheduler", "--port", "0"), dask("worker", "--nthreads", "2", "--no-nanny")
        with Client(scheduler_file=str(record), set_as_default=False, timeout=60) as client:
            address = client.scheduler.address
        with pytest.raises(daf.InputError, match=r"lacks the (model|prior) .*'toys'"):
            daf.run(base_case(model=Still()), tmp_path / "missing", scheduler=address)
        assert not (tmp_path / "missing").exists()

        replace = at_cycle(
            out,
            1,
            lambda: (os.kill(worker.pid, signal.SIGKILL), dask("worker", "--nthreads", "2", "--no-nanny")),
        )
        daf.run(
            attrs.evolve(experiment, cycling=attrs.evolve(experiment.cycling, cycles=20)),
            out,
            scheduler=address,
        )
        replace.join()
        lose = at_cycle(out, 21, scheduler.kill)
        with pytest.raises(daf.RunError, match="scheduler was lost"):
            daf.resume(out, 400, scheduler=address)
        lose.join()
    finally:
        for process in started:
            process.kill()
            process.wait()
    cycles = daf.summary(out)["cycles"] + 2
    straight = attrs.evolve(experiment, cycling=attrs.evolve(experiment.cycling, cycles=cycles))
    assert_same_runs(daf.resume(out, cycles), daf.run(straight, tmp_path / "straight"))
