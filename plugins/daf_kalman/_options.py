"""Checks of options that several methods have."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import daframework as daf


def at_least(lowest: float) -> Callable[[Any, Any, Any], None]:
    """A validator for an option that is a number, a table of numbers, or something else."""

    def validate(_: Any, attribute: Any, option: Any) -> None:
        for value in option.values() if isinstance(option, Mapping) else [option]:
            if isinstance(value, int | float) and not lowest <= value < math.inf:
                raise ValueError(f"'{attribute.name}' must be a finite number >= {lowest}: {value}")

    return validate


def require_known(option: str, name: str, choices: Any, kind: str) -> None:
    if name not in choices:
        known = f"Choose from: {', '.join(choices)}." if choices else "There are none."
        raise daf.InputError(f'has "{name}" in {option}, which is not {kind}. {known}')
