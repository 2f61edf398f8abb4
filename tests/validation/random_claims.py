"""Random designs with claims, strata and graphs, whose scenario `null` leaves every null true."""

import numpy as np

from tests.support import hazards

SCORES = [{"name": "log_rank"}, {"name": "log_rank", "endpoint": "pfs"}]
AT_HORIZONS = [{"name": "os_two_arm"}, {"name": "restricted_mean", "to": ["event_free"]}]


def with_claims(seed, number):
    stream = np.random.default_rng([seed, number, 14])

    def chance(p):
        return stream.random() < p

    def pick(options):
        return options[stream.integers(len(options))]

    method = pick(["cumulative"] * 3 + ["delayed_entry", "patient_wise"])
    kinds = (
        AT_HORIZONS if method == "delayed_entry" else pick([SCORES, SCORES, SCORES + AT_HORIZONS])
    )
    has_strata, arms = chance(0.6), ["low", "high"] if chance(0.2) else [None]
    interims = 1 if method == "patient_wise" else pick([1, 1, 2] + [0] * (method == "cumulative"))
    has_choice, rate = interims > 0 and chance(0.4), pick([15, 25]) * len(arms) ** 0.6
    labels = [f"c{k}" for k in range(stream.integers(1, 5))]
    levels = 0.025 * stream.dirichlet(np.ones(len(labels)))
    claims = {}
    for k, label in enumerate(labels):
        others = [other for other in labels if other != label and chance(0.7)]
        claim = {"hypothesis": pick(kinds), "alpha": float(np.floor(levels[k] * 1e5) / 1e5)}
        claim["passes"] = {other: 1 / len(others) for other in others}
        claim |= {"strata": ["a"]} if has_strata and (k == 0 or chance(0.4)) else {}
        claim |= {"arm": pick(arms)} if len(arms) > 1 else {}
        if k and method != "patient_wise" and chance(0.5):
            claim["looks"] = sorted({int(n) for n in stream.integers(1, interims + 2, 2)})
        claim["events"] = int(rate * (7 if "strata" in claim else 13) * pick([0.7, 1, 1.3]))
        if interims and "looks" not in claim and chance(0.15):
            claim["futility_z"] = [-1.0] * interims
        claims[label] = claim
    horizon = {"horizon": 9} if any(c["hypothesis"] in AT_HORIZONS for c in claims.values()) else {}
    by_count = method == "cumulative" and chance(0.6)

    def plan(months, events):
        end = (
            {"events": {"c0": int(rate * events * (0.5 if has_strata else 1))}}
            if by_count
            else {"final_at": months + 14}
        )
        return {"accrual_end": months, **end, **horizon}

    short, long = plan(26, 11), plan(36, 15)
    test = {"method": method} | ({"cohort1_until": 36} if method == "patient_wise" else {})
    if method != "patient_wise":
        test |= pick([{"family": "asOF"}, {"family": "asP"}, {}, {"alpha1": 0.005}])
    rule = {"name": "fixed", "plan": short}
    if has_choice:
        if has_strata and chance(0.6) and (interims == 1 or method == "cumulative"):
            long["strata"] = ["a"]
        condition = pick(
            [{"min_pfs_z": 0.3}, {"min_z": 0, "claim": pick(labels)}, {"min_surrogate": 1}]
        )
        rule = {"name": "threshold", **condition, "met": short, "otherwise": long}
        test |= {"original": short} if method == "cumulative" else {}
    control = hazards(pick([0.06, 0.12]), 0.015, pick([0.08, 0.15]))
    better = {name: 0.7 * hazard for name, hazard in control.items()}
    return {
        "time_unit": "months",
        "test": test,
        "claims": claims,
        "interim": [{"at": at, **horizon} for at in (15, 21)[:interims]] or None,
        "rule": rule,
        "accrual": {"rate": rate, "dropout": pick([0, 0.005])},
        "strata": {"weights": {"a": 0.55, "b": 0.45}} if has_strata else None,
        "arms": {"experimental": arms} if len(arms) > 1 else {},
        "scenarios": {
            "null": {"control": control},
            "benefit": {"control": control, "experimental": better},
        },
    }
