"""What a class says about itself and its options, for `daf plugins` and the docs."""

import ast
import collections.abc
import functools
import inspect
import itertools
import json
import re
import textwrap
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from daframework._contracts.plugin import Plugin
from daframework._experiment.options import in_words, options_of

_PLURALS = {"text": "strings", "a table": "tables"}


def description(cls: type) -> str:
    return inspect.cleandoc(vars(cls).get("__doc__") or "")


def option_rows(cls: type, prefix: str = "") -> list[tuple[str, str, str, str]]:
    """Each option's name, what it takes, its default and its meaning, followed by its own table's options."""
    texts = {name: text for base in reversed(cls.__mro__) for name, text in attribute_texts(base).items()}
    declared = [name for base in reversed(cls.__mro__) for name in options_of(base)]
    rows = []
    for name in sorted(options_of(cls), key=declared.index):  # a redefined option keeps its first place
        field = options_of(cls)[name]
        rows.append((prefix + name, _takes(field.type), _default(field), texts.get(field.name, "")))
        for inner, keyed in tables(field.type):
            rows += option_rows(inner, f"{prefix}{name}{'.NAME' * keyed}.")
    return rows


def tables(kind: Any, keyed: bool = False) -> list[tuple[type, bool]]:
    """The classes of options within an annotation, each with whether it is given by name."""
    if isinstance(kind, type) and attrs.has(kind) and not issubclass(kind, Plugin):
        return [(kind, keyed)]
    keyed = keyed or typing.get_origin(kind) in (dict, collections.abc.Mapping)
    return [found for inner in typing.get_args(kind) for found in tables(inner, keyed)]


def listing(words: Sequence[str], conjunction: str) -> str:
    """Words as in a sentence: a, b or c."""
    return f" {conjunction} ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def _takes(kind: Any) -> str:
    *others, last = _choices(kind) or [""]
    if len(others) > 1 and last.endswith(words := listing(others, "or")):
        last = last.removesuffix(words) + "those"
    return listing([*others, last], "or")


def _choices(kind: Any, many: bool = False) -> list[str]:
    """Each sort of value that an annotation allows, in the singular or the plural."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin is Any or origin is type(None):
        return []
    if origin in (typing.Union, types.UnionType):
        found = list(dict.fromkeys(choice for inner in arguments for choice in _choices(inner, many)))
        return sorted(found, key=lambda choice: " of " in choice)  # so that an "or" within one comes last
    if origin is typing.Literal:
        return [written(word) for word in arguments]
    if origin is typing.Annotated and "duration" in arguments:
        return ["numbers", "durations"] if many else ["a number", "a duration"]
    if origin is np.ndarray:
        return ["numbers", "arrays"] if many else ["a number", "an array"]
    if origin in (tuple, list, collections.abc.Sequence) and arguments:
        count = f"{len(arguments)} " if origin is tuple and arguments[-1] is not ... else ""
        return [_collection("list", count + listing(_choices(arguments[0], True), "or"), many)]
    if origin in (dict, collections.abc.Mapping) and arguments:
        return [_collection("table", listing(_choices(arguments[1], True), "or"), many)]
    if isinstance(origin, type) and issubclass(origin, Plugin):
        one = f"{'an' if origin._kind[0] in 'aeiou' else 'a'} {origin._kind}"
    else:
        one = in_words(kind)
    return [_PLURALS.get(one) or re.sub(r"^an? (.*)", r"\1s", one) if many else one]


def _collection(noun: str, items: str, many: bool) -> str:
    return (f"{noun}s" if many else f"a {noun}") + (f" of {items}" if items else "")


def _default(field: Any) -> str:
    if field.default is attrs.NOTHING:
        return "required"
    if field.default is None or isinstance(field.default, attrs.Factory):  # type: ignore[arg-type]
        return ""
    text = written(field.default)
    return "" if text in ('""', "[]", "{}") else text


def written(value: Any) -> str:
    """A value as an experiment file would give it. A table of options has those that are not defaults."""
    cls: type = type(value)
    if attrs.has(cls):
        given = ((name, getattr(value, f.name), f.default) for name, f in options_of(cls).items())
        value = {name: item for name, item, default in given if not np.array_equal(item, default)}
    if isinstance(value, Mapping):
        items = ", ".join(f"{name} = {written(item)}" for name, item in value.items())
        return f"{{ {items} }}" if items else "{}"
    if isinstance(value, tuple | list | np.ndarray):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    return json.dumps(value.__name__ if isinstance(value, type) else value, default=str, ensure_ascii=False)


@functools.lru_cache(maxsize=256)
def attribute_texts(owner: Any) -> dict[str, str]:
    """The string that follows each annotated attribute in the source of a class or a module."""
    try:
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    except (OSError, TypeError, SyntaxError):
        return {}
    return {
        field.target.id: " ".join(text.value.value.split())
        for field, text in itertools.pairwise(tree.body[0].body if isinstance(owner, type) else tree.body)
        if isinstance(field, ast.AnnAssign) and isinstance(field.target, ast.Name)
        if isinstance(text, ast.Expr)
        and isinstance(text.value, ast.Constant)
        and isinstance(text.value.value, str)
    }


def variable_rows(cls: type, table: str) -> list[list[str]]:
    """A plugin's fields or parameters under its default options, if it needs no others."""
    try:
        variables = dict(getattr(cls(), table, None) or {})
        rows = []
        for name, variable in variables.items():
            default = getattr(variable, "default", None)
            shape = " × ".join(
                f"{dim} {size}" for dim, size in zip(variable.dims, variable.shape, strict=True)
            )
            value = written(float(default)) if default is not None and not np.ndim(default) else ""
            rows.append([name, ", ".join(filter(None, (value, shape))), variable.units, variable.description])
    except Exception:  # it needs options, or `parameters` is an option of a method
        return []
    return rows
