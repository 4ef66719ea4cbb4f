"""The inverse of the transform "reflect", in one pass: samplers call it for every trial."""

import numpy as np

from daframework._kernel import kernel
from daframework._values.types import Array


@kernel
def folded(cube: Array, first: int, lower: Array, upper: Array) -> Array:
    """The columns of `cube` (members, parts, size) from `first` on, folded between bounds (parts, width)."""
    parts, width = lower.shape
    out = np.empty((len(cube), parts, width))
    for member in range(len(cube)):
        for part in range(parts):
            numbers = cube[member, part, first : first + width]
            for i in range(width):
                low, high = lower[part, i], upper[part, i]
                shifted, period = numbers[i] - low, 2 * (high - low)
                value = low + abs(shifted - period * np.rint(shifted / period))
                out[member, part, i] = high if value > high else value  # unlike min, this keeps a NaN
    return out
