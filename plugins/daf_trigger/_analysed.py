"""A user's pressure-level analyses, on the model's grid."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import daframework as daf
from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.analyses import Analysis
from daf_atmosphere.analysis_file import read_analysis
from daf_atmosphere.dynamics.base_state import BaseState
from daf_atmosphere.dynamics.grid import Grid
from daf_common.times import stamp
from daf_trigger._earth import Site
from daf_trigger._front import AFTERNOON, hydrostatic_pressure

_NEAR = 3 * 3600.0  # s: how far a run may start from the times of its analyses
_LOWEST_TOP = 100e2  # Pa, that an analysis must reach


class AnalysedCase:
    """Between the analyses' times the fields are interpolated, and beyond them the nearest holds."""

    def __init__(self, paths: Sequence[Path], grid: Grid, site: Site, altitude: float) -> None:
        self._grid, self._site, self._altitude = grid, site, altitude
        found: list[tuple[float | None, Path]] = []
        for path in paths:
            found += [(time, path) for time in read_analysis(path).times] or [(None, path)]
        self._dated = all(time is not None for time, _ in found)
        if len(found) > 1 and not self._dated:
            raise daf.InputError(f"{next(p for t, p in found if t is None)} does not say its time")
        self._sources = sorted({AFTERNOON if t is None else t: path for t, path in found}.items())
        self._times = [time for time, _ in self._sources]
        self.date, self.steady = self._times[0], len(self._times) == 1
        self._analysed(0)  # a bad file is refused before anything runs

    def check(self, time: float) -> None:
        if self._dated and not self._times[0] - _NEAR <= time <= self._times[-1] + _NEAR:
            start, first, last = map(stamp, (time, self._times[0], self._times[-1]))
            span = f"is for {first}" if self.steady else f"runs from {first} to {last}"
            raise daf.InputError(f"the run starts at {start}, but the analysis {span}. Set [cycling] start.")

    def base(self, start: float) -> BaseState:
        """At rest, since the fields' own pressure gradient drives the wind."""
        return self._mean_state(self._analysed(0))

    def fields(self, start: float, elapsed: float) -> dict[str, np.ndarray]:
        place = float(np.interp(start + elapsed, self._times, range(len(self._times))))
        before, after, share = self._analysed(int(place)), self._analysed(int(np.ceil(place))), place % 1
        return {name: (1 - share) * values + share * after[name] for name, values in before.items()}

    def _analysed(self, index: int) -> dict[str, np.ndarray]:
        return _on_grid(self, index)

    def interpolate(self, index: int) -> dict[str, np.ndarray]:
        (time, path), grid = self._sources[index], self._grid
        analysis = read_analysis(path, time if self._dated else None)
        if analysis.pressure[0] > _LOWEST_TOP:
            raise daf.InputError(f"{path} ends at {analysis.pressure[0] / 100:g} hPa, but must reach 100 hPa")
        air = self._columns(analysis, grid.x, grid.y)
        fields = {
            "u": self._columns(analysis, grid.x_face, grid.y)["u"],
            "v": self._columns(analysis, grid.x, grid.y_face)["v"],
            "theta": thermo.potential_temperature(air["pressure"], air["temperature"]),
            "qv": np.minimum(
                air["humidity"] / (1 - air["humidity"]),
                thermo.saturation_mixing_ratio(air["pressure"], air["temperature"]),
            ),
            "pressure": air["pressure"],
        }
        # Balance each column in the model's own terms, keeping the analysed pressure at the lowest level.
        balanced = hydrostatic_pressure(grid, self._mean_state(fields), fields["theta"], fields["qv"])
        exner = thermo.exner_function(balanced)
        exner += thermo.exner_function(air["pressure"][0]) - exner[0]
        return fields | {"pressure": thermo.pressure_from_exner(exner)}

    def _columns(self, analysis: Analysis, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
        grid = self._grid
        latitude, longitude = self._site.to_sphere(x - grid.x_face[-1] / 2, y[:, None] - grid.y_face[-1] / 2)
        columns = analysis.columns(latitude, longitude)
        pressure = np.stack([analysis.pressure_at(columns, self._altitude + z) for z in grid.z])
        air = analysis.on_pressures(columns, pressure)
        air["u"], air["v"] = self._site.grid_wind(air["u"], air["v"], longitude)
        return air | {"pressure": pressure}

    def _mean_state(self, fields: daf.Arrays) -> BaseState:
        theta, vapour, pressure = (fields[name].mean(axis=(1, 2)) for name in ("theta", "qv", "pressure"))
        z = self._grid.z
        surface = pressure[0] * (pressure[0] / pressure[1]) ** (z[0] / (z[1] - z[0]))
        return BaseState.hydrostatic(self._grid, surface, theta, vapour)


@functools.lru_cache(maxsize=8)
def _on_grid(case: AnalysedCase, index: int) -> dict[str, np.ndarray]:
    return case.interpolate(index)
