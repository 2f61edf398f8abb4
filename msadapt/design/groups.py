"""The groups into which a trial's patients fall, and populations made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

CONTROL = "control"
EXPERIMENTAL = "experimental"


class Group(NamedTuple):
    """A group is one arm of one stratum, with its share of all patients.

    The arm is "control", "experimental", or the label of one of several experimental arms. The
    stratum is None in a design without strata.
    """

    arm: str
    stratum: str | None
    share: float


@dataclass(frozen=True)
class Population:
    """A population is the patients of some experimental arms and their control, in some strata.

    None stands for all the arms, or all the strata.
    """

    arms: tuple[str, ...] | None = None
    strata: tuple[str, ...] | None = None

    def has_arm(self, arm: str) -> bool:
        """Say whether an arm belongs to the population. The control always does."""
        return arm == CONTROL or self.arms is None or arm in self.arms

    def __contains__(self, group: Group) -> bool:
        return self.has_arm(group.arm) and (self.strata is None or group.stratum in self.strata)

    def includes(self, other: "Population") -> bool:
        """Say whether all of another population, which names its arms, belongs to this."""
        has_strata = self.strata is None or (other.strata and set(other.strata) <= set(self.strata))
        return bool(has_strata) and all(map(self.has_arm, other.arms or ()))

    def among(self, groups: Sequence[Group]) -> list[Group]:
        """Return those of the groups that belong to the population."""
        return [group for group in groups if group in self]


EVERYONE = Population()


def groups_of(
    arms: Sequence[str], has_control: bool, ratio: float, prevalence: Mapping[str | None, float]
) -> tuple[Group, ...]:
    """Return a design's groups, stratum by stratum, with the control last in each.

    `ratio` is the number of patients in each experimental arm for one in the control.
    """
    each = ratio / (ratio * len(arms) + has_control)
    shares = dict.fromkeys(arms, each)
    if has_control:
        shares[CONTROL] = 1 - len(arms) * each
    return tuple(
        Group(arm, stratum, share * of_stratum)
        for stratum, of_stratum in prevalence.items()
        for arm, share in shares.items()
    )
