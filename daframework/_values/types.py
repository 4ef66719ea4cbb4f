"""Names for the types that signatures share."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = Mapping[str, Array]

# An option that a file may write as a number or as "90s", "10min", "6h" or "2d", which become seconds.
Duration: TypeAlias = Annotated[float, "duration"]
