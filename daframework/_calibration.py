"""Calibrates a plain function, by dressing it as a model and an operator."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from daframework._contracts.assimilator import Assimilator
from daframework._contracts.model import Model
from daframework._contracts.operator import ObservationOperator
from daframework._contracts.prior import Prior
from daframework._diagnostics.summary import summary
from daframework._errors import InputError
from daframework._experiment.experiment import Experiment, Stream
from daframework._scheduler import running
from daframework._store.draws import last_draws
from daframework._store.tree import open_run
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays
from daframework._values.variables import Parameter

if TYPE_CHECKING:
    import xarray

_UNNAMED = "value"  # the variable of observations that come as one array


def calibrate(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    observed: Any,
    error_std: Any,
    *,
    method: str | Mapping[str, Any] | Assimilator = "metropolis",
    members: int | None = None,
    vectorized: bool = False,
    shapes: Mapping[str, int | tuple[int, ...]] | None = None,
    likelihood: Any = None,
    seed: int = 0,
    out: str | Path | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
) -> "xarray.Dataset":
    """The posterior of a function's parameters: equally weighted draws along the dimension `member`.

    `posterior.attrs["run"]` is the folder of an ordinary run, for `summary`, `report` and `export`. What
    its summary warns of is given as Python warnings.

    Args:
        function: Takes the parameters as keywords, and returns predictions shaped like `observed`. If it
            takes `rng`, it gets a `numpy.random.Generator`. A NaN or an exception fails that member alone.
        parameters: As `[parameters]`: a prior such as `{"use": "normal", "mean": 0, "std": 1}`, or a
            fixed value.
        observed: An array, with NaN where a value is missing, or a dict of arrays.
        error_std: A number, an array like `observed`, a prior to estimate it, or a dict of these by name.
        method: A method's name, its table with `use`, or the method itself.
        members: The number of draws. By default the method's own, or 1,000.
        vectorized: Call `function` for many members at once, with the member axis first in every
            parameter and in the predictions.
        shapes: The shapes of estimated parameters that are arrays.
        likelihood: As a stream's. By default, Gaussian.
        resume: Continue the stopped calibration in `out`, to which the same arguments were given.
    """
    named = isinstance(observed, Mapping)
    values = {
        str(name): _numbers(item, "observed")
        for name, item in (observed if named else {_UNNAMED: observed}).items()
    }
    declared = _declared(parameters, shapes or {})
    own_names = _errors_by_name(error_std, values, named)
    priors = {name: error for name, error in own_names.items() if _is_prior(error)}
    operator = Function(
        function,
        tuple(declared),
        {name: item.shape for name, item in values.items()},
        named,
        vectorized,
        _takes_rng(function, declared),
    )
    experiment = Experiment(
        model=Parameters(declared),
        parameters=parameters,
        observations={
            "observed": Stream(
                data=_rows(values, own_names),
                error_std=error_std if _is_prior(error_std) else priors or None,
                operator=operator,
                likelihood=likelihood,
            )
        },
        assimilator=_method(method, members),
        seed=seed,
    )
    if not resume:
        name = re.sub(r"\W", "", getattr(function, "__name__", "")) or "function"
        out = running.unused(Path("runs") / name) if out is None else out
        folder = running.run(experiment, out, workers=workers, scheduler=scheduler)
    elif out is None:
        raise InputError("resume needs `out`, the folder of the stopped calibration")
    else:
        folder = running.resume(out, experiment=experiment, workers=workers, scheduler=scheduler)
    for warning in summary(folder)["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return last_draws(open_run(folder)).assign_attrs(run=str(folder))


@attrs.frozen(eq=False)
class Parameters(Model):
    """A model that has no state."""

    parameters: Mapping[str, Parameter] = attrs.field(metadata={"option": False})

    def advance(self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: Any) -> Arrays:
        return {}


@attrs.frozen(eq=False)
class Function(ObservationOperator):
    """Predicts by calling the user's function."""

    function: Callable[..., Any]
    arguments: tuple[str, ...]
    shapes: Mapping[str, tuple[int, ...]]
    named: bool
    vectorized: bool
    takes_rng: bool

    def variables(self, model: Model) -> Mapping[str, str]:
        return dict.fromkeys(self.shapes, "")

    def prepare(self, model: Model, observations: Observations) -> Array:
        return observations.columns["index"].astype(np.intp)

    def observe(self, state: Arrays, parameters: Arrays, plan: Array, rng: np.random.Generator) -> Array:
        given = {name: parameters[name].copy() for name in self.arguments}
        members, extra = len(given[self.arguments[0]]), {"rng": rng} if self.takes_rng else {}
        if self.vectorized:
            return self._flat(self.function(**given, **extra), (members,))[:, plan]
        each = ({name: values[member] for name, values in given.items()} for member in range(members))
        return np.array([self._flat(self.function(**one, **extra), ()) for one in each])[:, plan]

    def _flat(self, returned: Any, leading: tuple[int, ...]) -> Array:
        pieces = []
        for name, shape in self.shapes.items():
            if self.named and not (isinstance(returned, Mapping) and name in returned):
                raise InputError(f'the function must return a dict with "{name}", as `observed` has')
            piece = _numbers(returned[name] if self.named else returned, "what the function returns")
            if piece.shape != (*leading, *shape):
                raise InputError(
                    f"the function returned shape {piece.shape}{f' for {name}' * self.named}, not "
                    f"{(*leading, *shape)}: {'the member axis, then ' * self.vectorized}that of `observed`"
                )
            pieces.append(piece.reshape(*leading, -1))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)


