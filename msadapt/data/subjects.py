"""What holds for a subject as a whole: the ADSL row, the population, the arm and the stratum."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msadapt.data.labels import read_labels
from msadapt.data.layout import find_column
from msadapt.data.names import candidates, named
from msadapt.data.numbers import parse_flag
from msadapt.data.patients import Labels
from msadapt.data.records import Records, has_id, refuse_undecoded
from msadapt.data.table import Column, Table
from msadapt.errors import DataError, Problem


def join_adsl(records: Records, adsl: Table, columns: dict[str, Column]) -> None:
    """Give each record its subject's cells of these ADSL columns."""
    names = (records["id"].name, *candidates("id", "adtte", records.options))
    position = next((at for name in names if (at := find_column(adsl, name)) is not None), None)
    if position is None:
        raise DataError(f"the ADSL file has no column {names[0]}")
    ids = adsl.column(position)
    refuse_undecoded(adsl, [ids, *columns.values()])
    for problem in adsl.problems:
        records.note(replace(problem, message=f"in ADSL, {problem.message}"))

    listed = read_labels(ids, has_id(ids))
    filled = np.flatnonzero(listed.codes >= 0)[::-1]
    row_of = np.zeros(len(listed.names), np.int64)
    row_of[listed.codes[filled]] = filled
    for cell in filled[row_of[listed.codes[filled]] != filled][::-1]:
        subject, row = listed.names[listed.codes[cell]], int(ids.rows[cell])
        records.note(Problem("is listed twice", subject, row, f"{ids.name} (ADSL)"))

    found = pc.index_in(pa.array(records.ids, pa.string()), pa.array(listed.names, pa.string()))
    match = np.asarray(found.fill_null(-1))[records.subject]
    if unmatched := len(listed.names) - len(found) + found.null_count:
        records.excluded["in ADSL only"] = unmatched
    if (match < 0).any():
        records.report(match < 0, "id", "is not in the ADSL file")
        records.keep(match >= 0)
    for role, column in columns.items():
        cells = column.take(row_of[match[match >= 0]])
        records.columns[role] = replace(cells, name=f"{column.name} (ADSL)")


def select_population(records: Records) -> None:
    """Keep the records flagged yes. As in ADaM, an empty flag means no."""
    if named("population", records.options) is None:
        return
    column = records["population"]
    flags = np.where(column.missing, 0, column.map(parse_flag, float))
    records.report(np.isnan(flags), "population", "'{}' is not Y, N, 1 or 0", column.text)
    if records.form != "adtte":  # there a flag may also choose among a subject's records
        records.per_subject("population", flags, ~np.isnan(flags))
    records.keep(flags == 1, "outside the population")


def groups(records: Records, role: str) -> Labels | None:
    """Each subject's arm or stratum."""
    if role not in records:
        return None
    labels = records.labels(role)
    records.refuse_misspelt(role, labels)
    return Labels(labels.names, records.per_subject(role, labels.codes, labels.codes >= 0))
