"""Find a sounding by its name or its path."""

from pathlib import Path

import attrs

import daframework as daf
from daf_atmosphere.soundings.built_in import BUILT_IN
from daf_atmosphere.soundings.formats import read_arps, read_input_sounding, read_spc, read_wyoming
from daf_atmosphere.soundings.sounding import Sounding
from daf_atmosphere.soundings.text import read_lines
from daf_common.faults import blamed_on


def load_sounding(source: str | Path) -> Sounding:
    """A built-in sounding, or the one in a file, whose format is told by its content."""
    if str(source) in BUILT_IN:
        return BUILT_IN[str(source)]()
    if not Path(source).exists():
        raise daf.InputError(f"{source}: is neither a file nor a built-in sounding ({', '.join(BUILT_IN)})")
    with blamed_on(source):
        lines = read_lines(Path(source))
        for read in (read_spc, read_wyoming, read_arps, read_input_sounding):
            if sounding := read(lines):
                return attrs.evolve(sounding, source=str(source))
    cause = "is not an ARPS, input_sounding, Wyoming or SPC sounding" if lines else "is empty"
    raise daf.InputError(f"{source}: {cause}")
