"""Ids, arms, strata and states: text that is compared, never calculated with."""

import re
import unicodedata

import numpy as np
import pyarrow.compute as pc

from msadapt.arrays import Bools
from msadapt.data.patients import Labels
from msadapt.data.table import Column

SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+)"


def read_labels(column: Column, present: Bools) -> Labels:
    """Sorted names, and each cell's position among them; -1 where it is not `present`."""
    encoded = pc.if_else(present, column.text, None).dictionary_encode()
    names = encoded.dictionary
    codes = np.asarray(encoded.indices.fill_null(-1)).astype(np.int64)
    numbered = pc.all(pc.match_substring_regex(names, r"^-?\d+(\.0)?$")).as_py()
    if numbered:  # pandas writes the whole numbers of a column with gaps as 1.0
        names = pc.replace_substring(names, ".0", "")
    unique = names.unique()
    unique = unique.take(pc.sort_indices(unique))
    if numbered:  # the sort is stable, so this puts 2 before 10
        unique = unique.take(pc.sort_indices(pc.utf8_length(unique)))
    positions = np.append(np.asarray(pc.index_in(names, unique)), -1).astype(np.int64)
    return Labels(tuple(unique.to_pylist()), positions[codes])


def spelling_key(label: str) -> str:
    """What two spellings of one label have in common."""
    return re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", label).casefold())


def usual_spellings(labels: Labels) -> Labels:
    """For each cell, the commonest of the labels that differ only in case or spacing."""
    counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.names))
    keys = [spelling_key(name) for name in labels.names]
    commonest = {keys[code]: code for code in np.argsort(counts, kind="stable")}
    return Labels(labels.names, np.array([*(commonest[key] for key in keys), -1])[labels.codes])
