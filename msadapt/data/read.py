"""Read a patient file or frame."""

from typing import Any

import numpy as np

from msadapt.data.options import DataOptions
from msadapt.data.patients import CENSORED, Irregular, Labels, Patients
from msadapt.errors import DataError
from msadapt.model.graph import Model
from msadapt.model.time import INSTANT, TOLERANCE


def read(
    source: Any, *, model: Model | None = None, time_unit: str | None = None, **options: Any
) -> Patients:
    """Read patient histories in the wide or the long form."""
    import pandas as pd

    chosen = DataOptions(**options)
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)

    def column(key: str) -> Any:
        return frame.get(chosen.value(key) or key)

    codes, ids = pd.factorize(column("id").astype(str), sort=True)
    irregular = {}
    if column("from") is None:
        model = model or Model()
        pfs, os = (column(key).to_numpy(float) for key in ("pfs_time", "os_time"))
        event, died = (column(key).to_numpy(float) == 1 for key in ("pfs_event", "os_event"))
        tied = np.isclose(pfs, os, rtol=TOLERANCE, atol=0)
        gap = ~event & ~tied
        if ((pfs > os) & ~tied).any() or len(ids) < len(frame):
            raise DataError("an id is repeated, or PFS is later than OS")
        if chosen.pfs_gap is None and (gap & died).any():
            raise DataError("PFS is censored before a death; set pfs_gap: censor or event_free")
        irregular["pfs_gap"] = Irregular(codes[gap], pfs[gap])
        if chosen.pfs_gap == "event_free":
            pfs, tied = np.where(gap, os, pfs), tied | gap
        later = event & ~tied
        patient = np.r_[codes, codes[later]]
        state = np.r_[np.zeros(len(pfs), int), np.ones(later.sum(), int)]
        first = np.where(tied & died, 2, np.where(event, 1, CENSORED))
        target = np.r_[first, np.where(died, 2, CENSORED)[later]]
        pfs = np.maximum(pfs, INSTANT)
        entry, exit = np.r_[np.zeros(len(pfs)), pfs[later]], np.r_[pfs, os[later]]
    else:
        sources, targets = column("from").astype(str), column("to").fillna("").astype(str)
        pairs = sorted({pair for pair in zip(sources, targets, strict=True) if pair[1]})
        if model is None and set(pairs) <= set(Model().transitions):
            model = Model()
        states = sorted(set(sources)) + sorted(set(targets) - set(sources) - {""})
        model = model or Model(states=states, transitions=pairs)
        patient = codes
        state, target = (pd.Index(model.states).get_indexer(x) for x in (sources, targets))
        entry = column("entry").to_numpy(float)
        exit = np.maximum(column("exit").to_numpy(float), INSTANT)
    index = np.full((len(model.states), len(model.states) + 1), CENSORED)
    index[model.sources, model.targets] = np.arange(len(model.transitions))
    order, rows = np.lexsort((entry, patient)), np.unique(codes, return_index=True)[1]

    def labels(key: str) -> Labels | None:
        if column(key) is None:
            return None
        found, names = pd.factorize(column(key).astype(str), sort=True)
        return Labels(tuple(names), found[rows])

    return Patients(
        model,
        ids.to_numpy(object),
        patient[order],
        state[order],
        index[state, target][order],
        entry[order],
        exit[order],
        None if column("enrolled") is None else column("enrolled").to_numpy(float)[rows],
        labels("arm"),
        labels("stratum"),
        time_unit,
        _irregular=irregular,
    )
