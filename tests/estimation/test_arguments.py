import inspect

import pytest

import msadapt as ms
from tests.support import COLON, colon

FUNCTIONS = [
    name
    for name in ms.__all__
    if inspect.isfunction(function := getattr(ms, name))
    and next(iter(inspect.signature(function).parameters), None) == "patients"
]


def test_the_functions_of_patients_are_found():
    assert {"estimate", "fit_hazards", "markov_check"} < set(FUNCTIONS)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("source", [colon, lambda: COLON], ids=["frame", "path"])
def test_unread_data_are_pointed_to_read(name, source):
    keys = {"times": [365], "by": "arm"} if name == "estimate" else {}
    with pytest.raises(ms.MsadaptError, match=r"patients: .*msadapt\.read"):
        getattr(ms, name)(source(), **keys)
