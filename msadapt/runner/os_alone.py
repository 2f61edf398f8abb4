"""Which designs can be analysed from data that give overall survival and no PFS."""

from collections.abc import Iterator

from msadapt.data.patients import Patients
from msadapt.data.survival import has_pfs
from msadapt.design.design import Design, resolved
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule, ThresholdRule, figures_used
from msadapt.errors import DataError
from msadapt.plugin.hypothesis import Hypothesis


def tests_os(hypothesis: Hypothesis) -> bool:
    """Whether this is a log-rank test of the time to death, to which progression is nothing."""
    return hypothesis.is_score and set(hypothesis.event) == set(hypothesis.model.absorbing)


def require_pfs(design: Design, patients: Patients) -> None:
    """Refuse patients without PFS, if the design would take their deaths for it."""
    if not has_pfs(patients) and (need := next(_needs(design), None)):
        raise lacks_pfs(design, need)


def lacks_pfs(design: Design, need: str) -> DataError:
    """The refusal, with its cause."""
    if design.model.is_illness_death:
        return DataError(f"the data give OS alone, but {need} needs PFS; give a file with both")
    return DataError(f"the model has OS alone, but {need} needs PFS; use the illness-death model")


def _needs(design: Design) -> Iterator[str]:
    parts = resolved(design)
    # A model of two states is the user's word that the first event is death.
    three_states, unasked = design.model.is_illness_death, {"surrogate"}
    if three_states:
        unasked = set()
        yield from (f"the hypothesis {h.label}" for h in parts.hypotheses if not tests_os(h))
    for rule in parts.rules:
        if isinstance(rule, ConditionalPowerRule):
            if rule.effect == OBSERVED_PFS and three_states:
                yield f"the rule's effect {OBSERVED_PFS}"
        elif isinstance(rule, ThresholdRule):
            used = figures_used(rule) - unasked
            yield from (f"the rule's {key}" for key in rule.conditions() if key[4:] in used)
        elif three_states and figures_used(rule):
            yield "a rule that may look at any figure"
    if design.selection and design.selection.by not in {"z", *unasked}:
        yield f"the selection by {design.selection.by}"
