"""What the parts share."""

import numpy as np

import daframework as daf

CONTROLS = ("mean_saturation", "width", "below_mode")


def corners(state, ceiling):
    """S_L, Δ and P_L from the control variables, by the paper's (4) and (A3)."""
    mean, width, below = (np.asarray(state[name], float) for name in CONTROLS)
    base = 3 * width * np.minimum(mean / (1 + below), (ceiling - mean) / (2 - below))
    return mean - base * (1 + below) / 3, base, below


def ceiling(temperature):
    return 1.1 + 0.3 * np.clip((273.15 - temperature) / 35, 0, 1)


def saturation_humidity(pressure, temperature):
    over_water = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    over_ice = 611.2 * np.exp(21.8745584 * (temperature - 273.15) / (temperature - 7.66))
    liquid, frozen = (e / (e + (pressure - e) * 461.5 / 287.04) for e in (over_water, over_ice))
    return liquid + np.clip((273.15 - temperature) / 35, 0, 1) * (frozen - liquid)


def mode_of(folder, cycle=-1):
    mode = daf.open_run(folder)["analysis/mode"].isel(time=cycle)
    return {name: mode[name].values for name in CONTROLS}


def background_of(model):
    return model.initial_state({}, 0.0, 1, np.random.default_rng(0))


def _arguments(model, state, operator):
    lengths = np.full((1, len(state["width"])), 100e2)
    plan = operator.prepare(model, operator.network(model))
    return {name: state[name][None] for name in CONTROLS}, {"correlation_length": lengths}, plan


def pixels(model, state, count, rng):
    """New pixels (observable, column, pixel) as an imager reports them: NaN where undefined."""
    operator = daf.ObservationOperator.use("cloud-pixels", pixels=count)
    return np.moveaxis(
        operator.simulate(*_arguments(model, state, operator), rng).reshape(-1, count, 3), 2, 0
    )


def subcolumns(model, state, count):
    """All three observables (observable, column, subcolumn), which are zero where it is clear."""
    operator = daf.ObservationOperator.use("cloud-pixels", pixels=1, subcolumns=count)
    return np.moveaxis(operator.observe(*_arguments(model, state, operator), None)[0], 1, 0)
