"""Reads any imager's cloud pixels from a table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs
import numpy as np
from attrs.validators import gt, optional

import daframework as daf
from daf_common import times, units
from daf_common.compression import unpacked_head
from daf_common.netcdf import is_netcdf
from daf_subgrid._gathering import PixelReader, Retrievals
from daf_subgrid._retrieval import OBSERVABLES, PRESSURE_RANGE

_PLACES = ("time", "latitude", "longitude")
_RANGES = {
    "optical_thickness": (0.0, 1000.0),
    "cloud_top_pressure": (0.0, PRESSURE_RANGE[1]),
    "brightness_temperature": (0.0, 400.0),
    "cloudy": (0.0, 1.0),
    "solar_zenith": (0.0, 180.0),
    "view_zenith": (0.0, 89.9),
    "pixel_size": (0.0, 1e6),
}
_UNITS = {
    "cloud_top_pressure": units.PRESSURE,
    "brightness_temperature": units.named("k kelvin"),  # 0 marks a clear pixel, so no scale with an offset
    "pixel_size": units.LENGTH,
    "solar_zenith": units.DEGREES,
    "view_zenith": units.DEGREES,
}


@attrs.frozen(kw_only=True)
class PixelTable(PixelReader):
    """Cloud pixels in a CSV or netCDF table, one to a row, for the model `subgrid`.

    It has time, latitude, longitude, cloud_top_pressure and brightness_temperature, and may have
    optical_thickness, cloudy (1 or 0), solar_zenith, view_zenith and pixel_size. Without `cloudy`, a pixel is
    clear if its optical thickness is 0, or if it has neither that nor a cloud-top pressure.
    """

    columns: Mapping[str, str] | None = None
    """Our names and the table's headings for them, where they differ."""
    pixel_size: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The side of a pixel in m, if the table does not say. With neither, coverage is not checked."""
    table: daf.Reader | None = None
    """The file's own reader, to give it options: `{ use = "csv", date_format = "%d/%m/%Y %H:%M" }`."""

    def __attrs_post_init__(self) -> None:
        if unknown := set(self.columns or ()) - {*_PLACES, *_RANGES}:
            raise ValueError(f'columns has "{min(unknown)}". Choose from: {", ".join((*_PLACES, *_RANGES))}')

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        text = unpacked_head(path, head).replace(b"\0", b"").lower().replace(b" ", b"_")
        return 0.8 * (b"cloud_top_pressure" in text and b"brightness_temperature" in text)

    def read(self, path: Path, model: daf.Model | None) -> Iterable[daf.Observations]:
        table = self._load(path)
        missing = np.full(len(table["time"]), np.nan)
        thickness, pressure, temperature = (table.get(name, missing) for name in OBSERVABLES)
        clear = (thickness == 0) | (np.isnan(thickness) & ~(pressure > 0))
        cloudy = table.get("cloudy", 1.0 - clear)
        size = table.get("pixel_size", missing)
        found = Retrievals(
            values=np.stack([thickness, np.where(cloudy == 0, 0, pressure), temperature]),
            cloudy=np.rint(cloudy),
            time=table["time"],
            latitude=table["latitude"],
            longitude=table["longitude"],
            solar_zenith=table.get("solar_zenith", missing),
            view_zenith=table.get("view_zenith", missing),
            area=np.where(np.isnan(size), self.pixel_size or np.nan, size) ** 2,
            flagged=table["flagged"],
        )
        return self._gather(path, found, model)

    def _source(self, path: Path) -> daf.Reader:
        try:
            with path.open("rb") as file:
                source = self.table or daf.Reader.use("netcdf" if is_netcdf(file.read(8)) else "csv")
        except OSError as error:
            raise daf.InputError(f"{path}: {error.strerror}") from None
        places = {name: heading for name, heading in (self.columns or {}).items() if name in _PLACES}
        return attrs.evolve(source, columns=places) if places else source  # type: ignore[misc]

    def _load(self, path: Path) -> dict[str, np.ndarray]:
        """The table's columns by our names, in our units."""
        ours = {_folded((self.columns or {}).get(name, name)): name for name in _RANGES}
        pieces = defaultdict(list)
        for piece in self._source(path).read(path, None):
            for heading in piece.variables:
                if name := ours.get(_folded(heading)):
                    rows = piece.take(piece.rows(heading))
                    pieces[name].append((rows, _converted(path, name, rows, piece.units.get(heading, ""))))
        for name in (*OBSERVABLES[1:], *(name for name in self.columns or () if name in _RANGES)):
            if name not in pieces:
                heading = (self.columns or {}).get(name, name)
                raise daf.InputError(
                    f'{path}: has no numbers named "{heading}". Give its {name} in `columns`'
                )
        table = {name: np.concatenate([values for _, values in found]) for name, found in pieces.items()}
        table |= _places(path, [rows for rows, _ in pieces[OBSERVABLES[1]]])
        for name, values in table.items():
            if len(values) not in (1, len(table["time"])):
                raise daf.InputError(
                    f"{path}: has {len(values)} values of {name} for {len(table['time'])} pixels"
                )
        return {name: np.broadcast_to(values, len(table["time"])) for name, values in table.items()}


def _folded(heading: str) -> str:
    return re.sub(r"[\s_]+", "_", re.sub(r"[(\[].*", "", heading).strip().lower())


def _converted(path: Path, name: str, rows: daf.Observations, stated: str) -> np.ndarray:
    values, known = rows.value, _UNITS.get(name)
    if known and stated:
        if units.spelling(stated) not in known:
            raise daf.InputError(f'{path}: has {name} in "{stated}". It must be in one of {", ".join(known)}')
        values = units.converted(values, stated, known)
    elif name == "cloud_top_pressure":  # no cloud is as high as 11 hPa, so the size tells Pa from hPa
        values = np.where(values <= PRESSURE_RANGE[1] / 100, 100 * values, values)
    lowest, highest = _RANGES[name]
    values = np.where(_flagged(rows), np.nan, values)
    too_cold = (name == "brightness_temperature") & (values > 0) & (values < 100)
    for row in np.flatnonzero((values < lowest) | (values > highest) | too_cold)[:1]:
        place = "" if rows.line is None else f", line or record {rows.line[row]}"
        raise daf.InputError(f"{path}{place}: {rows.value[row]:g} is not a possible {name}")
    return values


def _places(path: Path, pieces: list[daf.Observations]) -> dict[str, np.ndarray]:
    for name in _PLACES[1:]:
        if name not in pieces[0].columns:
            raise daf.InputError(f"{path}: has no {name}. Give its heading in `columns`")
    if pieces[0].time.dtype.kind != "M":
        raise daf.InputError(
            f"{path}: has no time, or its times are not dates. Give its heading in `columns`"
        )
    places = {name: np.concatenate([rows.columns[name] for rows in pieces]) for name in _PLACES[1:]}
    places["latitude"] = np.where(np.abs(places["latitude"]) <= 90, places["latitude"], np.nan)
    places["longitude"] = np.where(np.abs(places["longitude"]) <= 360, places["longitude"], np.nan)
    time = times.seconds(np.concatenate([rows.time for rows in pieces]))
    flagged = np.concatenate([_flagged(rows) for rows in pieces])  # or they would pass for clear pixels
    return places | {"time": time, "flagged": flagged}


def _flagged(rows: daf.Observations) -> np.ndarray:
    return np.any([np.zeros(len(rows), bool), *rows.rejected.values()], axis=0)
