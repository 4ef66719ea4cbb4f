"""The reader of gridded rain."""

import datetime
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs.validators import deep_iterable, gt, le, optional

import daframework as daf
from daf_common.faults import blamed_on
from daf_common.grids import cell_edges
from daf_common.times import seconds_of, stamp
from daf_trigger._earth import Site
from daf_trigger._operator import VARIABLE, rain_field
from daf_trigger._rainfall.amounts import SLACK, Amount, Conversion, accumulate
from daf_trigger._rainfall.esri import is_esri
from daf_trigger._rainfall.files import frames_in
from daf_trigger._rainfall.grib import is_grib
from daf_trigger._rainfall.raster import DEGREES, MODEL, Frame, Mesh, time_in_name, to_degrees
from daf_trigger._rainfall.regrid import Regridder


class _Regridded(NamedTuple):
    end: float
    interval: float | None
    rate: bool
    mean: np.ndarray
    covered: np.ndarray


@attrs.frozen(kw_only=True)
class RainGrid(daf.Reader):
    """Gridded rainfall or composite reflectivity in CF netCDF, GRIB or ESRI ASCII, or a tar or zip of them.

    It is averaged over the model's cells, conserving water, and summed over the model's `accumulation`, or
    without that over all of a file's times. Rows have `precipitation` in mm, x, y, and `period` in seconds.
    """

    variable: str | None = None
    """Its name in a netCDF file, or its short name in GRIB. By default it is found."""
    units: str | None = None
    """In place of the file's: an amount such as "mm" or "0.1 mm", a rate such as "mm/h", or "dBZ"."""
    projection: str | None = None
    """In place of the file's: "degrees", "model" for the model's own x and y, or PROJ, WKT or "EPSG:..."."""
    time: datetime.datetime | None = None
    """The end of a single grid's interval, in place of what the file or its name says."""
    interval: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """The time that each grid stands for, up to its own. By default the file's, or its grids' spacing."""
    start: datetime.datetime | None = None
    """When the first period begins; earlier grids are left out. By default, with the file's first grid."""
    stop: datetime.datetime | None = None
    """Later grids are left out."""
    min_coverage: float = attrs.field(default=0.5, validator=[gt(0), le(1)])
    """The share of a cell that every grid of a period must cover for the cell to be used."""
    relation: tuple[float, float] = attrs.field(default=(300.0, 1.4), validator=deep_iterable(gt(0)))
    """a and b of Z = a R^b, with R in mm/h. The default is the WSR-88D's for convection."""

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return 0.9 if is_esri(head) else 0.5 if is_grib(head) else 0.0

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        with blamed_on(path):
            if model is None:
                raise daf.InputError("needs a model, over whose cells its rain is averaged")
            start = None if self.start is None else seconds_of(self.start)
            frames = self._amounts(sorted(self._regridded(path, model), key=lambda frame: frame.end))
            periods = list(accumulate(frames, start, getattr(model, "accumulation", None)))
            self._check_use(periods)
        field = rain_field(model)
        for period in periods:
            unseen = period.covered < self.min_coverage - 1e-6
            yield daf.Observations(
                variable=VARIABLE,
                value=np.where(unseen, np.nan, period.depth),
                time=stamp(period.end),
                columns={"x": field.position("x"), "y": field.position("y"), "period": period.interval},
                units={VARIABLE: "mm"},
                rejected={"no radar coverage": unseen, "incomplete period": ~unseen & (not period.complete)},
            )

    def _regridded(self, path: Path, model: daf.Model) -> Iterator[_Regridded]:
        regridders: dict[Any, Regridder] = {}
        after = -np.inf if self.start is None else seconds_of(self.start) + SLACK
        until, times = np.inf if self.stop is None else seconds_of(self.stop) + SLACK, []
        for member, frame in frames_in(path, self.variable):
            with blamed_on(member):
                times.append(end := self._end(frame, Path(member).name or path.name))
                if after < end <= until:
                    if frame.mesh.key not in regridders:
                        regridders[frame.mesh.key] = self._regridder(frame.mesh, model)
                    convert = Conversion.of(self.units or frame.units, self.relation)
                    mean, covered = regridders[frame.mesh.key](frame.load(), convert)
                    yield _Regridded(end, self.interval or frame.interval, convert.rate, mean, covered)
        if not regridders:
            span = f"{stamp(min(times))} to {stamp(max(times))}"
            raise daf.InputError(f"has no grid between the reader's `start` and `stop`: its times are {span}")

    def _end(self, frame: Frame, name: str) -> float:
        if self.time is not None:
            return seconds_of(self.time)
        end = time_in_name(name) if frame.time is None else frame.time
        if end is None or not np.isfinite(end):
            raise daf.InputError("has no time, in itself or in its name. Set the reader's `time`.")
        return end

    def _regridder(self, mesh: Mesh, model: Any) -> Regridder:
        x, y = (cell_edges(rain_field(model).dims[axis]) for axis in "xy")
        projection = self.projection or mesh.projection
        if projection is None:
            if np.abs(mesh.east[0]).max() > 360 or np.abs(mesh.north[:, 0]).max() > 90:
                raise daf.InputError("does not say what its coordinates are. Set the reader's `projection`.")
            projection = DEGREES
        if projection == MODEL:
            degrees, locate = None, lambda east, north: (east, north)
        elif hasattr(model, "latitude") and hasattr(model, "longitude"):
            degrees, centre = to_degrees(projection), (x.mean(), y.mean())
            locate = functools.partial(_on_plane, degrees, Site(model.latitude, model.longitude), centre)
        else:
            raise daf.InputError('the model has no latitude and longitude, so `projection` must be "model"')
        regridder = Regridder(mesh.east, mesh.north, locate, x, y)
        if regridder.touches:
            return regridder
        middle = tuple(size // 2 for size in mesh.east.shape)
        east, north = mesh.east[middle], mesh.north[middle]
        if degrees is None:
            where = f"x = {east:g}, y = {north:g} m, and the domain's at {x.mean():g}, {y.mean():g} m"
        else:
            east, north = degrees(east, north)
            where = (
                f"{north:.1f}°N, {(east + 180) % 360 - 180:.1f}°E, and the domain's at {model.latitude:g}°N, "
            )
            where += f"{model.longitude:g}°E. Check them, and the `projection`."
        raise daf.InputError(f"its grid misses the model's domain: its middle is at {where}")

    def _amounts(self, frames: list[_Regridded]) -> list[Amount]:
        gaps, amounts = np.diff(np.unique([frame.end for frame in frames])), []
        for frame in frames:
            if frame.interval is None and not len(gaps):
                raise daf.InputError(
                    "does not say how long its grid stands for. Set the reader's `interval`."
                )
            interval = frame.interval or float(gaps.min())
            amounts.append(
                Amount(frame.end, interval, frame.mean * (interval if frame.rate else 1), frame.covered)
            )
        return amounts

    def _check_use(self, periods: list[Amount]) -> None:
        if not any(period.complete for period in periods):
            end, length = periods[0].end, periods[0].interval
            raise daf.InputError(
                f"its grids fill no whole period, such as {stamp(end - length)} to {stamp(end)}. Put a "
                "period's grids in one file or archive, or set [model] accumulation to the time of one."
            )


def _on_plane(
    degrees: Any, site: Site, centre: tuple[float, float], east: Any, north: Any
) -> tuple[Any, Any]:
    longitude, latitude = degrees(east, north)
    with np.errstate(invalid="ignore"):
        x, y = site.to_plane(latitude, longitude)
    return x + centre[0], y + centre[1]
