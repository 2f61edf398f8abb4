import sys

import pytest

import msadapt as ms
from msadapt_hypotheses import os_two_arm

ALIVE = '''"""Alive at the horizon.

More words.
"""
import msadapt as ms

calls = []

@ms.hookimpl
def describe():
    return ms.Description("being alive")

@ms.hookimpl
def functional():
    calls.append("functional")
    return ms.Functional({"event_free": 1, "progressed": 1})
'''
ABOVE = '''
import msadapt as ms

class Above(ms.Rule):
    """The second plan if z is above a bar."""

    bar: float
    plans: tuple[ms.Plan, ms.Plan]

    def choose(self, look):
        return (look.z > self.bar).astype(int)
'''
PLANS = [{"accrual_end": end, "final_at": 3100, "horizon": 1825} for end in (1100, 1240)]


def listed(name):
    return [entry for entry in ms.plugins().hypotheses if entry.name == name]


def test_an_installed_hypothesis_is_listed_and_runs(install, analyse):
    install("acme", "alive", ALIVE)
    (entry,) = listed("alive")
    assert (entry.distribution, entry.version, entry.problem) == ("acme", "1.2", None)
    assert entry.summary == "Alive at the horizon."
    assert analyse("alive").z2 == analyse("os_two_arm").z2


def test_a_duplicate_name_is_refused_and_the_others_work(install, analyse):
    install("acme", "os_two_arm", ALIVE)
    install("other", "alive", ALIVE)
    with pytest.raises(ms.MsadaptError, match="'os_two_arm' is defined more than once") as caught:
        analyse("os_two_arm")
    (message,) = ms.plugins().warnings
    assert message in str(caught.value)
    assert "acme 1.2" in message and f"msadapt {ms.__version__}" in message
    assert [entry.problem for entry in listed("os_two_arm")] == [message] * 2
    assert len(analyse("alive").stages) == 2


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_missing_module", "ModuleNotFoundError.*a_missing_module"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
    ],
)
def test_a_failed_import_is_reported_and_the_others_work(install, analyse, source, cause):
    install("acme", "broken", source)
    with pytest.raises(ms.MsadaptError, match=f"'broken' from acme 1.2 failed to load: {cause}"):
        analyse("broken")
    assert [entry.name for entry in ms.plugins().hypotheses if entry.problem] == ["broken"]
    assert len(analyse("os_two_arm").stages) == 2


def test_only_the_selected_plugin_is_imported_or_called(install, analyse):
    install("acme", "alive", ALIVE)
    analyse("os_two_arm")
    assert "acme" not in sys.modules
    analyse("alive")
    calls = sys.modules["acme"].calls
    assert calls
    calls.clear()
    analyse("os_two_arm")
    assert not calls


def test_an_unknown_name_suggests_the_nearest(analyse):
    with pytest.raises(ms.DesignError, match="did you mean 'os_two_arm'"):
        analyse("os_two_arms")


def test_an_installed_rule_validates_its_keys_and_chooses(install, analyse):
    install("acme", "above", ABOVE, "rules", ":Above")
    assert "above" in [entry.name for entry in ms.plugins().rules]
    rule = {"name": "above", "plans": PLANS}
    ends = [analyse("os_two_arm", rule | {"bar": bar}).plan.accrual_end for bar in (9, -9)]
    assert ends == [1100, 1240]
    with pytest.raises(ms.DesignError, match=r"rule\.bar: is required"):
        analyse("os_two_arm", rule)


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda self, look: 1 / 0, "`choose` raised ZeroDivisionError"),
        (lambda self, look: [2], "`choose` must return.* from 0 to 1"),
        (lambda self, look: look.z, "`choose` must return.* an integer"),
    ],
)
def test_a_faulty_rule_is_named(analyse, choose, message):
    class Faulty(ms.Rule):
        plans: tuple[ms.Plan, ...]

    Faulty.choose = choose
    ms.register("faulty", Faulty, kind="rules")
    with pytest.raises(ms.PluginError, match=f"rule 'faulty': {message}"):
        analyse("os_two_arm", {"name": "faulty", "plans": PLANS})


def test_a_rule_must_derive_from_rule(analyse):
    ms.register("plain", dict, kind="rules")
    with pytest.raises(ms.MsadaptError, match=r"'plain' must be a subclass of msadapt\.Rule"):
        analyse("os_two_arm", {"name": "plain"})


def test_registering_again_replaces(analyse):
    ms.register("mine", object())
    ms.register("mine", os_two_arm)
    assert [entry.distribution for entry in listed("mine")] == ["(registered)"]
    assert analyse("mine").z2 == analyse("os_two_arm").z2


def test_registering_cannot_replace_what_is_installed():
    with pytest.raises(ms.PluginError, match="'os_two_arm' is taken by msadapt"):
        ms.register("os_two_arm", object())
    with pytest.raises(ms.PluginError, match="unknown kind 'rule'; did you mean 'rules'"):
        ms.register("mine", object(), kind="rule")
