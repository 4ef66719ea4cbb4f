"""Builds attrs objects from TOML's plain values, by their type annotations."""

import collections.abc
import datetime
import functools
import glob
import math
import numbers
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from daframework import _registry
from daframework._contracts.plugin import Plugin
from daframework._errors import InputError, describe, suggest
from daframework._experiment import times
from daframework._values.observations import Observations

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    datetime.datetime: "a date",
    np.ndarray: "numbers",
    type(None): "",
}


@attrs.frozen
class Context:
    folder: Path = Path()
    """What paths are relative to."""
    typed: frozenset[str] = frozenset()
    """Text from the command line. As a path, it may also be relative to the current folder."""

    def folder_of(self, text: Any, name: Any) -> Path:
        """Where to look for the file `name`, which may hold wildcards and was given as part of `text`."""
        if str(text) in self.typed and not glob.glob(str(name), root_dir=self.folder):  # noqa: PTH207
            return Path.cwd()
        return self.folder


class _Mismatch(InputError):
    """A value is not of the wanted kind at all, so a union may try its next kind."""


@functools.lru_cache(maxsize=256)
def options_of(cls: type) -> Mapping[str, Any]:
    """A class's options by name, as attrs attributes with their types resolved."""
    if not attrs.has(cls):
        return {}
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except (NameError, TypeError):  # annotations that only a type checker can see
        hints = {}
    return {
        field.alias: field.evolve(type=hints.get(field.name, field.type))
        for field in attrs.fields(cls)
        if field.init and field.metadata.get("option", True)
    }


