"""The scenarios that a design is planned and simulated under."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from msadapt.arrays import Floats
from msadapt.design.design import Design, resolved
from msadapt.design.serialise import plain
from msadapt.model.assumed import HazardRatios, has_os_alone
from msadapt.model.scenario import Scenario, gives_pfs_alone
from msadapt.model.time import DAYS_PER_UNIT
from msadapt.report.blocks import Block, Figure, Heading, Note, Paragraph, Row, Table
from msadapt.report.describe.wording import fixed, key_in_words, listed, stated, subrow
from msadapt.runner.prepared import PreparedDesign

_LONGEST_MEDIAN = 1024  # in horizons


def scenarios(design: Design, names: Sequence[str], full: bool) -> Iterator[Block]:
    """Each scenario's medians and survival; in a report, also its hazards and curves."""
    horizon = max(
        resolved(design).horizons, default=round(365.25 / DAYS_PER_UNIT[design.time_unit], 1)
    )
    reach = PreparedDesign(design).scenarios.longest_horizon
    single = resolved(design).reference is not None
    rows: list[Row] = []
    cases = {label: case for name in names for label, case in _cases(design, name)}
    for label, scenario in cases.items():
        if scenario.clock != "markov":
            continue
        rows.append((label,))
        processes = scenario.processes(design.model, until=max(reach, 1e-3))
        if single:
            del processes["control"]
        for arm, process in processes.items():
            curves = process.pfs, process.os
            medians = [_median(curve, horizon) for curve in curves]
            cells = [*medians, *(fixed(curve(horizon)[0]) for curve in curves)]
            if gives_pfs_alone(scenario):
                cells[1::2] = "", ""
            elif has_os_alone(process):
                cells[::2] = "", ""
            rows += subrow(arm, cells)
    yield Heading("Scenarios" if len(names) > 1 else "Scenario")
    if rows:
        # On another graph, leaving the initial state need not be progression.
        first = "PFS" if design.model.is_illness_death else f"stay in {design.model.states[0]}"
        header = "", f"Median {first}", "Median OS", f"{first} at {horizon:g}", f"OS at {horizon:g}"
        yield Table(header, rows)
    for name in names:
        if design.scenarios[name].clock != "markov":
            yield Paragraph(f"'{name}' is semi-Markov: hazards restart on entering each state.")
        if frailty := design.scenarios[name].frailty:
            yield Paragraph(
                f"'{name}' has a gamma frailty of variance {frailty:g}, which its curves leave out."
            )
    if not full:
        return
    for label, scenario in cases.items():
        yield _assumed(label, scenario, single)
    yield Note("A single number beside a transition is its constant hazard.")
    for name in names:
        if design.scenarios[name].clock == "markov":
            yield Figure("scenario", f"The curves of scenario '{name}'.", {"scenario": name})


def assumed(prepared: PreparedDesign, name: str) -> str:
    """A Markov scenario's medians, in a sentence. With strata, those outside any stratum's own."""
    design, reach = prepared.design, prepared.scenarios.longest_horizon
    processes = design.scenarios[name].processes(design.model, until=max(reach, 1e-3))
    arms = {
        design.arms.label(g.arm): processes.get(g.arm, processes["experimental"])
        for g in prepared.groups
    }
    curves = {"OS": "os"} if design.model.absorbing else {}
    curves |= (
        {"PFS": "pfs"}
        if design.model.is_illness_death and not has_os_alone(processes["control"])
        else {}
    )
    if gives_pfs_alone(design.scenarios[name]):
        curves = {"PFS": "pfs"}
    medians = [
        f"median {title} of "
        + listed([f"{_median(getattr(p, curve), reach)} with {arm}" for arm, p in arms.items()])
        for title, curve in curves.items()
    ]
    stated = design.scenarios[name]
    for label, arm in {
        "": stated.experimental,
        **{f" with {k}": v for k, v in stated.arms.items()},
    }.items():
        if isinstance(arm, HazardRatios):
            ratios = {"OS": arm.hr_os, "PFS": arm.hr_pfs}
            given = " and ".join(f"{ratio:g} for {name}" for name, ratio in ratios.items() if ratio)
            medians.append(f"a hazard ratio of {given}{label}")
    if not medians:
        return ""
    return f"Scenario '{name}' assumes, in {design.time_unit}, {', and '.join(medians)}."


def _cases(design: Design, name: str) -> Iterator[tuple[str, Scenario]]:
    scenario = design.scenarios[name]
    yield name, scenario
    for label, stratum in scenario.strata.items():
        yield f"{name}, stratum {label}", stratum.model_copy(update={"clock": scenario.clock})


def _assumed(label: str, scenario: Scenario, single: bool) -> Table:
    """Each arm as the design states it: by hazards, medians or hazard ratios."""
    control = plain(scenario.control or scenario.experimental)
    arms = {"Control": control, "Experimental": plain(scenario.experimental) or control}
    arms |= {label: plain(arm) for label, arm in scenario.arms.items()}
    # A single arm has no control, unless its hazard ratios refer to one.
    if single and not isinstance(scenario.experimental, HazardRatios):
        del arms["Control"]
    keys = dict.fromkeys(key for arm in arms.values() for key in arm)
    rows = [
        (key_in_words(key), *(stated(arm.get(key, "")) for arm in arms.values())) for key in keys
    ]
    return Table((label, *arms), rows)


def _median(curve: Callable[[Floats], Floats], horizon: float) -> str:
    end = horizon
    while curve(np.array([end]))[0] > 0.5:
        end *= 2
        if end > _LONGEST_MEDIAN * horizon:
            return "none"
    times = end * np.linspace(0, 1, 1001) ** 2
    median = np.interp(-0.5, -curve(times), times)
    return f"{median:.3g}" if median < 100 else f"{median:,.0f}"
