"""Open a source with the reader for its type, within the limits."""

import gzip
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msadapt.data.files import typed
from msadapt.data.files.dataset_json import read_dataset_json
from msadapt.data.files.delimited import read_delimited
from msadapt.data.files.signatures import file_type
from msadapt.data.files.statistical import read_statistical
from msadapt.data.files.table import Table, limit_bytes, limit_rows
from msadapt.data.options import DataOptions
from msadapt.errors import DataError, MsadaptError

_CHUNK_BYTES = 1 << 24


def load(source: Any, options: DataOptions, *, is_adsl: bool = False) -> Table:
    """The table in a file or frame."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    with naming(source):
        if isinstance(source, str | os.PathLike):
            table = _load_file(os.fspath(source), options, is_adsl)
        elif "pandas" in libraries and hasattr(source, "columns"):
            limit_rows(len(source))
            table = typed.from_pandas(source)
        elif "polars" in libraries and hasattr(source, "collect_schema"):
            table = typed.from_arrow(source.lazy().collect().to_arrow(), "polars")
        else:
            kind = type(source).__name__
            raise DataError(f"give a file's path, or a pandas or Polars frame, not {kind}")
        limit_rows(len(table.rows))
        if not len(table.rows):
            raise DataError("the data have column names but no records", table.problems)
    return table.without(options.ignore_columns)


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Make a `DataError` raised inside the block name the source, if that is a file."""
    try:
        yield
    except DataError as error:
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        if name is None or error.message.startswith((f"{name} is ", f"cannot read {name}")):
            raise
        raise DataError(f"{name}: {error.message}", error.problems) from error.__cause__


def _load_file(name: str, options: DataOptions, is_adsl: bool) -> Table:
    try:
        path = Path(name).expanduser()
        limit_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            data = _read_within_limit(stream)
    except MsadaptError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
    kind = file_type(data)
    try:
        if kind == "gzip":
            data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), ", once unpacked,")
            kind = file_type(data)
        if kind == "parquet":
            return typed.read_parquet(data)
        if kind in ("xpt", "sas7bdat", "dta", "sav"):
            return read_statistical(data, kind, options)
        if kind == "json":
            return read_dataset_json(data)
        if kind == "workbook":
            from msadapt.data.files.workbook import read_workbook

            return read_workbook(data, options, is_adsl)
    except (MsadaptError, KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as error:  # each library has its own, and a Rust panic is no Exception
        raise DataError(f"{name} is damaged, protected or no {kind} file: {error}") from error
    return read_delimited(data, options)


def _read_within_limit(stream: io.BufferedIOBase, state: str = "") -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        limit_bytes(content.tell(), state)
    return content.getvalue()
