"""An analysis's table, with one column for each stage."""

from collections.abc import Iterator, Sequence

import numpy as np

from msadapt.design.design import Design, label_of, resolved
from msadapt.design.timeline import show
from msadapt.estimation.endpoint import entering
from msadapt.report.blocks import Block, Note, Row, Table
from msadapt.report.describe.protocol import surrogate_meaning
from msadapt.report.describe.wording import fixed, level, row, small, subrow
from msadapt.runner.methods import runner_for
from msadapt.runner.trial.data_cut import on_calendar_of
from msadapt.runner.trial.results import Analysis, FinalResult, reached_final
from msadapt.runner.trial.stage import Estimate, Stage

_WEIGHTED = "weighted over milestones up to the horizon"


def stage_table(result: Analysis) -> Iterator[Block]:
    """The table, and how to read it."""
    stages = result.stages
    rows = [
        *row("Analysis at", map(cut, stages)),
        *row(
            "Planned for",
            (
                f"{s.planned_events} events" if s.planned_events else show(s.planned_at)
                for s in stages
            ),
        ),
        *row("Horizon", (show(stage.horizon) for stage in stages)),
        *_counts(result.design, stages),
        *estimate_rows(result, [stage.estimates for stage in stages]),
        ("Test",),
        *_statistics(result.design, stages),
        *_bounds(result),
        *row("Decision", (stage.decision for stage in stages)),
    ]
    yield Table(_header(stages), rows)
    yield Note(" ".join(_notes(result)))


def cut(stage: Stage) -> str:
    """The cut that a stage used: its day if the trial has dates, and else its time."""
    return show(
        stage.date or (stage.at if not isinstance(stage.at, float) else float(f"{stage.at:.5g}"))
    )


def events_table(stages: Sequence[Stage]) -> Table:
    """Each arm's transitions, and its patients at risk."""
    rows: list[Row] = []
    for label, first in stages[0].arms.items():
        arms = [stage.arms[label] for stage in stages]
        rows.append((label,))
        for name in first.events:
            rows += subrow(name, (f"{arm.events[name]:,}" for arm in arms))
        rows += subrow("at risk at the horizon", (f"{arm.at_risk:,}" for arm in arms))
    return Table(_header(stages), rows)


def estimate_rows(result: Analysis, columns: Sequence[Sequence[Estimate]]) -> Iterator[Row]:
    """Each component's quantity by arm, and its difference."""
    limit = f"{level(result.inference.level)} limit"
    for first in columns[0]:
        name = first.name
        # A dropped arm has none in the last column.
        nothing = first.replace(
            by_arm={}, **dict.fromkeys(("difference", "ratio", "lower", "upper"))
        )
        across = [next((e for e in column if e.name == name), nothing) for column in columns]
        weighted = f", {_WEIGHTED}" * (name in result.stages[-1].weights)
        yield (f"Estimate of {_quantity(result.design, name)}{weighted}",)
        for label in across[0].by_arm:
            yield from subrow(label, (fixed(estimate.by_arm.get(label)) for estimate in across))
        for key in ("reference", "difference", "ratio"):
            label = first.scale.replace("_", " ") if key == "ratio" else key
            yield from subrow(label, (fixed(getattr(estimate, key)) for estimate in across))
        of = " of the ratio" * (first.scale == "ratio")
        yield from subrow(f"lower {limit}{of}", (fixed(estimate.lower) for estimate in across))
        yield from subrow(f"upper {limit}{of}", (fixed(estimate.upper) for estimate in across))


def _header(stages: Sequence[Stage]) -> Row:
    return ("", *(f"Stage {stage.number}" for stage in stages))


def _quantity(design: Design, component: str) -> str:
    if len(resolved(design).arms) > 1:
        return f"{resolved(design).hypotheses[0].description.quantity} ({component})"
    for hypothesis in resolved(design).hypotheses:
        if hypothesis.label == component:
            named = f" ({component})" if len(resolved(design).hypotheses) > 1 else ""
            return hypothesis.description.quantity + named
    return component


def _counts(design: Design, stages: Sequence[Stage]) -> Iterator[Row]:
    patients = {label: [s.arms[label].patients for s in stages] for label in stages[0].arms}
    events = {label: [sum(s.arms[label].events.values()) for s in stages] for label in patients}
    if (hypothesis := resolved(design).hypotheses[0]).is_score:
        model = design.model
        counted = np.array(model.transition_names)[entering(model, hypothesis.event)]
        if set(hypothesis.event) == set(model.absorbing) or 0 not in model.targets:
            events = {
                k: [sum(s.arms[k].events[n] for n in counted) for s in stages] for k in patients
            }
    for name, by_arm in (("Patients", patients), ("Events", events)):
        yield from row(name, (f"{sum(arms):,}" for arms in zip(*by_arm.values(), strict=True)))
        if len(by_arm) > 1:
            for label, counts in by_arm.items():
                yield from subrow(label, (f"{count:,}" for count in counts))


def _statistics(design: Design, stages: Sequence[Stage]) -> Iterator[Row]:
    names = list(stages[0].components)
    for name in names:
        of = f" of {name}" if len(names) > 1 else ""
        for key, part in (("z_increment", "cohort 1's increment"), ("z_cohort2", "cohort 2")):
            cells = (fixed(stage.cohorts.get(name, {}).get(key)) for stage in stages)
            yield from subrow(f"z{of}, {part}", cells)
        if of:
            yield from subrow(f"z{of}", (fixed(stage.components.get(name)) for stage in stages))
    for arm in stages[0].pfs if resolved(design).hypotheses[0].is_score or len(names) > 1 else ():
        of = f", {arm}" * (len(stages[0].pfs) > 1)
        for key, label in (("z", "log-rank z"), ("hazard_ratio", "hazard ratio")):
            yield from subrow(
                f"{label} of PFS{of}", (fixed(s.pfs.get(arm, {}).get(key)) for s in stages)
            )
    if stages[0].pooled:
        return
    joint = "z of the intersection" if len(stages[0].claims) > 1 else "z"
    yield from subrow(joint, (fixed(stage.z) for stage in stages))


