"""Tying a record to its design and its software."""

from importlib import metadata

import numpy as np

from msadapt.design.design import Design, resolved
from msadapt.design.serialise import differences
from msadapt.errors import MsadaptError, RecordError
from msadapt.model.reference import Curves, SurvivalFunction
from msadapt.plugin import registry
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.records.record import InterimRecord


def versions(design: Design) -> dict[str, str]:
    """Of the package, and of whatever supplies the design's hypotheses and rules."""
    found = {name: metadata.version(name) for name in ("msadapt", "numpy", "scipy")}
    used: list[tuple[registry.Kind, str]] = [
        ("hypotheses", h.name) for h in resolved(design).hypotheses
    ]
    used += [("rules", rule.name) for rule in resolved(design).rules if rule.name]
    for kind, name in used:
        try:
            provider = registry.find(kind, name)
        except MsadaptError:  # a rule object that was never registered
            continue
        found[f"{kind}.{name}"] = f"{provider.distribution} {provider.version}"
    return found


def fingerprints(runner: StageRunner) -> dict[str, tuple[float, ...]]:
    """Values of the design's Python functions, by key, since their code cannot be recorded."""
    prepared = runner.prepared
    design, found = prepared.design, {}
    if callable(design.test.boundary):
        found["test.boundary"] = [design.test.boundary(z) for z in np.linspace(-3, 3, 25).tolist()]
    times = np.linspace(0, max(prepared.parts.horizons, default=1), 25)
    for index, hypothesis in enumerate(prepared.hypotheses):
        if isinstance(curves := hypothesis.description.reference, Curves):
            for name, curve in curves:
                if isinstance(curve, SurvivalFunction):
                    found[f"{resolved(design).key('hypothesis', index)}.reference.{name}"] = list(
                        curve(times)
                    )
    if rule := runner.rule_fingerprint():
        found["rule"] = rule
    return {key: tuple(map(float, values)) for key, values in found.items()}


def require_same_design(runner: StageRunner, record: InterimRecord) -> None:
    """Refuse to continue a trial under a design that is not the recorded one."""
    design = runner.prepared.design
    tables = [dict(record.design), design.to_dict()]
    for table in tables:
        # How a later delivery is laid out and saved is no part of the design.
        stated = table.get("data") if isinstance(table.get("data"), dict) else {}
        table["data"] = {k: v for k, v in (stated or {}).items() if k not in design.data.FILE_KEYS}
    if "pfs_gap" not in tables[0]["data"]:  # gaps may first show in a later delivery
        tables[1]["data"].pop("pfs_gap", None)
    changes = list(differences(tables[0], tables[1]))
    if not changes:
        current = fingerprints(runner)
        for key, recorded in record.fingerprints.items():
            now = current.get(key, ())
            if len(now) != len(recorded) or not np.allclose(now, recorded, rtol=0, atol=1e-7):
                changes.append(f"{key} gives other values than it did")
    if changes:
        raise RecordError("the design has changed since the interim:\n  " + "\n  ".join(changes))
