"""A design in words fit for an analysis plan."""

from collections.abc import Iterator, Mapping

from msadapt.design.consistency import follows_trend
from msadapt.design.design import Design, label_of, resolved
from msadapt.design.methods.cumulative import OWN_DERIVATION, is_guarded
from msadapt.design.rules import OBSERVED_PFS, ConditionalPowerRule, Rule, ThresholdRule
from msadapt.design.serialise import plain
from msadapt.design.tables import Selection
from msadapt.design.timeline import Plan, show
from msadapt.errors import DesignError
from msadapt.model.hazards import Piecewise
from msadapt.report.blocks import Block, Code, Figure, Heading, Note, Paragraph, Table, facts
from msadapt.report.describe import boundaries
from msadapt.report.describe.wording import level, numbers
from msadapt.runner.methods import runner_for
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.trial.stage import Weights


def method_in_brief(design: Design) -> str:
    """One sentence on the method and the boundary."""
    text = f"Method: {design.test.method}, with {boundaries.name(resolved(design).method)}."
    return f"{text} {OWN_DERIVATION}" if is_guarded(resolved(design)) else text


def surrogate_meaning(design: Design) -> str | None:
    """What the surrogate measures, unless the hypothesis has one of its own."""
    hypothesis = resolved(design).hypotheses[0]
    if hypothesis.is_score:
        return "the reciprocal of the hazard ratio of PFS"
    if hasattr(hypothesis.hooks.plugin, "surrogate"):
        return None
    return "PFS at the horizon" + ("" if hypothesis.reference else ", as a ratio of the arms")


def treated(design: Design) -> str:
    """The experimental arm's label, or those of several."""
    return ", ".join(label_of(design, arm) for arm in resolved(design).arms)


def plan_name(rule: Rule, plan: Plan) -> str:
    """By its place in the rule, as the plots number it."""
    listed = list(rule.listed_plans().values())
    return f"plan {listed.index(plan) + 1}" if plan in listed else "an unlisted plan"


def rule_figure(design: Design) -> Iterator[Block]:
    """The rule's regions, where it has a choice to make."""
    if (
        len(
            resolved(design).rules[-1 if resolved(design).method.chooses_once else 0].listed_plans()
        )
        > 1
    ):
        yield Figure("rule", "The plan that the rule picks for each interim result.")


def in_words(prepared: PreparedDesign) -> Iterator[Block]:
    """Every key that bears on the result."""
    design = prepared.design
    test, model, arms = design.test, design.model, design.arms
    hypotheses = resolved(design).hypotheses
    compared = f"{treated(design)} against "
    if hypotheses[0].reference:
        compared += "the reference"
    else:
        compared += f"{arms.control or 'control'}, allocated {arms.ratio:g} to 1"
    found: dict[str, str | None] = {}
    for hypothesis in hypotheses:
        label = f"Hypothesis {hypothesis.label}" if len(hypotheses) > 1 else "Hypothesis"
        options = {key: plain(value) for key, value in hypothesis.options if value is not None}
        unused = ["label"] + ["margin"] * (not options["margin"])
        unused += ["scale"] * (options.get("scale") == "difference")
        unused += ["milestones"] * ("planning" not in options)
        stated = _stated({k.rstrip("_"): v for k, v in options.items() if k not in unused})
        found[label] = hypothesis.name + (f", with {stated}" if stated else "")
    found |= {
        "Multiplicity": _multiplicity(design),
        "Arms": compared,
        "Selection": _selection(design),
        "Model": f"{', '.join(model.transition_names)}; starting in {model.states[0]}",
        "Strata": _strata(design),
        "Method": f"{test.method}. {prepared.method.summary} {prepared.method.settings()}",
        "Level": f"{test.alpha:g}, one-sided",
        "Boundary": boundaries.in_words(prepared.method, prepared.stages),
        "Futility": boundaries.futility(prepared.method, prepared.stages),
        "Planning scenario": test.planning,
        "Accrual": accrual(design),
        "Time": f"In {design.time_unit}. Calendar times count from "
        f"{design.data.start or 'the start of the trial'}, and follow-up from each enrolment.",
    }
    yield Heading("Design")
    yield facts(found)
    yield from boundaries.table(design)
    yield Heading("Interims and adaptation")
    yield from schedule(prepared)


def schedule(prepared: PreparedDesign) -> Iterator[Block]:
    """Each interim, its rule and the rule's plans."""
    design = prepared.design
    interims, rules = resolved(design).interims, resolved(design).rules
    shared = not isinstance(design.rule, tuple)
    times = list(map(str, interims))
    if shared:
        rules = rules[-1:]
        opening = "The interim is" if len(interims) == 1 else "The interims are"
        openings = [f"{opening} {'; '.join(times)}."]
    else:
        openings = [f"Interim {number} is {when}." for number, when in enumerate(times, 1)]
    for opening, rule in zip(openings, rules, strict=False):
        yield Paragraph(f"{opening} {_rule(prepared, rule)}")
        if rule.listed_plans():
            yield _plans(design, rule)


def accrual(design: Design) -> str | None:
    """How patients enter and drop out."""
    if design.accrual is None:
        return None
    rate, unit = design.accrual.rate, design.time_unit.removesuffix("s")
    if isinstance(rate, Piecewise):
        text = f"{numbers(rate.rates)} patients per {unit}, changing at {numbers(rate.breaks)}"
    else:
        text = f"{rate:.4g} patients per {unit}"
    dropout = design.accrual.dropout
    return f"{text}, over all arms; {f'dropout hazard {dropout:g}' if dropout else 'no dropout'}"


