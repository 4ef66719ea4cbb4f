"""Small twin experiments for every model, as settings that differ from one of the examples."""

import datetime
from typing import Any, NamedTuple

MEMBERS = 24


class Form(NamedTuple):
    example: str
    scored: str
    """The parameter or field that the observations must bring nearer to the truth."""
    settings: dict[str, Any]
    """Whole tables, which replace the example's."""
    radius: float
    """For a method that must be local."""
    longer: dict[str, dict[str, int]] = {}
    """By method, options that replace the usual brief ones."""


def estimate(name: str, mean: float, std: float, truth: float, **bounds: float) -> dict[str, Any]:
    prior = {"use": "truncated-normal" if bounds else "normal", "mean": mean, "std": std, **bounds}
    return {"parameters": {name: prior}, "truth.parameters": {name: truth}}


def normal(mean: Any, std: float) -> dict[str, Any]:
    return {"use": "normal", "mean": mean, "std": std}


def seen(**stream: Any) -> dict[str, Any]:
    return {"observations": {"all": stream}}


def cycled(window: Any, **more: Any) -> dict[str, Any]:
    return {"cycling": {"window": window, "cycles": 2, **more}}


def until(stop: Any, **more: Any) -> dict[str, Any]:
    return {"cycling": {"stop": stop, **more}}


_BUTTERFLY = [1.5, -1.5, 25.0]
_LORENZ63 = estimate("rho", 25, 3, 28) | seen(error_std=0.3, every=0.1)
_RING = estimate("forcing", 6, 2, 8) | seen(error_std=0.3, variables=["x"])

_CLOUD = estimate("cloud_threshold", 1.6e-3, 6e-4, 1e-3, lower=1e-4, upper=3e-3) | seen(
    operator={"use": "column-retrievals"},
    variables=["precipitation", "liquid_water_path"],
    error_std={"precipitation": 0.5, "liquid_water_path": 0.2},
    every=900,
)

_COLUMN = estimate("trigger_offset", -2.5, 2, 0)
_COLUMN |= {"model": {"use": "convective-column", "layers": 12, "ascent": 0.05}, "store": {}}
_COLUMN |= seen(variables=["temperature"], error_std=0.1, every=300)
_FRONT = {"position": 0, "cap": 0, "vapour": 0.014}
# The truth nearly always triggers. A score of cells would prefer a dry map to one that is wet by chance.
_AREA = estimate("trigger_offset", -1, 3, 3) | {
    "model": {"use": "limited-area", "cells": [12] * 3, "relaxation_width": 2, "step": 100, "front": _FRONT}
}

_WET_CELLS = {"use": "neighbourhood", "radius": 0, "thresholds": [0.2]}

_JANUARY = datetime.datetime(1982, 1, 1)
_GLOBE = {"use": "global-atmosphere", "truncation": 5}
_ADJUSTMENT = estimate("convection_rate", 0.3, 0.14, 0.16, lower=0.02, upper=1)
_MOIST = [[[q]] for q in (0, 0, 2e-4, 1e-3, 4e-3, 8e-3, 0.016)]  # kg/kg, from the top: it convects at once
_SONDES = {"operator": {"use": "upper-air"}, "variables": ["temperature"]}

_STORM = estimate("rain_intercept", 1.6e7, 8e6, 8e6, lower=1e6, upper=8e7) | {
    "model": {"use": "supercell", "cells": [6, 6, 8], "extent": [18e3, 18e3, 12e3], "step": 20},
    "truth.initial": {"qr": 1e-3},
}
_RADAR = seen(operator={"use": "radar"}, error_std={"reflectivity": 5, "radial_velocity": 1}, every=20)
_WINDS = {"u, v, w": {"use": "smoothed-noise", "std": 2}}

