"""The tables of a design, and the parsing of those that a plugin defines."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from msadapt.data.options import DataOptions
from msadapt.design.groups import CONTROL, EXPERIMENTAL
from msadapt.design.rules import FunctionRule, Rule
from msadapt.design.schedule import Interim
from msadapt.design.testspec import TestSpec, several
from msadapt.errors import DesignError, PluginError, keyed
from msadapt.model.accrual import Accrual
from msadapt.model.graph import Model
from msadapt.model.scenario import Scenario
from msadapt.model.time import unit_name
from msadapt.plugin import registry
from msadapt.plugin.contract import Options
from msadapt.plugin.hooks import Hooks
from msadapt.spec import Label, NonNegative, Number, Positive, Share, Spec, Whole, as_label

MAX_INTERIMS = 9
MAX_ARMS = 4
MAX_CLAIMS = 16


def _labels(value: object) -> str | tuple[str, ...]:
    def label(item: object) -> str:
        if not isinstance(text := as_label(item), str):
            raise DesignError(f"should be a label or a list of labels, not {item!r:.60}")
        return text

    return _one_or_more(value, label, MAX_ARMS)


class Arms(Spec):
    """The arms' labels in the data, and `ratio` experimental patients for each control."""

    experimental: Annotated[str | tuple[str, ...], PlainValidator(_labels)] | None = None
    control: Label | None = None
    ratio: Positive = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        several = self.experimental if isinstance(self.experimental, tuple) else ()
        if self.control is not None and self.control in (self.experimental, *several):
            raise DesignError("must differ from experimental", "control")
        if len(set(several)) < len(several) or {"control", "experimental"} & set(several):
            raise DesignError(
                "several arms need distinct labels, other than 'control' and 'experimental'",
                "experimental",
            )
        return self

    @property
    def treated(self) -> tuple[str, ...]:
        """The experimental arms: "experimental" for a single one, and else their labels."""
        return self.experimental if isinstance(self.experimental, tuple) else (EXPERIMENTAL,)

    def label(self, arm: str) -> str:
        """Return an arm's label in the data. Several experimental arms go by theirs already."""
        stated = getattr(self, arm) if arm in (EXPERIMENTAL, CONTROL) else None
        return stated or arm


class Selection(Spec):
    """Which experimental arms go on: the best `keep`, by a figure of the interim."""

    by: Literal["pfs_z", "z", "surrogate"] = "pfs_z"
    keep: Whole = 1
    intersection: Literal["dunnett", "simes", "bonferroni"] = "dunnett"


class Strata(Spec):
    """Each stratum's fixed weight, and its share of the patients (by default the same)."""

    weights: dict[Label, Share]
    prevalence: dict[Label, Share] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, shares in self:
            if shares is not None and abs(sum(shares.values()) - 1) > 1e-6:
                raise DesignError("must sum to 1", key)
        if self.prevalence is not None and set(self.prevalence) != set(self.weights):
            raise DesignError("must name the same strata as weights", "prevalence")
        return self


@dataclass(frozen=True, eq=False)
class HypothesisSpec:
    """One `[hypothesis]` table: a plugin and its validated options."""

    hooks: Hooks
    options: Options

    @property
    def name(self) -> str:
        """The plugin's name."""
        return self.hooks.name

    def __repr__(self) -> str:
        return f"{self.name}({self.options})"

    def replace(self, **changes: Any) -> "HypothesisSpec":
        """The same plugin with some options changed, or a whole new table if `name` is given."""
        if "name" in changes:
            return _parse_hypothesis(changes)
        return HypothesisSpec(self.hooks, self.options.replace(**changes))


def _name_of(table: Mapping[str, Any]) -> str:
    if not isinstance(table.get("name"), str):
        raise DesignError("is required, as text; `msadapt plugins` lists the choices", "name")
    return table["name"]


def _parse_hypothesis(value: object) -> HypothesisSpec:
    if isinstance(value, HypothesisSpec):
        return value
    if isinstance(value, str):
        value = {"name": value}
    if not isinstance(value, Mapping):
        raise DesignError(f"should be a table with a name, not {value!r:.60}")
    hooks = Hooks(_name_of(value), registry.load("hypotheses", _name_of(value)))
    return HypothesisSpec(
        hooks, hooks.options_class()(**{k: v for k, v in value.items() if k != "name"})
    )


