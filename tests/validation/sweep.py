"""Each random design must be refused, or be warned with a cause, or hold its level."""

from collections import Counter

import msadapt as ms
from tests.validation.random_claims import with_claims
from tests.validation.random_designs import tables, with_counts

SEED, DESIGNS, LIMIT = 4, 330, 0.028
# The designs with these numbers have claims.
WITH_CLAIMS = range(DESIGNS, DESIGNS + 60)
# Each round draws fresh trials. The last one decides; an earlier one only where it is clear.
ROUNDS = 5_000, 25_000, 100_000
CAUSES = {
    "empty_risk_set": "empty risk sets",
    "few_at_risk": "few at risk at the horizon",
    "plugin_caution": "a closed form",
    "few_events": "few events",
    "interim_underweighted": "a plan below the original",
    "wide_margin": "a wide margin",
}


def examine(number):
    """The design's outcome, its level, and the causes that it is warned of in advance."""
    try:
        draw = with_claims if number in WITH_CLAIMS else tables if number % 3 else with_counts
        design = ms.Design(**draw(SEED, number))
        # So few trials add no warning of their own.
        notices = ms.simulate(design, "null", trials=1).notices
    except ms.DesignError as error:
        return "refused", None, str(error)
    causes = {CAUSES.get(notice.kind, notice.kind) for notice in notices}
    for seed, trials in enumerate(ROUNDS[: 2 if causes else 3], 1000 * number):
        found = ms.simulate(design, "null", trials=trials, seed=seed, jobs=1)
        level, error = found.familywise_error, found.standard_error(LIMIT)
        if level < LIMIT - 1.5 * error or (causes and level > LIMIT + 3 * error):
            break
    assert found.familywise_error == found.reject, "the scenario is meant to be a null"
    return "holds" if level <= LIMIT else "too high", level, causes


def summary(found, misses):
    """The rows of the table."""
    rows = [["Refused", sum(outcome == "refused" for outcome, *_ in found.values()), "–", "–"]]
    for outcome, name in (("holds", "Level at most 2.8"), ("too high", "Level above 2.8")):
        causes = [why for kind, _, why in found.values() if kind == outcome]
        counts = Counter(cause for why in causes for cause in why).most_common()
        warned = sum(map(bool, causes))
        rows.append([name, len(causes), warned, ", ".join(f"{k} {n}" for k, n in counts)])
        if outcome == "holds" and 5 * warned > len(causes):
            misses.append(f"sweep: {warned} of {len(causes)} sound designs are warned")
    misses += [
        f"sweep: design {number} has level {level:.4f} and no warning"
        for number, (outcome, level, causes) in found.items()
        if outcome == "too high" and not causes
    ]
    return rows