def _numbers(value: Any, what: str) -> Array:
    try:
        if value is not None:
            masked = np.ma.isMaskedArray(value)
            return value.astype(float).filled(np.nan) if masked else np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be numbers, not {str(value)[:80]}")


def _is_prior(value: Any) -> bool:
    return isinstance(value, Prior) or (isinstance(value, Mapping) and "use" in value)


def _declared(parameters: Mapping[str, Any], shapes: Mapping[str, Any]) -> dict[str, Parameter]:
    if not isinstance(parameters, Mapping) or not any(map(_is_prior, parameters.values())):
        raise InputError('parameters needs a prior, as in {"rate": {"use": "normal", "mean": 0, "std": 1}}')
    declared = {}
    for key, value in parameters.items():
        for name in map(str.strip, key.split(",")):
            shape = shapes.get(name, ()) if _is_prior(value) else np.shape(value)
            sizes = np.atleast_1d(shape).tolist()
            declared[name] = Parameter(dims={f"{name}_{axis}": size for axis, size in enumerate(sizes)})
    if unknown := shapes.keys() - declared.keys():
        raise InputError(f'shapes has "{min(unknown)}", which is not in parameters')
    return declared


def _takes_rng(function: Callable[..., Any], names: Mapping[str, Any]) -> bool:
    """Also refuses a function that cannot be called with these names."""
    if not callable(function):
        raise InputError(f"the first argument must be a function, not {str(function)[:80]}")
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none
        return False
    takes = "rng" in signature.parameters
    try:
        signature.bind(**names, **({"rng": None} if takes else {}))
    except TypeError as error:
        raise InputError(f"the function must take {', '.join(names)} as keywords: {error}") from None
    return takes


def _errors_by_name(error_std: Any, values: Arrays, named: bool) -> Mapping[str, Any]:
    if not isinstance(error_std, Mapping) or _is_prior(error_std):
        return dict.fromkeys(values, error_std)
    if not named or error_std.keys() != values.keys():
        raise InputError("error_std may be a dict only with the same names as `observed`")
    return error_std


def _rows(values: Arrays, errors: Mapping[str, Any]) -> Observations:
    if not sum(item.size for item in values.values()):
        raise InputError("observed is empty")
    spreads = []
    for name, item in values.items():
        given = errors[name]
        spread = _numbers(np.nan if given is None or _is_prior(given) else given, "error_std")
        try:
            spreads.append(np.broadcast_to(spread, item.shape).ravel())
        except ValueError:
            raise InputError(f"error_std has shape {spread.shape}, but observed has {item.shape}") from None
    codes = np.repeat(np.arange(len(values)), [item.size for item in values.values()])
    return Observations(
        variable=codes,
        variables=list(values),
        time=0.0,
        value=np.concatenate([item.ravel() for item in values.values()]),
        error_std=None if all(error is None for error in errors.values()) else np.concatenate(spreads),
        columns={"index": np.arange(len(codes))},
    )


def _method(method: Any, members: int | None) -> Assimilator:
    size = {} if members is None else {"members": members}
    if isinstance(method, Assimilator):
        return attrs.evolve(method, **size) if size else method  # type: ignore[misc]
    table = {"members": 1000, **(method if isinstance(method, Mapping) else {"use": method}), **size}
    return Assimilator.use(table.pop("use", None), **table)
