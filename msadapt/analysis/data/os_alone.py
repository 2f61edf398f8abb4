"""Which designs can be analysed from data that give overall survival and no PFS."""

from collections.abc import Iterator

from msadapt.data.patients import Patients
from msadapt.data.survival import has_pfs
from msadapt.design.outline import Outline
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule, ThresholdRule, figures_used
from msadapt.errors import DataError
from msadapt.model.graph import Model
from msadapt.plugin.hypothesis import Hypothesis


def tests_os(hypothesis: Hypothesis) -> bool:
    """Say whether a hypothesis looks at the time to death alone, so that PFS is nothing to it."""
    return hypothesis.endpoint == frozenset(hypothesis.model.absorbing)


def require_pfs(parts: Outline, patients: Patients) -> None:
    """Refuse patients without PFS, if the design would take their deaths for it."""
    if not has_pfs(patients) and (need := next(_needs(parts), None)):
        raise lacks_pfs(parts.design.model, need)


def lacks_pfs(model: Model, need: str) -> DataError:
    """Return the refusal of data without PFS, which names what needs it."""
    if model.is_illness_death:
        return DataError(f"the data give OS alone, but {need} needs PFS; give a file with both")
    return DataError(f"the model has OS alone, but {need} needs PFS; use the illness-death model")


def _needs(parts: Outline) -> Iterator[str]:
    """Yield, in words, each part of the design that needs PFS."""
    selection, three_states = parts.design.selection, parts.design.model.is_illness_death
    # A model of two states is the user's word that the surrogate is one of death.
    available = {"z"} if three_states else {"z", "surrogate"}
    if three_states:
        yield from (f"the hypothesis {h.label}" for h in parts.hypotheses if not tests_os(h))
    for rule in parts.rules:
        if isinstance(rule, ConditionalPowerRule):
            if rule.effect == OBSERVED_PFS and three_states:
                yield f"the rule's effect {OBSERVED_PFS}"
        elif isinstance(rule, ThresholdRule):
            if rule.effect == OBSERVED_PFS and three_states:
                yield f"the rule's effect {OBSERVED_PFS}"
            lacking = figures_used(rule) - available
            yield from (f"the rule's {key}" for key in rule.conditions() if key[4:] in lacking)
        elif three_states and figures_used(rule):
            yield "a rule that may look at any figure"
    if selection and selection.by not in available:
        yield f"the selection by {selection.by}"
