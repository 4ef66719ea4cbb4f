import numpy as np
import pandas as pd
import pytest

import daframework as daf


@pytest.fixture(scope="session")
def read():
    """`read("csv", path, **options)` is all that a reader gives, as one data frame."""

    def frame(name, path, model=None, **options):
        frames, units = [], {}
        for piece in daf.Reader.use(name, **options).read(path, model):
            reason = np.full(len(piece), "", object)
            for why, mask in piece.rejected.items():
                reason[mask] = why
            columns = {key: getattr(piece, key) for key in ("time", "value", "error_std", "line")}
            variable = np.array(piece.variables)[piece.variable]
            frames.append(
                pd.DataFrame({"variable": variable, **columns, **piece.columns, "rejected": reason})
            )
            units |= piece.units
        table = pd.concat(frames, ignore_index=True)
        table.attrs = units
        return table

    return frame
