"""Which observations act on which values: by distance, by stream, by variable and by correlation."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np
from attrs.validators import gt, optional

import daframework as daf
from daf_kalman._tapers import Reach

Taper = Literal["gaspari-cohn", "gaussian"]


@attrs.frozen(kw_only=True)
class Rule:
    """A table `[assimilator.localization.NAME]`, for the rows of one stream or one observed variable."""

    radius: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """In place of the filter's own."""
    vertical_radius: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """In place of the filter's own."""
    updates: tuple[str, ...] | None = None
    """The only fields and parameters that these rows change. By default, all."""

    def overridden(self, other: "Rule | None") -> "Rule":
        given = attrs.asdict(other, recurse=False) if other else {}
        return attrs.evolve(self, **{key: value for key, value in given.items() if value is not None})

    def allows(self, name: str) -> bool:
        return self.updates is None or name in self.updates


class Localization(NamedTuple):
    """The rules for one window's rows."""

    rules: tuple[Rule, ...]
    """One for each kind of row."""
    kind: daf.Array | None
    """For each row; None if there is only one kind."""
    gaussian: bool
    min_correlation: float

    @classmethod
    def of(
        cls,
        default: Rule,
        table: Mapping[str, Rule],
        taper: Taper,
        min_correlation: float,
        window: daf.Window,
    ) -> "Localization":
        """A variable's rule overrides its stream's, and that the default, key by key."""
        if not table:
            return cls((default,), None, taper == "gaussian", float(min_correlation))
        rules: dict[Rule, int] = {}
        kinds = []
        for stream, observations in window.observations.items():
            of_stream = default.overridden(table.get(stream))
            found = [of_stream.overridden(table.get(name)) for name in observations.variables]
            codes = np.array([rules.setdefault(rule, len(rules)) for rule in found], np.intp)
            kinds.append(codes[observations.variable])
        return cls(tuple(rules), np.concatenate(kinds), taper == "gaussian", float(min_correlation))

    @property
    def radius(self) -> float:
        """The furthest that any row acts."""
        return max(rule.radius or math.inf for rule in self.rules)

    def families(self, names: Iterable[str]) -> tuple[daf.Array, daf.Array]:
        """Each variable's family, and `Reach.allowed`."""
        patterns: dict[tuple[bool, ...], int] = {}
        found = [patterns.setdefault(tuple(r.allows(n) for r in self.rules), len(patterns)) for n in names]
        return np.array(found, np.intp), np.array(list(patterns), bool)

    def among_rows(self) -> daf.Array:
        """`Reach.allowed` between rows: one corrects another if it updates all that the other does."""
        return np.array([[_covers(acting, rule) for acting in self.rules] for rule in self.rules])

    def reach(
        self, neighbours: Sequence[daf.Array], rows: daf.Array | slice, level: daf.Array, allowed: daf.Array
    ) -> Reach:
        starts, indices, distances = neighbours
        return Reach(
            starts,
            indices,
            distances,
            np.array(level, float),
            np.zeros(len(level), np.intp) if self.kind is None else self.kind[rows],
            np.array([1 / (rule.radius or math.inf) for rule in self.rules]),
            np.array([1 / (rule.vertical_radius or math.inf) for rule in self.rules]),
            allowed,
            self.gaussian,
            self.min_correlation,
        )


def _covers(acting: Rule, other: Rule) -> bool:
    return acting.updates is None or (other.updates is not None and set(other.updates) <= set(acting.updates))
