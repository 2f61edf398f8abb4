"""A command's warnings are in its JSON, and are printed once."""

import tomllib
from dataclasses import replace

import pandas as pd
import pytest

import msadapt as ms


@pytest.fixture
def gaps(msadapt):
    """In gaps.csv, 3 patients of Obs and 2 of Lev+5FU have a gap."""
    frame = pd.read_csv("data.csv").groupby("arm").head(40)
    for arm, count in (("Obs", 3), ("Lev+5FU", 2)):
        frame.loc[frame.index[frame.arm == arm][:count], ["pfs_time", "pfs_event"]] = 1, 0
    frame.to_csv("gaps.csv", index=False)


@pytest.mark.parametrize(
    "command", ["check", "estimate --times 9999 --by arm", "hazards", "crosscheck"]
)
def test_printed_warnings_are_those_of_the_json(msadapt, gaps, command):
    line = f"{command} gaps.csv"
    warnings = msadapt.json(line)["warnings"]
    first = msadapt.json(line)["notices"][0]
    assert first == {"kind": "pfs_gap", "text": warnings[0]}
    assert "for 5 of 80 patients" in warnings[0]
    for printed in (msadapt(line), msadapt(f"{line} --json")):
        assert printed.stderr.splitlines() == [f"Warning: {text}" for text in warnings]
    assert "is not set" not in msadapt(f"{line} --set pfs_gap=censor").output


def test_hazards_counts_the_gaps_of_the_arms_it_fits(msadapt, gaps):
    (warning,) = msadapt.json("hazards gaps.csv --control Obs")["warnings"]
    assert "for 3 of 40 patients" in warning


def test_init_states_the_option(msadapt):
    assert tomllib.loads(msadapt("init os_two_arm").stdout)["data"] == {"pfs_gap": "event_free"}


def test_a_broken_plugins_warning_is_in_the_json():
    broken = replace(ms.plugins().rules[0], problem="It cannot be imported.")
    assert replace(ms.plugins(), rules=(broken,)).to_dict()["warnings"] == [broken.problem]
