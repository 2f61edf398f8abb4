"""Sources whose columns have types of their own: frames and Parquet."""

from typing import Any

import numpy as np
import pyarrow as pa

from msadapt.data.files.table import Table, limit_bytes, limit_rows

_SAS_EPOCH = "1960-01-01"


def from_pandas(frame: Any, kind: str = "pandas") -> Table:
    """The columns of a pandas frame, and its index where that is named."""
    names = [str(name).strip() for name in frame.columns]
    cells = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in enumerate(frame.index.names):
        if name is not None and str(name) not in names:
            names.append(str(name))
            cells.append(frame.index.get_level_values(level).to_series())
    cells = [column.astype(object) if column.dtype == "category" else column for column in cells]
    return Table(names, cells, np.arange(len(frame)) + 1, {"type": kind})


def from_arrow(table: pa.Table, kind: str) -> Table:
    """The columns of an Arrow table."""
    names = [name.strip() for name in table.column_names]
    return Table(names, table.columns, np.arange(table.num_rows) + 1, {"type": kind})


def read_parquet(data: bytes) -> Table:
    """The table in a Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
    limit_rows(file.metadata.num_rows)
    groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
    limit_bytes(sum(group.total_byte_size for group in groups), ", once unpacked,")
    table = file.read(use_threads=False)
    table.validate(full=True)
    return from_arrow(table, "parquet")


def with_sas_dates(frame: Any) -> Any:
    """ADaM defines a numeric *DT variable as a SAS date, even where its format was lost."""
    import pandas as pd

    for name in frame.columns:
        if name.upper().endswith("DT") and frame[name].dtype.kind in "if":
            days = frame[name].where(frame[name].abs() < 1e5)
            if days.count() == frame[name].count():
                frame[name] = pd.to_datetime(days, unit="D", origin=_SAS_EPOCH)
    return frame
