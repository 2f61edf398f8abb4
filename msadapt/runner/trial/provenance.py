"""Tying a record to its design, its software and its data."""

import hashlib
from importlib import metadata

import numpy as np

from msadapt.data.sojourns import Sojourns
from msadapt.design.design import Design, resolved
from msadapt.design.serialise import differences
from msadapt.errors import DataError, MsadaptError, RecordError
from msadapt.model.reference import Curves, SurvivalFunction
from msadapt.plugin import registry
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.trial.data_cut import DataCut
from msadapt.runner.trial.record import InterimRecord, Stage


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
    times = np.linspace(0, prepared.longest_horizon, 25)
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
    changes = list(differences(tables[0], tables[1]))
    if not changes:
        current = fingerprints(runner)
        for key, recorded in record.fingerprints.items():
            now = current.get(key, ())
            if len(now) != len(recorded) or not np.allclose(now, recorded, rtol=0, atol=1e-7):
                changes.append(f"{key} gives other values than it did")
    if changes:
        raise RecordError("the design has changed since the interim:\n  " + "\n  ".join(changes))


def data_hash(prepared: PreparedDesign, data: DataCut) -> str:
    """The same for the same histories, whatever file they came from and in whatever order."""
    digest = hashlib.sha256()
    for _, group in sorted(
        zip(prepared.groups, data.groups, strict=True), key=lambda pair: pair[0]
    ):
        ids, own = np.array(group.ids, str), Sojourns.of([group])
        order = np.argsort(ids, kind="stable")
        rank = np.argsort(order)[np.cumsum(own.first) - 1]
        rows = np.argsort(rank, kind="stable")
        assert group.enrolled is not None
        times = np.concatenate([group.enrolled[order], own.entry[rows], own.exit[rows]])
        codes = np.concatenate([rank[rows], own.state[rows], own.transition[rows]])
        # Rounding hides the last digits, which differ between file types.
        mantissa, exponent = np.frexp(times * 1.2345678912345)
        digest.update("\0".join([str(len(ids)), *ids[order]]).encode())
        for column in (codes, exponent, np.round(mantissa * 2**30)):
            digest.update(column.astype("<i8").tobytes())
    return digest.hexdigest()


def describe_change(recorded: Stage, now: Stage) -> str | None:
    """How a stage on today's data differs from the recorded one, if it does."""
    same_z = np.allclose(recorded.tests, now.tests, rtol=1e-6, atol=1e-6)
    if recorded.data_hash == now.data_hash and same_z:
        return None
    swapped = list(recorded.arms.values()) == list(now.arms.values())[::-1]
    if swapped and len(now.arms) == 2 and recorded.z * now.z < 0:
        raise DataError(
            f"the arms look swapped: before interim {recorded.number}'s cut, each of "
            f"{' and '.join(now.arms)} now has the patients and events that the other had"
        )
    changes = []
    for label, before in recorded.arms.items():
        after = now.arms.get(label, before)
        counts = [("patients", before.patients, after.patients)]
        counts += [(name, n, after.events.get(name, 0)) for name, n in before.events.items()]
        changes += [f"{name} in {label} {a} then, {b} now" for name, a, b in counts if a != b]
    if not changes and recorded.data_hash != now.data_hash:
        changes.append("the counts are the same, but some ids or times differ")
    changes.append(f"z{recorded.number} {recorded.z:.4f} then, {now.z:.4f} now")
    cause = (
        f"The data before interim {recorded.number}'s cut have changed"
        if recorded.data_hash != now.data_hash
        else f"Interim {recorded.number}'s data are unchanged, yet its result differs"
    )
    return f"{cause}: {'; '.join(changes)}. The recorded stage {recorded.number} is kept."
