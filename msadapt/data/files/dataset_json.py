"""CDISC Dataset-JSON: version 1.1, also with one record a line, and version 1.0."""

import json
from dataclasses import replace
from typing import Any

from msadapt.data.files.signatures import other_type
from msadapt.data.files.table import Table, limit_rows
from msadapt.data.files.typed import from_pandas
from msadapt.data.files.vendor_dates import with_dates
from msadapt.errors import DataError


def read_dataset_json(data: bytes) -> Table:
    """The data set, which must have as many records as it says."""
    import pandas as pd

    text = data.decode(json.detect_encoding(data)).strip()
    top, end = json.JSONDecoder().raw_decode(text)
    dataset = _dataset(top)
    columns = dataset.get("columns") or dataset["items"]
    rows = dataset.get("rows") or dataset.get("itemData") or []
    rows += [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    limit_rows(len(rows))
    if str(stated := dataset.get("records", len(rows))) != str(len(rows)):
        raise DataError(
            f"the file says that it has {stated} records, but has {len(rows)}; is it cut short?"
        )
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(columns):
            raise DataError(f"row {number} is not a list of {len(columns)} values, one a column")
    frame = pd.DataFrame(rows, columns=[column["name"] for column in columns])
    for column in columns:
        # Decimals are written as text to keep their digits, but always with a point.
        if column.get("dataType") == "decimal":
            numbers = pd.to_numeric(frame[column["name"]], errors="coerce")
            frame[column["name"]] = (
                frame[column["name"]].astype(object).where(numbers.isna(), numbers)
            )
    descriptions = {column["name"]: column.get("label") or "" for column in columns}
    frame = with_dates(frame, {one["name"]: one.get("displayFormat") for one in columns}, "sas")
    return replace(from_pandas(frame, "dataset-json"), descriptions=descriptions)


def _dataset(top: Any) -> dict[str, Any]:
    if isinstance(top, dict):
        if "datasetJSONVersion" in top and "columns" in top:
            return top
        groups = (top.get("clinicalData") or top.get("referenceData") or {}).get("itemGroupData")
        if groups and len(groups) > 1:
            raise DataError("the file holds several data sets; export one to a file")
        if groups:
            return next(iter(groups.values()))
    raise other_type("JSON of another layout than CDISC Dataset-JSON")
