"""The claims of a design: the null hypotheses that its trial may reject."""

from dataclasses import dataclass

import numpy as np

from msadapt.design.graph.levels import GraphState, LevelGraph
from msadapt.design.graph.terms import Terms, terms_of
from msadapt.design.groups import Population
from msadapt.design.tables import MAX_CLAIMS, ClaimSpec, DesignTables, HypothesisSpec, each
from msadapt.errors import DesignError, keyed, suggest
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.plugin.kinds import bind


@dataclass(frozen=True, eq=False)
class Claim:
    """A claim is one null hypothesis: a plugin's, for one experimental arm, in some strata.

    Attributes
    ----------
    label
        Its name in results.
    key
        The table of the design that states its hypothesis, for error messages.
    terms
        Its looks and, under a graph, its level and its spending.
    strata
        None stands for all of them.
    """

    label: str
    key: str
    hypothesis: Hypothesis
    arm: str
    terms: Terms
    strata: tuple[str, ...] | None = None

    @property
    def population(self) -> Population:
        """The patients whom the claim is about."""
        return Population((self.arm,), self.strata)

    @property
    def in_words(self) -> str:
        """The label or, where that is only a plugin's name, the quantity that is tested."""
        return self.hypothesis.in_words(self.label)


def claims_of(design: DesignTables) -> tuple[Claim, ...]:
    """Return a design's claims: as stated, or one for each hypothesis in each experimental arm."""
    if bool(design.claims) == (design.hypothesis is not None):
        problem = "goes in each claim's table" if design.claims else "is required"
        raise DesignError(problem, "hypothesis")
    if len(design.claims) > MAX_CLAIMS:
        raise DesignError(f"a design has at most {MAX_CLAIMS}, not {len(design.claims)}", "claims")
    arms, claims = design.arms.treated, []
    for label, own in design.claims.items():
        with keyed(f"claims.{label}"):
            claims.append(_stated_claim(design, label, own))
    every_look = Terms(tuple(range(1, len(each(design.interim)) + 2)))
    for index, stated in enumerate(each(design.hypothesis)):
        key = key_of(design, "hypothesis", index)
        with keyed(key):
            hypothesis = _bound(design, stated)
        for arm in arms:
            label = arm if len(arms) > 1 else hypothesis.label
            claims.append(Claim(label, key, hypothesis, arm, every_look))
    return tuple(claims)


def _bound(design: DesignTables, stated: HypothesisSpec) -> Hypothesis:
    # A plugin is tried out at this horizon. Any will do for one that has none.
    horizon = next((interim.horizon for interim in each(design.interim)), None) or 12.0
    return bind(stated.hooks, stated.options, design.model, horizon)


def _stated_claim(design: DesignTables, label: str, stated: ClaimSpec) -> Claim:
    with keyed("hypothesis"):
        hypothesis = _bound(design, stated.hypothesis)
    by_label = {design.arms.label(arm): arm for arm in design.arms.treated}
    if stated.arm is None and len(by_label) > 1:
        raise DesignError("is required, as there are several experimental arms", "arm")
    if stated.arm is not None and stated.arm not in by_label:
        raise DesignError(
            f"'{stated.arm}' is no experimental arm; {suggest(stated.arm, by_label)}", "arm"
        )
    arm = by_label[stated.arm] if stated.arm else design.arms.treated[0]
    terms, strata = terms_of(design, label, stated), some_strata(design, stated.strata)
    return Claim(label, f"claims.{label}.hypothesis", hypothesis, arm, terms, strata)


def some_strata(design: DesignTables, named: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """Return strata in the design's order, or None if they are all. Unknown ones are refused."""
    known = design.strata.weights if design.strata else {}
    for name in named or ():
        if name not in known:
            raise DesignError(f"'{name}' is not in [strata]; {suggest(name, known)}", "strata")
    chosen = tuple(name for name in known if named and name in named)
    return chosen if 0 < len(chosen) < len(known) else None


def graph_of(design: DesignTables, claims: tuple[Claim, ...]) -> LevelGraph:
    """Return the graph of a design's stated claims."""
    passes = [
        [own.passes.get(label, 0.0) for label in design.claims] for own in design.claims.values()
    ]
    return LevelGraph(
        GraphState(np.array([claim.terms.alpha for claim in claims]), np.array(passes))
    )


def key_of(design: DesignTables, table: str, index: int) -> str:
    """Return the key of a table that may be repeated, such as "rule" or "rule.2"."""
    return f"{table}.{index + 1}" if isinstance(getattr(design, table), tuple) else table
