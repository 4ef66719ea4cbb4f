"""A table of observations."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from daframework._values.geometry import Geometry, Plane
from daframework._values.types import Array

T = TypeVar("T")
_NOWHERE = Plane()


class Observations:
    """One row for each observed number. Scalars are repeated down their column.

    Args:
        variable: What each row measures: a name, an array of names, or indices into `variables`.
        value: NaN where it is missing.
        time: Numbers, or from a reader `datetime64` in UTC. Plugins that are given observations see
            numbers: seconds since 1970 where the experiment uses dates.
        error_std: None if the source gives no errors, which the experiment then must.
        columns: Positions, named for the geometry's axes, and any other numbers that an operator needs.
        units: Units of variables and of columns, by name, where the source states them.
        rejected: For each reason that a reader has not to use rows ("quality flag"), a mask of them.
        line: Each row's line or record in its file, for messages.
    """

    def __init__(
        self,
        *,
        variable: Any,
        value: Any = np.nan,
        time: Any = np.nan,
        error_std: Any = None,
        columns: Mapping[str, Any] | None = None,
        variables: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        rejected: Mapping[str, Any] | None = None,
        line: Any = None,
    ) -> None:
        given = {
            "variable": variable,
            "value": value,
            "time": time,
            "error_std": error_std,
            **(columns or {}),
        }
        lengths = {name: np.size(item) for name, item in given.items() if np.ndim(item)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the columns of observations differ in length: {lengths}")
        count = next(iter(lengths.values()), 1)

        def column(item: Any, dtype: Any = None) -> Array:
            array = np.asarray(item, dtype)
            return np.ascontiguousarray(array.ravel()) if array.ndim else np.full(count, array)

        if variables is None:
            names, variable = np.unique(np.asarray(variable, str), return_inverse=True)
            variables, variable = names.tolist(), variable if "variable" in lengths else 0
        self.variables: tuple[str, ...] = tuple(variables or ())
        """The names of what is measured."""
        self.variable: Array = column(variable, np.int32)
        """For each row, an index into `variables`."""
        self.value: Array = column(value, float)
        self.time: Array = column(time, None if np.asarray(time).dtype.kind == "M" else float)
        self.error_std: Array = column(np.nan if error_std is None else error_std, float)
        self.has_errors = error_std is not None
        self.columns: dict[str, Array] = {name: column(item) for name, item in (columns or {}).items()}
        self.units: dict[str, str] = dict(units or {})
        self.rejected: dict[str, Array] = {why: column(rows, bool) for why, rows in (rejected or {}).items()}
        self.line: Array | None = None if line is None else column(line, np.int64)
        self.geometry: Geometry = _NOWHERE
        """The model's geometry, once the scheduler hands the observations to a plugin."""
        self.parts = 1
        """How many independent parts of the model these rows are spread over."""
        self._part = ""
        self._cache: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.variable)

    def __repr__(self) -> str:
        return f"Observations({len(self)} rows of {', '.join(self.variables)})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

    def rows(self, variable: str) -> Array:
        """The indices of the rows that measure `variable`."""
        code = self.variables.index(variable) if variable in self.variables else -1
        return np.flatnonzero(self.variable == code)

    def take(self, rows: Any) -> "Observations":
        """The rows at these indices, in this slice or under this mask."""
        return self._with(
            variable=self.variable[rows],
            value=self.value[rows],
            time=self.time[rows],
            error_std=self.error_std[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            rejected={why: mask[rows] for why, mask in self.rejected.items()},
            line=None if self.line is None else self.line[rows],
            _cache={},
        )

    @property
    def part(self) -> Array:
        """For each row, the independent part of the model that it belongs to."""
        return self.columns[self._part].astype(np.intp) if self._part else np.zeros(len(self), np.intp)

    def total(self, terms: Array) -> Array:
        """Sum terms (members, rows) within each independent part, giving (members, parts)."""
        if self.parts == 1:
            return terms.sum(axis=1, keepdims=True)
        part = self.part
        return np.stack([np.bincount(part, row, self.parts) for row in terms])

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, kept for as long as later windows repeat these rows with other values.

        For work that depends on variables, columns, errors and times relative to each other, such as the
        factor of an error covariance. Where `compute` uses the values, put `value.tobytes()` in the key.
        """
        if key not in self._cache:
            if len(self._cache) > 16:
                self._cache.clear()
            result = self._cache[key] = compute()
            return result
        return self._cache[key]

    def _with(self, **changes: Any) -> "Observations":
        copy = object.__new__(Observations)
        copy.__dict__ = {**self.__dict__, **changes}
        return copy


def concatenate(tables: Sequence[Observations]) -> Observations:
    """Rows of tables that have the same `variables`. A column that a table lacks is NaN there."""
    if len(tables) == 1:
        return tables[0]

    def joined(attribute: str, fill: Any) -> dict[str, Array]:
        names = dict.fromkeys(name for table in tables for name in getattr(table, attribute))
        return {
            name: np.concatenate([getattr(t, attribute).get(name, np.full(len(t), fill)) for t in tables])
            for name in names
        }

    plain = ("variable", "value", "time", "error_std")
    return tables[0]._with(
        **{name: np.concatenate([getattr(table, name) for table in tables]) for name in plain},
        columns=joined("columns", np.nan),
        rejected=joined("rejected", False),
        line=None,
        _cache={},
    )
