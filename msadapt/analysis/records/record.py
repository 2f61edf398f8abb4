"""The interim record: what a later analysis must take from the earlier ones, as versioned JSON."""

from __future__ import annotations

import datetime
import hashlib
import json
import os
from typing import Annotated, Any, Final, Literal

from pydantic import Field

from msadapt.analysis.records.stage import Stage
from msadapt.errors import MAX_DOCUMENT_BYTES, DesignError, RecordError, read_document
from msadapt.files import write_file
from msadapt.runner.prepared import LATEST_FORMAT
from msadapt.spec import Number, Saved

FORMAT: Final = "msadapt interim record"


class InterimRecord(Saved):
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
    first_format : bool
        Whether the trial began with a record of format 1, and so keeps its statistics.
    begun_in : int or None
        The format of the trial's first record, if that is an earlier one than this record's.
    rules_of_format : int
        The format of the trial's first record, in any case. The trial keeps that release's rules.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design.from_toml("design.toml")
    >>> ms.interim(design, "colon_trial.csv").record.save("interim.json")
    >>> ms.InterimRecord.load("interim.json").stages[0].decision
    'continue'
    """

    LATER_KEYS = ("first_format", "begun_in")

    format: Literal["msadapt interim record"]
    format_version: Literal[1, 2, 3]
    versions: dict[str, str]
    design: dict[str, Any]
    start: datetime.date | None
    fingerprints: dict[str, tuple[Number, ...]]
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)]
    first_format: bool = False
    begun_in: Annotated[int, Field(ge=1, lt=LATEST_FORMAT)] | None = None

    @property
    def rules_of_format(self) -> int:
        """The format of the trial's first record, whose release's rules the trial keeps."""
        return 1 if self.first_format else self.begun_in or self.format_version

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the record as JSON with a checksum, whole or not at all.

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
        content = self.model_dump(mode="json")
        if self.format_version > 1:
            content["checksum"] = _checksum(content)
        text = json.dumps(content, indent=1, allow_nan=False) + "\n"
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
        if isinstance(version, int) and version > LATEST_FORMAT:
            raise RecordError(f"{path} has format {version}, from a later msadapt; upgrade")
        if content.pop("checksum", None) != (None if version == 1 else _checksum(content)):
            raise RecordError(
                f"{path} is damaged: it does not match its checksum, so it has changed since it "
                "was written. Use an unedited copy"
            )
        try:
            return cls(**content)
        except DesignError as error:
            raise RecordError(f"{path} is damaged:\n{error}") from None


def _checksum(content: dict[str, Any]) -> str:
    """Of the values, so that a tool may change the layout, the keys' order or 2.0 to 2."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