def weights(by_stage: Mapping[str, Weights]) -> Iterator[Block]:
    """The milestones' weights, where a hypothesis has any."""
    found = {}
    for stage, components in by_stage.items():
        for name, pairs in components.items():
            label = f"{stage}, {name}" if len(components) > 1 else stage
            found[label] = ", ".join(f"{w:.3f} at {time:.4g}" for time, w in pairs if w)
    if found:
        yield Heading("Weights of the milestones")
        yield facts(found)
        yield Note("They come from the planning scenario, and are fixed before any data.")


def assumptions(design: Design) -> Iterator[str]:
    """What the level rests on."""
    yield "Patients are independent, and censoring says nothing of what would have followed."
    if not resolved(design).method.pools:
        yield "Hazards do not depend on the date of enrolment, or change at an interim."
    yield "The samples are large enough for each stage's z to be normal."
    yield "The level, boundaries and stage weights were fixed before any data were seen."
    yield from resolved(design).method.assumptions()
    if design.test.binding and resolved(design).method.boundary_keys.has_futility:
        yield "The trial stops whenever it falls below a futility bound."
    if resolved(design).hypotheses[0].reference:
        yield "The reference is known without error, and applies to these patients."


def design_file(design: Design) -> Iterator[Block]:
    """The text that gives this design."""
    yield Heading("Design file")
    try:
        text = design.to_toml()
    except DesignError as error:
        yield Paragraph(f"There is none: {error}.")
    else:
        yield Code(text)


def stated(value: object) -> str:
    """A design's plain value, without the punctuation of a file."""
    if isinstance(value, Mapping):
        return f"({_stated(value)})"
    if isinstance(value, list):
        return f"({', '.join(map(stated, value))})"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _stated(table: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {stated(value)}" for key, value in table.items())


def _multiplicity(design: Design) -> str | None:
    if design.test.multiplicity == "closed":
        shares = " and ".join(map(level, design.test.claim_shares))
        return f"a closed test, whose intersection gives the hypotheses {shares} of the level"
    return design.test.multiplicity and "the second is rejected only once the first is"


def _selection(design: Design) -> str | None:
    if len(resolved(design).arms) == 1:
        return None
    selection = design.selection or Selection()
    by = {"pfs_z": "the log-rank z of PFS", "z": "z", "surrogate": "the surrogate"}[selection.by]
    text = f"the best {selection.keep} by {by}" if design.selection else "by the rule"
    if resolved(design).method.chooses_once:
        return text
    return f"{text}; a closed test with {selection.intersection.capitalize()} intersections"


def _strata(design: Design) -> str | None:
    if design.strata is None:
        return None
    shares = design.strata.prevalence
    prevalence = f"; prevalence {_stated(shares)}" if shares else ""
    kind = "shares" if resolved(design).hypotheses[0].is_score else "fixed weights"
    return f"{kind} {_stated(design.strata.weights)}{prevalence}"


def _rule(prepared: PreparedDesign, rule: Rule) -> str:
    if len(rule.listed_plans()) == 1:
        return "A trial that goes on follows this plan."
    if isinstance(rule, ThresholdRule):
        meaning = surrogate_meaning(prepared.design)
        surrogate = f"the surrogate ({meaning})" if meaning else "the surrogate"
        names = {"surrogate": surrogate, "z": "z", "pfs_z": "the log-rank z of PFS"}
        names["pfs_hr"] = "the hazard ratio of PFS"
        met = [
            f"{names[key[4:]]} is at {'least' if key.startswith('min') else 'most'} {limit:.4g}"
            for key, limit in rule.conditions().items()
        ]
        condition = f"if {' and '.join(met)}, and plan 2 if not" if met else "in every case"
        return f"A trial that goes on follows plan 1 {condition}."
    if isinstance(rule, ConditionalPowerRule):
        effect = runner_for(prepared).power.effect(rule.effect)
        under = "the observed PFS effect" if effect == OBSERVED_PFS else f"the scenario '{effect}'"
        under = "the observed hazard ratio" if follows_trend(prepared.parts, rule.effect) else under
        return (
            f"A trial that goes on follows the smallest plan whose conditional power under {under} "
            f"reaches {level(rule.target)}, or else the most powerful."
        )
    planned = {key.partition(".")[0] for key in rule.listed_plans()}
    keys = {key: value for key, value in plain(rule).items() if key not in {"name", *planned}}
    named = f"The rule '{rule.name}'" if rule.name else "A rule written in Python"
    return f"{named} chooses the plan{f', with {_stated(keys)}' if keys else ''}."


def _plans(design: Design, rule: Rule) -> Table:
    plans = rule.listed_plans()
    columns = {
        "Plan": [str(number + 1) for number in range(len(plans))],
        "Recruit until": [show(plan.accrual_end) for plan in plans.values()],
        "Final analysis": [show(plan.final_at) for plan in plans.values()],
        "Horizon": [show(plan.horizon) for plan in plans.values()],
        "Events": [str(plan.events or "") for plan in plans.values()],
        "Patients": [_patients(design, plan) for plan in plans.values()],
        "Next interim": [str(plan.next_interim or "") for plan in plans.values()],
    }
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(list(filled), list(zip(*filled.values(), strict=True)))


def _patients(design: Design, plan: Plan) -> str:
    # Without a start, a date has no place on the calendar until there are data.
    placed = plan.accrual_end and (design.data.start or isinstance(plan.accrual_end, float))
    if design.accrual is None or not placed:
        return f"{plan.patients:,}" if plan.patients else ""
    end = resolved(design).calendar.time(plan.accrual_end)
    return f"{min(float(design.accrual.enrolled_by(end)), plan.patients or 1e18):,.0f}"
