"""Damaged files give the package's own errors, or else sound sojourns."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msadapt.data.check import check
from msadapt.data.patients import CENSORED
from msadapt.errors import MsadaptError
from tests.data.tables import FORMS
from tests.data.test_files import write

CELLS = [
    *("", "NA", "0", "1", "2", "-1", "1e308", "1e999", "1e-320", "1,5", "1.234", "nan", "x", "{}"),
    *("dead", "progressed", "OS", "PFS", "2015-03-01", "01/02/03", "31FEB2020", "#REF!", "²", "\0"),
]


def assert_sound_or_refused(source):
    try:
        result = check(source)
    except MsadaptError as error:
        assert str(error)
        return
    json.dumps(result.to_dict(), allow_nan=False)
    if not result.ok:
        return
    patients = result.patients
    assert np.array_equal(np.unique(patients._patient), np.arange(len(patients)))
    assert (np.isfinite(patients._exit) & (patients._exit > patients._entry)).all()
    assert (patients._entry >= 0).all()
    assert patients.enrolled is None or (patients.enrolled >= 0).all()
    follows = np.flatnonzero(np.diff(patients._patient) == 0)
    assert np.array_equal(patients._entry[follows + 1], patients._exit[follows])
    assert (patients._transition[follows] != CENSORED).all()
    reached = patients.model.targets[patients._transition[follows]]
    assert np.array_equal(patients._state[follows + 1], reached)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=20)
@given(data=st.data())
def test_damaged_cells(wide, form, data):
    frame = FORMS[form](wide.head(data.draw(st.integers(1, 4)))).astype(object)
    place = (st.integers(0, size - 1) for size in frame.shape)
    edits = st.lists(st.tuples(*place, st.sampled_from(CELLS)), min_size=1, max_size=3)
    for row, column, cell in data.draw(edits):
        frame.iloc[row, column] = cell
    assert_sound_or_refused(frame)


@pytest.fixture(scope="module", params=["csv", "csv.gz", "xlsx", "xpt", "parquet", "json"])
def sample(request, wide, tmp_path_factory):
    frame, folder = FORMS["adtte"](wide.head(3)), tmp_path_factory.mktemp("damage")
    data = write(frame, request.param.removesuffix(".gz"), folder).read_bytes()
    return folder / "damaged", gzip.compress(data, mtime=0) if "gz" in request.param else data


@settings(max_examples=20)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=3)
)
def test_damaged_bytes(sample, edits):
    path, data = sample
    for share, length, new in edits:
        at = int(share * len(data))
        data = data[:at] + new + data[at + length :]
    path.write_bytes(data)
    assert_sound_or_refused(path)
