"""The reader of weather radar files."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Literal

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

import daframework as daf
from daf_common.faults import blamed_on
from daf_common.times import instant
from daf_radar._averaging import NEAREST, Cells, average
from daf_radar._beam import beam_height
from daf_radar._files import FIELD_NAMES, Sweep, identify, read_sweeps
from daf_radar._grid import Grid, frame_motion
from daf_radar._unfolding import mean_wind, unfold
from daf_radar._variables import UNITS

SAME_ELEVATION = 0.15  # degrees
DEFAULT_SPACING = 2e3  # m, without a model
DEFAULT_TOP = 20e3  # m, likewise


@attrs.frozen(eq=False)
class Site:
    """The cells to average in, and the radar's track across them."""

    cells: Cells
    top: float
    position: tuple[float, float]
    motion: tuple[float, float]
    epoch: np.datetime64

    def radar(self, times: daf.Array) -> tuple[daf.Array, daf.Array]:
        """Its x and y at these times. A storm that moves with the grid thus stands still through a volume."""
        seconds = (times - self.epoch) / np.timedelta64(1, "s")
        return self.position[0] - self.motion[0] * seconds, self.position[1] - self.motion[1] * seconds


@attrs.frozen(kw_only=True)
class RadarReader(daf.Reader):
    """NEXRAD Level II, CfRadial and ODIM volumes, averaged along each sweep to the model's columns.

    It needs the extra `radar`, and its rows are for the operator `radar`.
    """

    x: float | None = None
    """The radar's position in the model's coordinates, in m. By default, the middle of the domain."""
    y: float | None = None
    """Its position along y, in m, with the same default."""
    height: float = 0.0
    """Of the antenna above the model's ground, in m."""
    motion: tuple[float, float] | None = None
    """The velocity of the grid over the ground, in m/s. By default the model's `motion`, if it has one."""
    position_time: datetime.datetime | None = None
    """When the radar is at `x` and `y`. A grid that moves needs this."""
    time: Literal["volume", "sweep"] | datetime.datetime = "volume"
    """The time of the rows: the start of their volume, the start of their sweep, or the one given."""
    sweeps: Literal["all", "even", "odd"] | tuple[int, ...] = "all"
    """Which elevations to use. The lowest is number 0."""
    spacing: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The width of the cells that gates are averaged in, in m. By default, the model's own cells."""
    max_range: float = attrs.field(default=230e3, validator=gt(0))
    """How far from the radar to read, in m."""
    echo_threshold: float = 10.0
    """A cell whose reflectivity does not exceed this many dBZ is clear air: it has 0 dBZ and no velocity."""
    clear_air_stride: int = attrs.field(default=1, validator=ge(0))
    """Keep clear air in every n-th cell along x and y; 0 keeps none."""
    unfold: bool = True
    """Whether to unfold velocities beyond the Nyquist velocity."""
    nyquist: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """The Nyquist velocity in m/s, in place of the file's. With neither, velocities are taken as they are."""
    columns: Mapping[str, str] = attrs.field(factory=dict)
    """The file's fields for `reflectivity` and `radial_velocity`, in place of the usual names."""

    def __attrs_post_init__(self) -> None:
        for name in sorted(self.columns.keys() - FIELD_NAMES.keys()):
            raise ValueError(f'columns has no "{name}". Choose from: {", ".join(FIELD_NAMES)}.')

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return 1.0 if identify(path, head) else 0.0

    def read(self, path: Path, model: daf.Model | None) -> Iterable[daf.Observations]:
        with blamed_on(path):
            try:
                sweeps = read_sweeps(path, dict(self.columns))
            except daf.InputError:
                raise
            except Exception as error:  # the libraries fail in many ways on a damaged file
                raise daf.InputError(
                    f"cannot be read, and may be damaged or cut short ({error!r})"
                ) from error
            yield from self._observations(sweeps, model)

    def _observations(self, sweeps: list[Sweep], model: daf.Model | None) -> Iterator[daf.Observations]:
        site = self._site(model)
        if self.nyquist:
            sweeps = [attrs.evolve(sweep, nyquist=self.nyquist) for sweep in sweeps]
        start = min(sweep.time.min() for sweep in sweeps).astype("M8[s]")
        cuts, rows = self._chosen(by_elevation(sweeps)), 0
        wind = mean_wind(sweeps if self.unfold else ())
        for cut in cuts:
            if self.unfold and "radial_velocity" in cut:
                cut["radial_velocity"] = unfold(cut["radial_velocity"], wind)
            if self.time == "sweep":
                start = min(sweep.time.min() for sweep in cut.values()).astype("M8[s]")
            time = instant(self.time) if isinstance(self.time, datetime.datetime) else start
            for piece in self._rows(cut, site, time):
                rows += len(piece)
                yield piece
        if not rows:
            raise daf.InputError(
                f"gives no observation inside the model's domain, with the radar at {site.position} m and "
                f"max_range = {self.max_range:g} m"
            )

    def _site(self, model: daf.Model | None) -> Site:
        motion = frame_motion(model, self.motion)
        if any(motion) and self.position_time is None:
            raise daf.InputError(
                f"the model's grid moves at {motion} m/s, so the reader needs `position_time`: when the "
                "radar is at `x` and `y`"
            )
        epoch = instant(self.position_time or datetime.datetime(1970, 1, 1))
        if model is None:
            position, spacing = self._position(0.0, 0.0), self.spacing or DEFAULT_SPACING
            half = np.ceil(self.max_range / spacing)
            edges = spacing * np.arange(-half, half + 1)
            return Site(Cells(position[0] + edges, position[1] + edges), DEFAULT_TOP, position, motion, epoch)
        grid = Grid.of_scalars(model)
        x, y = (grid.edges(axis, self.spacing) for axis in "xy")
        position = self._position(float(x[0] + x[-1]) / 2, float(y[0] + y[-1]) / 2)
        return Site(Cells(x, y), grid.extent("height")[1], position, motion, epoch)

    def _position(self, x: float, y: float) -> tuple[float, float]:
        """The radar's, given the middle of the domain."""
        return x if self.x is None else self.x, y if self.y is None else self.y

    def _chosen(self, cuts: list[dict[str, Sweep]]) -> list[dict[str, Sweep]]:
        every = range(len(cuts))
        named = {"all": every, "even": every[::2], "odd": every[1::2]}
        numbers = named[self.sweeps] if isinstance(self.sweeps, str) else sorted(set(self.sweeps))
        if not numbers or not set(numbers) <= set(every):
            listed = ", ".join(
                f"{n} ({next(iter(cut.values())).elevation:.1f}°)" for n, cut in enumerate(cuts)
            )
            raise daf.InputError(f"sweeps = {self.sweeps!r} does not fit its elevations, which are {listed}")
        return [cuts[number] for number in numbers]

    def _rows(self, cut: dict[str, Sweep], site: Site, time: np.datetime64) -> Iterator[daf.Observations]:
        x, y = site.cells.centres()
        echo = np.ones(x.size, bool)
        elevation = round(next(iter(cut.values())).elevation, 2)
        for variable, sweep in cut.items():
            values = average(sweep, site.cells, *site.radar(sweep.time))
            if variable == "reflectivity":
                echo, clear = values > self.echo_threshold, values <= self.echo_threshold
                values[clear] = np.where(self._thinned(site.cells), 0.0, np.nan)[clear]
            else:
                values[~echo] = np.nan
            radar_x, radar_y = map(np.median, site.radar(sweep.time))
            distance = np.hypot(x - radar_x, y - radar_y)
            height = self.height + beam_height(distance, np.radians(sweep.elevation))
            kept = np.isfinite(values) & (distance >= NEAREST) & (distance <= self.max_range)
            kept &= (height >= 0) & (height <= site.top)
            columns = {"x": x[kept], "y": y[kept], "height": height[kept], "elevation": elevation}
            columns |= {"radar_x": radar_x, "radar_y": radar_y, "radar_height": float(self.height)}
            if kept.any():
                yield daf.Observations(
                    variable=list(UNITS).index(variable),
                    variables=tuple(UNITS),
                    value=values[kept],
                    time=time,
                    columns=columns | {"beam_width": sweep.beam_width},
                    units=UNITS,
                )

    def _thinned(self, cells: Cells) -> daf.Array:
        kept = np.zeros(cells.shape, bool)
        if self.clear_air_stride:
            kept[:: self.clear_air_stride, :: self.clear_air_stride] = True
        return kept.ravel()


def by_elevation(sweeps: list[Sweep]) -> list[dict[str, Sweep]]:
    """Reflectivity, then velocity, at each elevation from the lowest up: the first sweep that has each.

    NEXRAD scans its low elevations once for each variable, and may come back to them later in the volume.
    """
    groups: list[list[Sweep]] = []
    for sweep in sorted(sweeps, key=lambda sweep: sweep.elevation):
        if not groups or sweep.elevation - groups[-1][0].elevation > SAME_ELEVATION:
            groups.append([])
        groups[-1].append(sweep)
    cuts = []
    for group in groups:
        first = {sweep.variable: sweep for sweep in sorted(group, key=lambda sweep: sweep.time.min())[::-1]}
        cuts.append({variable: first[variable] for variable in UNITS if variable in first})
    return cuts
