"""DART's own Lorenz twins, from its unconverted files, and the cost of a million observations.

Parts: lorenz63, lorenz96, scaling. The files are published in NCAR/DART (models/lorenz_63/work/obs_seq.out
and obs_seq.final, here with the prefix lorenz63_) and NCAR/pyDARTdiags (data/obs_seq.final.lorenz_96).
"""

import argparse
import concurrent.futures
import multiprocessing
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import daframework as daf
import evidence
from evidence import Claim

SEEDS = range(1, 6)
HOUR = 3600  # s: one step of either model, on DART's clock
ROWS_A_WINDOW = 1000
PROPORTIONAL = 12  # the most that ten times the rows may cost, allowing for noise in the timing


class Twin(NamedTuple):
    observed: str
    answered: str
    """The file with DART's own analysis."""
    published: float
    model: dict[str, Any]
    method: dict[str, Any]
    window: float


TWINS = {
    "lorenz63": Twin(
        "lorenz63_obs_seq.out",
        "lorenz63_obs_seq.final",
        0.829,
        {"scheme": "heun", "time_unit": HOUR / 0.01},
        {"name": "etkf", "members": 20, "inflation": 1.01, "rotate": True},
        6 * HOUR,
    ),
    "lorenz96": Twin(
        "obs_seq.final.lorenz_96",
        "obs_seq.final.lorenz_96",
        0.459,
        {"time_unit": HOUR / 0.05},
        {"name": "letkf", "members": 20, "inflation": 1.03, "radius": 14.56, "rotate": True},
        HOUR,
    ),
}


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for name, twin in TWINS.items():
        if evidence.wanted(options, name):
            yield twin_claim(options, name, twin)
    if evidence.wanted(options, "scaling"):
        for form in ("dart", "csv", "parquet", "netcdf", "ioda"):
            yield scaling_claim(options.work, form)


def twin_claim(options: argparse.Namespace, name: str, twin: Twin) -> Claim:
    claim = f"{name}: analysis RMSE over the second half, median of five seeds"
    observed, answered = (evidence.outside_file(options, f"data/obs_seq/{file}") for file in twin[:2])
    if observed is None or answered is None:
        return evidence.skipped(claim, twin.answered if observed else twin.observed)
    truth, darts = (read_copy(answered, copy) for copy in ("truth", "posterior ensemble mean"))
    scores = []
    for seed in SEEDS:
        folder = evidence.finished_run(options, f"{name}-{seed}", experiment(name, twin, observed, seed))
        rows = daf.open_run(folder)["observations/dart"]
        np.testing.assert_array_equal(rows["value"], read_copy(observed, None))  # the rows are in one order
        scores.append(second_half_rmse(rows["analysis_mean"].values, truth))
    median = float(np.median(scores))
    return Claim(
        claim,
        f"≤ {twin.published} (DART's file gives {second_half_rmse(darts, truth):.3f})",
        f"{median:.3f} ({min(scores):.3f} to {max(scores):.3f})",
        median <= twin.published,
    )


def experiment(name: str, twin: Twin, file: Path, seed: int) -> daf.Experiment:
    """The filter starts from the model's climate, and sees nothing of the truth or of DART's ensemble."""
    method = dict(twin.method)
    return daf.Experiment(
        model=daf.Model.use(name, **twin.model),
        initial={"x": daf.Prior.use("climatology", spinup=1000 * HOUR)},
        observations={"dart": daf.Stream(file=file)},
        assimilator=daf.Assimilator.use(method.pop("name"), **method),
        cycling=daf.Cycling(start=0, window=twin.window),
        seed=seed,
    )


def read_copy(path: Path, copy: str | None) -> np.ndarray:
    return np.concatenate([piece.value for piece in daf.Reader.use("dart", copy=copy).read(path, None)])


