"""The grid column's statistical model: section 2.2."""

import copy
import functools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs.validators import deep_mapping, ge, gt, in_, instance_of, le, optional

import daframework as daf
from daf_subgrid._background import CONTROLS, Background, Scene
from daf_subgrid._background_file import NAMES, read_background
from daf_subgrid._cells import Cells
from daf_subgrid._initialisation import TRACE
from daf_subgrid._optics import CEILING_ICE
from daf_subgrid._swath import swath
from daf_subgrid._triangle import SKEW_MARGIN

CORRELATION_LENGTH = 100e2  # Pa, L of (3)
CLOCK = "background_time"  # an operator is not told the time, so a background that changes makes it a field
_COLUMNS_AT_ONCE = 256


def control_fields(dims: Mapping[str, Any], ceiling: float) -> dict[str, daf.Field]:
    """The control variables of section 2.3.2.

    Backgrounds often lie on the bounds of β and P_L, so that nearly every jump would cross one somewhere in
    the column. Reflecting such jumps leaves the posterior as it is, and lets a chain move.
    """
    field = functools.partial(daf.Field, dims=dims, units="1", dtype=np.float32)
    shape = functools.partial(field, transform="reflect")
    fields = (
        field(lower=0, upper=ceiling, description="mean total water over saturation"),
        shape(lower=0, upper=1, description="the triangle's base over the widest that fits"),
        shape(lower=SKEW_MARGIN, upper=1 - SKEW_MARGIN, description="probability below the triangle's mode"),
    )
    return dict(zip(CONTROLS, fields, strict=True))


class Source(NamedTuple):
    """A model's columns."""

    background: Background
    cells: Cells  # of the whole model
    numbers: np.ndarray  # these columns' indices in the whole model


@attrs.frozen(kw_only=True, slots=False)
class Subgrid(daf.Model):
    """Independent grid columns, each layer with a skewed triangle of total water: Norris and da Silva (2016).

    It has no dynamics. A state keeps its departure from the background as time passes.
    """

    background: Path | None = None
    """A netCDF file of a weather model's columns. By default, a made-up swath."""
    names: Mapping[str, str] = attrs.field(
        factory=dict, validator=deep_mapping(in_(tuple(NAMES)), instance_of(str))
    )
    """The file's names for vapour, condensate ("ql + qi"), cloud_fraction, pressure and so on."""
    size: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """How many columns the made-up swath has. By default, 60."""
    cell_size: float = attrs.field(default=0.25, validator=[gt(0), le(30)])
    """The footprint, in degrees of latitude, of columns that are not on a regular grid."""
    humidity_factor: float = attrs.field(default=1.0, validator=gt(0))
    """Multiplies the background's total water, to make it wrong in a twin experiment."""

    independent = "column"
    composable = True
    batch = 64
    block = 256

    def __attrs_post_init__(self) -> None:
        if self.background is not None and self.size is not None:
            raise ValueError("takes its columns from `background`, so `size` cannot be given too")
        if self.background is None and self.names:
            raise ValueError("has `names` but no `background` file")

    @functools.cached_property
    def source(self) -> Source:
        cells: Cells
        if self.background is None:
            background, cells = swath(self.size or 60, self.cell_size)
        else:
            background, cells = read_background(self.background, self.names, self.cell_size)
        return Source(background, cells, np.arange(background.shape[0]))

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        background, _, numbers = self.source
        layers = background.first + np.arange(background.shape[1])
        fields = control_fields({"column": numbers, "layer": layers}, CEILING_ICE)
        if self.changes:
            fields[CLOCK] = daf.Field(dims={"column": numbers}, units="s", updated=False)
        return fields

    @functools.cached_property
    def parameters(self) -> dict[str, daf.Parameter]:
        length = daf.Parameter(
            CORRELATION_LENGTH,
            dims={"column": self.source.numbers},
            units="Pa",
            lower=1e2,
            upper=1e6,
            description="the pressure difference over which the ranks of total water decorrelate",
        )
        return {"correlation_length": length}

    @property
    def changes(self) -> bool:
        """Whether the background has several times."""
        return len(self.source.background.times) > 1

    def scene(self, time: float) -> Scene:
        """The background at `time`."""
        time = time if self.changes else 0.0
        recent = vars(self).get("_scenes", {})
        if time not in recent:  # replaced whole, so that threads need no lock
            scene = Scene.of(self.source.background, time, self.humidity_factor)
            recent = vars(self)["_scenes"] = dict([*recent.items(), (time, scene)][-4:])
        return recent[time]

    def select(self, parts: slice) -> "Subgrid":
        background, cells, numbers = self.source
        selected = copy.copy(self)
        for derived in ("fields", "parameters", "_scenes"):
            vars(selected).pop(derived, None)
        vars(selected)["source"] = Source(background.select(parts), cells, numbers[parts])
        return selected

    def pieces(self) -> Iterator[tuple[slice, "Subgrid"]]:
        """The model in runs of columns so short that what is derived from them takes little memory."""
        count = len(self.source.numbers)
        for first in range(0, count, _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            yield some, self.select(some) if count > _COLUMNS_AT_ONCE else self

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        clock = {CLOCK: np.full(len(self.source.numbers), time)} if self.changes else {}
        found = [piece.scene(time).controls for _, piece in self.pieces()]
        return {name: np.concatenate([some[name] for some in found]) for name in CONTROLS} | clock

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        if not self.changes:
            return state
        before, after = self.scene(start), self.scene(stop)
        moved = {CLOCK: np.full_like(state[CLOCK], stop)}
        for name in CONTROLS:
            field = self.fields[name]
            upper = after.ceiling - TRACE if name == CONTROLS[0] else field.upper
            moved[name] = np.clip(
                state[name] + (after.controls[name] - before.controls[name]), field.lower, upper
            )
        return moved

    def products(self, run: Any) -> Mapping[str, Any]:
        from daf_subgrid._analysis import cloud_analysis

        return cloud_analysis(self, run)

    @classmethod
    def figures(cls, run: Any) -> Iterable[tuple[str, Any]]:
        from daf_subgrid._figures import swath_figures

        return swath_figures(run)
