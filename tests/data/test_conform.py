import pytest

from msadapt.data.conform import conform
from msadapt.data.options import DataOptions
from msadapt.data.read import read
from msadapt.errors import DataError
from msadapt.model.graph import Model
from tests.data.tables import FORMS, LONG, WIDE, as_adtte, content, on_calendar, table

RENAMED = Model(states=("a", "b", "c"), transitions=(("b", "c"), ("a", "c"), ("a", "b")))
SAMPLES = FORMS | {
    "dated enrolment": lambda wide: wide.assign(enrolled=on_calendar(wide.enrolled)),
    "time zero": lambda wide: FORMS["dates"](wide.assign(pfs_time=0, pfs_event=1)),
}


def conformed(patients, model=None, time_unit="days", **options):
    options = DataOptions(**options)
    return conform(patients, model=model or Model(), time_unit=time_unit, options=options)


def everything(patients):
    times = {kind: found.time.tolist() for kind, found in patients._irregular.items()}
    return content(patients), patients.to_dict(), times


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(
    "design",
    [
        {"time_unit": "days"},
        {"time_unit": "days", "first_day": 1},
        {"time_unit": "months", "unit": "days", "start": "2015-01-01", "first_day": 1},
    ],
)
def test_same_as_reading_with_the_design(wide, sample, design):
    frame = SAMPLES[sample](wide.head(60))
    direct = read(frame, model=Model(), **design)
    late = conformed(read(frame), **design)
    assert everything(late) == everything(direct)
    assert conformed(direct, **design) is direct
    assert conformed(late, **design) is late


def test_dated_enrolment_beside_numbers_of_no_stated_unit(wide):
    patients = conformed(read(SAMPLES["dated enrolment"](wide)), time_unit="weeks")
    assert (patients.enrolled[1], patients._exit[0]) == (2 / 7, 968)


def test_states_map_by_position_or_by_name(wide):
    assert conformed(read(wide), RENAMED).transition_counts == {
        "b->c": 258,
        "a->c": 33,
        "a->b": 291,
    }
    patients = conformed(read(table(LONG, "x,a,b,0,1")), RENAMED)
    assert (patients.transition_counts["a->b"], patients.irregular) == (
        1,
        {"event_at_censoring": ["x"]},
    )
    with pytest.raises(DataError, match="subject y: the transition b->a is not in the model"):
        conformed(read(table(LONG, "x,a,b,0,1", "y,b,a,0,1")), RENAMED)


@pytest.mark.parametrize(
    "options",
    [
        {"arm": "ARM"},
        {"stratum": "SEX"},
        {"population": "ITTFL"},
        {"pfs_parameter": "PFSINV"},
        {"form": "wide"},
        {"unit": "weeks"},
        {"ignore_columns": "AVAL"},
    ],
)
def test_options_that_would_give_other_data(wide, options):
    with pytest.raises(DataError, match=r"design\.read\(file\)"):
        conformed(read(as_adtte(wide.head(9))), **options)


def test_options_that_agree(wide):
    patients = read(as_adtte(wide.head(9)))
    same = {"arm": "trt01p", "os_parameter": "OS", "pfs_gap": "event_free", "encoding": "cp1252"}
    assert conformed(patients, **same) is patients


def test_pfs_gap_matters_where_there_are_gaps():
    patients = read(table(WIDE, "a,2,0,5,0"), time_unit="days", pfs_gap="censor")
    assert conformed(patients, pfs_gap="censor") is patients
    with pytest.raises(DataError, match="pfs_gap is 'event_free' in the design"):
        conformed(patients, pfs_gap="event_free")


def test_conflicting_unit_and_late_start(wide):
    patients = read(as_adtte(wide.head(9)))
    with pytest.raises(DataError, match='set unit = "days"'):
        conformed(patients, time_unit="months")
    with pytest.raises(DataError, match="subject 1: is enrolled 2 days earlier"):
        conformed(patients, start="2015-03-03")


def test_another_declared_unit_says_where_to_confirm_it(wide):
    frame = as_adtte(wide.head(9))
    with pytest.raises(DataError, match=r'design\.read\(file, unit="days"\)'):
        conformed(read(frame), time_unit="months")
    assert conformed(read(frame, unit="days"), time_unit="months").time_unit == "months"


def test_a_designs_unit_may_not_outlast_a_life(wide):
    with pytest.raises(DataError, match="over 120 years"):
        conformed(read(wide), time_unit="months")


def test_what_was_stated_of_a_delivery_overrides_the_design(wide):
    patients = read(wide, form="wide", id="id", unit="days")
    design = {"form": "adtte", "id": "USUBJID", "unit": "weeks", "os_parameter": "OVERALL"}
    assert conformed(patients, **design) is patients
    with pytest.raises(DataError, match="arm is 'group' in the design"):
        conformed(read(wide, arm="arm"), arm="group")
