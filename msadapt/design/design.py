"""The frozen specification of a trial."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from msadapt.data.options import DataOptions
from msadapt.design import consistency
from msadapt.design.resolved import Resolved
from msadapt.design.rules import Rule
from msadapt.design.serialise import plain, to_toml
from msadapt.design.tables import (
    Arms,
    HypothesisSpec,
    Strata,
    parse_hypotheses,
    parse_interims,
    parse_rule,
    parse_rules,
)
from msadapt.design.testspec import TestSpec
from msadapt.design.timeline import Interim
from msadapt.errors import DesignError, keyed, read_document
from msadapt.model.accrual import Accrual
from msadapt.model.graph import Model
from msadapt.model.scenario import Scenario
from msadapt.model.time import unit_name
from msadapt.spec import Label, Spec

if TYPE_CHECKING:
    from msadapt.data.patients import Patients


class Design(Spec):
    """A trial as its protocol fixes it.

    The keywords are the tables of the design file, and a dict will do for any table. A design
    is checked when it is made, and is frozen.

    Parameters
    ----------
    time_unit : {"hours", "days", "weeks", "months", "years"}
        The unit of every time and hazard, and of plain numbers in the data.
    model : Model or mapping, optional
        The states and transitions. Default: illness-death.
    hypothesis : mapping or sequence of mappings
        The `name` of a hypothesis, with its options. Two such tables make two claims.
    arms : mapping, optional
        The data's labels for `experimental` and `control`, and the allocation `ratio`.
    test : mapping, optional
        The `method`, the one-sided `alpha`, the `boundary` and their settings. Default:
        delayed entry at 0.025, with the inverse normal combination and no early rejection.
    interim : mapping or sequence of mappings
        The calendar time `at` and the study time `horizon` of each interim, up to four.
    rule : Rule, mapping or sequence of them, optional
        What chooses the plan, at all interims or at each: a rule's `name` and keys, or a
        `function` from a `Look` to a plan, with its `plans`. Default: the hypothesis's own.
    strata : mapping, optional
        Each stratum's fixed `weights`, and its `prevalence` in planning.
    accrual : mapping, optional
        The `rate` of recruitment over all arms, and the hazard of `dropout`.
    scenarios : mapping of str to Scenario, optional
        Assumed hazards, by name. `plan` and `simulate` need one, and `accrual`.
    data : mapping, optional
        The options with which patients are read; see `read`.

    Raises
    ------
    DesignError
        For a key that is unknown, missing, invalid or at odds with another.
    PluginError
        If the hypothesis or the rule cannot be loaded.

    References
    ----------
    .. [1] Schmidt and Danzer. Confirmatory Adaptive Hypothesis Tests in Markovian Illness-Death
           Models. arXiv:2509.02315.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design(
    ...     time_unit="months",
    ...     hypothesis={"name": "os_two_arm"},
    ...     interim={"at": 20, "horizon": 12},
    ... )
    >>> design.test.method, design.test.alpha
    ('delayed_entry', 0.025)
    """

    time_unit: Annotated[str, AfterValidator(lambda text: unit_name(text, ""))]
    model: Model = Field(default_factory=Model)
    hypothesis: Annotated[
        HypothesisSpec | tuple[HypothesisSpec, ...], PlainValidator(parse_hypotheses)
    ]
    arms: Arms = Field(default_factory=Arms)
    test: TestSpec = Field(default_factory=TestSpec)
    interim: Annotated[Interim | tuple[Interim, ...], PlainValidator(parse_interims)]
    rule: Annotated[Rule | tuple[Rule, ...], PlainValidator(parse_rules)] | None = None
    strata: Strata | None = None
    accrual: Accrual | None = None
    scenarios: dict[Label, Scenario] = Field(default_factory=dict)
    data: DataOptions = Field(default_factory=DataOptions.model_construct)

    @model_validator(mode="after")
    def _check(self) -> Self:
        consistency.check(self._resolved)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.to_dict() == other.to_dict()

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Design:
        """Read a design file.

        Parameters
        ----------
        path : str or path
            A TOML file of up to 1 MB.

        Returns
        -------
        Design
            The checked design.

        Raises
        ------
        DesignError
            If the file cannot be read, or is not a valid design.

        Examples
        --------
        >>> import msadapt as ms
        >>> ms.Design.from_toml("design.toml").arms.control
        'Obs'
        """
        raw = read_document(path, "design", DesignError)
        try:
            utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
            text = raw.decode("utf-16" if utf16 else "utf-8-sig")
            tables = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise DesignError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
        except (ValueError, RecursionError) as error:
            raise DesignError(f"{path} is not valid TOML: {error}") from None
        return cls(**tables)

    def to_dict(self) -> dict[str, Any]:
        """The tables as plain JSON values.

        Returns
        -------
        dict
            By table, without the keys that hold their default.

        Examples
        --------
        >>> import msadapt as ms
        >>> ms.Design.from_toml("design.toml").to_dict()["hypothesis"]
        {'name': 'os_two_arm'}
        """
        return plain(self)

    def to_toml(self) -> str:
        """The text of a design file. A design that holds Python functions has none.

        Returns
        -------
        str
            TOML that `from_toml` reads as an equal design.

        Examples
        --------
        >>> import msadapt as ms
        >>> design = ms.Design.from_toml("design.toml")
        >>> import tomllib
        >>> ms.Design(**tomllib.loads(design.to_toml())) == design
        True
        """
        tables = self.to_dict()
        # A protocol should show these two even where they are the defaults.
        test = {"method": self.test.method, "alpha": self.test.alpha, **tables.get("test", {})}
        tables["test"] = test
        return to_toml({key: tables[key] for key in type(self).model_fields if key in tables})

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some tables changed.

        Parameters
        ----------
        **changes
            By table. A dict changes keys inside its table. `scenarios`, and a rule or hypothesis
            with a `name` of its own, are replaced whole.

        Returns
        -------
        Design
            The copy.

        Examples
        --------
        >>> import msadapt as ms
        >>> design = ms.Design.from_toml("design.toml")
        >>> changed = design.replace(test={"alpha": 0.05})
        >>> changed.test.alpha, changed.test.method
        (0.05, 'increments')
        """
        claim, rule = changes.get("hypothesis"), changes.get("rule")
        if isinstance(self.hypothesis, HypothesisSpec) and isinstance(claim, Mapping):
            with keyed("hypothesis"):
                changes["hypothesis"] = self.hypothesis.replace(**claim)
        if isinstance(rule, Mapping) and ("name" in rule or "function" in rule):
            with keyed("rule"):
                changes["rule"] = parse_rule(rule)
        return super().replace(**changes)

    def read(self, source: Any, **options: Any) -> Patients:
        """Read patients with this design's model, unit and `[data]` table.

        Parameters
        ----------
        source : str, path or data frame
            Anything that `msadapt.read` takes.
        **options
            Reading options, which override those of `[data]`.

        Returns
        -------
        Patients
            The histories, in the design's time unit.

        Examples
        --------
        >>> import msadapt as ms
        >>> len(ms.Design.from_toml("design.toml").read("colon_trial.csv"))
        619
        """
        from msadapt.data.read import read

        given = {key: getattr(self.data, key) for key in self.data.model_fields_set}
        return read(source, model=self.model, time_unit=self.time_unit, **(given | options))

    @cached_property
    def _resolved(self) -> Resolved:
        return Resolved(self)


def resolved(design: Design) -> Resolved:
    """The design in the form that the other layers work with."""
    if not isinstance(design, Design):
        raise DesignError("should be a Design; `Design.from_toml` reads one", "design")
    return design._resolved
