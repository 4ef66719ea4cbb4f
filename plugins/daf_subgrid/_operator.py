"""Generates subcolumns and retrieves cloud properties from each: sections 2.2 and 2.5."""

import functools
from collections.abc import Mapping

import attrs
import numpy as np
from attrs.validators import ge, gt, le, lt

import daframework as daf
from daf_subgrid import _pixels
from daf_subgrid._background import CONTROLS, Scene
from daf_subgrid._correlation import correlate, recursion
from daf_subgrid._lanes import padded
from daf_subgrid._model import CLOCK, Subgrid
from daf_subgrid._optics import planck
from daf_subgrid._retrieval import OBSERVABLES, rank_roots, retrievals


@attrs.define(eq=False, slots=False)
class _Plan:
    """What stays the same along a chain."""

    model: Subgrid
    observations: daf.Observations
    subcolumns: int
    _last: tuple[Scene, np.ndarray, np.ndarray] | None = None

    def scene(self, state: daf.Arrays) -> Scene:
        return self.model.scene(float(state[CLOCK].flat[0]) if CLOCK in state else 0.0)

    @functools.cached_property
    def cosine(self) -> np.ndarray:
        """The mean cosine of the viewing zenith angle in each column."""
        rows, columns = self.observations, len(self.model.source.numbers)
        column = rows.columns["column"].astype(np.intp)
        angle = np.nan_to_num(rows.columns.get("view_zenith", np.zeros(len(rows))))
        total, count = (
            np.bincount(column, np.cos(np.radians(angle)), columns),
            np.bincount(column, None, columns),
        )
        return np.where(count > 0, total / np.maximum(count, 1), 1).astype(np.float32)

    @functools.cached_property
    def normals(self) -> np.ndarray:
        """Each column's own random numbers. Reusing them makes the likelihood a function, without noise."""
        background, _, numbers = self.model.source
        shape = background.shape[1], self.subcolumns
        return np.stack(
            [np.random.default_rng(number).standard_normal(shape, np.float32) for number in numbers]
        )

    def roots(self, scene: Scene, length: np.ndarray) -> np.ndarray:
        last = self._last
        if last is None or last[0] is not scene or not np.array_equal(last[1], length):
            last = self._last = scene, length.copy(), rank_roots(scene.pressure, length.copy(), self.normals)
        return last[2]


@attrs.frozen(kw_only=True)
class CloudPixelOperator(daf.ObservationOperator):
    """Optical thickness, CO₂-slicing cloud-top pressure and brightness temperature of subcolumns."""

    subcolumns: int = attrs.field(default=64, validator=ge(2))
    """How many are generated in each column."""
    min_pixels: int = attrs.field(default=10, validator=ge(1))
    """A column with fewer usable pixels keeps its background."""
    surface_emissivity: float = attrs.field(default=0.99, validator=[gt(0), le(1)])
    """In the infrared window."""
    pixels: int = attrs.field(default=625, validator=ge(1))
    """Twin experiments: how many pixels each column gets."""
    view_zenith: float = attrs.field(default=0.0, validator=[ge(0), lt(90)])
    """Twin experiments: the satellite's zenith angle, in degrees."""

    pointwise = False

    def variables(self, model: daf.Model) -> Mapping[str, str]:
        _subgrid(model)
        return _pixels.UNITS

    def network(self, model: daf.Model) -> daf.Observations:
        column, pixel, variable = np.indices((len(_subgrid(model).source.numbers), self.pixels, 3), np.int32)
        columns = {"column": column, "pixel": pixel, "view_zenith": np.float32(self.view_zenith)}
        return daf.Observations(variable=variable, variables=OBSERVABLES, columns=columns)

    def screen(self, model: daf.Model, observations: daf.Observations) -> Mapping[str, daf.Array]:
        return _pixels.screen(observations, self.min_pixels)

    def prepare(self, model: daf.Model, observations: daf.Observations) -> _Plan:
        return _Plan(_subgrid(model), observations, self.subcolumns)

    def observe(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: _Plan, rng: np.random.Generator
    ) -> daf.Array:
        """Shape (members, columns, 3, subcolumns)."""
        scene, lengths = plan.scene(state), parameters["correlation_length"]
        controls = [_read_only(state[name]) for name in CONTROLS]
        fixed = scene.layers, self._surface(scene), plan.cosine
        if (lengths == lengths[0]).all():
            return retrievals(*controls, *fixed, plan.roots(scene, lengths[0]), self.subcolumns)
        members = [
            retrievals(
                *(values[m : m + 1] for values in controls),
                *fixed,
                plan.roots(scene, length),
                self.subcolumns,
            )
            for m, length in enumerate(lengths)
        ]
        return np.concatenate(members)

    def simulate(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: _Plan, rng: np.random.Generator
    ) -> daf.Array:
        """Every pixel is an independent subcolumn."""
        from scipy.special import ndtr

        scene, rows = plan.scene(state), plan.observations
        pixels = _pixels.from_rows(rows)
        fixed = scene.layers, self._surface(scene), plan.cosine
        edges = np.searchsorted(pixels.column, np.arange(len(plan.cosine) + 1))
        for c in np.unique(pixels.column):
            count = int(edges[c + 1] - edges[c])
            scores = rng.standard_normal((scene.pressure.shape[1], padded(count)), np.float32)
            correlate(recursion(scene.pressure[c], parameters["correlation_length"][0, c]), scores, scores)
            ranks = ndtr(scores)
            roots = np.sqrt(np.stack([ranks, 1 - ranks], axis=1, dtype=np.float32))
            controls = (_read_only(state[name][:1, c : c + 1]) for name in CONTROLS)
            found = retrievals(*controls, *(values[c : c + 1] for values in fixed), roots[None], count)
            pixels.values[:, edges[c] : edges[c + 1]] = found[0, 0]
        observable = np.array([OBSERVABLES.index(name) for name in rows.variables])[rows.variable]
        return _pixels.reported(pixels.values)[observable, pixels.of_row]

    def _surface(self, scene: Scene) -> np.ndarray:
        return (self.surface_emissivity * planck(scene.profiles.skin_temperature)).astype(np.float32)


def _subgrid(model: daf.Model) -> Subgrid:
    if not isinstance(model, Subgrid):
        raise daf.InputError('needs the model "subgrid"')
    return model


def _read_only(values: np.ndarray) -> np.ndarray:
    """One layout for every caller, so that the kernel is compiled once."""
    view = np.ascontiguousarray(values, np.float32).view()
    view.flags.writeable = False
    return view
