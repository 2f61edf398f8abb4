"""The table of a protocol with claims: each one's bounds at each level that it can hold."""

import numpy as np
from scipy.special import ndtr

from msadapt.runner.methods.claims.tester import GraphTester
from msadapt.runner.methods.cumulative.choices import events_by_look, expected_final
from msadapt.runner.tester import Tester
from msadapt.spec import Spec


class ClaimBounds(Spec):
    """These are one claim's bounds at one level, in a trial that keeps to its original plan.

    Each tuple has an entry for each of the claim's looks, and None where it cannot reject.

    Attributes
    ----------
    level, nominal_p
        Two-sided if the design is. The second is the p-value of z alone at its bound.
    events
        Those that the scenario expects.
    hazard_ratios
        About the largest that rejects. Only a pooled log-rank test has them.
    guarded
        Whether the last bound is the guard's k, which is for a weighted sum of the stages.
    """

    claim: str
    level: float
    looks: tuple[int, ...]
    events: tuple[float, ...]
    critical_values: tuple[float | None, ...]
    nominal_p: tuple[float | None, ...]
    hazard_ratios: tuple[float | None, ...]
    guarded: bool


def claim_bounds(tester: Tester, scenario: str) -> tuple[ClaimBounds, ...]:
    """Return the table under a scenario's expected events. A design without claims has none."""
    if not isinstance(tester, GraphTester):
        return ()
    prepared, rows = tester.prepared, []
    sided, ratio = prepared.design.test.sided, prepared.design.arms.ratio
    whole, expected = expected_final(
        prepared, prepared.scenarios.expected(scenario), prepared.original_plan, prepared.lead
    )
    for claim, levels in zip(
        prepared.claims, tester.procedure.graph.possible_levels(), strict=True
    ):
        events = events_by_look(whole, expected, claim)[np.array(claim.terms.looks) - 1]
        has_ratio = (
            prepared.method.pools_looks() and prepared.components_of(claim)[0].gains_with_events
        )
        for level in levels:
            bounds = [
                z if z < np.inf else None
                for z in tester.own[claim].planned(whole, expected, level).tolist()
            ]
            # Schoenfeld's variance, as protocols and rpact have it.
            spreads = (1 + ratio) / np.sqrt(np.maximum(events, 1e-9) * ratio)
            ratios = [
                z and claim.hypothesis.natural(z * s) for z, s in zip(bounds, spreads, strict=False)
            ]
            rows.append(
                ClaimBounds(
                    claim=claim.label,
                    level=sided * level,
                    looks=claim.terms.looks,
                    events=events.tolist(),
                    critical_values=tuple(bounds),
                    nominal_p=tuple(z and sided * float(ndtr(-z)) for z in bounds),
                    hazard_ratios=tuple(ratio if has_ratio else None for ratio in ratios),
                    guarded=prepared.has_guard(claim),
                )
            )
    return tuple(rows)
