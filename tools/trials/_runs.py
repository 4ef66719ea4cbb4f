"""The experiments that the trials share, as command lines, and a comparison of stored runs."""

import shutil
import subprocess
import sys
from pathlib import Path

import daframework as daf

HERE = Path(__file__).parent
CASES = {
    "adaptive inflation": [
        "lorenz96",
        "--set=assimilator.inflation=adaptive",
        "--set=cycling.cycles=60000",
        "--set=store.every=500",
    ],
    "stochastic model": [str(HERE / "walk.toml")],
    "sampler": [
        str(HERE / "walk.toml"),
        "--set=model.noise=0",
        "--set=cycling={stop=20}",
        '--set=assimilator={use="metropolis",members=1000,chains=8,steps=30000}',
    ],
    "many columns": ["subgrid", "--set=model.size=400", "--set=truth.model.size=400"],
}


def start(*words: object) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-m", "daframework", *map(str, words)], stdout=subprocess.DEVNULL
    )


def fresh(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def finish(*words: object) -> None:
    if status := start(*words).wait():
        raise SystemExit(f"daf {' '.join(map(str, words))} exited with {status}")


def differences(one: Path, other: Path) -> list[str]:
    """The groups whose arrays are not equal to the bit, and "summary" if the counts and scores are not."""
    first, second = daf.open_run(one), daf.open_run(other)
    found = sorted(set(first.groups) ^ set(second.groups))
    found += [
        g for g in first.groups if g not in found and not first[g].to_dataset().equals(second[g].to_dataset())
    ]
    summaries = [{**daf.summary(folder), "seconds": None} for folder in (one, other)]
    return found + ["summary"] * (summaries[0] != summaries[1])
