"""The way back from analysed triangles to a weather model's vapour, condensate and cloud fraction."""

from typing import Any

import numpy as np
import xarray

from daf_common.times import seconds
from daf_subgrid._background import CONTROLS, Profiles
from daf_subgrid._cells import ReducedGrid
from daf_subgrid._model import Subgrid
from daf_subgrid._optics import saturation_content

WATER = ("vapour", "condensate", "cloud_fraction")
_LAYERED = ("time", "column", "layer")
_DESCRIPTIONS = {  # dimensions, units and CF's standard name
    "vapour": (_LAYERED, "kg kg-1", "specific_humidity"),
    "condensate": (_LAYERED, "kg kg-1", "mass_fraction_of_cloud_condensed_water_in_air"),
    "cloud_fraction": (_LAYERED, "1", "cloud_area_fraction_in_atmosphere_layer"),
    "temperature": (_LAYERED, "K", "air_temperature"),
    "saturation_humidity": (_LAYERED, "kg kg-1", None),
    "pressure_edge": (("time", "column", "edge"), "Pa", "air_pressure"),
    "skin_temperature": (("time", "column"), "K", "surface_temperature"),
}


def best_estimate(run: Any) -> Any:
    """The posterior's mode, or its mean if the method gives none. None if the fields were not stored."""
    analysis = run.children.get("analysis")
    for name in ("mode", "mean"):
        if (
            analysis is not None
            and name in analysis.children
            and set(CONTROLS) <= set(analysis[name].data_vars)
        ):
            return analysis[name]
    return None


def cloud_analysis(model: Subgrid, run: Any) -> dict[str, xarray.Dataset]:
    """Every cycle's analysis, in a form that the model can read as a background."""
    if (estimate := best_estimate(run)) is None:
        return {}
    background, cells, numbers = model.source
    times = estimate["time"].values
    analysed = np.ones((len(times), len(numbers)), bool)
    if "method" in run.children and "observations" in run["method"]:
        analysed = run["method"]["observations"].values.reshape(analysed.shape) > 0
        if "unsolved" in run["method"]:
            analysed &= run["method"]["unsolved"].values.reshape(analysed.shape) != 1

    informed = np.logical_or.accumulate(analysed)  # a later prior carries part of an analysis on

    sizes = {"time": len(times), "column": len(numbers), "layer": background.profiles.vapour.shape[2]}
    sizes["edge"] = sizes["layer"] + 1
    arrays = {
        name: np.empty([sizes[d] for d in dims], np.float32) for name, (dims, _, _) in _DESCRIPTIONS.items()
    }
    for cycle, time in enumerate(seconds(times)):
        controls = [estimate[name][cycle].values for name in CONTROLS]
        for some, piece in model.pieces():
            found = _columns(
                piece, time, [values[some].astype(float) for values in controls], informed[cycle, some]
            )
            for name, values in found.items():
                arrays[name][cycle, some] = values

    dataset = xarray.Dataset(
        {
            name: (dims, arrays[name], {"units": units, **({"standard_name": standard} if standard else {})})
            for name, (dims, units, standard) in _DESCRIPTIONS.items()
        },
        coords={
            "time": times,
            "latitude": ("column", cells.latitude, {"units": "degrees_north"}),
            "longitude": ("column", cells.longitude, {"units": "degrees_east"}),
        },
        attrs={
            "title": f"The posterior's {estimate.name}. Layers are from the top down.",
            "Conventions": "CF-1.8",
        },
    )
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "prior_kept analysed"}
    dataset["analysed"] = (("time", "column"), analysed.astype(np.int8), flags)
    if isinstance(cells, ReducedGrid):
        dataset["column_of_grid_point"] = _regular_grid(cells)
    return {"cloud_analysis": dataset}


def _columns(
    model: Subgrid, time: float, controls: list[np.ndarray], analysed: np.ndarray
) -> dict[str, np.ndarray]:
    """Layers with no triangle, and columns with no analysis, keep the background's own values."""
    background, scene = model.source.background, model.scene(time)
    air: Profiles = background.at(time)
    found = {name: getattr(air, name) for name in (*WATER, "temperature", "skin_temperature")}
    if model.humidity_factor != 1:  # then the background is its triangles, and not the file's values
        for name, values in zip(WATER, scene.water(**scene.controls), strict=True):
            found[name][:, background.first :] = values
    for name, values in zip(WATER, scene.water(*controls), strict=True):
        found[name][analysed, background.first :] = values[analysed]
    return found | {
        "pressure_edge": air.edges,
        "saturation_humidity": saturation_content(air.pressure, air.temperature),
    }


def _regular_grid(cells: ReducedGrid) -> xarray.DataArray:
    longitude = cells.west + cells.span * (np.arange(cells.native) + 0.5) / cells.native
    return xarray.DataArray(
        cells.locate(*np.meshgrid(cells.rows, longitude, indexing="ij")).astype(np.int32),
        coords={"grid_latitude": cells.rows, "grid_longitude": longitude},
        attrs={"long_name": "the column that holds each point of the background's regular grid"},
    )
