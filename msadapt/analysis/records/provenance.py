"""Tying a record to its design."""

import numpy as np

from msadapt.analysis.records.record import InterimRecord
from msadapt.design.serialise import differences
from msadapt.errors import RecordError
from msadapt.model.reference import Curves, SurvivalFunction
from msadapt.runner.tester import Tester


def fingerprints(tester: Tester) -> dict[str, tuple[float, ...]]:
    """Return values of the design's Python functions, by key: code cannot be recorded."""
    prepared = tester.prepared
    design, found = prepared.design, {}
    if callable(design.test.boundary):
        found["test.boundary"] = [design.test.boundary(z) for z in np.linspace(-3, 3, 25).tolist()]
    times = np.linspace(0, max(prepared.horizons, default=1), 25)
    for claim in prepared.claims:
        if isinstance(curves := claim.hypothesis.description.reference, Curves):
            for name, curve in curves:
                if isinstance(curve, SurvivalFunction):
                    found[f"{claim.key}.reference.{name}"] = list(curve(times))
    if rule := tester.rule_fingerprint():
        found["rule"] = rule
    return {key: tuple(map(float, values)) for key, values in found.items()}


def require_same_design(tester: Tester, record: InterimRecord) -> None:
    """Refuse to continue a trial under a design that is not the recorded one."""
    design = tester.prepared.design
    tables = [dict(record.design), design.to_dict()]
    for table in tables:
        # How a later delivery is laid out and saved is no part of the design.
        stated = table.get("data") if isinstance(table.get("data"), dict) else {}
        table["data"] = {k: v for k, v in (stated or {}).items() if k not in design.data.FILE_KEYS}
    if "pfs_gap" not in tables[0]["data"]:  # gaps may first show in a later delivery
        tables[1]["data"].pop("pfs_gap", None)
    changes = list(differences(tables[0], tables[1]))
    if not changes:
        current = fingerprints(tester)
        for key, recorded in record.fingerprints.items():
            now = current.get(key, ())
            if len(now) != len(recorded) or not np.allclose(now, recorded, rtol=0, atol=1e-7):
                changes.append(f"{key} gives other values than it did")
    if changes:
        raise RecordError("the design has changed since the interim:\n  " + "\n  ".join(changes))
