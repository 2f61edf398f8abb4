import json
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference material, which cannot be distributed with the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the outside reference material is absent")
    return folder


@pytest.fixture(scope="session")
def reference():
    """The committed values of other programs."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="module", params=["abortion", "bmt", "colon", "sir_cont"])
def r_data_set(request, reference):
    """A data set's file, and R's values for it. Only the colon trial may be distributed."""
    data = values = reference
    if request.param != "colon":
        outside = request.getfixturevalue("shared") / "reference"
        data, values = outside / "data", outside / "expected"
    expected = json.loads((values / f"{request.param}.json").read_text())
    return data / f"{request.param}_long.csv", expected


@pytest.fixture(scope="session")
def colon_file():
    return ROOT / "msadapt" / "demo" / "colon_trial.csv"
