import pandas as pd
import pytest


@pytest.fixture(scope="session")
def wide(colon_file):
    """The colon trial as a frame. Do not change it in place."""
    return pd.read_csv(colon_file)


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(data, name="patients.csv"):
        path = tmp_path / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return save
