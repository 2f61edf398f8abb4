"""Interims, plans and rules in plain words."""

from collections.abc import Iterator, Mapping

from msadapt.design.checks.effects import follows_trend
from msadapt.design.design import Design, resolved
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule, Rule, ThresholdRule
from msadapt.design.schedule import Interim, Moment, Plan, final_analysis
from msadapt.design.serialise import plain
from msadapt.report.blocks import Block, Figure, Item, Paragraph
from msadapt.report.describe.wording import day, keys_in_words, level
from msadapt.runner.loop import Runner
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.timing import forecasted
from msadapt.simulation.characteristics import plan_size

# The expected time of the analysis that follows some plans.
Times = Mapping[tuple[Plan, ...], float]


def event_name(design: Design) -> str:
    """The events that time the analyses, in the plural."""
    if design.claims:  # whose counts name them
        return "events"
    event, model = set(resolved(design).event), design.model
    if event == set(model.absorbing):
        return "deaths"
    return "PFS events" if event == set(model.states[1:]) else "events"


def moment(design: Design, time: Moment) -> str:
    """Such as "month 36" or "14 March 2029"."""
    if not isinstance(time, float):
        return day(time)
    return f"{design.time_unit.removesuffix('s')} {time:.5g}"


def expected(prepared: PreparedDesign, time: float | None) -> str:
    """Such as ", expected in March 2029"."""
    if time is None:
        return ""
    if date := prepared.calendar.date(time):
        return f", expected in {day(date).partition(' ')[2]}"
    return f", expected at {moment(prepared.design, round(time, 0 if time >= 10 else 1))}"


def expected_times(prepared: PreparedDesign, scenario: str) -> Times:
    """Of each stage's cut, in each listed course of the trial."""
    stages = forecasted(prepared, prepared.scenarios.expected(scenario))
    return {t.plans: float(t.cut.at) for t, _ in stages}


def when(prepared: PreparedDesign, analysis: Interim, time: float | None = None) -> str:
    """Such as "at 395 deaths, expected in March 2029"."""
    design = prepared.design
    events = event_name(design) + (" in the open arms" if prepared.candidates else "")
    both = [f"at {analysis.events:,} {events}"] if analysis.events else []
    if analysis.at:
        both.append(
            f"{'at' if isinstance(analysis.at, float) else 'on'} {moment(design, analysis.at)}"
        )
    text = _sooner(both)
    text += (
        f" with a horizon of {analysis.horizon:g} {design.time_unit}" if analysis.horizon else ""
    )
    return text + expected(prepared, time if analysis.events else None)


def _sooner(limits: list[str]) -> str:
    return f"{limits[0]} or {limits[1]} if sooner" if len(limits) > 1 else limits[0]


def in_words(
    prepared: PreparedDesign, plan: Plan, time: float | None = None, full: bool = False
) -> str:
    """Such as "recruit 574 patients, analyse at 395 deaths, expected in March 2029".

    `full` says that a trial has already recruited what the plan asks for.
    """
    design, sizes = prepared.design, [f"{plan.patients:,} patients"] if plan.patients else []
    if plan.accrual_end:
        sizes.append(f"until {moment(design, plan.accrual_end)}")
        placed = prepared.calendar.start or isinstance(plan.accrual_end, float)
        if design.accrual and placed and not (plan.patients or plan.strata):
            end = prepared.calendar.time(plan.accrual_end)
            sizes[0] += f" (about {design.accrual.enrolled_by(end):,.0f} patients)"
    sizes = ["no more patients"] if full else sizes
    only = f", in stratum {' or '.join(plan.strata)} only" if plan.strata else ""
    text = f"recruit {_sooner(sizes)}{only}, analyse {when(prepared, final_analysis(plan), time)}"
    return text + (
        f"; next interim {when(prepared, plan.next_interim)}" if plan.next_interim else ""
    )


def name(rule: Rule, plan: Plan) -> str:
    """By its place in the rule, as the plots number it."""
    listed = list(rule.listed_plans().values())
    return f"plan {listed.index(plan) + 1}" if plan in listed else "an unlisted plan"


