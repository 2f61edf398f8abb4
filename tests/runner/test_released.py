"""A trial that a release began must finish as that release would have finished it.

The files in `released/` are never regenerated. A new format adds files, and a migration.
`final_results.json` holds `figures` of each trial, as the version in its record computed them.
"""

import json
from pathlib import Path

import pytest

import msadapt as ms
from tests.support import COLON, colon, said

RELEASED = Path(__file__).parent / "released"
NAMES = sorted(path.stem for path in RELEASED.glob("*.toml"))


def patients(name, design):
    """The colon trial, made to suit a design with several arms, 2:1 allocation or PFS gaps."""
    data = colon()
    if isinstance(design.arms.experimental, tuple):
        return Path(__file__).parents[2] / "examples" / "colon_three_arms.csv"
    if design.arms.ratio == 2:
        return data.drop(data.index[data.arm == "Obs"][::2])
    if "gap" not in name:
        return COLON
    last_scan = 100 + 90 * (data.id % 7)
    gap = (data.id % 4 == 0) & (data.pfs_time > last_scan)
    return data.assign(
        pfs_time=data.pfs_time.mask(gap, last_scan), pfs_event=data.pfs_event.mask(gap, 0)
    )


def figures(final):
    inference = final.inference
    found = {"decision": final.decision, "p_value": final.p_value}
    for stage in final.stages:
        found |= {f"z{stage.number}": stage.z, f"c{stage.number}": stage.critical}
    for label, p_value in inference.claim_p_values.items():
        found[f"p_value of {label}"] = p_value
    for number, (lower, upper) in enumerate(inference.repeated_intervals, 1):
        found |= {f"repeated_lower{number}": lower, f"repeated_upper{number}": upper}
    found["lower"], found["upper"] = inference.interval or (None, None)
    return found | {"median_unbiased": inference.median_unbiased}


@pytest.mark.parametrize("name", NAMES)
def test_a_released_record_opens_whole(name):
    path = RELEASED / f"{name}.json"
    saved = {key: value for key, value in json.loads(path.read_text()).items() if key != "checksum"}
    assert ms.InterimRecord.load(path).model_dump(mode="json") == saved


@pytest.mark.parametrize("name", NAMES)
def test_a_released_trial_finishes_with_the_released_figures(name):
    expected = json.loads((RELEASED / "final_results.json").read_text())[name]
    design = ms.Design.from_toml(RELEASED / f"{name}.toml")
    final = ms.final(design, patients(name, design), RELEASED / f"{name}.json")
    assert not final.data_changes
    # A guard is integrated over Sobol points, which SciPy may scramble differently one day.
    assert figures(final) == pytest.approx(expected, abs=2e-3 if final.z_pooled else 1e-8)


def test_a_released_trial_is_told_where_todays_rules_give_another_z():
    name = "v2_pfs_with_gaps"
    design = ms.Design.from_toml(RELEASED / f"{name}.toml")
    data = patients(name, design)
    final, today = ms.final(design, data, RELEASED / f"{name}.json"), ms.analyze(design, data)
    assert f"and not {final.z_pooled:.3f}" in said(final, "earlier_rules")
    assert today.z_pooled != pytest.approx(final.z_pooled, abs=1e-3)


def test_a_released_trial_leaves_out_its_excess_and_says_so():
    told = []
    for name in NAMES:
        design = ms.Design.from_toml(RELEASED / f"{name}.toml")
        if name.startswith("v2") and "guard" not in name:
            final = ms.final(design, patients(name, design), RELEASED / f"{name}.json")
            assert final.stages[-1].excess == 0
            told.append(said(final, "randomised_left_out"))
    assert any("the release under which this trial began" in text for text in told)
