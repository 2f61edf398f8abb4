import json
import re
from pathlib import Path

import pytest

import msadapt as ms
from tests.support import (
    COLON,
    COLON_HAZARDS,
    METHODS,
    colon,
    colon_design,
    fixed,
    kinds,
    plan,
    said,
)


@pytest.fixture
def saved(tmp_path):
    ms.interim(colon_design(), COLON).save(tmp_path / "interim.json")
    return tmp_path / "interim.json"


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_record_continues_as_analyze_does(tmp_path, method):
    design = colon_design(test=METHODS[method])
    interim = ms.interim(design, COLON)
    interim.save(tmp_path / "interim.json")
    assert ms.InterimRecord.load(tmp_path / "interim.json") == interim.record
    assert interim.record.versions["hypotheses.os_two_arm"] == f"msadapt {ms.__version__}"
    final = ms.final(design, COLON, tmp_path / "interim.json")
    assert final.to_dict() == ms.analyze(design, COLON).to_dict()
    assert (interim.conditional_error is None) == (method == "increments")


def test_a_record_is_overwritten_only_on_request(saved):
    before = saved.read_bytes()
    other = ms.interim(colon_design(test=METHODS["all"]), COLON)
    with pytest.raises(ms.RecordError, match="exists"):
        other.save(saved)
    assert saved.read_bytes() == before
    other.save(saved, overwrite=True)
    assert saved.read_bytes() != before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_failed_write_leaves_the_old_record(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before, interim = saved.read_bytes(), ms.interim(colon_design(), COLON)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ms.RecordError, match="No space"):
        interim.save(saved, overwrite=True)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": {"alpha": 0.05}}, "test.alpha was the default and is now 0.05"),
        ({"rule": {"met": {"horizon": 1800}}}, "rule.met.horizon was 1825.0 and is now 1800.0"),
        ({"hypothesis": {"form": "closed_form"}}, "hypothesis.form"),
        ({"arms": {"control": "Lev+5FU", "experimental": "Obs"}}, "arms.control"),
    ],
)
def test_a_changed_design_is_refused_by_key(saved, changes, message):
    with pytest.raises(ms.RecordError, match=message):
        ms.final(colon_design().replace(**changes), COLON, saved)


def test_stating_a_default_or_a_file_encoding_is_no_change(saved):
    restated = colon_design().replace(test={"alpha": 0.025}, data={"encoding": "utf-8"})
    assert ms.final(restated, COLON, saved).decision == "retain"


def test_changed_python_functions_are_refused():
    plans = [plan(1240, 3100, 1825), plan(1100, 2000, 730)]

    def designs(x):
        rule = {"function": lambda look: plans[look.surrogate < x], "plans": plans}
        reference = {"name": "os_single_arm", "reference": lambda t: 0.5 ** (t / (2000 * x))}
        return {
            "rule": colon_design(test=METHODS["increments"], rule=rule),
            "test.boundary": colon_design(test={"boundary": lambda z: 0.02 if z < x else 0.2}),
            "hypothesis.reference.os": colon_design(
                hypothesis=reference, arms={"experimental": "Obs"}
            ),
        }

    for key, design in designs(1.1).items():
        interim = ms.interim(design, COLON)
        assert ms.final(designs(1.1)[key], COLON, interim).z1 == interim.z1
        with pytest.raises(ms.RecordError, match=f"{key} gives other values"):
            ms.final(designs(1.4)[key], COLON, interim)