FORMS: dict[tuple[str, str], Form] = {
    ("lorenz63", "cycled"): Form(
        "lorenz63", "x", _LORENZ63 | cycled(0.1) | {"initial": {"x": normal(_BUTTERFLY, 0.5)}}, 2
    ),
    ("lorenz63", "calibration"): Form(
        "lorenz63", "rho", _LORENZ63 | until(0.6) | {"initial": {"x": _BUTTERFLY}}, 2
    ),
    ("lorenz96", "cycled"): Form(
        "lorenz96", "x", _RING | cycled(0.1) | {"model.size": 5, "initial": {"x": normal(2, 0.5)}}, 4
    ),
    ("lorenz96-two-scale", "cycled"): Form(
        "lorenz96",
        "x",
        _RING
        | cycled(0.1)
        | {
            "model": {"use": "lorenz96-two-scale", "size": 4, "fast_per_site": 4},
            "initial": {"x": normal(2, 0.5)},
        },
        4,
    ),
    ("external", "cycled"): Form(
        "external", "level", estimate("outflow", 0.15, 0.05, 0.1, lower=0) | cycled(1), 1
    ),
    ("cloud-column", "cycled"): Form("cloud-column", "cloud_threshold", _CLOUD | cycled(1800), 1),
    ("cloud-column", "calibration"): Form("cloud-column", "cloud_threshold", _CLOUD | until(1800), 1),
    ("convective-column", "cycled"): Form("trigger-quick", "temperature", _COLUMN | cycled(300), 1),
    ("convective-column", "calibration"): Form("trigger-quick", "trigger_offset", _COLUMN | until(300), 1),
    ("limited-area", "cycled"): Form(
        "trigger-quick",
        "trigger_offset",
        _AREA | cycled(300) | seen(operator={"use": "rain"}, error_std=0.3),
        40e3,
    ),
    ("limited-area", "calibration"): Form(
        "trigger-quick",
        "trigger_offset",
        _AREA | until(300) | seen(operator={"use": "rain"}, likelihood=_WET_CELLS),
        40e3,
    ),
    ("dry-atmosphere", "cycled"): Form(
        "global-quick",
        "temperature",
        {"model": {"use": "dry-atmosphere", "truncation": 5}, "parameters": {}, "truth": {}}
        | seen(**_SONDES, error_std=0.5)
        | cycled("2h", start=_JANUARY),
        6e6,
    ),
    ("global-atmosphere", "cycled"): Form(
        "global-quick",
        "temperature",
        {"model": _GLOBE | {"spinup": "2h"}}
        | _ADJUSTMENT
        | seen(**_SONDES, error_std=0.5)
        | cycled("2h", start=_JANUARY),
        6e6,
    ),
    ("global-atmosphere", "calibration"): Form(
        "global-quick",
        "convection_rate",
        {"model": _GLOBE | {"spinup": 0}, "initial": {"humidity": _MOIST}}
        | _ADJUSTMENT
        | seen(**_SONDES, error_std=0.5)
        | until(_JANUARY + datetime.timedelta(hours=2), start=_JANUARY),
        6e6,
    ),
    ("supercell", "cycled"): Form(
        "supercell-quick", "u", _STORM | _RADAR | cycled(20) | {"initial": {"qr": 1e-3, **_WINDS}}, 8e3
    ),
    ("supercell", "calibration"): Form(
        "supercell-quick", "rain_intercept", _STORM | _RADAR | until(20) | {"initial": {"qr": 1e-3}}, 8e3
    ),
    ("subgrid", "cycled"): Form(
        "subgrid",
        "mean_saturation",
        {"model.size": 2, "truth.model.size": 2, "cycling.cycles": 2}
        | {"observations.imager.operator": {"use": "cloud-pixels", "subcolumns": 32, "pixels": 25}},
        1e5,
        {"metropolis": {"burn_in": 400, "steps": 100}},  # for 120 unknowns
    ),
    ("subgrid-layer", "calibration"): Form(
        "subgrid-layer",
        "mean_saturation",
        {
            "model.means": [1.04, 1.02],
            "truth.model.means": [1.0, 1.05],
            "observations.imager.operator.pixels": 25,
        }
        | {"initial": {"mean_saturation, width, below_mode": {"use": "subgrid"}}},
        1,
    ),
}
