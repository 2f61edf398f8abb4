"""A design's operating characteristics, planned or simulated."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from msadapt.design.design import Design, resolved
from msadapt.design.methods.cumulative import is_guarded
from msadapt.report.blocks import (
    Block,
    Caution,
    Code,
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
from msadapt.report.describe import protocol, wording
from msadapt.report.describe.scenarios import scenarios
from msadapt.report.describe.wording import fixed, percent, row
from msadapt.runner import conclusions
from msadapt.runner.characteristics import Characteristics
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.trial import estimates, provenance

if TYPE_CHECKING:
    from msadapt.planning.forecast import Forecast
    from msadapt.planning.results import Planning
    from msadapt.simulation.results import Simulation

_OBEYED = "Futility stops are obeyed, binding or not."


def planning(result: Planning, full: bool) -> Iterator[Block]:
    """One column for each scenario."""
    design, forecasts = result.design, list(result.scenarios.values())
    yield Title("Design and power")
    rates = ", ".join(f"{percent(f.reject)} under '{k}'" for k, f in result.scenarios.items())
    headline = _solved(result) if result.solved else f"The chance of rejecting is {rates}."
    for_rate = result.solved is not None and result.solved["solve_for"] == "rate"
    yield from _opening(design, headline, result.warnings, full, accrual_stated=for_rate)
    rows = list(_rates(design, forecasts, percent))
    rows += row("Expected patients", (f"{f.expected_patients:,.1f}" for f in forecasts))
    rows += row("Expected duration", (f"{f.expected_duration:,.1f}" for f in forecasts))
    rows += _counts(design, forecasts)
    for stage in range(len(resolved(design).interims) + 1):
        means = (fixed(f.mean_z[stage], 2) if stage < len(f.mean_z) else "" for f in forecasts)
        rows += row(f"Mean z of stage {stage + 1}", means)
    rows += _benchmarks(forecasts)
    yield Heading("Operating characteristics")
    yield Table(("Scenario", *result.scenarios), rows)
    yield from _critical_values(result)
    yield Note(f"From expected counts, for large samples: simulate to confirm them. {_OBEYED}")
    for name, forecast in result.scenarios.items():
        if shares := forecast.suggested_shares:
            keys = " and ".join(f"{key} = {value}" for key, value in shares.items())
            yield Item(f"Under '{name}', the stages are weighted for most power by {keys}.")
    yield from _closing(design, list(result.scenarios), result.warnings, full)
    if full:
        only = ["--scenario", *result.scenarios] if len(result.scenarios) == 1 else []
        yield from _reproduction(design, ["plan", "design.toml", *only])
        yield from wording.software(provenance.versions(design))


def simulation(result: Simulation, full: bool) -> Iterator[Block]:
    """The design's rates with their Monte Carlo errors, beside the log-rank test's."""
    design = result.design
    tests = {"This design": result} | ({"Log-rank": result.log_rank} if result.log_rank else {})

    def with_error(rate: float) -> str:
        return f"{percent(rate, 2)} ({100 * result.standard_error(rate):.2f})"

    rows = list(_rates(design, list(tests.values()), with_error))
    for name in ("patients", "duration"):
        means = (
            (vars(t)[f"expected_{name}"], vars(t)[f"expected_{name}_se"]) for t in tests.values()
        )
        rows += row(f"Expected {name}", (f"{mean:,.1f} ({error:.2f})" for mean, error in means))
    rows += _counts(design, list(tests.values()))
    others = [""] * (len(tests) - 1)
    checked = {"Interval covers": result.coverage, "Estimate too favourable": result.overestimates}
    for label, rate in checked.items():
        rows += row(label, ["" if rate is None else with_error(rate), *others])
    rows += row("Trials not evaluable", [f"{result.not_evaluable:,}", *others])
    counts = {
        "moved by an empty risk set": result.with_gaps,
        "short of events": result.short_of_events,
    }
    for label, count in counts.items():
        rows += row(f"Trials {label}", [f"{count:,}" if count else "", *others])
    yield Title(
        f"Simulation of scenario '{result.scenario}'" + ", under the worst rule" * result.worst_rule
    )
    headline = (
        f"The null is rejected in {percent(result.reject, 2)} of the trials, with a Monte Carlo "
        f"standard error of {100 * result.reject_se:.2f} points."
    )
    yield from _opening(design, headline, result.warnings, full)
    yield Heading("Operating characteristics")
    yield Table((f"{wording.counted(result.trials, 'trial')}, seed {result.seed}", *tests), rows)
    benchmark = " The log-rank combination test ran on the same trials." * bool(result.log_rank)
    yield Note(f"Monte Carlo standard errors are in brackets. {_OBEYED}{benchmark}")
    if result.bias:
        biases = [
            (f"Stage {b.stage}, {b.name}", f"{fixed(b.bias, 4)} ({fixed(b.standard_error, 4)})")
            for b in result.bias
        ]
        yield Table(("Each stage's own estimate", "Bias"), biases)
    yield Figure("outcomes", "How the simulated trials ended.")
    yield from _closing(design, [result.scenario], result.warnings, full)
    if full:
        words = ["simulate", "design.toml", "--scenario", result.scenario]
        words += ["--trials", str(result.trials), "--seed", str(result.seed)]
        words += ["--log-rank"] * bool(result.log_rank) + ["--worst-rule"] * result.worst_rule
        yield from _reproduction(design, words + ["--coverage"] * (result.coverage is not None))
        yield from wording.software(result.versions)


def _counts(design: Design, columns: Sequence[Characteristics]) -> Iterator[Row]:
    """Events and dates where the design goes by them, and each of several arms."""
    parts = resolved(design)
    if not (parts.is_counted or parts.method.pools or len(parts.arms) > 1):
        return
    yield from row("Expected events", (f"{found.expected_events:,.1f}" for found in columns))
    for arm in columns[0].patients_by_arm:
        both = (f"{f.patients_by_arm[arm]:,.0f}; {f.events_by_arm[arm]:,.0f}" for f in columns)
        yield from row(f"Patients; events in {arm}", both)
    for k in range(parts.stages):
        cells = (
            f"{f.analysis_times[k]:.1f}; {f.events_by_stage[k]:,.0f}"
            if k < len(f.analysis_times)
            else ""
            for f in columns
        )
        yield from row(f"Time; events of analysis {k + 1}", cells)


def _benchmarks(forecasts: Sequence[Forecast]) -> Iterator[Row]:
    unguarded = (f.unguarded_reject for f in forecasts)
    yield from row("Reject without the guard", ("" if x is None else percent(x) for x in unguarded))
    plain = [forecast.fixed_design or {} for forecast in forecasts]
    yield from row("Reject in a fixed design", (percent(f["power"]) if f else "" for f in plain))
    needed = (f"{f['events']:,.0f}" if "events" in f else "" for f in plain)
    yield from row("Its events for the same power", needed)


def _critical_values(result: Planning) -> Iterator[Block]:
    if result.critical_value is None:
        return
    text = f"The final critical value is {fixed(result.critical_value)}"
    if is_guarded(resolved(result.design)):
        text += f"; without the guard it would be {fixed(result.unguarded_critical_value)}"
    ratios = enumerate(result.critical_hazard_ratios, 1)
    if reach := [f"{fixed(ratio)} at analysis {k}" for k, ratio in ratios if ratio]:
        text += f". Rejecting takes a hazard ratio of at most about {' or '.join(reach)}"
    yield Paragraph(f"{text}.")


def _opening(
    design: Design, headline: str, warnings: Sequence[str], full: bool, accrual_stated: bool = False
) -> Iterator[Block]:
    prepared = PreparedDesign(design)
    yield Paragraph(f"{conclusions.question(design)} {protocol.method_in_brief(design)}")
    yield Verdict(headline)
    if not full:
        accrual = "" if accrual_stated else f" Accrual: {protocol.accrual(design)}."
        yield Paragraph(f"Times are in {design.time_unit}.{accrual}")
        yield from protocol.schedule(prepared)
        return
    yield from map(Caution, warnings)
    yield from protocol.in_words(prepared)
    yield Figure("timeline", "Which follow-up belongs to which stage.")
    yield Figure("boundary", "The boundaries.")
    yield Figure("conditional_error", "The level that is left for the rest of the trial.")
    yield from protocol.rule_figure(design)
    by_stage = {}
    for timeline in prepared.timelines:
        # Earlier plans matter only where they move an interim.
        path = list(zip(resolved(design).rules, timeline.plans, strict=False))
        moved = any(plan.next_interim for _, plan in path[:-1])
        names = [protocol.plan_name(*step) for step in (path if moved else path[-1:])]
        label = ", ".join([f"Stage {timeline.stage}", *names])
        by_stage[label] = estimates.weights(prepared, timeline)
    yield from protocol.weights(by_stage)


def _closing(
    design: Design, names: Sequence[str], warnings: Sequence[str], full: bool
) -> Iterator[Block]:
    yield Figure("power", "Power against the size of the effect, from expected counts.")
    yield Figure("size", "Expected patients against the size of the effect, from expected counts.")
    yield from scenarios(design, names, full)
    yield from map(Caution, () if full else warnings)
    shows = (
        "benefit" if conclusions.shows_benefit(design) else "a departure from it, and not benefit"
    )
    if any(hypothesis.options.margin for hypothesis in resolved(design).hypotheses):
        shows = "that any harm is within the margin"
    yield Heading("What a rejection shows")
    yield Paragraph(f"Null: {conclusions.null(design)} A rejection shows {shows}.")


def _solved(result: Planning) -> str:
    assert result.solved is not None
    solved, design = result.solved, result.design
    goal = f"Power {wording.level(solved['power'])} under '{solved['scenario']}'"
    if solved["solve_for"] == "rate":
        return f"{goal} takes {protocol.accrual(design)}. The figures here are for that rate."
    if solved["solve_for"] == "events":
        return f"{goal} takes {solved['events']} events. The plans and figures here are for that."
    extension = solved["extension"]
    return (
        f"{goal} is reached if every plan recruits for {abs(extension):.4g} {design.time_unit} "
        f"{'more' if extension >= 0 else 'less'}. The plans and figures here include that."
    )


def _rates(
    design: Design, columns: Sequence[Characteristics], show: Callable[[float], str]
) -> Iterator[Row]:
    def rates(found: Characteristics) -> Mapping[str, float]:
        several = len(resolved(design).interims) > 1
        named: dict[str, float] = {"Reject": found.reject}
        for stage, rate in enumerate(found.reject_by_stage, 1):
            named[Indented(f"at stage {stage}")] = rate
        if len(found.claims) > 1:
            named |= {Indented(f"the null of {k}"): rate for k, rate in found.claims.items()}
            if found.selected:
                named["Family-wise error"] = found.familywise_error
            else:
                named[Indented("both nulls")] = found.reject_all
        named |= {f"Keep {arm}": rate for arm, rate in found.selected.items()}
        if resolved(design).method.boundary_keys.has_futility:
            named["Stop for futility"] = found.futility_at_interim
            for stage, rate in enumerate(found.futility_by_stage if several else (), 1):
                named[Indented(f"at interim {stage}")] = rate
        for entry in found.plans:
            if resolved(design).method.chooses_once and entry.interim < len(
                resolved(design).interims
            ):
                continue
            rule = resolved(design).rules[entry.interim - 1]
            label = "Go on" + (f" from interim {entry.interim}" if several else "")
            if len(rule.listed_plans()) > 1:
                label += f" with {protocol.plan_name(rule, entry.plan)}"
            named[label] = entry.probability
        return named

    by_column = [rates(found) for found in columns]
    for label in by_column[0]:
        yield (label, *(show(named[label]) for named in by_column))


def _reproduction(design: Design, words: Sequence[str]) -> Iterator[Block]:
    yield from protocol.design_file(design)
    yield Heading("To reproduce")
    yield Paragraph("Save the design as design.toml, and run:")
    yield Code(shlex.join(["msadapt", *words]))
