"""Names for the types that signatures share."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""The type of a NumPy array. As an option, a file gives it as a number or as nested lists."""
Arrays: TypeAlias = Mapping[str, Array]
"""The type of arrays by name, such as a state or its parameters."""
Duration: TypeAlias = Annotated[float, "duration"]
"""The type of an option that is a number, or "90s", "10min", "6h" or "2d", which become seconds."""
