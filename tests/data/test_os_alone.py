"""Files with overall survival alone, and models of two states."""

import pytest
from lifelines.statistics import logrank_test

import msadapt as ms
from msadapt.data.read import read
from msadapt.report.describe import describe
from tests.cli.conftest import Shell
from tests.data.tables import FORMS, WIDE, as_adtte, as_dates, as_long, content, refusal, table

TWO = {"states": ["alive", "dead"], "transitions": [["alive", "dead"]]}
PLAN = {"patients": 619, "events": 280}
PLANNED = {"accrual": {"rate": 0.5}, "scenarios": {"null": {"control": {"median_os": 2000}}}}
OS_ALONE = {
    "wide": lambda wide: wide.drop(columns=["pfs_time", "pfs_event"]),
    "dates": lambda wide: as_dates(wide).drop(columns="progression_date"),
    "adtte": lambda wide: as_adtte(wide).query("PARAMCD == 'OS'"),
    "saved": lambda wide: read(OS_ALONE["wide"](wide), time_unit="days").to_frame(),
}


def design(**tables):
    defaults = {
        "time_unit": "days",
        "hypothesis": "log_rank",
        "arms": {"control": "Obs", "experimental": "Lev+5FU"},
        "test": {"method": "cumulative", "family": "asOF"},
        "interim": {"events": 100},
        "rule": {"name": "fixed", "plan": PLAN},
    }
    return ms.Design(**defaults | tables)


def threshold(**limits):
    return {"name": "threshold", "met": PLAN | {"events": 290}, "otherwise": PLAN, **limits}


@pytest.fixture(scope="module")
def expected(wide):
    result = ms.analyze(design(), wide)
    left = result.stages[0].at - wide.enrolled
    seen = wide.assign(
        time=wide.os_time.clip(upper=left), died=wide.os_event * (wide.os_time <= left)
    )
    one, other = (arm for _, arm in seen[left > 0].groupby("arm"))
    theirs = logrank_test(one.time, other.time, one.died, other.died).test_statistic
    assert result.z1**2 == pytest.approx(theirs)
    return result


@pytest.mark.parametrize("model", [{}, TWO], ids=["three states", "two states"])
@pytest.mark.parametrize("form", OS_ALONE)
def test_os_alone_gives_the_log_rank_test_of_the_whole_file(wide, expected, form, model):
    frame, own = OS_ALONE[form](wide), design(model=model)
    interim = ms.interim(own, frame)
    final = ms.final(own, read(frame), interim)
    assert (final.z1, final.z2) == pytest.approx((expected.z1, expected.z2), abs=1e-12)
    assert (final.warnings, final.data_changes) == (expected.warnings, ())
    assert (interim.surrogate, interim.stages[0].pfs) == (None, {})
    assert "PFS events" in str(expected)
    assert not any(word in str(describe(final, full=True)) for word in ("of PFS", "'pfs'"))


@pytest.mark.parametrize("form", ["wide", "dates", "adtte", "long", "states", "events"])
def test_a_model_of_two_states_takes_os_from_any_form(wide, expected, form):
    frame, own = FORMS.get(form, as_long)(wide), design(model=TWO)
    if form == "events":
        frame = frame.drop(columns=["from", "entry"])
    assert content(own.read(frame)) == content(read(OS_ALONE["wide"](wide)))
    assert ms.analyze(own, read(frame)).z2 == pytest.approx(expected.z2, abs=1e-12)


def test_pfs_costs_a_model_of_two_states_no_death(wide):
    gaps = wide.assign(pfs_time=1, pfs_event=0)
    own = design(model=TWO, data={"pfs_gap": "censor", "pfs_time": "pfs_time"})
    whole = ms.analyze(own, OS_ALONE["wide"](wide)).z2
    assert ms.analyze(own, read(gaps, pfs_gap="censor")).z2 == whole
    assert ms.analyze(own, gaps.assign(pfs_time=None)).z2 == whole


