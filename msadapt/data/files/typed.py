"""Sources whose columns have types of their own: frames and Parquet."""

from typing import Any

import numpy as np
import pyarrow as pa

from msadapt.data.files.table import Table, limit_bytes, limit_rows
from msadapt.errors import MAX_FILE_BYTES

_UNPACKED = ", once unpacked,"
# A text takes this much for its offset, beside its letters.
_BYTES_PER_VALUE = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "BYTE_ARRAY": 4}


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
    from pyarrow.parquet import ParquetFile, read_metadata

    metadata = read_metadata(pa.BufferReader(data))
    limit_rows(metadata.num_rows)
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    size, coded, by_prefix = 0, set(), {}
    for at in range(metadata.num_columns):
        column = metadata.schema.column(at)
        width = _BYTES_PER_VALUE.get(column.physical_type, column.length or 8)
        chunks = [group.column(at) for group in groups]
        # The stated size counts a repeated value once.
        size += sum(max(one.total_uncompressed_size, one.num_values * width) for one in chunks)
        encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
        if column.physical_type != "BYTE_ARRAY":
            continue
        if any(encoding.startswith("DELTA") for encoding in encodings):
            by_prefix[column.path] = max(chunk.total_uncompressed_size for chunk in chunks)
        elif any(encoding.endswith("DICTIONARY") for encoding in encodings):
            coded.add(at)
    limit_bytes(size, _UNPACKED)
    # Repeated texts stay as codes, and `Table.column` weighs them if they are ever needed.
    file = ParquetFile(
        pa.BufferReader(data), read_dictionary=sorted(coded), page_checksum_verification=True
    )
    if by_prefix:
        # Texts that are stored as differences show their size only as they are unpacked.
        rows = min(max(MAX_FILE_BYTES // (8 * sum(by_prefix.values()) + 1), 64), 4096)
        for batch in file.iter_batches(rows, columns=list(by_prefix), use_threads=False):
            size += batch.nbytes
            limit_bytes(size, _UNPACKED)
    table = file.read(use_threads=False)
    table.validate(full=True)
    return from_arrow(table, "parquet")
