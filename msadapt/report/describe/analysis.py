"""An interim or a final analysis."""

from collections.abc import Iterator

from msadapt.data.survival import has_pfs
from msadapt.design.design import resolved
from msadapt.design.methods.cumulative import is_guarded
from msadapt.design.timeline import Plan
from msadapt.errors import DesignError
from msadapt.report.blocks import (
    Banner,
    Block,
    Caution,
    Figure,
    Heading,
    Item,
    Note,
    Paragraph,
    Table,
    Title,
    Verdict,
    facts,
)
from msadapt.report.describe import checks, data, protocol, stages, wording
from msadapt.report.describe.wording import fixed, interval, level, percent
from msadapt.result import Result
from msadapt.runner.trial.data_cut import on_calendar_of
from msadapt.runner.trial.results import Analysis, FinalResult, InterimResult, reached_final

_DECISIONS = {
    "continue": "continue the trial",
    "reject": "reject the null",
    "futility": "stop for futility",
    "retain": "retain the null",
}
_LEFT_OUT = {
    "patients_in_other_arms": "Patients in other arms",
    "patients_enrolled_after_accrual_end": "Patients enrolled after the end of accrual",
    "patients_enrolled_after_the_cut": "Patients enrolled after the cut",
    "events_after_the_cut": "Events after the cut",
    "events_reported_late": "Events before an interim's cut that were reported after it",
    "patients_enrolled_in_dropped_arms": "Patients enrolled in an arm after it was dropped",
    "events_after_their_stage": "Events after their own stage's follow-up had ended",
    "patients_not_yet_observed": "Patients not yet observed",
    "events_in_no_stage": "Events after an interim's horizon, in no stage",
    "events_after_the_horizon": "Events after the final horizon",
}


def analysis(result: Analysis, full: bool) -> Iterator[Block]:
    """From the hypothesis, through the stages, to what the decision shows."""
    parts = resolved(result.design)
    modelled = is_guarded(parts) or not parts.hypotheses[0].is_score
    markov = result.markov if isinstance(result, FinalResult) and modelled else None
    cautions = [Caution(text) for text in result.warnings if text not in result.data_changes]
    yield Title(_title(result))
    if full and isinstance(result, InterimResult):
        yield Banner("Confidential: results by arm")
    yield Paragraph(f"{result.hypothesis} {protocol.method_in_brief(result.design)}")
    if full:
        yield Verdict(_decision(result))
        if isinstance(result, InterimResult):
            yield Note("This report is unblinded. Give all who must stay blind the blinded report.")
        yield from cautions
    if result.data_changes:
        yield Heading("Changes since the record")
        yield from map(Item, result.data_changes)
    if full or result.data_changes:
        yield Heading("Stages")
    yield from stages.stage_table(result)
    yield Figure("boundary", "The boundaries, and the observed z.")
    yield from _plans(result)
    if isinstance(result, InterimResult):
        yield from protocol.rule_figure(result.design)
        yield from _conditional_power(result)
    yield from _weights(result)
    yield from _inference(result)
    yield from _pooled(result)
    if full:
        yield Heading("Follow-up")
        yield stages.events_table(result.stages)
        yield Figure("timeline", "Which follow-up belongs to which stage.")
    yield from _left_out(result)
    yield from data.irregular_records(result.patients.irregular, full)
    if markov:
        yield Heading("Markov check")
        yield from checks.markov_findings(markov, full)
    if not full:
        yield from cautions
    yield Heading("What this shows")
    yield Paragraph(f"Null: {result.null}")
    yield Verdict(result.conclusion)
    if full:
        yield from _appendix(result)


def blinded_interim(result: Result) -> Iterator[Block]:
    """For those who must stay blind. It leaves out the rule too, which would bound the results."""
    if not isinstance(result, InterimResult):
        raise DesignError("only an interim analysis has a blinded report", "blinded")
    yield Title(f"{_title(result)}: blinded report")
    yield Paragraph(result.hypothesis)
    yield Verdict(_decision(result))
    yield facts(
        {"Analysis at": stages.cut(result.stages[-1]), "Time unit": result.design.time_unit}
    )
    if result.plan:
        yield Heading("Plan")
        go_on = "If the trial goes on regardless" if result.decision == "futility" else "From here"
        yield Paragraph(f"{go_on}: {result.plan}.")
        if result.selected:
            yield Paragraph(f"Arms that go on beside the control: {', '.join(result.selected)}.")
    yield Note("This report holds no results by arm, no counts and no test statistic.")
    yield from wording.software(result.versions)


def _title(result: Analysis) -> str:
    number = len(result.stages)
    if isinstance(result, FinalResult):
        return "Final analysis" + ("" if reached_final(result) else f", at interim {number}")
    interims = len(resolved(result.design).interims)
    return "Interim analysis" + (f" {number} of {interims}" if interims > 1 else "")


def _decision(result: Analysis) -> str:
    return f"Decision: {_DECISIONS[result.decision]}."


