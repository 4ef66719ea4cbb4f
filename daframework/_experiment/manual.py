"""What a class says about itself and its options, for `daf plugins` and the docs."""

import ast
import inspect
import itertools
import json
import textwrap
import typing
from typing import Any

import attrs
import numpy as np

from daframework._contracts.plugin import Plugin
from daframework._experiment.options import in_words, options_of


def description(cls: type) -> str:
    return inspect.cleandoc(vars(cls).get("__doc__") or "")


def option_rows(cls: type, prefix: str = "") -> list[tuple[str, str, str, str]]:
    """Each option's name, what it takes, its default and its meaning; then those of nested tables."""
    texts = {name: text for base in reversed(cls.__mro__) for name, text in _field_docstrings(base).items()}
    rows, nested = [], []
    for name, field in options_of(cls).items():
        rows.append((prefix + name, in_words(field.type), _default(field), texts.get(field.name, "")))
        for inner, keyed in _tables(field.type):
            nested += option_rows(inner, f"{prefix}{name}{'.NAME' * keyed}.")
    return rows + nested


def _tables(kind: Any, keyed: bool = False) -> list[tuple[type, bool]]:
    if isinstance(kind, type) and attrs.has(kind) and not issubclass(kind, Plugin):
        return [(kind, keyed)]
    keyed = keyed or getattr(typing.get_origin(kind), "__name__", "") in ("Mapping", "dict")
    return [found for inner in typing.get_args(kind) for found in _tables(inner, keyed)]


def _default(field: Any) -> str:
    value = field.default
    if value is attrs.NOTHING:
        return "required"
    if isinstance(value, attrs.Factory) or value is None or attrs.has(type(value)):  # type: ignore[arg-type]
        return ""
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, default=str)


def _field_docstrings(cls: type) -> dict[str, str]:
    """The string that follows each annotated attribute in a class's source."""
    try:
        body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0].body  # type: ignore[attr-defined]
    except (OSError, TypeError, SyntaxError):
        return {}
    return {
        field.target.id: " ".join(text.value.value.split())
        for field, text in itertools.pairwise(body)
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
            value = f"{default:g}" if default is not None and not np.ndim(default) else ""
            rows.append([name, ", ".join(filter(None, (value, shape))), variable.units, variable.description])
    except Exception:  # it needs options, or `parameters` is an option of a method
        return []
    return rows