def structure(value: Any, kind: Any, context: Context, key: str) -> Any:
    """`value` as an instance of the annotation `kind`. `key` is its dotted place, for messages."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin is Observations and type(value).__name__ == "DataFrame":
        value = {str(name): column.to_numpy() for name, column in value.items()}
    if type(origin).__name__ == "TypeAliasType":
        return structure(value, origin.__value__, context, key)
    if origin is typing.Annotated and "duration" not in arguments:
        return structure(value, arguments[0], context, key)
    if origin in (typing.Union, types.UnionType):
        return _either(value, kind, context, key)
    if origin is typing.Literal:
        if any(value == choice and type(value) is type(choice) for choice in arguments):
            return value
    elif origin in (tuple, list, collections.abc.Sequence):
        if isinstance(value, list | tuple | range | np.ndarray):
            fixed = origin is tuple and arguments and arguments[-1] is not ...
            kinds = arguments if fixed else (arguments[:1] or (Any,)) * len(value)
            if len(kinds) == len(value):
                items = [structure(v, k, context, key) for v, k in zip(value, kinds, strict=True)]
                return items if origin is list else tuple(items)
    elif origin in (dict, collections.abc.Mapping):
        if isinstance(value, Mapping):
            inner = arguments[1] if arguments else Any
            return {name: structure(item, inner, context, _child(key, name)) for name, item in value.items()}
    elif origin is typing.Annotated or origin in _WORDS:
        try:
            return _scalar(value, origin, context)
        except (TypeError, ValueError, OverflowError):
            pass
    elif not isinstance(origin, type) or origin is Any:
        return value
    elif isinstance(value, Mapping) and (attrs.has(origin) or issubclass(origin, Plugin | Observations)):
        return _table(value, origin, context, key)
    elif isinstance(value, str) and issubclass(origin, Plugin):
        return _table({"use": value}, origin, context, key)
    elif attrs.has(origin) and isinstance(value, origin) and not isinstance(value, Plugin):
        given = {name: getattr(value, field.name) for name, field in options_of(origin).items()}
        return attrs.evolve(value, **_arguments(given, origin, context, key))  # type: ignore[misc]
    elif not (attrs.has(origin) or issubclass(origin, Plugin | Observations)) or isinstance(value, origin):
        return value
    raise _mismatch(value, kind, key)


def _scalar(value: Any, kind: Any, context: Context) -> Any:
    if kind is typing.Annotated:
        return times.duration(value)
    if kind is datetime.datetime and not (isinstance(value, str) and value.isdigit()):
        return times.date(value)
    if kind is Path:
        return (context.folder_of(value, value) / Path(value).expanduser()).absolute()
    if kind is np.ndarray and np.asarray(value).dtype.kind in "iuf":
        return np.asarray(value, float)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if kind is float and not math.isnan(value):
            return float(value)
        if kind is int and value == int(value):  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload]
    elif kind in (bool, str, type(None)) and isinstance(value, kind):
        return value
    raise TypeError


def _either(value: Any, kind: Any, context: Context, key: str) -> Any:
    choices = list(typing.get_args(kind))
    plugins = [choice for choice in choices if isinstance(choice, type) and issubclass(choice, Plugin)]
    others = [choice for choice in choices if choice not in plugins and choice is not type(None)]
    if value is None and type(None) in choices:
        return None
    if plugins and others and isinstance(value, str):  # a number in quotes is no prior's name
        choices = others
    elif plugins:
        named = isinstance(value, Plugin) or (isinstance(value, Mapping) and "use" in value)
        choices = plugins if named else others + plugins
    deeper = None
    for choice in choices:
        try:
            return structure(value, choice, context, key)
        except _Mismatch as error:
            if not str(error).startswith(f"{place(key)} must") or isinstance(value, list | tuple):
                deeper = deeper or error
    raise deeper if deeper and isinstance(value, Mapping) else _mismatch(value, kind, key)


def _table(table: Mapping[str, Any], cls: Any, context: Context, key: str) -> Any:
    given = dict(table)
    if cls is Observations:
        return _observations(given, key)
    if issubclass(cls, Plugin):
        use = given.pop("use", None)
        if not isinstance(use, str):
            raise InputError(f'[{key}] needs use = "name" or "file.py:Class". See `daf plugins`.')
        try:
            cls = _registry.load(cls._kind, use, context.folder_of(use, use.rpartition(":")[0]))
        except InputError as error:
            raise InputError(f"[{key}] use: {error}") from error.__cause__
    arguments = _arguments(given, cls, context, key)
    try:
        return cls(**arguments)
    except (ValueError, TypeError) as error:  # attrs' validators put the message first among their arguments
        raise InputError(f"[{key}] {error.args[0] if error.args else describe(error)}") from error
    except Exception as error:
        raise InputError(f"[{key}] {describe(error)}") from error


def _arguments(given: Mapping[str, Any], cls: type, context: Context, key: str) -> dict[str, Any]:
    options, table, noun = options_of(cls), f"[{key}] " if key else "", "option" if key else "table or key"
    for name in given:
        if name not in options:
            raise InputError(f'{table}has no {noun} "{name}". {suggest(name, options)}')
    for name, field in options.items():
        if name not in given and field.default is attrs.NOTHING:
            raise InputError(f'{table}needs the {noun} "{name}" ({in_words(field.type)})')
    return {
        name: structure(item, options[name].type, context, _child(key, name)) for name, item in given.items()
    }


def _observations(table: dict[str, Any], key: str) -> Observations:
    if missing := {"variable", "time", "value"} - table.keys():
        raise InputError(f"[{key}] needs {' and '.join(sorted(missing))}")
    try:
        time = np.asarray(table.pop("time"))
        if time.dtype.kind in "OU":
            dates = [times.date(item).replace(tzinfo=None) for item in time.ravel().tolist()]
            time = np.array(dates, "datetime64[us]").reshape(time.shape)
        known = ("variable", "variables", "value", "error_std", "units", "rejected")
        return Observations(time=time, **{n: table.pop(n) for n in known if n in table}, columns=table)
    except (ValueError, TypeError) as error:
        raise InputError(f"[{key}] {error}") from None


def _child(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


def place(key: str) -> str:
    """A dotted key as the file shows it: `[cycling] window`."""
    table, _, name = key.rpartition(".")
    return f"[{table}] {name}" if table else name


def _mismatch(value: Any, kind: Any, key: str) -> _Mismatch:
    shown = (
        f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else value
    )
    unnamed = key.startswith("observations.") and key.count(".") == 1
    hint = ". Each stream has a name of its own, as in [observations.gauge]" * unnamed
    return _Mismatch(f"{place(key)} must be {in_words(kind)}, not {str(shown)[:80]}{hint}")


def in_words(kind: Any) -> str:
    """An annotation as an experiment file's author would say it."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if type(origin).__name__ == "TypeAliasType":
        return in_words(origin.__value__)
    if origin is typing.Annotated:
        return 'a number or a duration such as "6h"' if "duration" in arguments else in_words(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(filter(None, map(in_words, arguments))))
    if origin is typing.Literal:
        return " or ".join(f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in arguments)
    if origin in (tuple, list, collections.abc.Sequence):
        count = (
            f"{len(arguments)} items" if origin is tuple and arguments and arguments[-1] is not ... else ""
        )
        return f"a list of {count or 'items'}, each {in_words(arguments[0])}" if arguments else "a list"
    if isinstance(origin, type) and issubclass(origin, Plugin):
        return f'a table that names its {origin._kind}, as {{ use = "NAME" }}'
    if origin in (dict, collections.abc.Mapping, Observations) or attrs.has(origin):
        return "a table"
    return _WORDS.get(origin, "any value")
