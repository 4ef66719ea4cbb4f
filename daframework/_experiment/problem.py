"""A model with its fixed values and priors."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from daframework import _randomness
from daframework._contracts.model import Model
from daframework._contracts.plugin import overrides
from daframework._contracts.prior import Target
from daframework._contracts.problem import Problem
from daframework._errors import InputError, located
from daframework._experiment import tables
from daframework._experiment.unknowns import Group, fitted, sort_table
from daframework._values.ensemble import Ensemble
from daframework._values.space import Space
from daframework._values.types import Array, Arrays
from daframework._values.variables import Field, Parameter

_LARGEST_INITIAL = 1000
_VALUES_A_BLOCK = 2**19  # a few MiB: large enough to hide a task's cost, small enough for the cache


class ModelProblem(Problem):
    """Serves the ensemble and, with `key` "truth", the nature run."""

    def __init__(
        self,
        model: Model,
        extra: Mapping[str, Parameter],
        parameters: Mapping[str, Any],
        initial: Mapping[str, Any],
        *,
        start: float,
        key: tuple[Any, ...],
        table: str = "",
        block: int | None = None,
    ) -> None:
        """`extra` holds the parameters of operators and likelihoods; `table` prefixes names in messages."""
        self.model, self.start, self.key, self._table = model, start, key, table
        self.dated = False
        self.cycled, self.streams, self.observed, self.lacks, self.parts = False, (), {}, {}, 1
        self.selection: slice | None = None
        self.first_rows: Mapping[str, Any] = {}
        with located(f"[{table}model]"):
            self.geometry = model.geometry
            self.fields: dict[str, Field] = tables.declared(model, "fields", Field)
            self.declared: dict[str, Parameter] = {**extra, **tables.declared(model, "parameters", Parameter)}
            tables.check_together(model, self.fields, self.declared)
            self._block = block or model.block
        self.carried = tuple(self.fields)
        """The fields that outlast a window."""

        given, self._parameter_groups = sort_table(
            parameters, self.declared, f"{table}parameters", "parameter"
        )
        estimated = [name for group in self._parameter_groups for name in group.names]
        self.fixed: dict[str, Array] = {}
        for name, parameter in self.declared.items():
            if name not in estimated:
                if (value := given.get(name, parameter.default)) is None:
                    raise InputError(f'[{table}parameters] needs "{name}", which has no default')
                self.fixed[name] = fitted(value, parameter, f"[{table}parameters] {name}")
        given, self._field_groups = sort_table(initial, self.fields, f"{table}initial", "field")
        self._initial = {n: fitted(v, self.fields[n], f"[{table}initial] {n}") for n, v in given.items()}
        self._drawn_fields = [name for group in self._field_groups for name in group.names]
        self._defaulted = [n for n in self.fields if n not in self._initial and n not in self._drawn_fields]
        if self._defaulted and not overrides(model, "initial_state"):
            raise InputError(
                f'[{table}initial] needs "{self._defaulted[0]}": the model has no default for it'
            )

        if dim := model.independent:
            self.parts = self._count_parts(dim, {**self.fields, **{n: self.declared[n] for n in estimated}})
        self._narrow()

    @staticmethod
    def _count_parts(dim: str, variables: Mapping[str, Any]) -> int:
        for name, variable in variables.items():
            if not tables.along(variable, dim):
                raise InputError(
                    f'the model is independent along "{dim}", so "{name}" needs it as first dimension'
                )
        return max((variable.shape[0] for variable in variables.values()), default=1)

    @functools.cached_property
    def state(self) -> Space:  # type: ignore[override]
        return Space({n: self.fields[n] for n in self.carried if self.fields[n].updated}, self.parts)

    @functools.cached_property
    def unknowns(self) -> Space:  # type: ignore[override]
        return Space(self._narrowed, self.parts)

    @functools.cached_property
    def size(self) -> int:
        """Values in one member's state."""
        return sum(field.size for field in self.fields.values())

    @property
    def uncertain_fields(self) -> list[str]:
        """The fields that have a prior and are small enough to be stored beside the parameters."""
        return [name for name in self._drawn_fields if self.fields[name].size <= _LARGEST_INITIAL]

    @property
    def _groups(self) -> list[Group]:
        return self._parameter_groups + self._field_groups

    def priors_lack(self) -> dict[str, str]:
        found = {}
        for group in self._groups:
            if not overrides(group.prior, "log_density"):
                prior = f"the prior of {', '.join(group.names)} ({type(group.prior).__name__})"
                found["density"] = f"{prior} has no density"
        if not any(overrides(group.prior, "jumps") for group in self._groups):
            found["jumps"] = "no prior has steps of its own"
        return found

    def _narrow(self) -> None:
        self._narrowed: dict[str, Any] = {}
        for group in self._groups:
            self._narrowed.update(group.narrowed(self._target(group, range(1), 1, {})))
        with located(f"[{self._table}parameters]"):
            self.parameters = Space(
                {n: v for n, v in self._narrowed.items() if n in self.declared}, self.parts
            )

    def blocks(self, members: int) -> list[range]:
        """The runs of members that go to the model together. They never depend on the machine."""
        if self._block:
            size = self._block
        else:
            size = math.ceil(members / min(16, max(2, members // 64)))
            size = max(1, min(size, _VALUES_A_BLOCK // max(1, self.size)))
        return [range(first, min(first + size, members)) for first in range(0, members, size)]

    def select(self, parts: slice) -> "ModelProblem":
        """The problem of some independent parts."""
        some, dim = self._copy(), self.model.independent
        some.model, some.selection, some.parts = self.model.select(parts), parts, parts.stop - parts.start
        some.key = (*self.key, "part", parts.start)
        for name in ("fields", "declared", "_narrowed"):
            setattr(some, name, {n: tables.cut(v, dim, parts) for n, v in getattr(self, name).items()})
        some.fixed = {
            n: v[parts] if tables.along(self.declared[n], dim) else v for n, v in self.fixed.items()
        }
        some._initial = {name: values[parts] for name, values in self._initial.items()}
        some.parameters = Space(
            {name: some._narrowed[name] for name in self.parameters.variables}, some.parts
        )
        return some

    def complete(self, estimated: Arrays, members: int) -> dict[str, Array]:
        """All parameters of a block, as fresh arrays."""
        values = {name: np.array(array, float, order="C") for name, array in estimated.items()}
        for name, fixed in self.fixed.items():
            if name not in values:
                values[name] = np.empty((members, *fixed.shape))
                values[name][:] = fixed
        return values

    def draw_block(self, members: range, total: int, parameters: Arrays | None = None) -> Ensemble:
        """One block of the first ensemble. Each prior has its own stream, so adding one changes no other."""
        drawn = self._draw(members, total, None, parameters)
        return self._with_defaults(drawn, len(members), ("default", members.start))

    def draw_parameters(self, members: int, rng: np.random.Generator) -> Arrays:
        targets = [self._target(group, range(members), members, {}) for group in self._parameter_groups]
        pairs = zip(self._parameter_groups, targets, strict=True)
        return {name: values for group, target in pairs for name, values in group.draw(target, rng).items()}

    def same_defaults(self, drawn: Ensemble, members: int) -> Ensemble:
        """Complete members whose default fields differ by their parameters alone, and not by chance."""
        singles = [drawn.take(slice(member, member + 1)) for member in range(members)]
        return join([self._with_defaults(single, 1, ("default", 0)) for single in singles])

    def draw(self, members: int, rng: np.random.Generator) -> Array:
        drawn = self._draw(range(members), members, rng)
        return self.unknowns.pack(drawn) if self._groups else np.empty((members, 0))

    def centre(self, members: int, rng: np.random.Generator) -> Array:
        drawn = self._draw(range(members), members, rng)
        values = {**drawn.parameters, **drawn.state}
        for group in self._groups:
            target = self._target(group, range(members), members, drawn.parameters)
            with located(group.place):
                if (centre := group.prior.centre(target)) is not None:
                    values.update(target.split(np.broadcast_to(centre, (members, *target.shape))))
        return self.unknowns.pack(Ensemble(values, values))

    def jumps(self, members: int, rng: np.random.Generator) -> Array:
        steps: dict[str, Array] = {}
        for group in self._groups:
            target = self._target(group, range(members), members, {})
            with located(group.place):
                if (own := group.prior.jumps(target, rng)) is not None:
                    steps.update(target.split(np.asarray(own, float)))
        shape, slices = (members, self.parts, -1), self.unknowns.slices
        if len(steps) == len(slices):
            matrix = np.empty((members, self.parts, self.unknowns.size))
        else:
            matrix = ((self.draw(members, rng) - self.draw(members, rng)) / math.sqrt(2)).reshape(shape)
        for name, values in steps.items():
            matrix[:, :, slices[name]] = values.reshape(shape)
        return matrix.reshape(members, -1)

    def following(self, ensemble: Ensemble, time: float) -> "ModelProblem | None":
        later, groups = self._copy(), []
        later.start = time
        for group in self._groups:
            target = later._target(group, range(ensemble.members), ensemble.members, ensemble.parameters)
            with located(group.place):
                prior = group.prior.following(target, target.join({**ensemble.parameters, **ensemble.state}))
            if prior is None:
                return None
            groups.append(Group(group.names, prior, group.place))
        count = len(self._parameter_groups)
        later._parameter_groups, later._field_groups = groups[:count], groups[count:]
        later._narrow()
        later._initial = {  # fields without a prior go on from the posterior's mean
            name: values.mean(axis=0) for name, values in ensemble.state.items() if name not in self._narrowed
        }
        later._defaulted = []
        return later

    def _copy(self) -> "ModelProblem":
        other = copy.copy(self)
        for cached in ("state", "unknowns", "size"):
            vars(other).pop(cached, None)
        return other

    def _draw(
        self, members: range, total: int, rng: np.random.Generator | None, given: Arrays | None = None
    ) -> Ensemble:
        parameters: dict[str, Array] = dict(given or {})
        state: dict[str, Array] = {}
        for group in self._groups if given is None else self._field_groups:
            own = rng or _randomness.stream(*self.key, "prior", group.names[0], members.start)
            drawn = group.draw(self._target(group, members, total, parameters), own)
            (state if group.names[0] in self.fields else parameters).update(drawn)
        return Ensemble(state, parameters)

    def ensemble(self, matrix: Array, space: Space | None = None, noise: int = 0) -> Ensemble:
        drawn = (space or self.unknowns).unpack(matrix, Ensemble({}))
        if not self._defaulted:
            return self._with_defaults(drawn, len(matrix), ())
        return join(
            [
                self._with_defaults(
                    drawn.take(slice(block.start, block.stop)),
                    len(block),
                    ("default", block.start, *([noise] if noise else [])),
                )
                for block in self.blocks(len(matrix))
            ]
        )

    def log_prior(self, matrix: Array, space: Space | None = None) -> Array:
        space, members = space or self.unknowns, len(matrix)
        matrix = matrix.reshape(members, -1)
        values = space.values(matrix)
        total, transforms = np.zeros((members, self.parts)), space.transforms
        if not set(transforms.values()) <= {"none", "reflect"}:
            total += space.log_jacobian(matrix).reshape(members, self.parts, -1).sum(axis=2)
        parameters = {name: values[name] for name in self.parameters.variables}
        for group in self._groups:
            target = self._target(group, range(members), members, parameters)
            with located(group.place), np.errstate(all="ignore"):
                terms = np.asarray(group.prior.log_density(target, target.join(values)), float)
                joint = len(group.names) > 1 and terms.shape == (members, *target.shape)
                for piece in target.split(terms).values() if joint else [terms]:
                    total = total + piece.reshape(members, self.parts, -1).sum(axis=2)
        for name, variable in self._narrowed.items():
            if variable.bounded and transforms[name] != "reflect":
                outside = (values[name] < variable.lower) | (values[name] > variable.upper)
                total[outside.reshape(members, self.parts, -1).any(axis=2)] = -np.inf
        total[np.isnan(total)] = -np.inf
        return total

    def _target(self, group: Group, members: range, total: int, estimated: Arrays) -> Target:
        count = len(members)
        if group.names[0] in self.fields:
            variables: dict[str, Any] = {name: self.fields[name] for name in group.names}
            parameters = self.complete(estimated, count)
            defaults: Any = functools.partial(
                self._default_state, parameters, count, ("default", members.start)
            )
        else:
            variables, parameters = {name: self.declared[name] for name in group.names}, {}
            defaults = functools.partial(self._default_parameters, count)
        return Target(
            variables,
            self.model,
            self.start,
            members,
            total,
            parameters,
            self.selection,
            self.first_rows,
            defaults,
        )

    def _default_parameters(self, members: int) -> Arrays:
        known = {name: p for name, p in self.declared.items() if p.default is not None}
        return {
            n: np.broadcast_to(np.asarray(p.default, float), (members, *p.shape)) for n, p in known.items()
        }

    def _default_state(self, parameters: Arrays, members: int, purpose: tuple[Any, ...]) -> Arrays:
        rng, found = _randomness.stream(*self.key, *purpose), {}
        with located(f"[{self._table}model] {type(self.model).__name__}.initial_state:"):
            for name, values in self.model.initial_state(parameters, self.start, members, rng).items():
                if name not in self.fields:
                    raise InputError(f'returned "{name}", which is not one of its fields')
                shape = (members, *self.fields[name].shape)
                try:
                    array = np.asarray(values, self.fields[name].dtype)
                    found[name] = array if array.shape == shape else np.broadcast_to(array, shape)
                except ValueError:
                    raise InputError(
                        f'returned "{name}" with shape {np.shape(values)}, not {shape}'
                    ) from None
        return found

    def _with_defaults(self, drawn: Ensemble, members: int, purpose: tuple[Any, ...]) -> Ensemble:
        state = {**drawn.state, **self._initial}
        if self._defaulted:
            defaults = self._default_state(self.complete(drawn.parameters, members), members, purpose)
            for name in self._defaulted:
                if name not in defaults:
                    raise InputError(
                        f'[{self._table}initial] needs "{name}": the model has no default for it'
                    )
                state[name] = defaults[name]
        for name, field in self.fields.items():
            state[name] = np.asarray(state[name], field.dtype)
            if name in self._initial:
                state[name] = np.broadcast_to(state[name], (members, *field.shape))
        return Ensemble({name: state[name] for name in self.fields}, drawn.parameters)


def join(blocks: Sequence[Ensemble]) -> Ensemble:
    """Blocks of members as one ensemble, without weights."""
    if len(blocks) == 1:
        return blocks[0]
    return Ensemble(stack([b.state for b in blocks]), stack([b.parameters for b in blocks]))


def stack(blocks: Sequence[Arrays]) -> dict[str, Array]:
    """Join arrays by name along the member axis. What all members share stays one array in memory."""
    joined = {}
    for name, first in blocks[0].items():
        arrays = [block[name] for block in blocks]
        shared = first.size > 1000 and all(len(a) and (a.strides[0] == 0 or len(a) == 1) for a in arrays)
        if shared and all(np.array_equal(a[0], first[0]) for a in arrays[1:]):
            joined[name] = np.broadcast_to(first[0], (sum(map(len, arrays)), *first.shape[1:]))
        else:
            joined[name] = np.concatenate(arrays)
    return joined
