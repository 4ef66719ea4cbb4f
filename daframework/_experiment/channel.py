"""A stream with its operator and likelihood, and the checks that its rows go through."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from daframework._contracts.likelihood import Likelihood
from daframework._contracts.model import Model
from daframework._contracts.operator import ObservationOperator
from daframework._contracts.plugin import overrides
from daframework._contracts.prior import Prior
from daframework._errors import InputError, located, suggest
from daframework._experiment import tables, units
from daframework._experiment.experiment import Stream
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays
from daframework._values.variables import Parameter

_AXIS_UNITS = {"height": "m", "pressure": "Pa", "longitude": "degree", "latitude": "degree"}


class Channel:
    """What a worker needs to know of a stream: everything but its rows."""

    def __init__(self, name: str, stream: Stream, model: Model) -> None:
        tables.check_name(name, "stream")
        self.name, self.assimilate, self.outlier = name, stream.assimilate, stream.outlier
        self.operator = stream.operator or ObservationOperator.use("point")
        self.likelihood = stream.likelihood or Likelihood.use("gaussian")
        self.pointwise = bool(self.operator.pointwise)
        if self.pointwise != bool(self.likelihood.pointwise):
            operator, likelihood = type(self.operator).__name__, type(self.likelihood).__name__
            raise InputError(f"has the likelihood {likelihood}, which cannot take what {operator} predicts")
        self.predicts = dict(self.operator.variables(model))
        """The operator's variables and their units."""
        self.variables: list[str] = []
        """Every name that the rows have had; their `variable` column counts in this list."""
        self.parameters = {
            **tables.declared(self.operator, "parameters", Parameter),
            **tables.declared(self.likelihood, "parameters", Parameter),
        }
        fields = {**model.fields, **model.parameters}.values()
        self._axis_units = {
            axis: field.dim_units[dim]
            for field in fields
            for axis in model.geometry.axes
            if (dim := field.dimension(axis)) in field.dim_units
        }
        self._parts = max((f.shape[0] for f in fields if tables.along(f, model.independent)), default=1)
        self._units, self._errors = stream.units, stream.error_std
        self._renamed = self._renaming(stream.variables)
        self.priors: dict[str, Prior] = {}
        """The priors of estimated errors, by their parameters' names."""
        self._estimated: dict[str | None, str] = {}
        self._check_errors()
        self.gaussian = self.pointwise and overrides(self.likelihood, "standardize") and not self.priors
        if self.outlier and not self.gaussian:
            raise InputError("cannot find outliers, because its errors have no fixed Gaussian form")

    def _renaming(self, variables: Any) -> dict[str, str] | None:
        if variables is None:
            return None
        ours = variables if isinstance(variables, Mapping) else {name: name for name in variables}
        for name in ours:
            self._check_predicted(name, "variables")
        return {theirs: name for name, theirs in ours.items()}

    def _check_predicted(self, name: str, where: str, advice: str = "") -> None:
        if name not in self.predicts:
            hint = suggest(name, self.predicts)
            raise InputError(f'{where} has "{name}", which the operator does not predict. {hint}{advice}')

    def _check_errors(self) -> None:
        if self._errors is not None and not self.likelihood.uses_errors:
            raise InputError(f"has error_std, but {type(self.likelihood).__name__} does not use it")
        by_name: Mapping[Any, Any] = (
            self._errors if isinstance(self._errors, Mapping) else {None: self._errors}
        )
        for variable, error in by_name.items():
            if variable is not None:
                self._check_predicted(variable, "error_std")
            if isinstance(error, Prior):
                name = self._estimated[variable] = "_".join(filter(None, (self.name, variable, "error_std")))
                self.priors[name] = error
                self.parameters[name] = Parameter(lower=0, description=f"error of {variable or self.name}")
            elif error is not None and not 0 < error < np.inf:
                raise InputError(f"error_std must be a positive number, not {error:g}")

    def lacks_gaussian(self) -> str | None:
        kind = type(self.likelihood).__name__
        if self.priors:
            return f'the error of stream "{self.name}" is estimated'
        if not self.gaussian:
            return f'the likelihood of stream "{self.name}" ({kind}) has no error variance'
        return None

    def errors(self, rows: Observations, parameters: Arrays) -> Array:
        """(rows,), or (members, rows) with estimated errors, whose rows hold only their unit's factor."""
        errors = rows.error_std
        for variable, parameter in self._estimated.items():
            chosen = np.array([variable in (None, name) for name in rows.variables])[rows.variable]
            errors = errors * np.where(chosen, parameters[parameter][:, None], 1.0)
        return errors

    def clean(
        self, rows: Observations, model: Model, origin: str, *, simulated: bool = False
    ) -> Observations:
        """Rows with our names, units and errors, and with the reasons not to use some of them."""
        own = rows.variables
        ours = [name if self._renamed is None else self._renamed.get(name) for name in own]
        for index in np.unique(rows.variable):
            if (name := ours[index]) is not None:
                self._check_predicted(name, origin, " Choose or rename with `variables` or `columns`.")
        labels = [name or theirs for name, theirs in zip(ours, own, strict=True)]
        self.variables += [name for name in dict.fromkeys(labels) if name not in self.variables]
        chosen = np.array([name is not None for name in ours], bool)[rows.variable]

        value, error = rows.value.copy(), rows.error_std.copy()
        for index, name in enumerate(ours):
            if name in self.predicts:
                some = rows.variable == index
                given = self._errors.get(name) if isinstance(self._errors, Mapping) else self._errors
                if given is not None:
                    error[some] = 1.0 if isinstance(given, Prior) else given
                elif self.likelihood.uses_errors and not rows.has_errors and some.any():
                    raise InputError(f'needs error_std for "{name}": {origin} gives none')
                stated = self._stated(name, rows.units.get(own[index], ""), origin, whole=True)
                scale, offset = _converting(name, stated, self.predicts[name], origin)
                value[some] = value[some] * scale + offset
                error[some] *= 1.0 if self.likelihood.relative_errors else abs(scale)

        rejected = {"not selected": ~chosen, **rows.rejected}
        if not simulated:
            rejected["missing"] = (
                rejected.get("missing", False) | ~np.isfinite(value) | ~np.isfinite(rows.time)
            )
        cleaned = rows._with(
            variables=tuple(self.variables),
            variable=np.array([self.variables.index(name) for name in labels], np.int32)[rows.variable],
            value=value,
            error_std=error,
            columns=self._columns(rows, origin),
            units={name: self.predicts[name] for name in self.variables if name in self.predicts},
            rejected={why: mask for why, mask in rejected.items() if mask.any()},
            geometry=model.geometry,
            _part=model.independent or "",
            _cache={},
        )
        if self.likelihood.uses_errors:
            _check_positive(cleaned, rows, origin)
        if dim := model.independent:
            if dim not in cleaned.columns:
                raise InputError(f'{origin} needs the column "{dim}", with the index of each row\'s part')
            cleaned.parts = self._parts
            cleaned = marked(
                cleaned, lambda r: {"outside the domain": ~np.isin(r.columns[dim], range(r.parts))}
            )
        return cleaned if simulated else marked(cleaned, self.likelihood.screen)

    def _stated(self, name: str, in_file: str, origin: str, whole: bool) -> str:
        given = self._units.get(name) if isinstance(self._units, Mapping) else self._units if whole else None
        if given and in_file and _converting(name, in_file, given, origin) != (1.0, 0.0):
            raise InputError(f'units says that "{name}" is in {given}, but {origin} says {in_file}')
        return given or in_file

    def _columns(self, rows: Observations, origin: str) -> dict[str, Array]:
        for name in self._units if isinstance(self._units, Mapping) else ():
            if name not in rows.columns and name not in self.predicts:
                hint = suggest(name, [*rows.columns, *self.predicts])
                raise InputError(f'units has "{name}", which is neither a variable nor a column. {hint}')
        columns = {}
        for name, values in rows.columns.items():
            if values.dtype.kind not in "biuf":
                raise InputError(f'the column "{name}" of {origin} must hold numbers')
            stated = self._stated(name, rows.units.get(name, ""), origin, whole=False)
            wanted = _AXIS_UNITS.get(name, self._axis_units.get(name, ""))
            scale, offset = _converting(name, stated, wanted, origin)
            columns[name] = values if (scale, offset) == (1.0, 0.0) else values * scale + offset
        return columns

    def screened(self, rows: Observations, model: Model) -> Observations:
        """A window's rows, with those marked that the operator cannot predict."""
        with located(f"[observations.{self.name}] {type(self.operator).__name__}.screen:"):
            return marked(rows, lambda some: self.operator.screen(model, some))


