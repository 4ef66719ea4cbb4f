"""The prior of section 2.3.3, the proposal of section 2.7.2, and the prior that follows a posterior."""

import functools
import math
import weakref
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs.validators import ge, gt, le

import daframework as daf
from daf_subgrid._background import CONTROLS, TOP_PRESSURE
from daf_subgrid._correlation import coloured, recursions, whitened_squares
from daf_subgrid._initialisation import TRACE
from daf_subgrid._lanes import padded
from daf_subgrid._model import CORRELATION_LENGTH, Subgrid

RAMP_PRESSURE = 100e2  # Pa, p_ramp: from here up the spread falls to nothing
LEAST_RAMP = 0.01  # for a layer that is below p_lim in other columns only
JUMP_STD = 0.1  # σ of β and of P_L in the proposal
_REDRAWS = 100
_MEAN = CONTROLS[0]


class _Law(NamedTuple):
    """One variable's prior, as arrays (column, layer)."""

    centre: np.ndarray
    std: np.ndarray | None  # None for a uniform one
    lower: np.ndarray
    upper: np.ndarray
    jump: np.ndarray
    steps: np.ndarray  # the vertical correlation's recursion
    correlated: bool
    log_constant: np.ndarray  # (column,)


@attrs.frozen(kw_only=True)
class SubgridPrior(daf.Prior):
    """About the background: normal and vertically correlated in the mean saturation, uniform in the shape."""

    std: float = attrs.field(default=0.1, validator=gt(0))
    """Of the mean saturation ratio, below 100 hPa."""
    correlation_length: float = attrs.field(default=CORRELATION_LENGTH, validator=gt(0))
    """Of the background's errors and of a sampler's jumps, in Pa."""
    flat: bool = False
    """Make the mean saturation uniform too, so that only the bounds are known."""
    persistence: float = attrs.field(default=0.8, validator=[ge(0), le(0.999)])
    """The share of one analysis' departure from the background that the next prior keeps."""
    _previous: np.ndarray | None = attrs.field(default=None, eq=False, repr=False, metadata={"option": False})
    _known: Any = attrs.field(
        init=False, factory=lambda: _Memory(), eq=False, repr=False, metadata={"option": False}
    )

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        _check(target)
        return -math.inf, math.inf  # the fields' own bounds; the density knows each layer's S_max

    def centre(self, target: daf.Target) -> daf.Array:
        """Where a chain starts."""
        return np.stack([law.centre for law in self._laws(target)]).reshape(target.shape)

    def draw(self, target: daf.Target, rng: np.random.Generator) -> daf.Array:
        model: Any = target.model
        members, shape = len(target.members), next(iter(target.variables.values())).shape
        whole = self._previous is not None or not isinstance(model, Subgrid)  # then it is a batch already
        draws = np.empty((members, len(target.variables), *shape))
        for some, piece in [(slice(None), model)] if whole else model.pieces():
            for index, law in enumerate(self._laws(attrs.evolve(target, model=piece))):
                draws[:, index, some] = _draw(law, members, rng)
        return draws.reshape(members, *target.shape)

    def jumps(self, target: daf.Target, rng: np.random.Generator) -> daf.Array:
        """Draws with the covariance Σ_π of section 2.7.2."""
        laws = self._laws(target)
        members, stds = len(target.members), np.stack([law.jump for law in laws])
        normals = _quick_normals((*stds.shape, padded(members)), rng)
        return coloured(laws[0].steps, stds, normals, members).reshape(members, *target.shape)

    def log_density(self, target: daf.Target, values: daf.Array) -> daf.Array:
        """The mean saturation's density lacks the constant that cutting it off at its bounds would add."""
        laws = self._laws(target)
        values = np.ascontiguousarray(values, float).reshape(len(values), len(laws), *laws[0].centre.shape)
        total = np.zeros((len(values), len(laws[0].centre)))
        for index, law in enumerate(laws):
            total += law.log_constant
            _exclude_outside(values, index, law.lower, law.upper, total)
            if law.std is not None and law.correlated:
                total -= whitened_squares(law.steps, law.centre, law.std, values, index) / 2
            elif law.std is not None:
                total -= np.square((values[:, index] - law.centre) / law.std).sum(axis=2) / 2
        return total

    def following(self, target: daf.Target, previous: daf.Array) -> "SubgridPrior":
        """The prior for the next window, given the last posterior's members."""
        return attrs.evolve(self, previous=np.stack([previous.mean(axis=0), previous.var(axis=0)]))

    def _laws(self, target: daf.Target) -> list[_Law]:
        model: Any = target.model
        scene, names = model.scene(target.time), tuple(target.variables)
        known = self._known.setdefault(scene, {})
        if names not in known:
            known[names] = [self._law(target, scene, name) for name in names]
        return known[names]

    def _law(self, target: daf.Target, scene: Any, name: str) -> _Law:
        centre, field = scene.controls[name], target.model.fields[name]
        lower = np.full(centre.shape, float(field.lower))
        upper = scene.ceiling if name == _MEAN else np.full(centre.shape, float(field.upper))
        ramp = np.clip((scene.pressure - TOP_PRESSURE) / (RAMP_PRESSURE - TOP_PRESSURE), LEAST_RAMP, 1)
        jump = ramp * (self.std if name == _MEAN else JUMP_STD)
        steps = recursions(scene.pressure, np.full(len(centre), float(self.correlation_length)))
        correlated = name == _MEAN and not self.flat
        std = jump if correlated else None
        if self._previous is not None and self.persistence > 0:
            # A first-order autoregression, which returns to the first prior where nothing is observed.
            mean, variance = target.split(self._previous)[name]
            first = (upper - lower) ** 2 / 12 if std is None else std**2
            std = np.sqrt(self.persistence**2 * variance + (1 - self.persistence**2) * first)
            jump = jump * std / np.sqrt(first)
            centre = np.clip(
                centre + self.persistence * (mean - centre), lower, upper - TRACE * (name == _MEAN)
            )
        return _Law(
            centre,
            std,
            lower,
            upper,
            jump,
            steps,
            correlated,
            _log_constant(centre, std, lower, upper, steps, correlated),
        )


