"""A design's planned power, with a paragraph for its protocol."""

from collections.abc import Iterator, Sequence

from msadapt.design.design import resolved
from msadapt.diagnostics.versions import versions
from msadapt.planning.forecast import Forecast
from msadapt.planning.horizons import AT_RISK
from msadapt.planning.results import Planning
from msadapt.report.blocks import (
    DETAILS,
    Block,
    Caution,
    Figure,
    Heading,
    Indented,
    Item,
    Note,
    Paragraph,
    Row,
    Table,
    Title,
    Verdict,
)
from msadapt.report.describe import boundaries, claims, operating, plans, wording
from msadapt.report.describe.scenarios import assumed
from msadapt.report.describe.wording import fixed, key_in_words, listed, percent, row
from msadapt.runner.methods import make_tester
from msadapt.runner.prepared import PreparedDesign


def planning(result: Planning, full: bool) -> Iterator[Block]:
    """One column for each scenario."""
    design, forecasts, prepared = (
        result.design,
        list(result.scenarios.values()),
        PreparedDesign(result.design),
    )
    main = (
        result.solved["scenario"]
        if result.solved
        else max(result.scenarios, key=lambda k: result.scenarios[k].reject)
    )
    times = plans.expected_times(prepared, main)
    yield Title("Design and power")
    yield from map(Caution, result.warnings)
    basis = f"Dates are expected under '{main}'." if prepared.is_counted else ""
    if full:
        yield Heading("For the protocol")
        texts = [block.text for block in operating.design_in_brief(prepared, times)]
        texts.insert(1, prepared.method.summary)
        texts += [_efficacy(prepared), assumed(prepared, main), basis]
        yield Paragraph(" ".join(filter(None, texts)))
        yield Verdict(_headline(result))
    else:
        yield Verdict(_headline(result))
        yield from operating.design_in_brief(prepared, times)
    yield from _horizons(result, prepared)
    yield Figure("course", "Expected patients and events over time.", {"scenario": main})

    rows = list(operating.rates(design, forecasts, percent))
    rows += row("Expected patients", (f"{f.expected_patients:,.0f}" for f in forecasts))
    rows += operating.expected_events(design, forecasts)
    rows += row(
        f"Expected duration, {design.time_unit}", (f"{f.expected_duration:,.1f}" for f in forecasts)
    )
    rows += _benchmarks(result, forecasts)
    yield Table(("Scenario", *result.scenarios), rows)
    yield from _critical_values(result)
    notes = ["From expected counts: simulate to confirm them.", "" if full else basis]
    if not prepared.horizons and design.arms.ratio > 1:
        notes += ["With a larger experimental arm, the log-rank test's true level is a bit higher."]
    yield Note(" ".join(filter(None, notes)))
    yield DETAILS

    yield from claims.bounds(result.claim_bounds)

    rows = list(operating.by_analysis_and_arm(design, forecasts))
    for stage in range(prepared.stages):
        means = (fixed(f.mean_z[stage], 2) if stage < len(f.mean_z) else "" for f in forecasts)
        rows += row(f"Mean z of stage {stage + 1}", means)
    yield Table(("Scenario", *result.scenarios), rows)
    for name, forecast in result.scenarios.items():
        if shares := forecast.suggested_shares:
            keys = " and ".join(f"a {key_in_words(k)} of {value}" for k, value in shares.items())
            yield Item(f"Under '{name}', the stages are weighted for most power by {keys}.")
    yield from operating.closing(prepared, list(result.scenarios), full)
    if full:
        only = ["--scenario", *result.scenarios] if len(result.scenarios) == 1 else []
        yield from operating.reproduction(design, ["plan", "design.toml", *only])
        yield from wording.software(versions(prepared))


def _efficacy(prepared: PreparedDesign) -> str:
    if prepared.graph or not prepared.interims:
        return ""
    spent = make_tester(prepared).boundary.alpha_spent[:-1]
    if not any(spent):
        return "No interim can stop the trial for efficacy."
    levels = listed([wording.small(level) for level in spent])
    text = f"The trial may stop early for efficacy, having spent {levels} of the level by then"
    if prepared.method.boundary_name and prepared.test.family:
        text += f"; off schedule, {boundaries.spending_time(prepared)}"
    return f"{text}."


def _headline(result: Planning) -> str:
    solved, rates = result.solved, {name: f.reject for name, f in result.scenarios.items()}
    texts = []
    if solved:
        change = f"the {'counts of events' if 'events' in solved else 'rate of recruitment'} set"
        if (extension := solved.get("extension")) is not None:
            change = f"every plan's recruitment {abs(extension):.4g} {result.design.time_unit} "
            change += "longer" if extension >= 0 else "shorter"
        name, power = solved["scenario"], wording.level(solved["power"])
        power += f" for {solved['claim']}" if "claim" in solved else ""
        texts.append(f"Power {power} under '{name}' is reached, with {change} for it.")
        if abs(rates[name] - solved["power"]) < 0.0005:
            del rates[name]
    if rates:
        each = listed([f"{percent(rate)} under '{name}'" for name, rate in rates.items()])
        outcome = "making any claim" if result.design.claims else "rejecting"
        texts.append(f"The chance of {outcome} is {each}.")
    return " ".join(texts)


def _horizons(result: Planning, prepared: PreparedDesign) -> Iterator[Block]:
    parts = []
    for each in result.horizons:
        stage, rule = f"in stage {each.stage}", prepared.rules[max(each.stage - 2, 0)]
        if each.plan and sum(other.stage == each.stage for other in result.horizons) > 1:
            stage += f" under {plans.name(rule, each.plan)}"
        parts.append(f"{each.longest:g} {stage}" if each.longest else f"none {stage}")
    if parts:
        yield Paragraph(
            f"The longest horizons that the follow-up can bear, in {result.design.time_unit}, are "
            f"{listed(parts)}. Each arm then expects {AT_RISK} patients at risk."
        )


def _benchmarks(result: Planning, forecasts: Sequence[Forecast]) -> Iterator[Row]:
    unguarded = (f.unguarded_reject for f in forecasts)
    yield from row("Reject without the guard", ("" if x is None else percent(x) for x in unguarded))
    plain = [forecast.fixed_design or {} for forecast in forecasts]
    yield from row(
        "Reject with one analysis and no change", (percent(f["power"]) if f else "" for f in plain)
    )
    needed = (f"{f['events']:,.0f}" if "events" in f else "" for f in plain)
    yield from row(Indented(f"{plans.event_name(result.design)} it needs to match"), needed)


def _critical_values(result: Planning) -> Iterator[Block]:
    if result.critical_value is None:
        return
    text = f"The final critical value is {fixed(result.critical_value)}"
    if resolved(result.design).is_guarded:
        text += f" ({fixed(result.unguarded_critical_value)} without the guard). It is for a "
        text += "weighted sum of the stages, so the z needed at the end depends on the interim's"
    ratios = enumerate(result.critical_hazard_ratios, 1)
    if reach := [f"{fixed(ratio)} at analysis {k}" for k, ratio in ratios if ratio]:
        text += f". Rejecting takes a hazard ratio of at most about {' or '.join(reach)}"
    yield Paragraph(f"{text}.")