def _bounds(result: Analysis) -> Iterator[Row]:
    stages, nominal = result.stages, resolved(result.design).method.calibrated
    if stages[0].pooled:
        yield from _pooled(result)
    else:
        yield from subrow("boundary: reject from", (fixed(s.critical) or "none" for s in stages))
        yield from subrow("futility below", (fixed(stage.futility) for stage in stages))
        yield from _combined(result)
    if not resolved(result.design).hypotheses[0].is_score:
        yield from subrow("surrogate", (fixed(stage.surrogate) for stage in stages))
    # What the last stage records is the error left to it by the interim before.
    errors = [stage.conditional_error for stage in stages]
    if reached_final(result):
        errors[-2:] = result.conditional_error, None
    yield from subrow("conditional error" + ", nominal" * nominal, map(small, errors))
    if len(stages[0].claims) > 1:
        for label in stages[0].claims:
            yield from subrow(
                f"{label} rejected", ("yes" if s.claims[label] else "no" for s in stages)
            )


def _pooled(result: Analysis) -> Iterator[Row]:
    """The z of all the data, as users know it, and the guard's critical values."""
    looks = [stage.pooled for stage in result.stages if stage.pooled]
    yield from subrow(
        "z" + " of the arm kept" * bool(result.selected), (fixed(each.z) for each in looks)
    )
    yield from subrow("boundary: reject from", (fixed(each.critical) or "none" for each in looks))
    if result.design.test.has_futility:
        bounds = runner_for(on_calendar_of(result.design, result.patients)).boundary.futility
        yield from subrow("futility below", map(fixed, (*bounds, None)[: len(looks)]))
    yield from subrow("guard k, planned hazards", (fixed(each.planned_k) for each in looks))
    yield from subrow("guard k, fitted hazards", (fixed(each.fitted_k) for each in looks))


def _combination(design: Design) -> str | None:
    """The combination test, if it has a fixed boundary. Under increments that is calibrated."""
    method = resolved(design).method
    kind = method.boundary_keys.boundary
    return str(kind) if kind in ("inverse_normal", "fisher") and not method.calibrated else None


def _combined(result: Analysis) -> Iterator[Row]:
    """The statistic of all stages so far, on the scale of the design's critical values."""
    if (kind := _combination(result.design)) is None:
        return
    boundary = runner_for(on_calendar_of(result.design, result.patients)).boundary
    z = np.array([[stage.z for stage in result.stages]])
    values = [float(boundary.combined(z[:, : stage.number])[0]) for stage in result.stages]
    limits = boundary.critical_values[: len(values)]
    if kind == "fisher":
        yield from subrow("product of p-values", (f"{value:.4g}" for value in values))
        yield from subrow("its boundary: at most", (f"{c:.4g}" if c else "none" for c in limits))
    else:
        yield from subrow("combined z", map(fixed, values))
        yield from subrow("its boundary: at least", (fixed(c) or "none" for c in limits))


def _scales(result: Analysis) -> Iterator[str]:
    if result.stages[0].pooled:
        return
    futility = any(stage.futility is not None for stage in result.stages)
    bounds = '"Reject from" and "futility below" are' if futility else '"Reject from" is'
    if (kind := _combination(result.design)) is None:
        yield f"{bounds} for the stage's own z."
        return
    yield f"{bounds} translated to the stage's own z, given any earlier stages."
    combined = "weighted product of p-values" if kind == "fisher" else "combined z"
    yield f"The {combined} covers all stages so far, and its boundary is the design's."


def _notes(result: Analysis) -> Iterator[str]:
    design = result.design
    single = resolved(design).hypotheses[0].reference is not None
    treated = " or ".join(label_of(design, arm) for arm in resolved(design).arms)
    other = "the reference" if single else design.arms.control or "control"
    is_score = resolved(design).hypotheses[0].is_score
    yield f"Times are in {design.time_unit}." + " Events are transitions of any kind." * (
        not is_score
    )
    weighted = len(result.stages[-1].weights)
    when = _WEIGHTED if weighted else "at the horizon"
    if 0 < weighted < len(result.pooled):
        when = "at the horizon or, where stated, weighted over milestones up to it"
    ratios = " and ratios the one over the other," * any(e.scale == "ratio" for e in result.pooled)
    if is_score:
        yield f"Hazard ratios are Cox's, of {treated} over {other}, with unadjusted limits."
    else:
        yield f"Differences are {treated} minus {other},{ratios} {when}, with unadjusted limits."
    if any(stage.planned_at or stage.planned_events for stage in result.stages):
        yield "A cut off schedule is valid if its day did not depend on unblinded results."
    yield from _scales(result)
    cohorts = [
        1 + any(z["z_cohort2"] is not None for z in stage.cohorts.values())
        for stage in result.stages
    ]
    yield from resolved(design).method.table_notes(cohorts, isinstance(result, FinalResult))
    if (meaning := surrogate_meaning(design)) and not is_score:
        yield f"The surrogate is {meaning}."