def rule_figure(design: Design) -> Iterator[Block]:
    """The rule's regions, where it has a choice to make."""
    parts = resolved(design)
    if len(parts.next_choice(1).listed_plans()) > 1:
        yield Figure("rule", "The plan that the rule picks for each interim result.")


def schedule(prepared: PreparedDesign, times: Times | None = None) -> Iterator[Paragraph | Item]:
    """Each interim, its rule and the rule's plans."""
    times = times or {}
    if not prepared.interims:
        only = prepared.original_plan
        yield Paragraph(
            f"There is no interim. The trial is to {in_words(prepared, only, times.get((only,)))}."
        )
        return
    first = {len(plans): time for plans, time in reversed(list(times.items()))}
    ends = {plans[-1]: t for plans, t in times.items() if len(plans) == len(prepared.interims)}
    looks = [when(prepared, each, first.get(k)) for k, each in enumerate(prepared.interims)]
    if isinstance(prepared.design.rule, tuple):
        openings = [f"Interim {number} is {text}." for number, text in enumerate(looks, 1)]
        rules = prepared.rules
    else:
        opening = "The interim is" if len(looks) == 1 else "The interims are"
        openings, rules = [f"{opening} {'; '.join(looks)}."], prepared.rules[-1:]
    for opening, rule in zip(openings, rules, strict=False):
        last = first.get(len(prepared.interims) - 1)
        listed = rule.listed_plans().values()
        plans = [in_words(prepared, p, ends.get(p)) + _overtaken(prepared, p, last) for p in listed]
        if len(plans) == 1:
            yield Paragraph(f"{opening} A trial that goes on is to {plans[0]}.")
            continue
        yield Paragraph(f"{opening} {_rule(prepared, rule)}")
        yield from (Item(f"Plan {number}: {text}.") for number, text in enumerate(plans, 1))


def _overtaken(prepared: PreparedDesign, plan: Plan, interim: float | None) -> str:
    """Until the interim, recruitment goes by the longest plan, and so can pass this one's."""
    if interim is None or (accrual := prepared.design.accrual) is None:
        return ""
    longest = max(plan_size(prepared, each) for each in prepared.plans)
    by_then = min(float(accrual.enrolled_by(interim)), longest)
    if by_then < plan_size(prepared, plan) + 1:
        return ""
    return f"; but about {by_then:,.0f} patients will have entered by the interim, and all stay"


def _rule(prepared: PreparedDesign, rule: Rule) -> str:
    if isinstance(rule, ThresholdRule):
        names = {
            "surrogate": f"the {prepared.lead.hypothesis.surrogate_name}",
            "z": "z",
            "pfs_z": "the log-rank z of PFS",
            "pfs_hr": "the hazard ratio of PFS",
            "conditional_power": "conditional power under the original plan",
        }
        where = f" in stratum {' or '.join(rule.strata)}" if rule.strata else ""
        whose = f" of the claim {prepared.read_by(rule).label}" if prepared.graph else ""
        names = {
            k: text + (whose if k in ("z", "conditional_power") else where)
            for k, text in names.items()
        }
        met = [
            f"{names[key[4:]]} is at {'least' if key.startswith('min') else 'most'} {limit:.4g}"
            for key, limit in rule.conditions().items()
        ]
        condition = f"if {' and '.join(met)}, and plan 2 if not" if met else "in every case"
        return f"A trial that goes on follows plan 1 {condition}."
    if isinstance(rule, ConditionalPowerRule):
        effect = Runner(prepared).power.effect(rule.effect)
        under = "the observed PFS effect" if effect == OBSERVED_PFS else f"the scenario '{effect}'"
        under = "the observed hazard ratio" if follows_trend(prepared, rule.effect) else under
        return (
            f"A trial that goes on follows the smallest plan whose conditional power under {under} "
            f"reaches {level(rule.target)}, or else the most powerful."
        )
    planned = {key.partition(".")[0] for key in rule.listed_plans()}
    keys = {key: value for key, value in plain(rule).items() if key not in {"name", *planned}}
    named = f"The rule '{rule.name}'" if rule.name else "A rule written in Python"
    return f"{named} chooses the plan{f', with {keys_in_words(keys)}' if keys else ''}."
