"""The nature run: the storm's split, and its updraft beside CM1's."""

import numpy as np
from scipy import ndimage

import daframework as daf
from evidence import Claim

from .storm import advance, with_bubble

# The largest w, in m/s, by minute, of CM1 on the same grid with the same sounding and bubble.
CM1 = {40: 31.3, 50: 35.7, 60: 32.2, 70: 38.7, 80: 40.9, 90: 43.5, 100: 42.5, 120: 47.5}
CELL_UPDRAFT = 10.0  # m/s at any height: what counts as a cell
CELL_DISTANCE = 8000.0  # m between the peaks of cells that have parted


def claims(options):
    model = daf.Model.use("supercell")
    peaks, cells = history(model)
    split = next((minute for minute in cells if minute > 30 and cells[minute] >= 2), None)
    ours = f"{split} min" if split else "never"
    yield Claim("The storm splits", "55 ± 10 min", ours, split is not None and abs(split - 55) <= 10)
    for minute, reference in CM1.items():
        holds = abs(peaks[minute] / reference - 1) <= 0.2
        yield Claim(
            f"Peak updraft at {minute} min", f"CM1's {reference} m/s ± 20%", f"{peaks[minute]:.1f} m/s", holds
        )

    # The updraft pulses, so one run's agreement at given minutes is partly chance.
    worst = []
    for amplitude in (3.8, 3.9, 4.1, 4.2):
        peaks, _ = history(model, amplitude=amplitude)
        worst.append(max(abs(peaks[minute] / reference - 1) for minute, reference in CM1.items()))
    ours = ", ".join(f"{value:.0%}" for value in worst)
    yield Claim("Largest departure from CM1 with bubbles of 3.8, 3.9, 4.1 and 4.2 K", "", ours, None)


def history(model, **bubble):
    """The peak updraft and the number of cells, every five minutes."""
    state, peaks, cells = with_bubble(model, **bubble), {}, {}
    spacing = np.diff(model.fields["w"].dims["x"])[0]
    for minute in range(5, 125, 5):
        state = advance(model, state, 300.0)
        updraft = state["w"][0].max(axis=0)
        summit = updraft == ndimage.maximum_filter(updraft, 2 * int(CELL_DISTANCE / spacing) - 1)
        peaks[minute], cells[minute] = updraft.max(), np.sum(summit & (updraft > CELL_UPDRAFT))
    return peaks, cells
