import pytest

import msadapt as ms
from tests.support import COLON, COLON_HAZARDS, METHODS, colon, colon_design, fixed, plan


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
        ({"data": {"pfs_gap": "event_free"}}, "data.pfs_gap"),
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
    assert "event_free->dead in Lev+5FU" in final.data_changes[0]
    assert final.data_changes[0] in final.warnings


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "not an interim record"),
        (lambda text: "[]", "not an interim record"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "upgrade"),
        (lambda text: text.replace('"z": -1.05', '"z": 2.05'), "damaged"),
        (lambda text: text.replace('"data_hash"', '"hash"'), "stages.1.data_hash: is required"),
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
    assert any("past the non-binding" in warning for warning in final.warnings)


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
