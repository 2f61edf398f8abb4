"""Conditional rejection: one pooled test, run at the level that the interim leaves it."""

from collections.abc import Iterator, Sequence

from msadapt.design.methods.cohorts import CohortMethod
from msadapt.design.outline import Outline
from msadapt.design.testspec import TestSpec
from msadapt.errors import DesignError
from msadapt.plugin.hypothesis import Hypothesis


class ConditionalRejection(CohortMethod):
    """This method keeps the conditional error of the pooled test at the plan `test.original`."""

    name, title = "conditional_rejection", "conditional rejection"
    summary = (
        "The interim fixes the original pooled test's conditional chance of rejecting, and the "
        "final test is run at that level."
    )
    keys = ("original",)
    caveat = "This shows that some hazard differs between the arms, not benefit."

    @property
    def boundary_name(self) -> str:
        return "the original test's conditional error"

    def overridden_keys(self) -> set[str]:
        return super().overridden_keys() | {"stage1_share"}

    @property
    def boundary_keys(self) -> TestSpec:
        # An early rejection would be a test of PFS, not of the original hypothesis.
        kept = {key: getattr(self.test, key) for key in ("alpha", "futility_z", "binding")}
        return TestSpec(**kept)

    def check_design(self, design: Outline) -> None:
        for key in ("original", "planning"):
            if getattr(self.test, key) is None:
                raise DesignError("is required under conditional_rejection", f"test.{key}")

    def check_hypothesis(self, hypothesis: Hypothesis) -> None:
        if hypothesis.is_closed_form:
            raise DesignError("conditional_rejection needs a product-limit statistic", "form")
        if hypothesis.is_joint:
            raise DesignError(
                "conditional_rejection needs a difference of two product-limit estimates; "
                "delayed_entry takes this statistic",
                "scale" if hypothesis.is_ratio else "name",
            )
        if hypothesis.reference or len(hypothesis.shares) > 1:
            raise DesignError("conditional_rejection needs two arms and one component", "name")

    def settings(self) -> str:
        return f"The original plan is to {self.test.original}."

    def null(self, hypothesis: Hypothesis, when: str) -> str:
        return "Every transition hazard is equal in the two arms."

    def why_no_interval(self, stages: int) -> str | None:
        first = "This method's stage 1 does not estimate the quantity that is tested."
        return super().why_no_interval(stages) or first

    def table_notes(self, cohorts: Sequence[int], ended: bool) -> Iterator[str]:
        if len(cohorts) > 1:
            yield "Stage 2's counts and estimates include stage 1's."
