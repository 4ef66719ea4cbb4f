"""What reproductions and benchmarks share: claims beside our figures, peers, and a machine's speed.

A module of `reproductions/` or `benchmarks/` has a docstring, `claims(options)`, which yields `Claim`s, and
optionally `add_arguments(parser)`. `options` has `data` (a folder of outside files, or None), `work` (a
folder for runs), `only` (names of parts; see `wanted`) and whatever `add_arguments` adds.
"""

import argparse
import importlib
import pkgutil
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Claim(NamedTuple):
    claim: str
    target: str
    ours: str
    holds: bool | None
    """None for a claim that was skipped, or a figure that is only reported."""


def wanted(options: argparse.Namespace, part: str) -> bool:
    return not options.only or part in options.only


def outside_file(options: argparse.Namespace, name: str) -> Path | None:
    """A file that the project does not ship, such as "data/timeseries/nile.csv", if `--data` has it."""
    if options.data is None:
        return None
    candidates = [options.data / name, options.data / Path(name).name]
    return next((path for path in candidates if path.exists()), None)


def skipped(claim: str, name: str) -> Claim:
    return Claim(claim, "", f"skipped: --data has no {name}", None)


def finished_run(
    options: argparse.Namespace, name: str, source: Any, settings: Mapping[str, Any] = {}
) -> Path:
    """The folder of a run of an example, a file or an `Experiment`.

    With `--reuse`, a run of this name in the work folder is resumed, or taken as it is if it has finished.
    """
    import daframework as daf

    folder = options.work / name
    experiment = source if isinstance(source, daf.Experiment) else daf.Experiment.load(source, settings)
    if options.reuse and (folder / "zarr.json").exists():
        return daf.resume(folder, experiment=experiment)
    shutil.rmtree(folder, ignore_errors=True)
    return daf.run(experiment, folder)


def peer_python(name: str, *requirements: str) -> Path:
    """The interpreter of an environment that holds a peer, which is installed on first use."""
    folder = ROOT / f".venv-{name}"
    python, done = folder / "bin" / "python", folder / "installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        done.touch()
    return python


def peak_memory() -> int:
    """This process's own, in bytes. On Linux `ru_maxrss` would count that of the process that started it."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def dgemm_rate() -> float:
    """GFLOP/s of one core, to set beside times that were taken on another machine."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    matrix, best = np.ones((1500, 1500)), 0.0
    with threadpool_limits(1):
        for _ in range(4):
            began = time.process_time()
            matrix @ matrix
            best = max(best, 2 * len(matrix) ** 3 / (time.process_time() - began) / 1e9)
    return best


def main(package: str) -> int:
    found = pkgutil.iter_modules([str(ROOT / "tools" / package)])
    names = [module.name for module in found if not module.name.startswith("_")]
    shared = ROOT.parent / "shared"
    parser = argparse.ArgumentParser(description=f"Run one of the {package}; exit 1 if a claim fails.")
    parser.add_argument("name", choices=names)
    parser.add_argument(
        "--data", type=Path, default=shared if shared.is_dir() else None, help="outside files"
    )
    parser.add_argument("--work", type=Path, help="where runs are kept (default: runs/ in the checkout)")
    parser.add_argument("--only", nargs="+", default=[], metavar="PART", help="run only these parts")
    parser.add_argument("--reuse", action="store_true", help="resume or reuse runs in the work folder")
    name = next((word for word in sys.argv[1:] if word in names), None)
    module: Any = importlib.import_module(f"{package}.{name}") if name else None
    if module:
        parser.description = module.__doc__
        getattr(module, "add_arguments", lambda parser: None)(parser)
    options = parser.parse_args()
    options.work = options.work or ROOT / "runs" / package / options.name
    options.work.mkdir(parents=True, exist_ok=True)

    verdicts = []
    print("| Claim | Target | Ours | Holds |\n| --- | --- | --- | --- |", flush=True)
    for claim, target, ours, holds in module.claims(options):
        verdicts.append(holds if holds is None else bool(holds))
        print(
            f"| {claim} | {target} | {ours} | {'' if holds is None else 'yes' if holds else 'NO'} |",
            flush=True,
        )
    if not verdicts:
        parser.error(f"no part is named {' or '.join(options.only)}")
    return int(False in verdicts)
