"""The sub-grid analysis at the paper's settings. Parts: numpy (beside the same chain in NumPy), scaling.

Times are CPU seconds of whole runs, which include simulating the pixels and writing the store.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

import daframework as daf
import evidence
from evidence import Claim

from . import numpy_chain

CONTROLS = ("mean_saturation", "width", "below_mode")
COLUMNS = 480  # four tracks of the example's swath
FEW_STEPS = 4  # a run this short shows what is spent besides the chain
NUMPY_COLUMNS, NUMPY_BATCH = 120, 12  # one track, in the batches that suit NumPy best


def add_arguments(parser):
    parser.add_argument("--columns", type=int, nargs=2, default=(1000, 10000), help="the sizes for scaling")
    parser.add_argument("--steps", type=int, default=numpy_chain.STEPS, help="the chains' length for scaling")


def claims(options):
    options.reuse = False
    ours(options, 2)  # compiles
    if evidence.wanted(options, "numpy"):
        yield from beside_numpy(options)
    if evidence.wanted(options, "scaling"):
        yield from scaling(options)


def ours(options, columns, steps=numpy_chain.STEPS):
    """A run's folder, its seconds a column, and this process's peak memory in MiB."""
    settings = {
        "model.size": columns,
        "truth.model.size": columns,
        "assimilator": {
            "use": "multiple-try",
            "members": 4,
            "chains": 1,
            "steps": steps,
            "tries": numpy_chain.TRIES,
            "jump_factor": numpy_chain.JUMP_FACTOR,
            "burn_in": 0,
            "evidence_draws": 0,
        },
        "store.observations": False,
    }
    began = time.process_time()
    folder = evidence.finished_run(options, f"swath-{columns}", "subgrid", settings)
    peak = evidence.peak_memory() / 2**20
    return folder, (time.process_time() - began) / columns, peak


def numpy_batches(folder):
    """The first track of a run's columns, with pixels drawn afresh from its truth."""
    air = xr.load_dataset(folder / "cloud_analysis.nc").isel(time=0).astype(float)
    rng, operator = np.random.default_rng(0), daf.ObservationOperator.use("cloud-pixels")
    true, wrong = (daf.Model.use("subgrid", size=NUMPY_COLUMNS, humidity_factor=f) for f in (1.0, 0.88))
    truth, background = (model.initial_state({}, 0.0, 1, rng) for model in (true, wrong))
    lengths = {"correlation_length": np.full((1, NUMPY_COLUMNS), 100e2)}
    plan = operator.prepare(true, operator.network(true))
    pixels = operator.simulate({name: truth[name][None] for name in CONTROLS}, lengths, plan, rng)
    arrays = (
        np.arange(NUMPY_COLUMNS),
        *(air[name].values[:NUMPY_COLUMNS] for name in ("pressure_edge", "temperature", "skin_temperature")),
        np.stack([background[name] for name in CONTROLS], axis=1),
        pixels.reshape(NUMPY_COLUMNS, -1, 3),
    )
    return [[values[i : i + NUMPY_BATCH] for values in arrays] for i in range(0, NUMPY_COLUMNS, NUMPY_BATCH)]


def beside_numpy(options):
    _, besides, _ = ours(options, COLUMNS, FEW_STEPS)
    folder, seconds, _ = ours(options, COLUMNS)
    chain = (seconds - besides) * numpy_chain.STEPS / (numpy_chain.STEPS - FEW_STEPS)
    yield Claim(
        "Seconds a column",
        "about 0.1",
        f"{seconds:.3f}, of which the chain takes {chain:.3f}",
        seconds <= 0.1,
    )
    batches, rng = numpy_batches(folder), np.random.default_rng(1)
    np.ones(4_000_000)  # once it has freed this, glibc keeps NumPy's temporaries and faults in no new pages
    for shortcut, title in (
        (False, "as the paper gives it"),
        (True, "that also skips needless reference points"),
    ):
        began = time.process_time()
        columns = [numpy_chain.Columns(*batch) for batch in batches]
        modes = np.concatenate([some.mode(rng, shortcut) for some in columns])
        theirs = (time.process_time() - began) / NUMPY_COLUMNS
        figures = f"{theirs / seconds:.1f}× ({theirs:.3f} s a column); our chain alone {theirs / chain:.1f}×"
        yield Claim(f"Against NumPy, with the chain {title}", "8×", figures, theirs >= 8 * seconds)

    stored = daf.open_run(folder)["analysis/mode"].isel(time=0, column=slice(NUMPY_COLUMNS))
    fits = []
    for found in (np.stack([stored[name].values for name in CONTROLS], axis=1, dtype=np.float32), modes):
        pairs = zip(columns, np.split(found, len(columns)), strict=True)
        fits.append([some.log_likelihood(part, np.arange(NUMPY_BATCH)) for some, part in pairs])
    gap = np.nanmedian(np.subtract(*fits)) / 625
    title = "Our modes fit NumPy's pixels as its own do: median difference in log-likelihood a pixel"
    yield Claim(title, "within 0.05", f"{gap:+.3f}", abs(gap) < 0.05)


def scaling(options):
    results = []
    for columns in options.columns:  # each in a new process, whose peak is its own
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            results.append(pool.submit(_warm_run, options, columns).result())
    (_, few, small), (_, many, large) = results
    sizes = "{:,} and {:,} columns".format(*options.columns)
    yield Claim(f"Seconds a column at {sizes}", "within 20%", f"{few:.3f} and {many:.3f}", many < 1.2 * few)
    yield Claim(
        f"Peak memory at {sizes}", "within 25%", f"{small:.0f} and {large:.0f} MiB", large < 1.25 * small
    )


def _warm_run(options, columns):
    ours(options, 2)
    return ours(options, columns, options.steps)
