"""A real volume: how well do the sweeps that were assimilated predict those that were not?"""

from pathlib import Path

import daframework as daf
from evidence import Claim, finished_run, outside_file, skipped

VOLUME = "data/radar/nexrad_level2/KTLX19990503_235621.gz"
SOUNDING = "data/soundings/spc/99050400.OUN"
UNITS = {"radial_velocity": "m/s", "reflectivity": "dBZ"}


def claims(options):
    files = {name: outside_file(options, name) for name in (VOLUME, SOUNDING)}
    for name, path in files.items():
        if path is None:
            yield skipped("KTLX, 3 May 1999", name)
            return
    volume, sounding = (str(path.resolve()) for path in files.values())
    given = {"model.sounding": sounding, "observations.even.file": volume, "observations.odd.file": volume}
    folder = finished_run(options, "ktlx", Path(__file__).with_name("ktlx.toml"), given)
    scores = daf.open_run(folder)["scores"].isel(time=-1)
    for variable, units in UNITS.items():
        before, after = (
            float(scores[f"{stage}_misfit"].sel(series=f"odd/{variable}"))
            for stage in ("forecast", "analysis")
        )
        ours = f"{before:.1f} to {after:.1f} {units} ({after / before:.0%})"
        yield Claim(
            f"KTLX: RMS misfit of {variable} on the sweeps held out",
            "at least halved",
            ours,
            after <= before / 2,
        )
