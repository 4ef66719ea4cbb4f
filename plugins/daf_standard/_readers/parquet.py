"""Tables in Parquet files."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common.faults import fault
from daf_standard._readers.delimited import MOST_COLUMNS, Rows, name_and_units
from daf_standard._readers.layout import Layout
from daf_standard._readers.table import Converter, TableReader

_MOST_ROWS = 10**9
_ROWS_A_PIECE, _CELLS_A_PIECE = 100_000, 2_000_000


@attrs.frozen(kw_only=True)
class Parquet(TableReader):
    """A long or wide table in a Parquet file. It needs the extra `daframework[parquet]`.

    Units come from a column's metadata `units`, from its heading as in "flow (m3/s)", or from a column.
    """

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> float:
        return float(head.startswith(b"PAR1\x15"))

    def read(self, path: Path, model: daf.Model | None) -> Iterator[daf.Observations]:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            raise fault(path, None, 'needs pyarrow. Run: pip install "daframework[parquet]"') from None
        try:
            with pyarrow.parquet.ParquetFile(path, page_checksum_verification=True) as file:
                schema = file.schema_arrow
                if file.metadata.num_rows > _MOST_ROWS or len(schema) > MOST_COLUMNS:
                    raise fault(path, None, f"has more than {_MOST_ROWS} rows or {MOST_COLUMNS} columns")
                fields = [
                    f for f in schema if not f.type.num_fields and not f.name.startswith("__index_level")
                ]
                units = [
                    (f.metadata or {}).get(b"units", b"").decode() or name_and_units(f.name)[1]
                    for f in fields
                ]
                names = [field.name for field in fields]
                reader = self
                if any(getattr(field.type, "tz", None) for field in fields):
                    reader = attrs.evolve(self, time_zone=None)  # the option is for dates that state none
                layout = Layout(self.columns, path, names, units, model)
                yield from Converter(reader, layout, "row").observations(_pieces(path, file, names))
        except (pyarrow.ArrowException, OSError, UnicodeError, OverflowError) as error:
            raise fault(path, None, f"is not a whole Parquet file: {str(error).strip()}") from None


def _pieces(path: Path, file: Any, names: list[str]) -> Iterator[Rows]:
    first, size = 1, min(_ROWS_A_PIECE, _CELLS_A_PIECE // max(1, len(names)))
    for batch in file.iter_batches(size, columns=list(dict.fromkeys(names)), use_threads=False):
        batch.validate(full=True)
        if batch.num_rows:
            yield Rows(functools.cache(functools.partial(_cells, batch)), first + np.arange(batch.num_rows))
        first += batch.num_rows
    if first - 1 != file.metadata.num_rows:
        raise fault(path, None, f"should have {file.metadata.num_rows} rows, but has {first - 1}")


def _cells(batch: Any, place: int) -> Any:
    import pyarrow as pa

    column = batch.column(place)
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        return column.to_numpy(zero_copy_only=False)
    if pa.types.is_duration(column.type):
        return column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
    numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean)
    if any(test(column.type) for test in numeric):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return column.cast(pa.string()).fill_null("").to_pylist()