def _plans(result: Analysis) -> Iterator[Block]:
    planned = [stage for stage in result.stages if stage.plan]
    planned = planned[-1:] if resolved(result.design).method.chooses_once else planned
    if planned:
        yield Heading("Plan")
    for stage in planned:
        assert stage.plan is not None
        rule = resolved(result.design).rules[stage.number - 1]
        source = "Unplanned" if stage.unplanned else "By the rule"
        if not stage.unplanned and len(rule.listed_plans()) > 1:
            source = f"The rule chose {protocol.plan_name(rule, stage.plan)}"
        if len(resolved(result.design).interims) > 1:
            source += f" at interim {stage.number}"
        if stage.decision == "futility":
            source += ", if the trial goes on regardless"
        yield (Item if len(planned) > 1 else Paragraph)(f"{source}: {stage.plan}.")
        if stage.selected:
            yield Paragraph(f"Arms that go on beside the control: {', '.join(stage.selected)}.")
        if calibration := stage.calibration:
            text = f"This plan's share of the level is {wording.small(calibration.share)}."
            if calibration.provisional_c2 is not None and len(result.stages) == 1:
                text += (
                    f" Stage 2's boundary is provisionally {fixed(calibration.provisional_c2)}; "
                    "the final analysis settles it, and with it the conditional error."
                )
            yield Paragraph(text)


def _conditional_power(result: InterimResult) -> Iterator[Block]:
    def named(plan: Plan) -> str:
        return f"{plan}{' (chosen)' if plan == result.plan else ''}"

    if powers := result.conditional_power:
        yield Heading("Conditional power")
        yield Paragraph(f"It assumes {powers[0].assumes}.")
        yield Table(("Plan", "Power"), [(named(p.plan), percent(p.power)) for p in powers])


def _weights(result: Analysis) -> Iterator[Block]:
    last = result.stages[-1]
    by_stage = {f"Stage {stage.number}": stage.weights for stage in result.stages}
    yield from protocol.weights(by_stage | {f"Stage {last.number + 1}": last.next_weights})


def _inference(result: Analysis) -> Iterator[Block]:
    inference, alpha = result.inference, result.design.test.alpha
    percentage, found = level(inference.level), {}
    if inference.p_value is not None:
        claims = inference.claim_p_values or {}
        named = {f" for {k}": p for k, p in claims.items()} if len(claims) > 1 else {}
        for name, p in (named or {"": inference.p_value}).items():
            found[f"One-sided p-value{name}"] = wording.p_value(p, alpha)
    found[f"Median unbiased {result.pooled[0].scale.replace('_', ' ')}"] = fixed(
        inference.median_unbiased
    )
    if inference.interval:
        found[f"{percentage} interval, by stage-wise ordering"] = interval(*inference.interval)
    for number, limits in enumerate(inference.repeated_intervals, 1):
        if not inference.by_arm and limits != (None, None):
            found[f"Repeated {percentage} interval, stage {number}"] = interval(*limits)
    for arm, limits in inference.by_arm.items():
        if limits != (None, None):
            found[f"{percentage} interval for {arm}, allowing for the choice"] = interval(*limits)
    yield Heading("Inference that allows for the design")
    if any(found.values()):
        yield Table((), [pair for pair in found.items() if pair[1]])
    remarks = ["A p-value comes when the trial ends."] if inference.p_value is None else []
    if inference.why_no_interval:
        remarks += ["There is no adjusted interval.", inference.why_no_interval]
    if remarks:
        yield Paragraph(" ".join(remarks))


def _pooled(result: Analysis) -> Iterator[Block]:
    yield Heading("Pooled estimates, unadjusted")
    last = result.stages[-1]
    when = "Weighted up to" if len(last.weights) == len(result.pooled) else "At"
    when = "Horizon" if 0 < len(last.weights) < len(result.pooled) else when
    header = ("", f"{when} {last.horizon:g} {result.design.time_unit}" if last.horizon else "")
    rows = list(stages.estimate_rows(result, [result.pooled]))
    if result.details:
        rows += [("Further figures",)]
        for name, value in result.details.items():
            rows += wording.subrow(name, [fixed(value)])
    yield Table(header, rows)
    yield Note("From all that this analysis sees, with no allowance for interims or adaptation.")
    if result.selected:
        chosen = " and ".join(result.selected)
        yield Paragraph(f"The estimate for {chosen} is biased towards benefit by its being chosen.")
    yield Figure("os", "Overall survival, with pointwise unadjusted bands.")
    if has_pfs(result.patients):
        yield Figure("pfs", "Progression-free survival: still in the initial state.")


def _left_out(result: Analysis) -> Iterator[Block]:
    if result.left_out:
        yield Heading("Left out")
        reasons = result.left_out.items()
        yield Table((), [(_LEFT_OUT.get(why, f"Patients {why}"), f"{n:,}") for why, n in reasons])


def _appendix(result: Analysis) -> Iterator[Block]:
    yield Heading("Assumptions")
    yield from map(Item, protocol.assumptions(result.design))
    yield from protocol.in_words(on_calendar_of(result.design, result.patients))
    yield from protocol.design_file(result.design)
    yield from wording.software(result.versions)
    yield Heading("SHA-256 of the data that each stage saw")
    yield facts({f"Stage {stage.number}": stage.data_hash for stage in result.stages})