def marked(rows: Observations, screen: Callable[[Observations], Mapping[str, Array]]) -> Observations:
    """`rows`, with the reasons that `screen` finds among the usable ones."""
    kept, rejected = np.flatnonzero(usable(rows)), dict(rows.rejected)
    for why, mask in screen(rows.take(kept)).items() if len(kept) else ():
        if np.shape(mask) != kept.shape:
            raise InputError(f'returned shape {np.shape(mask)} for "{why}", not {kept.shape}')
        if np.any(mask):
            rejected[why] = rejected.get(why, np.zeros(len(rows), bool)).copy()
            rejected[why][kept[np.asarray(mask, bool)]] = True
    return rows._with(rejected=rejected)


def of_parts(rows: Observations, parts: slice, total: int) -> Observations:
    """The rows of some independent parts, counted from their first. Strays go with the last parts."""
    part = rows.columns[rows._part]
    mine = (part >= parts.start) & (part < parts.stop)
    rows = rows.take(mine | ~((part >= 0) & (part < total)) if parts.stop == total else mine)
    rows.columns[rows._part] = rows.columns[rows._part] - parts.start
    rows.parts = parts.stop - parts.start
    return rows


def usable(rows: Observations) -> Array:
    """A mask of the rows that nothing has rejected."""
    mask = np.ones(len(rows), bool)
    for rejected in rows.rejected.values():
        mask &= ~rejected
    return mask


def _converting(name: str, source: str, target: str, origin: str) -> tuple[float, float]:
    try:
        return units.conversion(source, target)
    except InputError as error:
        raise InputError(f'"{name}" of {origin} {error}') from None


def _check_positive(cleaned: Observations, raw: Observations, origin: str) -> None:
    wrong = np.flatnonzero(usable(cleaned) & ~((cleaned.error_std > 0) & (cleaned.error_std < np.inf)))
    if len(wrong):
        row = wrong[0]
        where = f"row {row + 1}" if raw.line is None else f"line {raw.line[row]}"
        more = f" ({len(wrong) - 1} more rows are like it)" if len(wrong) > 1 else ""
        raise InputError(
            f"{origin}, {where}: the error is {raw.error_std[row]:g}, and must be positive{more}"
        )