class _Memory(weakref.WeakKeyDictionary):  # type: ignore[type-arg]
    """Results for the scenes that are still in use. It is pickled empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memory, ()


def _check(target: daf.Target) -> None:
    if not hasattr(target.model, "scene") or not set(target.variables) <= set(CONTROLS):
        raise daf.InputError(f'is for the fields {", ".join(CONTROLS)} of "subgrid" and "subgrid-layer"')


@functools.cache
def _normal_quantiles() -> np.ndarray:
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(256) + 0.5) / 256)
    return (quantiles / quantiles.std()).astype(np.float32)


def _quick_normals(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Normal numbers of one byte each, in a tenth of the time. A jump need only be symmetric."""
    bits = rng.bit_generator.random_raw(math.prod(shape) // 8).view(np.uint8)
    return _looked_up(_normal_quantiles(), bits).reshape(shape)


@daf.kernel
def _looked_up(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    out = np.empty(len(places), table.dtype)
    for i in range(len(places)):
        out[i] = table[places[i]]
    return out


def _log_constant(
    centre: np.ndarray,
    std: np.ndarray | None,
    lower: np.ndarray,
    upper: np.ndarray,
    steps: np.ndarray,
    correlated: bool,
) -> np.ndarray:
    from scipy.special import ndtr

    if std is None:
        return -np.log(upper - lower).sum(axis=1)
    share = steps[..., 2] if correlated else ndtr((upper - centre) / std) - ndtr((lower - centre) / std)
    return -np.log(math.sqrt(2 * math.pi) * std * share).sum(axis=1)


def _draw(law: _Law, members: int, rng: np.random.Generator) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    shape = members, *law.centre.shape
    if law.std is None:
        return rng.uniform(law.lower, law.upper, shape)
    if not law.correlated:
        lowest, highest = (ndtr((bound - law.centre) / law.std) for bound in (law.lower, law.upper))
        ranks = rng.uniform(lowest, highest, shape)
        return np.clip(law.centre + law.std * ndtri(ranks), law.lower, law.upper)
    draws, wanted = np.empty(shape), np.ones(shape[:2], bool)
    for _ in range(_REDRAWS):  # a profile is cut off whole, since its layers are not independent
        some = np.flatnonzero(wanted.any(axis=0))
        normals = rng.standard_normal((1, len(some), shape[2], padded(members)), np.float32)
        fresh = law.centre[some] + coloured(law.steps[some], law.std[None, some], normals, members)[:, 0]
        draws[:, some] = np.where(wanted[:, some, None], fresh, draws[:, some])
        wanted[:] = ((draws <= law.lower) | (draws >= law.upper)).any(axis=2)
        if not wanted.any():
            break
    return np.clip(draws, law.lower + TRACE, law.upper - TRACE)


@daf.kernel
def _exclude_outside(
    values: np.ndarray, index: int, lower: np.ndarray, upper: np.ndarray, total: np.ndarray
) -> None:
    for m in range(len(values)):
        for c in range(len(lower)):
            row, low, high, inside = values[m, index, c], lower[c], upper[c], 0
            for k in range(len(row)):
                inside += (row[k] >= low[k]) & (row[k] <= high[k])
            if inside < len(row):
                total[m, c] = -np.inf