def second_half_rmse(analysis: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((analysis - truth)[len(truth) // 2 :] ** 2)))


def scaling_claim(work: Path, form: str) -> Claim:
    """Whole runs, each in a fresh process: reading, checking, filtering and storing every row."""
    costs = []
    for rows in (100_000, 1_000_000):
        in_own_process(write, form, work / f"small.{form}", 2 * ROWS_A_WINDOW)
        in_own_process(write, form, work / f"large.{form}", rows)
        costs.append(in_own_process(measure, work, form, rows))
    (work / f"large.{form}").unlink()
    (seconds, memory), (more_seconds, more_memory) = costs
    return Claim(
        f"{form}: a run on a million observations against a hundred thousand",
        f"time and memory ≤ {PROPORTIONAL}×",
        f"{seconds:.1f} to {more_seconds:.1f} CPU s ({more_seconds / seconds:.1f}×), "
        f"{memory:.0f} to {more_memory:.0f} MiB",
        more_seconds <= PROPORTIONAL * seconds and more_memory <= PROPORTIONAL * memory,
    )


def in_own_process(function: Any, *arguments: Any) -> Any:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(work: Path, form: str, rows: int) -> tuple[float, float]:
    """CPU seconds of the large run, after a small one has loaded everything, and the peak memory in MiB."""
    for size in ("small", "large"):
        columns = {"ioda": {"x": "position"}, "netcdf": {"x": "x"}}.get(form)
        stream = daf.Stream(file=work / f"{size}.{form}", columns=columns, error_std=4.0)
        setup = daf.Experiment(
            model=daf.Model.use("lorenz96", time_unit=HOUR / 0.05),
            observations={"stations": stream},
            assimilator=daf.Assimilator.use("etkf", members=20),
            cycling=daf.Cycling(start=0, window=HOUR),
        )
        shutil.rmtree(work / "scaling", ignore_errors=True)
        began = time.process_time()
        folder = daf.run(setup, work / "scaling")
        seconds = time.process_time() - began
    peak = evidence.peak_memory() / 2**20
    np.testing.assert_equal(daf.summary(folder)["observations"]["used"], rows)
    return seconds, peak


def write(form: str, path: Path, rows: int) -> None:
    """Noise about the model's mean, at positions that change from one window to the next."""
    rng = np.random.default_rng(0)
    times = (np.arange(rows) // ROWS_A_WINDOW + 1) * HOUR
    table = pd.DataFrame({"time": times, "x": rng.uniform(0, 40, rows), "value": rng.normal(2.3, 4, rows)})
    if form == "csv":
        table.to_csv(path, index=False)
    elif form == "parquet":
        table.to_parquet(path)
    elif form == "netcdf":
        coordinates = {
            "time": ("row", times),
            "position": ("row", table.x, {"standard_name": "projection_x_coordinate"}),
        }
        xr.Dataset({"x": ("row", table.value)}, coordinates).to_netcdf(path)
    elif form == "ioda":
        metadata = xr.Dataset({"dateTime": ("Location", times), "position": ("Location", table.x)})
        xr.DataTree.from_dict(
            {"MetaData": metadata, "ObsValue": xr.Dataset({"x": ("Location", table.value)})}
        ).to_netcdf(path)
    else:
        write_sequence(path, table)


def write_sequence(path: Path, table: pd.DataFrame) -> None:
    count = len(table)
    with path.open("w") as file:
        file.write("obs_sequence\nobs_type_definitions\n1\n1 RAW_STATE_VARIABLE\nnum_copies: 1 num_qc: 0\n")
        file.write(f"num_obs: {count} max_num_obs: {count}\nobservations\nfirst: 1 last: {count}\n")
        for key, (seconds, x, value) in enumerate(table.itertuples(index=False), 1):
            file.write(f"OBS {key}\n{value}\n{key - 1 or -1} {key + 1 if key < count else -1} -1\n")
            file.write(f"obdef\nloc1d\n{x / 40}\nkind\n1\n{seconds % 86400} {seconds // 86400}\n16.0\n")
