import datetime
import tomllib

import pytest

import msadapt as ms
from tests.support import CONTROL, colon_design, design, fixed, plan, threshold

INCREMENTS = {"method": "increments"}
TWO_INTERIMS = [{"at": 14, "horizon": 8}, {"at": 24, "horizon": 12}]
FAMILY = {"alpha1": None, "stage1_share": None, "family": "OF"}


def one_arm(**keys):
    return {"hypothesis": {"name": "os_single_arm", "reference": CONTROL, **keys}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tset": {}}, "tset: unknown key; did you mean 'test'"),
        ({"test": {"alpah": 0.1}}, "test.alpah: unknown key; did you mean 'alpha'"),
        ({"test": {"alpha": "0.1"}}, "test.alpha: should be a valid number"),
        ({"test": {"alpha": True}}, "test.alpha: should be a valid number"),
        ({"test": {"alpha1": 0.03}}, "test.alpha1: should be at least 0 and below alpha"),
        ({"test": {"boundary": "fischer"}}, "test.boundary: .*did you mean 'fisher'"),
        ({"test": {"futility_z": 4}}, "test.futility_z"),
        ({"test": {"futility_z": float("nan")}}, "test.futility_z"),
        ({"test": {"planning": "nul"}}, "test.planning: .*did you mean 'null'"),
        ({"test": {"method": "conditional_rejection"}}, "test.original: is required"),
        ({"time_unit": "monhts"}, "time_unit: .*did you mean 'months'"),
        ({"hypothesis": "os_two_arms"}, "hypothesis.name: .*did you mean 'os_two_arm'"),
        ({"hypothesis": {"name": "os_two_arm", "from": "x"}}, "hypothesis.from: unknown key"),
        ({"hypothesis": "pfs_os_gap"}, "hypothesis.direction: is required"),
        (
            {"hypothesis": {"name": "restricted_mean", "to": "progresed"}},
            "hypothesis.to: .*did you mean 'progressed'",
        ),
        (
            {"hypothesis": {"name": "restricted_mean", "to": "progressed", "start": 12}},
            "hypothesis.start: must be before every horizon",
        ),
        (
            {"hypothesis": {"name": "os_two_arm", "form": "closed_form", "planning": "benefit"}},
            "hypothesis.planning: only a product-limit",
        ),
        ({"hypothesis": {"name": "os_two_arm", "margin": 1.3}}, "margin: .*no hazard ratio"),
        ({"accrual": {"rate": {"breaks": [0, 6], "rates": [1, 2]}}}, "leave out the 0"),
        (
            {"interim": {"at": "2020-01-01", "horizon": 6}, "data": {"start": "2021-01-01"}},
            "interim.at: must be after the trial's start",
        ),
        (one_arm(margin=0.1), "hypothesis.margin: needs two arms"),
        ({**one_arm(), "arms": {"control": "A"}}, "arms.control: this hypothesis compares one"),
        (one_arm(reference={"times": [6], "survival": [0.5]}), "hypothesis.reference.os: .*ends"),
        (one_arm(reference=lambda t: 1 + t), "hypothesis.reference.os: must start at 1"),
        (
            one_arm(reference={"pfs": {"median": 12}, "os": {"median": 10}}),
            "hypothesis.reference: PFS is above OS",
        ),
        (
            {"hypothesis": {"name": "pfs_os", "reference": {"median": 12}}},
            "hypothesis.reference.pfs: this hypothesis needs",
        ),
        ({"interim": {"at": 10, "horizon": 12}}, "interim.horizon: nobody"),
        ({"rule": fixed(36, 40, 41)}, "rule.plan.horizon: nobody"),
        ({"rule": fixed(20, 48, 24)}, "rule.plan.accrual_end: must be after the interim"),
        ({"rule": fixed(50, 48, 24)}, "rule.plan.accrual_end: must not be after final_at"),
        ({"rule": fixed(18, 19, 12)}, "rule.plan.final_at: must be after"),
        ({"rule": {"name": "fixed"}}, "rule.plan: is required"),
        ({"test": INCREMENTS, "rule": fixed(36, 48, 12)}, "rule.plan.horizon: must be longer"),
        ({"test": INCREMENTS, "rule": fixed(36, 48, 44)}, "rule.plan.horizon: nobody in cohort 2"),
        (
            {"test": INCREMENTS, "rule": threshold((36, 48, 24), (24, 40, 18))},
            "test.planning: under increments",
        ),
        ({"test": INCREMENTS, "rule": lambda look: None}, "rule.plans: under increments"),
        ({"test": INCREMENTS, "interim": TWO_INTERIMS}, "interim: several of these need"),
        (
            {"test": {"stage1_share": None, "boundary": "fisher"}, "interim": TWO_INTERIMS},
            "test.family: several",
        ),
        ({"test": FAMILY, "interim": TWO_INTERIMS[::-1]}, "interim.2.at: must be after"),
        ({"hypothesis": ["os_two_arm"] * 2}, "test.multiplicity"),
        ({"strata": {"weights": {"a": 0.5, "b": 0.6}}}, "strata.weights: must sum to 1"),
        ({"accrual": {"rate": 0}}, "accrual.rate"),
        ({"scenarios": {"s": {"control": {"a->b": 1}}}}, "scenarios.s.control: unknown transition"),
    ],
)
def test_a_bad_design_names_its_key(tables, message):
    with pytest.raises(ms.DesignError, match=message):
        design(**tables)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    original = design(arms={"control": 0, "experimental": 1.0})
    text = original.to_toml().replace('"0"', "0").replace("\n", "\r\n")
    (tmp_path / "design.toml").write_bytes(text.encode(encoding))
    loaded = ms.Design.from_toml(tmp_path / "design.toml")
    assert loaded == original
    assert (loaded.arms.control, loaded.arms.experimental) == ("0", "1")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"a = ", "not valid TOML"), (b"# \xe9\n", "line 1: not UTF-8"), (b"#" * 1_000_001, "1 MB")],
    ids=["syntax", "encoding", "size"],
)
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "design.toml").write_bytes(content)
    with pytest.raises(ms.DesignError, match=message):
        ms.Design.from_toml(tmp_path / "design.toml")


def test_a_design_survives_being_written():
    rich = design(
        hypothesis=[
            {"name": "restricted_mean", "to": {"event_free": 1, "progressed": 0.5}, "label": 'é"'},
            {"name": "os_weighted", "planning": "benefit", "margin": 0.02},
        ],
        test={**FAMILY, "multiplicity": "closed", "futility_z": [-float("inf"), 0]},
        interim=[{"at": datetime.date(2025, 3, 1), "horizon": 8}, TWO_INTERIMS[1]],
        accrual={"rate": {"breaks": [3], "rates": [4, 12]}, "dropout": 0.01},
        strata={"weights": {"low risk": 0.4, 2: 0.6}},
        data={"start": datetime.date(2024, 1, 1), "stratum": "risk"},
    )
    assert ms.Design(**tomllib.loads(rich.to_toml())) == rich


def test_replace_changes_keys_inside_a_table():
    changed = colon_design().replace(test={"alpha": 0.05}, hypothesis={"form": "closed_form"})
    assert (changed.test.alpha, changed.test.alpha1) == (0.05, 0.001)
    assert changed.to_dict()["hypothesis"] == {"name": "os_two_arm", "form": "closed_form"}
    assert changed.replace(rule=fixed(1240, 3100, 1825)).rule.plan == ms.Plan(
        **plan(1240, 3100, 1825)
    )
