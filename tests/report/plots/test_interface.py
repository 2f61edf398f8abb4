"""Kinds, options, axes and global state."""

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import msadapt as ms
from msadapt.report import plots
from tests.report.plots import gallery
from tests.report.plots.legibility import faults

DECISIONS = ("timeline", "boundary", "conditional_error", "rule")


def test_kinds_with_the_default_first():
    estimates = ms.aalen_johansen(gallery.colon())
    forecasts = ("power", "size", "course", *DECISIONS, "graph", "scenario")
    assert plots.kinds(gallery.colon()) == plots.kinds(ms.check(gallery.COLON)) == ("graph",)
    assert plots.kinds(estimates) == ("occupation", "pfs", "os", "graph")
    assert plots.kinds(gallery.interim("delayed")) == (
        "os",
        "pfs",
        "km_os",
        "km_pfs",
        "occupation",
        "graph",
        *DECISIONS,
    )
    assert plots.kinds(gallery.planning("delayed")) == forecasts
    assert plots.kinds(gallery.simulation("delayed")) == ("outcomes", *forecasts)


def test_a_rule_that_counts_patients_has_no_regions_and_no_power_curve():
    assert not {"rule", "power", "size"} & set(plots.kinds(gallery.simulation("counting")))
    with pytest.raises(ms.MsadaptError, match="'rule' needs a rule that lists its plans"):
        plots.figure(gallery.interim("counting"), "rule")


@pytest.mark.parametrize("plans", [[], [gallery.LARGE, gallery.SMALL]])
def test_a_function_has_regions_if_it_lists_its_plans(plans):
    rule = {"function": lambda look: gallery.LARGE if look.z > 0 else gallery.SMALL, "plans": plans}
    result = ms.interim(gallery.design("delayed").replace(rule=rule), gallery.patients("delayed"))
    assert ("rule" in plots.kinds(result)) == bool(plans)


def test_a_semi_markov_scenario_has_no_assumed_os_and_no_power_curve():
    scenario = {"control": gallery.CONTROL, "experimental": gallery.TREATED, "clock": "semi_markov"}
    design = ms.Design(**gallery.BASE | {"scenarios": {"restarting": scenario}})
    result = ms.simulate(design, "restarting", trials=20, jobs=1)
    assert plots.kinds(result) == ("outcomes", *DECISIONS, "graph", "scenario")
    labels = plots.figure(result, "scenario").axes[0].get_legend().get_texts()
    assert [text.get_text() for text in labels] == ["PFS, experimental", "PFS, control"]


def test_data_with_problems_have_no_plot():
    checked = ms.check(pd.read_csv(gallery.COLON).assign(os_time=-1))
    assert plots.kinds(checked) == ()
    with pytest.raises(ms.MsadaptError, match="needs data without problems"):
        plots.plot(checked)


@pytest.mark.parametrize("exit", [0, 5])
def test_patients_without_events_can_be_drawn(exit):
    table = pd.DataFrame(
        {"id": [1], "pfs_time": exit, "pfs_event": 0, "os_time": exit, "os_event": 0}
    )
    estimates = ms.aalen_johansen(ms.read(table))
    assert [faults(plots.figure(estimates, kind)) for kind in ("os", "occupation")] == [[], []]


@pytest.mark.parametrize(
    ("make", "kind", "options", "message"),
    [
        (gallery.final, "km", {}, "unknown kind 'km'; choose from os, pfs, km_os"),
        (gallery.final, "os", {"colour": "red"}, "colour: .* choose from level, at_risk"),
        (gallery.final, "rule", {"arm": "A"}, "arm: .* it has none"),
        (gallery.final, "os", {"level": 95}, "level: must be between 0 and 1"),
        (gallery.final, "os", {"level": "0.9"}, "level: must be between 0 and 1"),
        (
            gallery.final,
            "graph",
            {"arm": "A"},
            "unknown arm 'A'; choose from experimental, control",
        ),
        (gallery.final, "os", {"ax": [1, 2]}, "ax: should be one matplotlib Axes"),
        (
            gallery.planning,
            "power",
            {"scenario": "null"},
            "no effect to scale; choose from benefit",
        ),
        (gallery.planning, "scenario", {"scenario": "x"}, "unknown scenario 'x'"),
        (gallery.planning, "timeline", {"plan": 3}, "plan: .* 1 to 2"),
    ],
)
def test_bad_requests_are_refused_and_leave_no_figure(make, kind, options, message):
    before = pyplot.get_fignums()
    with pytest.raises(ms.MsadaptError, match=message):
        plots.plot(make("delayed"), kind, **options)
    assert pyplot.get_fignums() == before


def test_given_axes_are_returned_and_nothing_else_changes():
    result, page, settings = gallery.final("delayed"), Figure(), matplotlib.rcParams.copy()
    kinds = plots.kinds(result)
    grid = page.subplots(5, 2).ravel().tolist()
    assert [plots.plot(result, kind, ax) for kind, ax in zip(kinds, grid, strict=True)] == grid
    assert page.axes == grid
    assert page.get_size_inches().tolist() == settings["figure.figsize"]
    assert dict.items(matplotlib.rcParams) == dict.items(settings)


def test_without_axes_pyplot_gets_a_new_figure():
    ax = plots.plot(gallery.colon())
    assert pyplot.gca() is ax
    pyplot.close(ax.figure)


def test_a_report_figure_is_unknown_to_pyplot():
    before = pyplot.get_fignums()
    assert plots.figure(gallery.colon()).get_figwidth() == 6.5
    assert pyplot.get_fignums() == before
