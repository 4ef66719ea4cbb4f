"""Quality control of an imager's pixels, and their gathering into grid columns: section 2.4."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, le, optional

import daframework as daf
from daf_subgrid import _pixels
from daf_subgrid._cells import Cells
from daf_subgrid._model import Subgrid
from daf_subgrid._retrieval import OBSERVABLES, SLICING_LIMIT, THICKEST

DAYLIGHT = 0.15  # the least cosine of the solar zenith angle at which optical thickness is retrieved
_PIECE = 50_000  # pixels


@attrs.frozen(kw_only=True, eq=False)
class Retrievals:
    """One overpass, as arrays (pixel,) that are NaN where undefined."""

    values: np.ndarray  # (observable, pixel), in SI units
    cloudy: np.ndarray  # 1 or 0 by the cloud mask, which is believed by day only
    time: np.ndarray  # seconds since 1970
    latitude: np.ndarray
    longitude: np.ndarray
    solar_zenith: np.ndarray  # degrees
    view_zenith: np.ndarray  # degrees
    area: np.ndarray  # m²
    flagged: np.ndarray | bool = False


def quality_control(
    values: np.ndarray, cloudy: np.ndarray, day: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The observables to use, by rules (A) and (B), and the pixels to discard by reason."""
    thickness, pressure, temperature = values
    clear = np.where(day, cloudy == 0, ~(pressure > 0))
    thickness = np.where(thickness > 0, np.minimum(thickness, THICKEST), np.nan)
    pressure = np.where((pressure > 0) & (pressure <= SLICING_LIMIT), pressure, np.nan)
    used = np.where(clear, 0, np.stack([thickness, pressure, np.where(temperature > 0, temperature, np.nan)]))
    used[0, ~day] = np.nan
    return _pixels.reported(used), {
        "cloud mask undetermined": day & np.isnan(cloudy),
        "no optical thickness": day & np.isnan(used[0]),
        "no usable cloud top": np.isnan(used[1]) & np.isnan(used[2]),
    }


@attrs.frozen(kw_only=True)
class PixelReader(daf.Reader):
    """The options and the work that the readers of cloud pixels share."""

    interval: daf.Duration = attrs.field(default=3 * 3600.0, validator=gt(0))
    """Analyses are this far apart, from 00 UTC. A column's pixels take the time of the nearest."""
    time_tolerance: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """Reject pixels that are further than this from that time. By default, none are."""
    min_coverage: float = attrs.field(default=0.5, validator=[ge(0), le(1)])
    """Reject a column whose usable pixels cover less than this share of its footprint."""

    def _gather(self, path: Path, found: Retrievals, model: daf.Model | None) -> Iterator[daf.Observations]:
        """Rows in order of column. A pixel that is not to be used has one, with the reason."""
        cells = _cells(path, model)
        placed = np.isfinite(found.latitude) & np.isfinite(found.longitude) & np.isfinite(found.time)
        column = np.where(placed, 0, -1)
        if cells is not None:
            column[placed] = cells.locate(found.latitude[placed], found.longitude[placed])
        nominal, delay, visit = self._visits(column, found.time)

        # With no sun to go by, a column is in daylight if it has any optical thickness.
        lit = np.cos(np.radians(found.solar_zenith)) >= DAYLIGHT
        lit |= np.isnan(found.solar_zenith) & (np.bincount(visit, found.values[0] >= 0) > 0)[visit]
        values, faults = quality_control(found.values, found.cloudy, (np.bincount(visit, ~lit) == 0)[visit])
        rejected = {
            "flagged or cut off": np.broadcast_to(found.flagged, len(column)),
            "no position or time": ~placed,
            "outside the domain": column < 0,
            "outside the time window": np.abs(delay) > (self.time_tolerance or np.inf),
            **faults,
        }
        usable = np.ones(len(column), bool)
        for reason, mask in rejected.items():
            rejected[reason], usable = mask & usable, usable & ~mask
        if cells is not None:  # an area that is not known is NaN, which rejects nothing
            covered = np.bincount(visit, np.where(usable, found.area, 0))[visit] / cells.area[column]
            rejected["too little of the column is covered"] = usable & (covered < self.min_coverage)

        # The file's name and first time keep its pixels apart from other files', within a float's 52 bits.
        number = (zlib.crc32(f"{path.name} {found.time[0]}".encode()) % 2**20 << 32) + np.arange(len(column))
        extra: dict[str, Any] = {"column": np.maximum(column, 0), "pixel": number, "delay": delay}
        yield from _pieces(values, nominal, {**extra, "view_zenith": found.view_zenith}, rejected)

    def _visits(self, column: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's analysis time, its column's mean delay from that, and a number for that visit.

        A column that was seen in one pass goes whole to one analysis, even at the edge of a window.
        """
        known = np.isfinite(time)
        time = np.where(known, time, time[known].mean() if known.any() else 0.0)
        place = column + 1
        mean = (np.bincount(place, time) / np.maximum(np.bincount(place), 1))[place]
        together = (np.bincount(place, np.abs(time - mean) > self.interval / 12) == 0)[place]
        slot = np.ceil(np.where(together, mean, time) / self.interval - 0.5).astype(np.int64)
        _, visit = np.unique((slot - slot.min()) * (place.max() + 1) + place, return_inverse=True)
        nominal = slot * self.interval
        delay = np.bincount(visit, time - nominal) / np.bincount(visit)
        return nominal, delay.astype(np.float32)[visit], visit


def _cells(path: Path, model: daf.Model | None) -> Cells | None:
    if model is None:
        return None
    if not isinstance(model, Subgrid):
        raise daf.InputError(f'{path}: cloud pixels need the model "subgrid"')
    return model.source.cells


def _pieces(
    values: np.ndarray, time: np.ndarray, columns: dict[str, np.ndarray], rejected: dict[str, np.ndarray]
) -> Iterator[daf.Observations]:
    discarded = np.any(list(rejected.values()), axis=0)
    order = np.lexsort((columns["column"], discarded))
    for pixels in np.split(order, range(_PIECE, len(order), _PIECE)):
        wanted = np.where(discarded[pixels, None], [False, True, False], ~np.isnan(values[:, pixels].T))
        place, variable = np.nonzero(wanted)
        rows = pixels[place]
        yield daf.Observations(
            variable=variable,
            variables=OBSERVABLES,
            value=values[variable, rows],
            time=np.rint(time[rows]).astype("datetime64[s]"),
            columns={name: column[rows] for name, column in columns.items()},
            units=_pixels.UNITS,
            rejected={reason: mask[rows] for reason, mask in rejected.items() if mask[rows].any()},
        )
