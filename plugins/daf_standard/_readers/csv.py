"""Tables in text files."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs
import numpy as np

import daframework as daf


@attrs.frozen(kw_only=True)
class Csv(daf.Reader):
    """A table in a text file."""

    columns: Mapping[str, str] | None = None
    """Our names and the file's headings for them."""

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return 0.1

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        import pandas as pd

        table = pd.read_csv(path)
        columns = dict(self.columns or {name: name for name in table.columns})
        time = table[columns.pop("time")].to_numpy(float)
        for name, heading in columns.items():
            values = table[heading].to_numpy(float)
            yield daf.Observations(variable=name, value=values, time=time, line=np.arange(len(time)) + 2)
