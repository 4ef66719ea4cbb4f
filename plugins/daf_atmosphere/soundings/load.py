"""Find a sounding by its name or its path."""

from pathlib import Path

from daf_atmosphere.soundings.built_in import BUILT_IN
from daf_atmosphere.soundings.sounding import Sounding


def load_sounding(source: str | Path) -> Sounding:
    """A built-in sounding."""
    return BUILT_IN[str(source)]()
