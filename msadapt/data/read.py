"""Read a patient file or frame."""

from typing import Any

from msadapt.data.patients import Patients
from msadapt.errors import DataError
from msadapt.model.graph import Model


def read(
    source: Any, *, model: Model | None = None, time_unit: str | None = None, **options: Any
) -> Patients:
    """Read and check patient histories.

    The form of the table and the role of each column are recognised from the column names.

    Parameters
    ----------
    source : str, path or data frame
        A CSV, TSV, xlsx, Parquet, SAS, Stata, SPSS or Dataset-JSON file, which may be gzipped;
        or a pandas or Polars frame.
    model : Model, optional
        The states and transitions. Default: illness-death where the data give PFS and OS,
        and otherwise the graph that they show. Data with OS alone have the states alive and
        dead, also where this is the illness-death model.
    time_unit : {"hours", "days", "weeks", "months", "years"}, optional
        The unit of the result. Dates are converted to it and plain numbers are taken to be in
        it. A file that declares another is refused, unless the option `unit` names that one.
    **options
        The keys of a design's `[data]` table, such as ``arm="TRT01A"``; see `DataOptions`.

    Returns
    -------
    Patients
        The histories, with a count of each kind of irregular record.

    Raises
    ------
    DataError
        With every fault in the data, by subject, row and column.
    DesignError
        For an unknown or invalid option.

    See Also
    --------
    check : Returns the faults instead of raising them.

    Examples
    --------
    >>> import msadapt as ms
    >>> patients = ms.read("colon_trial.csv", time_unit="days")
    >>> len(patients), patients.arms
    (619, ('Lev+5FU', 'Obs'))
    """
    from msadapt.data.files.load import naming
    from msadapt.data.pipeline import interpret, open_source

    opened = open_source(source, model, time_unit, options)
    with naming(source):
        patients, problems = interpret(opened)
        if count := len(problems):
            hint = ' (incomplete = "exclude" leaves out patients who lack a value)'
            summary = f"the data have {count:,} problem{'s' * (count > 1)}"
            raise DataError(f"{summary}{hint * problems.lack_values}:", problems)
    return patients
