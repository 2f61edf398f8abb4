"""Ids, arms, strata and states: text that is compared, never calculated with."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msadapt.arrays import Bools
from msadapt.data.names import spelling_key
from msadapt.data.patients import Labels
from msadapt.data.table import Column

SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+)"
# A long id that Excel has cut to 1.23457E+11 is left as it is: its digits are lost.
_WHOLE_NUMBER = r"^-?\d+(\.0|(\.\d+)?(e\+[01]\d|E\+0[0-5]))?$"


def read_labels(column: Column, present: Bools) -> Labels:
    """Sorted names, and each cell's position among them; -1 where it is not `present`."""
    encoded = pc.if_else(present, column.text, None).dictionary_encode()
    names = encoded.dictionary
    codes = np.asarray(encoded.indices.fill_null(-1)).astype(np.int64)
    # pandas writes the whole numbers of a column with gaps as 1.0, and R writes 100000 as 1e+05.
    if pc.all(pc.match_substring_regex(names, _WHOLE_NUMBER)).as_py():
        if pc.any(pc.match_substring(names, "+")).as_py():
            names = pa.array([_without_exponent(name) for name in names.to_pylist()])
        names = pc.replace_substring_regex(names, r"\.0$", "")
    unique = names.unique()
    digits = pc.if_else(pc.ascii_is_decimal(unique), pc.binary_length(unique), None)
    keys = [("digits", "ascending"), ("text", "ascending")]  # numbers first, and 2 before 10
    unique = unique.take(pc.sort_indices(pa.table({"digits": digits, "text": unique}), keys))
    positions = np.append(np.asarray(pc.index_in(names, unique)), -1).astype(np.int64)
    return Labels(tuple(unique.to_pylist()), positions[codes])


def usual_spellings(labels: Labels) -> Labels:
    """For each cell, the commonest of the labels that differ only in case or spacing."""
    counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.names))
    names = set(labels.names)
    # A note typed under a label, in the same cell, makes no new label.
    heads = (name.replace("\t", "\n").partition("\n")[0] for name in labels.names)
    keys = [
        spelling_key(head if head in names else name)
        for head, name in zip(heads, labels.names, strict=True)
    ]
    commonest = {keys[code]: code for code in np.argsort(counts, kind="stable")}
    return Labels(labels.names, np.array([*(commonest[key] for key in keys), -1])[labels.codes])


def _without_exponent(name: str) -> str:
    return str(int(float(name))) if "+" in name and float(name).is_integer() else name
