"""Validators for options that are a number or an array."""

from typing import Any

import numpy as np

import daframework as daf


def finite(prior: Any, option: Any, value: Any) -> None:
    if value is not None and not np.isfinite(value).all():
        raise ValueError(f"{option.name} must be finite, but is {value}")


def positive(prior: Any, option: Any, value: Any) -> None:
    finite(prior, option, value)
    if value is not None and not np.greater(value, 0).all():
        raise ValueError(f"{option.name} must be above 0, but is {value}")


def ordered(prior: Any, option: Any, upper: Any) -> None:
    if np.ndim(prior.lower) and np.ndim(upper) and np.shape(prior.lower) != np.shape(upper):
        raise ValueError(f"lower has the shape {np.shape(prior.lower)}, but upper has {np.shape(upper)}")
    if not np.less(prior.lower, upper).all():
        raise ValueError(f"lower ({prior.lower}) must be below upper ({upper})")


def require_fit(target: daf.Target, *options: Any) -> None:
    """Refuse options whose shape is not the target's."""
    for option in options:
        if option is not None:
            target.fit(option)