def _parse_interim(value: object) -> Interim:
    if isinstance(value, Mapping):
        return Interim(**value)
    if not isinstance(value, Interim):
        raise DesignError(f"should be a table with at or events, not {value!r:.60}")
    return value


def _one_or_more(value: object, parse: Any, most: int) -> Any:
    if not isinstance(value, list | tuple):
        return parse(value)
    if not 1 <= len(value) <= most:
        raise DesignError(f"a design has 1 to {most} of these, not {len(value)}")
    if len(value) == 1:
        return parse(value[0])
    parsed = []
    for number, item in enumerate(value, 1):
        with keyed(str(number)):
            parsed.append(parse(item))
    return tuple(parsed)


def parse_hypotheses(value: object) -> HypothesisSpec | tuple[HypothesisSpec, ...]:
    """`[hypothesis]`, or two `[[hypothesis]]`."""
    return _one_or_more(value, _parse_hypothesis, 2)


def parse_interims(value: object) -> Interim | tuple[Interim, ...]:
    """`[interim]`, or several `[[interim]]`."""
    return _one_or_more(value, _parse_interim, MAX_INTERIMS)


def parse_rule(value: object) -> Rule:
    """A rule from its table, or from a Python function."""
    if isinstance(value, Rule):
        return value
    if callable(value):
        return FunctionRule(function=value)
    if not isinstance(value, Mapping):
        raise DesignError(f"should be a table with a name, not {value!r:.60}")
    if "function" in value and "name" not in value:
        return FunctionRule(**value)
    kind = registry.load("rules", _name_of(value))
    if not (isinstance(kind, type) and issubclass(kind, Rule)):
        raise PluginError(f"the rule '{value['name']}' must be a subclass of msadapt.Rule")
    return kind(**value)


def parse_rules(value: object) -> Rule | tuple[Rule, ...]:
    """`[rule]` for every interim, or one `[[rule]]` for each."""
    return _one_or_more(value, parse_rule, MAX_INTERIMS)


def each(value: Any) -> tuple[Any, ...]:
    """Return a table that may be repeated, or left out, as a tuple of tables."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


class ClaimSpec(Spec):
    """This is one `[claims.LABEL]` table. The design file's manual explains each key."""

    hypothesis: Annotated[HypothesisSpec, PlainValidator(_parse_hypothesis)]
    strata: Annotated[tuple[Label, ...], Field(min_length=1)] | None = None
    arm: Label | None = None
    alpha: NonNegative
    passes: dict[Label, NonNegative] = Field(default_factory=dict)
    looks: Annotated[tuple[Whole, ...], Field(min_length=1)] | None = None
    events: Whole | None = None
    family: str | None = None
    gamma: Number | None = None
    delta: Number | None = None
    spent: tuple[Number, ...] | None = None
    alpha1: NonNegative | None = None
    information: tuple[Number, ...] | None = None
    futility_z: Annotated[tuple[float, ...], BeforeValidator(several)] = ()


class DesignTables(Spec):
    """These are a design's tables, each valid on its own. `Design` checks them together."""

    time_unit: Annotated[str, AfterValidator(lambda text: unit_name(text, ""))]
    model: Model = Field(default_factory=Model)
    hypothesis: (
        Annotated[HypothesisSpec | tuple[HypothesisSpec, ...], PlainValidator(parse_hypotheses)]
        | None
    ) = None
    arms: Arms = Field(default_factory=Arms)
    test: TestSpec = Field(default_factory=TestSpec)
    interim: Annotated[Interim | tuple[Interim, ...], PlainValidator(parse_interims)] | None = None
    rule: Annotated[Rule | tuple[Rule, ...], PlainValidator(parse_rules)] | None = None
    selection: Selection | None = None
    strata: Strata | None = None
    accrual: Accrual | None = None
    claims: dict[Label, ClaimSpec] = Field(default_factory=dict)
    scenarios: dict[Label, Scenario] = Field(default_factory=dict)
    data: DataOptions = Field(default_factory=DataOptions.model_construct)

    @model_validator(mode="before")
    @classmethod
    def _default_method(cls, tables: Any) -> Any:
        """Without an interim there are no stages to separate, and all the data are tested."""
        if not isinstance(tables, Mapping) or tables.get("interim") is not None:
            return tables
        test = tables.get("test", {})
        if isinstance(test, TestSpec):
            test = {key: getattr(test, key) for key in test.model_fields_set}
        return (
            {**tables, "test": {"method": "cumulative", **test}}
            if isinstance(test, Mapping)
            else tables
        )
