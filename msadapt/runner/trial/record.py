"""The interim record: what a later analysis must take from the earlier ones, as versioned JSON."""

from __future__ import annotations

import datetime
import json
import os
from typing import Annotated, Any, Final, Literal

from pydantic import Field, model_serializer

from msadapt.design.timeline import CalendarTime, Plan
from msadapt.errors import MAX_DOCUMENT_BYTES, DesignError, RecordError, read_document
from msadapt.files import write_file
from msadapt.spec import Number, Spec

FORMAT: Final = "msadapt interim record"
FORMAT_VERSION: Final = 1

Weights = dict[str, tuple[tuple[Number, Number], ...]]
Decision = Literal["continue", "reject", "futility", "retain"]


class ArmCounts(Spec):
    """One arm in one stage: patients, events by transition, and those at risk at the horizon."""

    patients: int
    events: dict[str, int]
    at_risk: int


class Estimate(Spec):
    """Experimental minus control, or minus the reference, with an unadjusted interval.

    Attributes
    ----------
    by_arm
        The quantity in each arm, by its label.
    favourable
        Whether the whole interval is on the side of the alternative, margin included.
    scale, ratio
        On the scale "ratio", the limits are the ratio's and the standard error is its
        logarithm's. The ratio and its limits are None where it has no variance.
    """

    name: str
    horizon: Number
    by_arm: dict[str, Number]
    reference: Number | None
    difference: Number | None
    standard_error: Number
    lower: Number | None
    upper: Number | None
    favourable: bool
    scale: Literal["difference", "ratio"] = "difference"
    ratio: Number | None = None

    @model_serializer(mode="wrap")
    def _ratio_only_if_tested(self, fields: Any) -> dict[str, Any]:
        unused = ("scale", "ratio") if self.scale == "difference" else ()
        return {key: value for key, value in fields(self).items() if key not in unused}


class Calibration(Spec):
    """What the increments method fixes at the interim."""

    log_surrogate: Number
    standard_error: Number
    correlation: Number
    plan_index: int
    share: Number
    provisional_c2: Number | None


class Stage(Spec):
    """One analysis. Records and results hold these.

    Attributes
    ----------
    z, critical, futility
        The stage's own z, the value that it had to reach, and the one below which it stops.
        None where there is no such bound.
    tests
        Each test's z. With two hypotheses: their intersection's, which is `z`, then their own.
    components
        Each component's z, by name.
    cohorts
        Under increments: `z_increment` and `z_cohort2` of each component.
    tested
        Each component's oriented statistic, margin included, and its standard error.
    claims
        Whether each hypothesis is rejected by now.
    log_control_surrogate
        The control arm's own part of the log surrogate; 0 with one arm.
    weights, next_weights
        Pairs (milestone, weight) by component: this stage's, and the next one's under `plan`.
    data_hash
        SHA-256 of the data that this analysis saw.
    """

    number: int
    at: CalendarTime
    horizon: Number
    arms: dict[str, ArmCounts]
    estimates: tuple[Estimate, ...]
    z: Number
    critical: Number | None
    futility: Number | None
    decision: Decision
    tests: tuple[Number, ...]
    components: dict[str, Number]
    cohorts: dict[str, dict[str, Number | None]] = Field(default_factory=dict)
    tested: dict[str, tuple[Number, Number]]
    claims: dict[str, bool]
    surrogate: Number | None = None
    log_control_surrogate: Number | None = None
    plan: Plan | None = None
    unplanned: bool = False
    conditional_error: Number | None = None
    calibration: Calibration | None = None
    weights: Weights = Field(default_factory=dict)
    next_weights: Weights = Field(default_factory=dict)
    details: dict[str, Number] = Field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    data_hash: str


def contradiction(stage: Stage) -> RecordError:
    """The error for a stage that its design could not have produced."""
    return RecordError(f"the record is damaged: stage {stage.number} contradicts itself")


class InterimRecord(Spec):
    """What a later analysis must take from the interims so far.

    Attributes
    ----------
    format : str
        Always "msadapt interim record".
    format_version : int
        The version of the file's layout.
    versions : dict of str to str
        Of msadapt, NumPy, SciPy and the plugins used.
    design : dict
        The design, as `Design.to_dict` gives it.
    start : date or None
        The date at calendar time 0, where there is one.
    fingerprints : dict
        Some values of the design's Python functions, by key, from which a change is noticed.
    stages : tuple of Stage
        Each interim's results and plan, with a hash of the data that it saw.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design.from_toml("design.toml")
    >>> ms.interim(design, "colon_trial.csv").record.save("interim.json")
    >>> ms.InterimRecord.load("interim.json").stages[0].decision
    'continue'
    """

    format: Literal["msadapt interim record"]
    format_version: Literal[1]
    versions: dict[str, str]
    design: dict[str, Any]
    start: datetime.date | None
    fingerprints: dict[str, tuple[Number, ...]]
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the record as JSON, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists.

        Raises
        ------
        RecordError
            If the file exists and is to be kept, or cannot be written.
        """
        text = json.dumps(self.model_dump(mode="json"), indent=1, allow_nan=False) + "\n"
        if len(text) > MAX_DOCUMENT_BYTES:
            raise RecordError("the record would exceed the limit of 1 MB; shorten the design")
        try:
            write_file(path, text, overwrite=overwrite, fault=RecordError)
        except FileExistsError:
            raise RecordError(
                f"{path} exists, and may be a trial's only record; "
                "choose another name, or pass --overwrite (overwrite=True)"
            ) from None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> InterimRecord:
        """Read a record saved by this release or an earlier one.

        Parameters
        ----------
        path : str or path
            A file from `save`, or from ``msadapt interim --out``.

        Returns
        -------
        InterimRecord
            The record, which `interim` and `final` continue from.

        Raises
        ------
        RecordError
            If the file is unreadable, damaged, not a record, or in a later format.
        """
        raw = read_document(path, "record", RecordError)
        try:
            content = json.loads(raw)
        except (ValueError, RecursionError) as error:
            raise RecordError(f"{path} is not an interim record: {error}") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise RecordError(f"{path} is not an interim record; `interim --out` writes one")
        version = content.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise RecordError(f"{path} has format {version}, from a later msadapt; upgrade")
        try:
            return cls(**content)
        except DesignError as error:
            raise RecordError(f"{path} is damaged:\n{error}") from None