@pytest.mark.parametrize(
    ("tables", "need"),
    [
        ({"rule": threshold(max_pfs_hr=0.8)}, "the rule's max_pfs_hr"),
        ({"rule": threshold(min_surrogate=1.1)}, "the rule's min_surrogate"),
        ({"rule": threshold(min_pfs_z=1), "model": TWO}, "the rule's min_pfs_z"),
        ({"rule": {"function": lambda look: PLAN, "plans": [PLAN]}}, "any figure"),
        ({"hypothesis": {"name": "log_rank", "endpoint": "pfs"}}, "the hypothesis log_rank"),
    ],
)
def test_what_needs_pfs_is_refused(wide, tables, need):
    with pytest.raises(ms.DataError, match=f"OS alone, but .*{need} needs PFS"):
        ms.interim(design(**PLANNED, **tables), OS_ALONE["wide"](wide))


def test_a_test_of_pfs_needs_a_model_with_progression():
    with pytest.raises(ms.DesignError, match="PFS needs a model with progression"):
        design(model=TWO, hypothesis={"name": "log_rank", "endpoint": "pfs"})


@pytest.mark.parametrize(
    "rule",
    [threshold(max_z=1.5), {"name": "conditional_power", "plans": [PLAN], "target": 0.8}],
)
def test_rules_on_os(wide, rule):
    own = design(rule=rule, **PLANNED)
    assert ms.interim(own, OS_ALONE["wide"](wide)).plan == ms.interim(own, wide).plan


def test_arms_are_chosen_by_os_and_not_by_pfs(wide):
    frame = wide.assign(arm=wide.arm.where((wide.arm == "Obs") | (wide.id % 2 == 0), "Other"))
    arms = {"control": "Obs", "experimental": ["Lev+5FU", "Other"]}
    rule = {"name": "fixed", "plan": PLAN | {"events": 200}}
    test = {"method": "cumulative"}
    own = design(arms=arms, rule=rule, test=test, selection={"by": "z"}, **PLANNED)
    alone, both = (ms.interim(own, data) for data in (OS_ALONE["wide"](frame), frame))
    assert (alone.selected, alone.z1, alone.surrogate) == (both.selected, both.z1, None)
    with pytest.raises(ms.DataError, match="the selection by pfs_z needs PFS"):
        ms.interim(own.replace(selection={"by": "pfs_z"}), OS_ALONE["wide"](frame))


@pytest.mark.parametrize("model", [{}, TWO], ids=["three states", "two states"])
def test_the_commands(wide, expected, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OS_ALONE["wide"](wide).to_csv("data.csv")
    (tmp_path / "design.toml").write_text(design(model=model, **PLANNED).to_toml())
    msadapt = Shell()
    msadapt("check data.csv --design design.toml")
    msadapt("interim design.toml data.csv --out record.json --report interim.html")
    for line in (
        "final design.toml data.csv --interim record.json",
        "analyze design.toml data.csv",
    ):
        assert msadapt.json(f"{line} --report final.html")["z2"] == pytest.approx(expected.z2)
        assert "Progression-free" not in (tmp_path / "final.html").read_text("utf-8")


def test_nobody_seems_free_of_progression(wide):
    assert read(OS_ALONE["wide"](wide), model=ms.Model()).model == ms.Model(**TWO)
    relapse = ms.Model(states=["well", "ill"], transitions=[("well", "ill")])
    for frame in (OS_ALONE["wide"](wide), table(WIDE, "a,1,1,2,1")):
        assert "from alive to dead" in str(refusal(frame, model=relapse))


def test_a_subject_with_pfs_and_no_os_record():
    frame = table("USUBJID,PARAMCD,AVAL,CNSR", "a,PFS,1,0", "b,PFS,1,0", "b,OS,2,0")
    assert "subject a, row 1" in str(refusal(frame, model=ms.Model(**TWO)))
