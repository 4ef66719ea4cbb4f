"""A prior that is a saved ensemble."""

import functools
import math
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, optional

import daframework as daf
from daf_standard._priors import samples
from daf_standard._priors.parts import by_parts, from_parts, part_count
from daframework import Array

_MOST_KERNELS = 2000
_PAIRS_A_CHUNK = 2**21


@attrs.frozen(kw_only=True, slots=False)
class Members(daf.Prior):
    """The members in a file, or the posterior of a stored run.

    Which saved member becomes which new one depends only on the weights and the ensemble's size, so members
    stay whole across keys, and across `[parameters]` and `[initial]`. Samplers get a kernel density estimate
    with the saved members' mean and covariance.
    """

    file: Path
    """A run's folder; a netCDF file with a dimension `member`; or a table with a row for each member."""
    cycle: int | None = attrs.field(default=None, validator=optional(ge(1)))
    """For a run: after how many cycles to take it. By default, all."""
    smooth: bool = False
    """Draw from the density estimate, so that no two members are alike. Only one key stays correlated."""

    def draw(self, target: daf.Target, rng: np.random.Generator) -> Array:
        if not self.smooth:
            return from_parts(target, self._cube(target, target.total, np.array(target.members)))
        draws = [estimate.draw(len(target.members), rng) for estimate in self._estimates(target)]
        numbers = from_parts(target, np.stack(draws, axis=1)).reshape(len(target.members), -1)
        return target.join(daf.Space(target.variables).values(numbers))

    def log_density(self, target: daf.Target, values: Array) -> Array:
        space, split = daf.Space(target.variables), target.split(values)
        numbers = space.pack(daf.Ensemble(split, split))
        inside = {
            n: (v >= target.variables[n].lower) & (v <= target.variables[n].upper) for n, v in split.items()
        }
        stretch = np.where(target.join(inside).reshape(numbers.shape), space.log_jacobian(numbers), np.inf)
        cube = by_parts(target, numbers)
        densities = [estimate.log_density(cube[:, k]) for k, estimate in enumerate(self._estimates(target))]
        density = np.column_stack(densities) - by_parts(target, stretch).sum(axis=2)
        return density if target.model.independent else density[:, 0]

    def support(self, target: daf.Target) -> tuple[Any, Any]:
        self._cube(target, 1, np.zeros(1, int))
        if self.smooth:
            self._estimates(target)
        return -math.inf, math.inf

    def _cube(self, target: daf.Target, total: int | None, members: Array | None = None) -> Array:
        """(members, parts, values): some of `total` members, or without it all that a density needs."""
        parts, columns = part_count(target), []
        with samples.opened(self.file, list(target.variables), self.cycle) as sample:
            weights = sample.weights.reshape(len(sample.weights), -1)
            weights = weights[:, target.parts or slice(None)] if weights.shape[1] > 1 else weights
            if total is None:
                alive = weights[weights.any(axis=1)]
                total = min(len(alive), _MOST_KERNELS) if (alive == alive[0]).all() else _MOST_KERNELS
            chosen = np.column_stack([_systematic(each, total) for each in weights.T])
            distinct, places = np.unique(chosen if members is None else chosen[members], return_inverse=True)
            places = places.reshape(-1, chosen.shape[1])
            for name, variable in target.variables.items():
                values = self._saved(sample.variables[name], distinct, name, target)
                values = values.reshape(len(distinct), parts, -1)[places, np.arange(parts)]
                shaped = values.reshape(-1, *variable.shape)
                if not np.isfinite(values).all():
                    raise daf.InputError(f'{self.file}: has missing values of "{name}"')
                if (
                    isinstance(variable, daf.Parameter)
                    and ((shaped < variable.lower) | (shaped > variable.upper)).any()
                ):
                    raise daf.InputError(f'{self.file}: has members of "{name}" outside its bounds')
                columns.append(values)
        return np.concatenate(columns, axis=2)

    def _saved(self, saved: Any, members: Array, name: str, target: daf.Target) -> Array:
        variable, values = target.variables[name], saved[members]
        if (
            target.parts is not None
            and variable.shape
            and values[0].size % (variable.size // variable.shape[0]) == 0
        ):
            return values.reshape(len(members), -1, *variable.shape[1:])[:, target.parts]
        found, wanted = ([size for size in shape if size > 1] for shape in (saved.shape[1:], variable.shape))
        if found not in (wanted, [variable.size]):
            raise daf.InputError(
                f'{self.file}: has "{name}" in the shape {saved.shape[1:]}, not {variable.shape}'
            )
        return values

    @functools.cached_property
    def _known(self) -> dict[Any, list["_Estimate"]]:
        return {}

    def _estimates(self, target: daf.Target) -> list["_Estimate"]:
        """One for each part, on the scale where the variables have no bounds."""
        space = daf.Space(target.variables)
        bounds = [
            np.asarray(side).tobytes() for v in target.variables.values() for side in (v.lower, v.upper)
        ]
        key = (*space.transforms.items(), *bounds, repr(target.parts), self.file.stat().st_mtime_ns)
        if key not in self._known:
            split = target.split(from_parts(target, self._cube(target, None)))
            cube = by_parts(target, space.pack(daf.Ensemble(split, split)))
            try:
                self._known[key] = [_Estimate(cube[:, part]) for part in range(cube.shape[1])]
            except np.linalg.LinAlgError:
                raise daf.InputError(
                    f"{self.file}: has too few different members for a density of {cube.shape[2]} values"
                ) from None
        return self._known[key]


def _systematic(weights: Array, total: int) -> Array:
    """`total` indices in which each member appears in proportion to its weight, to within one."""
    order = np.random.default_rng(0).permutation(len(weights))  # so that thinning cannot beat with chains
    ends = np.cumsum(weights[order])
    return np.sort(order[np.searchsorted(ends, (np.arange(total) + 0.5) / total * ends[-1])])


class _Estimate:
    """Gaussian kernels of Silverman's width, drawn together to keep the covariance (West, 1993)."""

    def __init__(self, points: Array) -> None:
        distinct, counts = np.unique(points, axis=0, return_counts=True)
        self._shares, size = counts / counts.sum(), points.shape[1]
        if len(distinct) <= size:
            raise np.linalg.LinAlgError
        self._mean = points.mean(axis=0)
        width = min(1.0, (4 / (size + 2) * (self._shares**2).sum()) ** (1 / (size + 4)))
        self._root = width * np.linalg.cholesky(np.atleast_2d(np.cov(points.T, bias=True)))
        self._inverse = np.linalg.inv(self._root).T
        self._centres = math.sqrt(1 - width**2) * (distinct - self._mean) @ self._inverse
        self._offsets = np.log(self._shares) - 0.5 * (self._centres**2).sum(axis=1)
        self._offsets -= np.log(np.diag(self._root)).sum() + size / 2 * math.log(2 * math.pi)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        centres = rng.choice(self._centres, count, p=self._shares)
        return self._mean + (centres + rng.standard_normal(centres.shape)) @ self._root.T

    def log_density(self, points: Array) -> Array:
        white = (points - self._mean) @ self._inverse
        density, step = -0.5 * (white * white).sum(axis=1), _PAIRS_A_CHUNK // len(self._centres)
        for first in range(0, len(white), step):
            terms = white[first : first + step] @ self._centres.T + self._offsets
            largest = terms.max(axis=1)
            density[first : first + step] += largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
        return density
