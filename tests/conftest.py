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
def colon_file():
    return ROOT / "msadapt" / "demo" / "colon_trial.csv"
