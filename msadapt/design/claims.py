"""The claims of a design: the null hypotheses that its trial may reject."""

from dataclasses import dataclass

from msadapt.design.groups import Population
from msadapt.design.tables import DesignTables, each
from msadapt.errors import keyed
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.plugin.kinds import bind


@dataclass(frozen=True, eq=False)
class Claim:
    """A claim is one null hypothesis: a hypothesis plugin, for one experimental arm.

    Attributes
    ----------
    label
        Its name in results.
    key
        The table of the design that states its hypothesis, for error messages.
    """

    label: str
    key: str
    hypothesis: Hypothesis
    arm: str

    @property
    def population(self) -> Population:
        """The patients whom the claim is about."""
        return Population((self.arm,))

    @property
    def in_words(self) -> str:
        """The label or, where that is only a plugin's name, the quantity that is tested."""
        return self.hypothesis.in_words(self.label)


def claims_of(design: DesignTables) -> tuple[Claim, ...]:
    """Return a design's claims: one for each of its hypotheses in each experimental arm."""
    arms, claims = design.arms.treated, []
    # A plugin is tried out at this horizon. Any will do for one that has none.
    horizon = next((interim.horizon for interim in each(design.interim)), None) or 12.0
    for index, stated in enumerate(each(design.hypothesis)):
        key = key_of(design, "hypothesis", index)
        with keyed(key):
            hypothesis = bind(stated.hooks, stated.options, design.model, horizon)
        for arm in arms:
            claims.append(Claim(arm if len(arms) > 1 else hypothesis.label, key, hypothesis, arm))
    return tuple(claims)


def key_of(design: DesignTables, table: str, index: int) -> str:
    """Return the key of a table that may be repeated, such as "rule" or "rule.2"."""
    return f"{table}.{index + 1}" if isinstance(getattr(design, table), tuple) else table
