"""How today's data before an interim's cut differ from those that the interim saw."""

import hashlib
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from msadapt.analysis.data.cut import DataCut
from msadapt.analysis.records.stage import Recomputed, Stage
from msadapt.arrays import Floats
from msadapt.data.groups import members
from msadapt.data.sojourns import Sojourns
from msadapt.errors import DataError
from msadapt.model.graph import transition_in_words
from msadapt.runner.prepared import PreparedDesign


def data_hash(prepared: PreparedDesign, data: DataCut) -> str:
    """Return a hash that is the same for the same histories, in any file and any order."""
    digest = hashlib.sha256(data_hash(prepared, data.past_gaps).encode() if data.past_gaps else b"")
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


def arm_signatures(data: DataCut) -> dict[str, str]:
    """Return 64 sums of ±1 over each arm's ids. Their distance says how many ids differ."""
    signatures = {}
    for label in data.labels.values():
        ids = data.patients.ids[members(data.patients, [label])]
        digests = b"".join(hashlib.blake2b(str(i).encode(), digest_size=8).digest() for i in ids)
        ones = (
            np.unpackbits(np.frombuffer(digests, np.uint8)).reshape(-1, 64).sum(axis=0, dtype=int)
        )
        signatures[label] = " ".join(map(str, 2 * ones - len(ids)))
    return signatures


def refuse_swapped_arms(recorded: Stage, now: Stage) -> None:
    """Refuse arms that have changed places, by their ids or else by their counts and estimates."""
    for pair in combinations([label for label in recorded.arms if label in now.arms], 2):
        by_ids = 1.0
        if recorded.arm_signatures:
            by_ids = _nearness(pair, *(_signatures(stage) for stage in (recorded, now)))
        by_counts = _nearness(pair, *(_counts(stage) for stage in (recorded, now)))
        by_estimates = _nearness(pair, *(_estimates(stage) for stage in (recorded, now)))
        if by_ids < 0.5 or (by_ids < 2 and by_counts < 0.5 and by_estimates <= 1):
            raise DataError(
                f"the arms look swapped: before interim {recorded.number}'s cut, each of "
                f"{' and '.join(pair)} now has the patients and events that the other had"
            )


def _signatures(stage: Stage) -> dict[str, Floats]:
    return {arm: np.array(text.split(), float) for arm, text in stage.arm_signatures.items()}


def _counts(stage: Stage) -> dict[str, Floats]:
    return {k: np.array([a.patients, a.at_risk, *a.events.values()]) for k, a in stage.arms.items()}


def _estimates(stage: Stage) -> dict[str, Floats]:
    return {arm: np.array([e.by_arm.get(arm, 0) for e in stage.estimates]) for arm in stage.arms}


def _nearness(
    pair: tuple[str, str], then: Mapping[str, Floats], now: Mapping[str, Floats]
) -> float:
    """Return the distance from then to now with the labels swapped, over that with them kept."""
    swapped, kept = (
        sum(np.linalg.norm(then[a] - now[b]) for a, b in zip(pair, order, strict=True))
        for order in (pair[::-1], pair)
    )
    return float((swapped + 1e-9) / (kept + 1e-9))


def recomputed(recorded: Stage, now: Stage) -> Recomputed | None:
    """Return the stage on today's data, if that is not the recorded one."""
    if recorded.data_hash == now.data_hash and np.allclose(recorded.tests, now.tests, 1e-6, 1e-6):
        return None
    refuse_swapped_arms(recorded, now)
    late = {
        label: sum(max(n - before.events.get(name, 0), 0) for name, n in arm.events.items())
        for label, arm in now.arms.items()
        for before in [recorded.arms.get(label, arm)]
    }
    return Recomputed(stage=now.number, recorded_z=recorded.z, z=now.z, late_events=late)


def in_words(recorded: Stage, now: Stage) -> str:
    """Word how a stage's data and its z have changed."""
    changes = []
    for label, before in recorded.arms.items():
        after = now.arms.get(label, before)
        counts = [("patients", before.patients, after.patients)]
        counts += [
            (transition_in_words(name), n, after.events.get(name, 0))
            for name, n in before.events.items()
        ]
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
