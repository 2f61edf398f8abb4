"""The evidence of a look that has all the data of the earlier ones too."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.claims import Claim
from msadapt.runner.evidence.history import Evidence, History
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.reading import StageStatistics


def with_pooled_look(
    prepared: PreparedDesign,
    history: History,
    evidence: Mapping[Claim, Evidence],
    stage: StageStatistics | None,
) -> History:
    """Add a look to the history, with each claim's information and correlation."""

    # A score's correlation follows from its two variances, and never calls this.
    def recounted_correlation(claim: Claim) -> Floats:
        if stage is None:  # the look comes from a record
            return evidence[claim].correlation
        earlier = stage
        while earlier.timeline.stage > history.positions(claim)[-1] + 1:
            earlier = earlier.previous()
        return stage.of(claim).nested_correlation(earlier.of(claim))

    pooled = {}
    for claim, own in evidence.items():
        component, recount = prepared.components_of(claim)[0], partial(recounted_correlation, claim)
        pooled[claim] = component.pooled_evidence(own, earlier := history.of(claim), recount)
        if earlier and prepared.begun_in > 2:
            # A last look with no new event still has the rest of the level to spend. The bounds
            # can only be solved if it has some information of its own, however little.
            information = np.maximum(pooled[claim].information, 1.001 * earlier[-1].information)
            pooled[claim] = replace(pooled[claim], information=information)
    return history.plus(pooled)
