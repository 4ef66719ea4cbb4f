"""The single-layer study of section 3: one triangle, seen through its excess over saturation."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, le, optional

import daframework as daf
from daf_atmosphere.vector_math import log_positive, prefer_wide_vectors
from daf_subgrid._background import CONTROLS, controls_of
from daf_subgrid._densities import kernel_density
from daf_subgrid._lanes import padded
from daf_subgrid._model import control_fields
from daf_subgrid._optics import CEILING_LIQUID
from daf_subgrid._pixels import by_time, spread_subset
from daf_subgrid._triangle import SKEW_MARGIN, Triangle

VARIABLE = "excess_saturation"  # S_c
_PRESSURE = 850e2  # Pa: any level below the prior's ramp
_NOISE = 1e-4  # the least width of a kernel, which one cloudy subcolumn would otherwise lack


@attrs.frozen(eq=False)
class _Scene:
    """What the prior asks of a model."""

    controls: dict[str, np.ndarray]
    pressure: np.ndarray
    ceiling: np.ndarray


def triangles_of(values: Mapping[str, Any]) -> Triangle:
    """From the fields of a state, or of a stored one, without the layer axis."""
    mean, width, below_mode = (np.asarray(values[name], float)[..., 0] for name in CONTROLS)
    return Triangle.from_controls(mean, width, below_mode, CEILING_LIQUID)


@attrs.frozen(kw_only=True, slots=False)
class SubgridLayer(daf.Model):
    """Independent layers of warm cloud. Each starts as the same triangle, moved to a mean of its own."""

    means: tuple[float, ...] = (1.0,)
    """The mean total saturation ratio of each, which is a column of the run."""
    base: float = attrs.field(default=0.08, validator=gt(0))
    """The triangles' base."""
    below_mode: float = attrs.field(default=0.3, validator=[ge(SKEW_MARGIN), le(1 - SKEW_MARGIN)])
    """Their probability below the mode."""

    independent = "column"
    composable = True
    batch = 1024
    block = 256

    def __attrs_post_init__(self) -> None:
        if (
            not self.means
            or self._triangles.lowest.min() < 0
            or self._triangles.highest.max() > CEILING_LIQUID
        ):
            raise ValueError(f"needs one or more triangles that lie between 0 and {CEILING_LIQUID}")

    @functools.cached_property
    def _triangles(self) -> Triangle:
        means = np.array(self.means, float)[:, None]
        return Triangle(means, np.full_like(means, self.base), np.full_like(means, self.below_mode))

    @functools.cached_property
    def _scene(self) -> _Scene:
        pressure, ceiling = (np.full((len(self.means), 1), value) for value in (_PRESSURE, CEILING_LIQUID))
        return _Scene(controls_of(self._triangles, ceiling), pressure, ceiling)

    @functools.cached_property
    def fields(self) -> dict[str, daf.Field]:
        return control_fields({"column": len(self.means), "layer": 1}, CEILING_LIQUID)

    def scene(self, time: float) -> _Scene:
        return self._scene

    def select(self, parts: slice) -> "SubgridLayer":
        return attrs.evolve(self, means=self.means[parts])

    def initial_state(
        self, parameters: daf.Arrays, time: float, members: int, rng: np.random.Generator
    ) -> daf.Arrays:
        return self._scene.controls

    def advance(
        self, state: daf.Arrays, parameters: daf.Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> daf.Arrays:
        return state

    @classmethod
    def figures(cls, run: Any) -> Iterable[tuple[str, Any]]:
        from daf_subgrid._figures import layer_figures

        return layer_figures(run)


@attrs.frozen(kw_only=True)
class ExcessOperator(daf.ObservationOperator):
    """Pixels of max(S − 1, 0) in the model `subgrid-layer`. It predicts their whole distribution."""

    pixels: int = attrs.field(default=625, validator=ge(1))
    """Twin experiments: how many each layer gets."""

    pointwise = False

    def variables(self, model: daf.Model) -> Mapping[str, str]:
        if not isinstance(model, SubgridLayer):
            raise daf.InputError('needs the model "subgrid-layer"')
        return {VARIABLE: "1"}

    def network(self, model: daf.Model) -> daf.Observations:
        column, pixel = np.indices((model.fields[CONTROLS[0]].shape[0], self.pixels), np.int32)
        return daf.Observations(variable=VARIABLE, columns={"column": column, "pixel": pixel})

    def observe(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: Any, rng: np.random.Generator
    ) -> daf.Array:
        """Shape (members, columns, 3): S_L, Δ and P_L."""
        triangles = triangles_of(state)
        return np.stack([triangles.lowest, triangles.base, triangles.below_mode], axis=2)

    def simulate(
        self, state: daf.Arrays, parameters: daf.Arrays, plan: Any, rng: np.random.Generator
    ) -> daf.Array:
        column = plan.columns["column"].astype(np.intp)
        triangles = Triangle._make(values[0, column] for values in triangles_of(state))
        return np.maximum(triangles.quantile(rng.random(len(column))) - 1, 0)


@attrs.frozen(kw_only=True)
class ExcessLikelihood(daf.Likelihood):
    """The probability of clear pixels times the density of cloudy ones, for one triangle: Appendix D."""

    subcolumns: int | None = attrs.field(default=None, validator=optional(ge(2)))
    """Use a kernel density of this many subcolumns, as whole columns must, in place of the exact one."""

    uses_errors = False
    pointwise = False

    def log_density(
        self, predicted: Any, observations: daf.Observations, error_std: daf.Array, parameters: daf.Arrays
    ) -> Any:
        if np.ndim(predicted[0]) != 3:
            raise daf.InputError('takes the triangles of the operator "excess-saturation" only')
        pairs = zip(predicted, by_time(observations, _digest, self.subcolumns), strict=True)
        if self.subcolumns is None:
            return sum(_exact(triangles, *digest) for triangles, digest in pairs)
        return sum(_by_kernels(triangles, *digest, self.subcolumns) for triangles, digest in pairs)

    def screen(self, observations: daf.Observations) -> Mapping[str, daf.Array]:
        return {"negative": observations.value < 0}


def _digest(observations: daf.Observations, most: int | None) -> tuple[np.ndarray, np.ndarray]:
    """By column: the counts of clear, cloudy and kept pixels, and the kept ones' excess, in rising order."""
    order = np.lexsort((observations.value, observations.part))
    columns = np.split(
        observations.value[order], np.searchsorted(observations.part[order], range(1, observations.parts))
    )
    counts = np.array([[(own == 0).sum(), (own > 0).sum(), 0] for own in columns])
    counts[:, 2] = np.minimum(counts[:, 1], most or counts[:, 1])
    kept = np.zeros((len(columns), padded(counts[:, 2].max() + 1)))
    for row, own, (clear, _, size) in zip(kept, columns, counts, strict=True):
        row[:size] = own[clear:][spread_subset(own[clear:], own[clear:], size)]
    return counts, kept


@daf.kernel(fastmath={"contract", "reassoc"})
def _exact(triangles: np.ndarray, counts: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """(D5), with (D6) and (D7)."""
    prefer_wide_vectors()
    out = np.full(triangles.shape[:2], -np.inf)
    for c in range(len(counts)):
        clear, cloudy = counts[c, 0], counts[c, 1]
        for m in range(len(triangles)):
            low, base, below = triangles[m, c, 0] - 1, triangles[m, c, 1], triangles[m, c, 2]
            high, rise, fall = low + base, 2 / (below * base**2), 2 / ((1 - below) * base**2)
            if (
                not base > 0
                or (clear and low >= 0)
                or (cloudy and not low < excess[c, 0] <= excess[c, cloudy - 1] < high)
            ):
                continue
            total = 0.0
            for i in range(cloudy):
                total += log_positive(min(rise * (excess[c, i] - low), fall * (high - excess[c, i])))
            if clear and high > 0:
                total += clear * math.log(
                    rise * low**2 / 2 if low + below * base >= 0 else 1 - fall * high**2 / 2
                )
            out[m, c] = total
    return out


@daf.kernel
def _by_kernels(triangles: np.ndarray, counts: np.ndarray, excess: np.ndarray, subcolumns: int) -> np.ndarray:
    """The likelihood of section 2.6 in one dimension, from subcolumns at evenly spaced ranks."""
    out, slots = np.full(triangles.shape[:2], -np.inf), excess.shape[1]
    points, pixels = np.zeros((2, subcolumns), np.float32), np.zeros((2, slots), np.float32)
    work, densities = np.empty((3, max(slots, subcolumns)), np.float32), np.empty(slots, np.float32)
    noise = np.full(2, _NOISE**2)
    for c in range(len(counts)):
        clear, cloudy, kept = counts[c, 0], counts[c, 1], counts[c, 2]
        for i in range(slots):
            pixels[1, i] = excess[c, i]
        for m in range(len(triangles)):
            low, base, below, found = triangles[m, c, 0] - 1, triangles[m, c, 1], triangles[m, c, 2], 0
            for j in range(subcolumns):
                rank = (j + 0.5) / subcolumns
                place = math.sqrt(rank * below) if rank <= below else 1 - math.sqrt((1 - rank) * (1 - below))
                points[1, found] = low + base * place
                found += points[1, found] > 0
            if not base > 0 or (clear and found == subcolumns) or (cloudy and not found):
                continue
            out[m, c] = clear * math.log(1 - found / subcolumns) if clear else 0.0
            if cloudy:
                kernel_density(points, found, noise, 1, pixels, padded(kept), work, densities)
                out[m, c] += cloudy * (math.log(found / subcolumns) + densities[:kept].mean())
    return out