def test_changed_early_data_keep_the_recorded_stage_and_are_reported(saved):
    data = colon()
    data.loc[data.id == 2, ["pfs_time", "pfs_event", "os_time", "os_event"]] = 100, 1, 100, 1
    recorded = ms.InterimRecord.load(saved).stages[0]
    final = ms.final(colon_design(), data, saved)
    assert final.stages[0] == recorded
    assert ms.analyze(colon_design(), data).z1 != recorded.z
    assert "death without progression in Lev+5FU" in final.data_changes[0]
    assert final.data_changes[0] == said(final, "data_changed")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "not an interim record"),
        (lambda text: "[]", "not an interim record"),
        (lambda text: text.replace('"format_version": 3', '"format_version": 4'), "upgrade"),
        (lambda text: text.replace('"format_version": 3', '"format_version": 1'), "damaged"),
        (lambda text: text.replace('"z": -1.05', '"z": 2.05'), "damaged"),
        (lambda text: text.replace('"data_hash"', '"hash"'), "checksum"),
        (lambda text: text + " " * 10**6, "1 MB"),
    ],
)
def test_damaged_records(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(ms.RecordError, match=message):
        ms.final(colon_design(), COLON, saved)


def test_only_a_non_binding_futility_stop_can_be_overruled():
    binding = colon_design(test={"futility_z": 0, "binding": True})
    with pytest.raises(ms.RecordError, match="stopped at interim 1"):
        ms.final(binding, COLON, ms.interim(binding, COLON))
    advisory = binding.replace(test={"binding": False})
    interim = ms.interim(advisory, COLON)
    final = ms.final(advisory, COLON, interim)
    assert interim.decision == "futility"
    assert final.c2 == ms.analyze(advisory.replace(test={"futility_z": ()}), COLON).c2
    assert "past_futility" in kinds(final)


def test_the_final_analysis_uses_the_recorded_weights(tmp_path):
    better = {name: 0.7 * hazard for name, hazard in COLON_HAZARDS.items()}
    design = colon_design(
        hypothesis={"name": "os_weighted", "planning": "benefit"},
        scenarios={"benefit": {"control": COLON_HAZARDS, "experimental": better}},
        rule=fixed(1240, 3100, 1825),
    )
    record = ms.interim(design, COLON).record
    (weights,) = record.stages[0].next_weights.values()
    assert sum(weight for _, weight in weights) == pytest.approx(1)
    one_milestone = record.stages[0].replace(next_weights={"os_weighted": [(1825, 1)]})
    final = ms.final(design, COLON, record.replace(stages=[one_milestone]))
    assert final.z2 == pytest.approx(ms.analyze(colon_design(), COLON).z2)


RELEASED = Path(__file__).parent / "released"


def test_every_changed_digit_is_refused(saved):
    text, original = saved.read_text(), ms.InterimRecord.load(saved)
    for digit in re.finditer(r"\d", text):
        other = str((int(digit[0]) + 5) % 10)
        changed = text[: digit.start()] + other + text[digit.end() :]
        saved.write_text(changed)
        try:
            found = ms.InterimRecord.load(saved)
        except ms.RecordError:
            continue
        assert found == original  # a seventeenth digit, which changes no number


def test_a_record_may_be_laid_out_again(saved):
    original = ms.InterimRecord.load(saved)
    text = json.dumps(json.loads(saved.read_text()), indent=4, sort_keys=True)
    saved.write_text(re.sub(r"(\d)\.0,", r"\1,", text), newline="\r\n")
    assert ms.final(colon_design(), COLON, saved).z2 == ms.final(colon_design(), COLON, original).z2


@pytest.mark.parametrize(
    "keys",
    [
        {"calibration": {"share": 0.91}},
        {"calibration": {"share": 0.0012}},
        {"calibration": {"correlation": 1.2}},
        {"calibration": {"standard_error": -0.1}},
        {"calibration": {"log_surrogate": 0.9}},
        {"plan": {"horizon": 1800}},
        {"z": 1.5, "tests": [1.5]},
        {"at": 901},
        {"number": 2},
        {"conditional_error": 1.4},
    ],
)
def test_format_1_gets_the_range_checks(keys, tmp_path):
    content = json.loads((RELEASED / "v1_increments.json").read_text())
    stage = content["stages"][0]
    stage |= {k: stage[k] | v if isinstance(v, dict) else v for k, v in keys.items()}
    (tmp_path / "record.json").write_text(json.dumps(content))
    design = ms.Design.from_toml(RELEASED / "v1_increments.toml")
    with pytest.raises(ms.RecordError, match="damaged"):
        ms.final(design, COLON, tmp_path / "record.json")


@pytest.mark.parametrize("first_format", [False, True])
@pytest.mark.parametrize("new_ids", [False, True])
def test_swapped_arms_are_refused_although_a_patient_has_gone(first_format, new_ids):
    design, data = ms.Design.from_toml(RELEASED / "v1_increments.toml"), colon()[1:]
    record = RELEASED / "v1_increments.json" if first_format else ms.interim(design, COLON)
    data = data.assign(id=data.id + 5000 * new_ids)
    assert ms.final(design, data, record).data_changes
    swapped = data.assign(arm=data.arm.map({"Obs": "Lev+5FU", "Lev+5FU": "Obs"}))
    with pytest.raises(ms.DataError, match="swapped"):
        ms.final(design, swapped, record)


def with_late_gap(died):
    data = colon()
    last = data[(data.os_event == died) & (data.os_time > 60)].enrolled.idxmax()
    data.loc[last, ["pfs_time", "pfs_event"]] = 30, 0
    return data


def test_an_unset_pfs_gap_may_be_set_later_and_a_set_one_may_not(saved):
    design, data = colon_design(), with_late_gap(1)
    assert "pfs_gap" in kinds(ms.final(design, data, saved))
    stated = design.replace(data={"pfs_gap": "censor"})
    assert "pfs_gap_set_late" in kinds(ms.final(stated, data, saved))
    with pytest.raises(ms.RecordError, match=r"data\.pfs_gap"):
        ms.final(design.replace(data={"pfs_gap": "event_free"}), data, ms.interim(stated, data))


def test_format_1_keeps_its_default_for_pfs_gaps():
    design = ms.Design.from_toml(RELEASED / "v1_equal_horizons.toml")
    record, data = RELEASED / "v1_equal_horizons.json", with_late_gap(0)
    censored, kept = (design.replace(data={"pfs_gap": gap}) for gap in ("censor", "event_free"))
    found = ms.final(design, data, record)
    assert found.z2 == ms.final(censored, data, record).z2 != ms.final(kept, data, record).z2
    assert "pfs_gap" in kinds(found)
    with pytest.raises(ms.DataError, match="pfs_gap"):
        ms.final(design, with_late_gap(1), record)
    assert ms.final(kept, with_late_gap(1), record).decision in ("reject", "retain")


def test_format_1_keeps_its_variance_through_a_later_interim(tmp_path):
    design = colon_design(
        arms={"control": "Obs", "experimental": "Lev+5FU", "ratio": 1.01},
        test={"family": "OF", "alpha1": None, "stage1_share": None},
        interim=[{"at": 700, "horizon": 365}, {"at": 1000, "horizon": 365}],
        rule=fixed(1240, 3100, 1825),
    )
    plain = design.replace(arms={"ratio": 1})  # which has the first release's variance
    first = ms.interim(plain, COLON).record.replace(format_version=1, design=design.to_dict())
    ms.interim(design, COLON, first).save(tmp_path / "second.json")
    final = ms.final(design, COLON, tmp_path / "second.json")
    assert [s.z for s in final.stages] == pytest.approx(
        [s.z for s in ms.analyze(plain, COLON).stages]
    )
    assert [s.z for s in final.stages] != pytest.approx(
        [s.z for s in ms.analyze(design, COLON).stages]
    )
    assert "earlier_rules" in kinds(final)
