"""Changing, comparing and writing a design."""

import tomllib
from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
from pydantic import AliasChoices, Field

import msadapt as ms
from msadapt.plugin import registry
from tests.support import CONTROL, design, fixed, plan, threshold

PLAN = ms.Plan(**plan(36, 48, 24))
FROM_A_STATE = {"name": "transition_probability", "to": "dead", "direction": "less", "start": 3}


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {"hypotheses": [], "rules": []})


class First(ms.Rule):
    plan: ms.Plan

    def choose(self, look):
        return np.zeros(len(look.z), int)


class Second(First):
    pass


class WithExtras(First):
    name: str = "extras"
    limit: float | None = 1.0
    anything: Any = 0
    transform: Callable = lambda z: z


def alive_in(state):
    class Plugin:
        @ms.hookimpl
        def describe(self):
            return ms.Description(state)

        @ms.hookimpl
        def functional(self):
            return ms.Functional({state: 1.0})

    return Plugin


def one_arm(reference):
    return {"hypothesis": {"name": "os_single_arm", "reference": reference}}


def test_a_table_with_a_name_is_replaced_whole_even_if_the_name_is_the_same():
    old = design(
        hypothesis={"name": "os_two_arm", "margin": 0.1}, rule=threshold((36, 48, 24), (30, 48, 24))
    )
    rule = {"name": "threshold", "met": PLAN, "otherwise": PLAN}
    new = old.replace(hypothesis={"name": "os_two_arm"}, rule=rule)
    assert new == design(rule=rule)
    assert old.replace(hypothesis={"label": "OS"}).hypothesis.options.margin == 0.1
    assert old.replace(rule={"min_z": 0}).rule.min_surrogate == 1.1


@pytest.mark.parametrize("key", ["from", "from_"])
def test_replace_takes_either_spelling_of_a_key(key):
    old = design(hypothesis={**FROM_A_STATE, "from": "progressed"}, data={"from": "a", "to": "b"})
    new = old.replace(hypothesis={key: "event_free"}, data={key: "c"}).to_dict()
    assert new["hypothesis"] == {**FROM_A_STATE, "to": {"dead": 1}, "from": "event_free"}
    assert new["data"] == {"from": "c", "to": "b"}


def test_replace_takes_a_plugins_aliases_at_any_depth():
    class Inner(ms.Options):
        lambda_: float = Field(1.0, validation_alias=AliasChoices("lambda", "rate"))

    class Outer(ms.Options):
        in_: Inner = Field(alias="in")

    old = Outer(**{"in": {"lambda": 2, "margin": 0.1}})
    assert old.replace(**{"in": {"rate": 3}}).in_ == Inner(lambda_=3, margin=0.1)
    with pytest.raises(ms.DesignError, match="given twice"):
        old.replace(**{"in": {"rate": 3, "lambda": 4}})


@pytest.mark.parametrize("key", ["from", "from_"])
def test_reading_overrides_a_key_in_either_spelling(key):
    frame = ms.simulated_trial(design(), "null").to_frame().rename(columns={"from": "origin"})
    assert len(design(data={"from": "absent"}).read(frame, **{key: "origin"})) == 432


@pytest.mark.parametrize("reference", [{"median": 20}, CONTROL])
def test_replace_takes_a_table_of_another_kind(reference):
    old = design(**one_arm({"median": 14}))
    assert old.replace(hypothesis={"reference": reference}) == design(**one_arm(reference))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": {"alpha": 2}}, "^test.alpha: "),
        ({"test": {"alpah": 0.1}}, "^test.alpah: unknown key"),
        ({"rule": {"plan": {"horizon": -1}}}, "^rule.plan.horizon: "),
        ({"rule": {"pan": PLAN}}, "^rule.pan: unknown key"),
    ],
)
def test_a_bad_change_names_its_whole_key(changes, message):
    with pytest.raises(ms.DesignError, match=message):
        design().replace(**changes)


class Curve:
    def __init__(self, median):
        self.median = median

    def __call__(self, times):
        return 0.5 ** (times / self.median)

    def os(self, times):
        return self(times)


CODE = {
    "rule": lambda k: {"rule": {"function": lambda look: PLAN if k else None, "plans": [PLAN]}},
    "rule's class": lambda k: {"rule": (First, Second)[k](plan=PLAN)},
    "rule's key": lambda k: {"rule": WithExtras(plan=PLAN, transform=lambda z: k * z)},
    "boundary": lambda k: {
        "test": {"boundary": lambda p: 0.025 + 0 * k * p, "alpha1": None, "stage1_share": None}
    },
    "reference": lambda k: one_arm(lambda t: 0.5 ** (t / (12 + k))),
    "object": lambda k: one_arm({"os": Curve(12 + k)}),
    "method": lambda k: one_arm(Curve(12 + k).os),
}


@pytest.mark.parametrize("tables", CODE.values(), ids=CODE)
def test_designs_are_equal_only_with_the_same_code(tables):
    own = tables(0)
    one, other = design(**own), design(**tables(1))
    assert one.to_dict() == other.to_dict()
    assert one != other
    assert one == design(**own)


def test_a_name_that_was_registered_again_is_another_hypothesis():
    ms.register("mine", alive_in("event_free"))
    old = design(hypothesis="mine")
    assert old == design(hypothesis="mine")
    ms.register("mine", alive_in("progressed"))
    assert old != design(hypothesis="mine")
    with pytest.raises(ms.DesignError, match="another plugin"):
        old.to_toml()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"rule": First(plan=PLAN)}, "the rule First needs a `name`"),
        ({"rule": First(name="mine", plan=PLAN)}, "unknown rule 'mine'"),
        ({"rule": First(name="fixed", plan=PLAN)}, "another plugin, class or function"),
        ({"rule": WithExtras(plan=PLAN, transform=lambda z: -z)}, "another plugin, class or"),
        ({"rule": WithExtras(plan=PLAN, limit=None)}, "limit = None"),
        ({"rule": WithExtras(plan=PLAN, anything=[None])}, "not valid TOML"),
        ({"rule": WithExtras(plan=PLAN, anything="\ud800")}, "rule.anything was"),
        ({"rule": WithExtras(plan=PLAN, anything="x" * 10**6)}, "1 MB"),
        ({"rule": lambda look: PLAN}, "the Python object <lambda>"),
    ],
)
def test_what_would_not_read_back_is_not_written(tables, message):
    ms.register("extras", WithExtras, kind="rules")
    unwritable = design(**tables)
    with pytest.raises(ms.DesignError, match=f"a design file cannot hold .*{message}"):
        unwritable.to_toml()


def test_a_rule_is_written_with_the_name_that_its_class_gives_it():
    ms.register("extras", WithExtras, kind="rules")
    tables = tomllib.loads(design(rule=WithExtras(plan=PLAN)).to_toml())
    assert tables["rule"] == {**fixed(36, 48, 24), "name": "extras"}
