"""The control experiment: the state alone, with the true parameters."""

import numpy as np

import daframework as daf
from evidence import Claim, finished_run

from .storm import grid_reflectivity

LEVEL_BY = 70  # minutes
LIMITS = {"u": (1.5, "m/s"), "v": (1.5, "m/s"), "w": (1.5, "m/s"), "theta": (1.0, "K")}


def control(options):
    """Its run, made once, which keeps every analysis ensemble for the sensitivity studies to start from."""
    if "control" not in options:
        settings = {"store.members": ["analysis"], "store.last": "all"}
        options.control = finished_run(options, "control", "supercell", settings)
    return options.control


def centred(field):
    for dim in field.dims:
        if dim.endswith("_face"):
            return (field.isel({dim: slice(1, None)}).values + field.isel({dim: slice(-1)}).values) / 2
    return field.values


def errors_in_echo(folder, names=tuple(LIMITS)):
    """The minutes of the analyses, and their RMS errors where the true reflectivity exceeds 10 dBZ."""
    run = daf.open_run(folder)
    mean = run["analysis/mean"].to_dataset()
    truth = run["truth"].to_dataset().sel(time=mean.time)
    model = daf.Model.use(
        "supercell", **{key: run.attrs["experiment"]["model"][key] for key in ("cells", "extent")}
    )
    echo = grid_reflectivity(model, {name: truth[name].values for name in truth}) > 10
    squares = {name: centred(mean[name] - truth[name]) ** 2 for name in names}
    errors = {name: np.sqrt(values.mean(axis=(1, 2, 3), where=echo)) for name, values in squares.items()}
    return mean.time.values / 60, errors


def claims(options):
    minutes, errors = errors_in_echo(control(options))
    late = minutes >= LEVEL_BY
    for name, (limit, units) in LIMITS.items():
        error = errors[name]
        ours = f"{error[late].mean():.2f}, at most {error[late].max():.2f} {units}; first {error[0]:.2f}"
        yield Claim(
            f"Error of {name} in echo from 70 min", f"< {limit} {units}", ours, error[late].max() < limit
        )
    done = min((e[0] - e[late][0]) / (e[0] - e.min()) for e in errors.values())
    yield Claim(
        "Errors level off: the least share of their fall done by 70 min", "> 85%", f"{done:.0%}", done > 0.85
    )
