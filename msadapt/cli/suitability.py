"""Why an analysis would refuse patients whom the reader accepts."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from msadapt.analysis.data.matching import arm_labels, check_strata, on_calendar_of, prepare
from msadapt.data.check import DataCheck
from msadapt.data.groups import members, subset
from msadapt.design.design import Design, resolved
from msadapt.errors import DataError, DesignError, Problem


def against_design(result: DataCheck, design: Design) -> DataCheck:
    """The check, with the faults of enrolment, arms and strata that hold at any cut."""
    patients, problems = result.patients, list[Problem]()
    if patients is None:
        return result
    with _noted(problems):
        prepare(design, patients)
    with suppress(DesignError):  # the calendar's fault, which `prepare` has met or will
        prepared = on_calendar_of(design, patients)
        with _noted(problems):
            patients = subset(patients, members(patients, arm_labels(prepared, patients).values()))
        with _noted(problems):
            check_strata(prepared, patients)
    if not resolved(design).horizons:  # log-rank tests take each endpoint as it was delivered
        result = replace(result, notices=tuple(n for n in result.notices if n.kind != "pfs_gap"))
    return replace(result, problems=problems, patients=None) if problems else result


@contextmanager
def _noted(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        problems += [Problem(error.message.removesuffix(":")), *error.problems]
    except DesignError as error:
        problems += [Problem(f"in the design, {line}") for line in str(error).split("\n")]
