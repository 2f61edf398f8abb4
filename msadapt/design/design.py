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
from msadapt.design.procedure import Procedure
from msadapt.design.rules import FixedRule, Rule
from msadapt.design.serialise import plain, to_toml
from msadapt.design.tables import (
    Arms,
    Claim,
    Strata,
    parse_claims,
    parse_interims,
    parse_rule,
    parse_rules,
)
from msadapt.design.timeline import Calendar, Interim
from msadapt.errors import DesignError, keyed, read_document
from msadapt.model.accrual import Accrual
from msadapt.model.graph import Model
from msadapt.model.scenario import Scenario
from msadapt.model.time import unit_name
from msadapt.plugin.hypothesis import Hypothesis
from msadapt.spec import Label, Spec

if TYPE_CHECKING:
    from msadapt.data.patients import Patients


def _each(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


class Design(Spec):
    """A trial as its protocol fixes it. The keywords are the tables of the design file.

    Examples
    --------
    >>> design = Design(
    ...     time_unit="months",
    ...     hypothesis={"name": "os_two_arm"},
    ...     interim={"at": 20, "horizon": 12},
    ... )
    >>> design.replace(test={"alpha": 0.05}).test.alpha
    0.05
    """

    time_unit: Annotated[str, AfterValidator(lambda text: unit_name(text, ""))]
    model: Model = Field(default_factory=Model)
    hypothesis: Annotated[Claim | tuple[Claim, ...], PlainValidator(parse_claims)]
    arms: Arms = Field(default_factory=Arms)
    test: Procedure = Field(default_factory=Procedure)
    interim: Annotated[Interim | tuple[Interim, ...], PlainValidator(parse_interims)]
    rule: Annotated[Rule | tuple[Rule, ...], PlainValidator(parse_rules)] | None = None
    strata: Strata | None = None
    accrual: Accrual | None = None
    scenarios: dict[Label, Scenario] = Field(default_factory=dict)
    data: DataOptions = Field(default_factory=DataOptions.model_construct)

    @model_validator(mode="after")
    def _check(self) -> Self:
        consistency.check(self)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.to_dict() == other.to_dict()

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Design:
        """Read a design file."""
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
        """The tables as plain JSON values, without the keys that hold their default."""
        return plain(self)

    def to_toml(self) -> str:
        """The text of a design file. A design that holds Python functions has none."""
        tables = self.to_dict()
        # A protocol should show these two even where they are the defaults.
        test = {"method": self.test.method, "alpha": self.test.alpha, **tables.get("test", {})}
        tables["test"] = test
        return to_toml({key: tables[key] for key in type(self).model_fields if key in tables})

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some tables changed. A dict changes keys inside that table."""
        claim, rule = changes.get("hypothesis"), changes.get("rule")
        if isinstance(self.hypothesis, Claim) and isinstance(claim, Mapping):
            with keyed("hypothesis"):
                changes["hypothesis"] = self.hypothesis.replace(**claim)
        if isinstance(rule, Mapping) and ("name" in rule or "function" in rule):
            with keyed("rule"):
                changes["rule"] = parse_rule(rule)
        return super().replace(**changes)

    def read(self, source: Any, **options: Any) -> Patients:
        """Read patients with this design's model, unit and `[data]` table."""
        from msadapt.data.read import read

        given = {key: getattr(self.data, key) for key in self.data.model_fields_set}
        return read(source, model=self.model, time_unit=self.time_unit, **(given | options))

    @property
    def _interims(self) -> tuple[Interim, ...]:
        return _each(self.interim)

    @property
    def _calendar(self) -> Calendar:
        """The calendar as far as it is known without data."""
        return Calendar(self.time_unit, self.data.start, self.data.first_day or 0)

    def _key(self, table: str, index: int) -> str:
        """The key of one of possibly several tables of a kind."""
        return f"{table}.{index + 1}" if isinstance(getattr(self, table), tuple) else table

    @cached_property
    def _hypotheses(self) -> tuple[Hypothesis, ...]:
        bound = []
        for index, claim in enumerate(_each(self.hypothesis)):
            with keyed(self._key("hypothesis", index)):
                bound.append(Hypothesis(claim.hooks, claim.options, self.model))
        return tuple(bound)

    @cached_property
    def _rules(self) -> tuple[Rule, ...]:
        """The rule of each interim."""
        if isinstance(self.rule, tuple):
            return self.rule
        return (self.rule or self._own_rule(),) * len(self._interims)

    def _own_rule(self) -> Rule:
        hypothesis, last = self._hypotheses[0], self._interims[-1]
        if not isinstance(last.at, float) and self.data.start is None:
            raise DesignError(
                "is required if the interim is a date and data.start is not set", "rule"
            )
        at = self._calendar.time(last.at)
        table = hypothesis.call("adaptation_rule", at=at, horizon=last.horizon)
        if table is None:
            raise DesignError(f"is required: '{hypothesis.name}' has no rule of its own", "rule")
        with keyed("rule"):
            rule = parse_rule(table)
        if self.test.method == "increments" and self.test.planning is None:
            # A choice between plans cannot be calibrated without a planning scenario.
            return FixedRule(name="fixed", plan=next(iter(rule.listed_plans().values())))
        return rule
