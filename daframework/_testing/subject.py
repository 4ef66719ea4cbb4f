"""Finds the plugin that is to be checked, and an experiment to try it in."""

import contextlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from daframework import _registry
from daframework._contracts.model import Model
from daframework._contracts.plugin import Plugin
from daframework._errors import InputError, located, suggest
from daframework._experiment import document
from daframework._experiment.experiment import Experiment
from daframework._experiment.options import Context, options_of, structure
from daframework._experiment.times import duration

# What a method gets where it needs these options and is given none. The radius tapers nothing away.
_METHOD_OPTIONS = {"members": 1000, "radius": 1e9}


@attrs.frozen
class Given:
    """What the user said, besides the plugin's name."""

    options: Mapping[str, Any]
    experiment: Any = None
    model: Any = None
    sample: Path | None = None
    interval: float | str | None = None


@attrs.frozen
class Subject:
    name: str
    kind: str
    plugin: Any
    experiment: Experiment | None
    place: str | None
    """The stream, or the key of a prior, at which the experiment uses it."""
    model: Model | None
    sample: Path | None
    interval: float | None

    @property
    def title(self) -> str:
        source = self.experiment._source if self.experiment else None
        return f"{self.name} ({self.kind}{f', as in {source.name}' if source else ''})"


def subjects(plugin: Any, kind: str | None, given: Given) -> list[Subject]:
    cls = plugin if inspect.isclass(plugin) else type(plugin)
    if isinstance(plugin, str):
        found = _registry.find(plugin)
    elif not (issubclass(cls, Plugin) and hasattr(cls, "_kind")):
        contracts = ", ".join(_registry.KINDS.values())
        raise InputError(f"{cls.__name__} is no plugin: it must be a subclass of one of {contracts}")
    elif inspect.isabstract(cls):
        raise InputError(f"{cls.__name__} must define {' and '.join(sorted(cls.__abstractmethods__))}")
    else:
        found = [(cls._kind, cls)]
    name, kinds = plugin if isinstance(plugin, str) else cls.__name__, dict(found)
    if kind is not None and kind not in kinds:
        raise InputError(f'"{name}" is no {kind}. {suggest(kind, kinds)}')
    if kind is None and len(kinds) > 1:  # options say which of them is meant
        found = [pair for pair in found if given.options.keys() <= options_of(pair[1]).keys()] or found
    if given.sample is not None and not given.sample.is_file():
        raise InputError(f"{given.sample}: no such file")
    instance = plugin if isinstance(plugin, Plugin) else None
    return [_subject(name, own, instance, given) for some, own in found if kind in (None, some)]


def _subject(name: str, cls: Any, instance: Any, given: Given) -> Subject:
    kind, experiment = cls._kind, given.experiment
    if experiment is None and given.model is None and kind != "assimilator":
        experiment = next(_experiments_with(cls, given.options), None)
    elif isinstance(experiment, Experiment):
        experiment = structure(experiment, Experiment, Context(), "")
    elif experiment is not None:
        experiment = Experiment.load(experiment)
    place, used = next(_uses(experiment, cls), (None, None)) if experiment else (None, None)
    if given.model is not None and kind in ("model", "assimilator"):
        raise InputError(f"a {kind} is not checked with another model")
    model = given.model and structure(given.model, Model, Context(), "model")
    with located("the interval"):
        interval = None if given.interval is None else duration(given.interval)
        if interval is not None and interval <= 0:
            raise InputError("must be positive")
    unused = given.experiment is not None and instance is None and used is None
    with located(f"the experiment does not use {name}, and") if unused else contextlib.nullcontext():
        plugin = _built(cls, instance or used, given.options)
    model = plugin if kind == "model" else model or (experiment.model if experiment else None)
    return Subject(name, kind, plugin, experiment, place, model, given.sample, interval)


def _built(cls: Any, base: Any, given: Mapping[str, Any]) -> Any:
    options = options_of(cls)
    for name in given:
        if name not in options:
            raise InputError(f'{cls.__name__} has no option "{name}". {suggest(name, options)}')
    values = {name: structure(item, options[name].type, Context(), name) for name, item in given.items()}
    for name, field in options.items():
        if base is None and name not in values and field.default is attrs.NOTHING:
            if cls._kind != "assimilator" or name not in _METHOD_OPTIONS:
                raise InputError(
                    f'{cls.__name__} needs the option "{name}". '
                    f"Give it (--set {name}=VALUE), or an experiment that uses the plugin (--experiment)."
                )
            values[name] = _METHOD_OPTIONS[name]
    with located(f"{cls.__name__}:"):
        try:
            return cls(**values) if base is None else attrs.evolve(base, **values) if values else base
        except ValueError as error:  # attrs' validators put the message first among their arguments
            raise InputError(str(error.args[0] if error.args else error)) from error


def _experiments_with(cls: Any, options: Mapping[str, Any]) -> Iterator[Experiment]:
    """Examples that use a registered plugin, quick ones first; or the files beside a plugin's own file."""
    if entry := _registry.entry_of(cls._kind, cls):
        home = Path(str(sys.modules[entry.module.partition(".")[0]].__file__)).parent
        files, use = list(_registry.examples().values()), entry.name
        if cls._kind in ("prior", "likelihood"):  # another package's model could be costly, and adds nothing
            files = [path for path in files if path.is_relative_to(home)]
    elif modules := _registry.user_modules(cls):
        source = Path(str(modules[0].__file__))
        home, use = source.parent, f"{source.name}:{cls.__qualname__}"
        files = list(home.glob("*.toml"))
    else:
        return
    files.sort(key=lambda path: (not path.is_relative_to(home), "quick" not in path.stem, path.stem))
    for path in files:
        try:
            mentioned = _mentions(document.read(path), use)
        except InputError:
            continue
        settings = {f"model.{name}": value for name, value in options.items() if cls._kind == "model"}
        if mentioned and any(_uses(experiment := _loaded(path, settings), cls)):
            yield experiment
    if entry and cls._kind in ("operator", "likelihood"):  # it can take the place of its package's other one
        yield from (Experiment.load(path) for path in files if path.is_relative_to(home))


def _loaded(path: Path, settings: Mapping[str, Any]) -> Experiment:
    """An example as it is or, if its model has since gained a required option, with the given ones."""
    with contextlib.suppress(InputError):
        return Experiment.load(path)
    return Experiment.load(path, settings)


def _mentions(value: Any, use: str) -> bool:
    return any(_mentions(item, use) for item in value.values()) if isinstance(value, dict) else value == use


def _uses(experiment: Experiment, cls: Any) -> Iterator[tuple[str | None, Any]]:
    found: list[tuple[str | None, Any]] = [(None, experiment.model), (None, experiment.assimilator)]
    for name, stream in experiment.observations.items():
        found += [(name, plugin) for plugin in (stream.operator, stream.likelihood, stream.reader)]
    tables = [experiment.parameters, experiment.initial]
    if truth := experiment.truth:
        tables += [truth.parameters, truth.initial or {}]  # type: ignore[list-item]
    found += [pair for table in tables for pair in table.items()]
    return (pair for pair in found if type(pair[1]) is cls)
