import numpy as np
import pytest

import msadapt as ms

SOUND = {
    "describe": lambda self: ms.Description("being event-free"),
    "functional": lambda self: ms.Functional({"event_free": 1}),
}


def zero(self, fit):
    return np.zeros(len(fit.dA))


FAULTS = {
    r"hook `describe`: is required": {"describe": lambda self: None},
    r"hook `describe`: the direction": {"describe": lambda self: ms.Description("x", "up")},
    r"hook `describe`: component shares": {
        "describe": lambda self: ms.Description("x", components={"a": 0.7, "b": 0.7})
    },
    r"hook `declare_options`: must return a subclass": {"declare_options": lambda self: dict},
    r"hook `functional`: raised KeyError: 'gone'": {"functional": lambda self: {}["gone"]},
    r"hook `functional`: must return a msadapt\.Functional": {"functional": lambda self: 1},
    r"hook `psi`: .*`functional`": {"functional": lambda self: None},
    r"hook `psi`: returned shape \(\); it must have shape \(1,\)": {"psi": lambda self: 0.5},
    r"hook `integrand`: returned None": {"psi": zero},
    r"hook `integrand`: returned NaN": {
        "psi": zero,
        "integrand": lambda self, fit: fit.dA * np.nan,
    },
    r"hook `surrogate`: must return Linearised": {"surrogate": zero},
    r"hook `functional`: `horizon` would never": {"functional": lambda self, *, horizon=9: None},
    r"hook `details`: `fits` would never": {"details": lambda self, *, fits: None},
    r"hook `describe`: the information": {
        "describe": lambda self: ms.Description("x", information="deaths")
    },
    r"unknown hook 'intergand'": {"intergand": zero},
    r"hook 'psi'.*data": {"psi": lambda self, data: None},
}


@pytest.mark.parametrize(("message", "hooks"), FAULTS.items(), ids=FAULTS)
def test_a_fault_names_the_plugin_and_the_hook(analyse, message, hooks):
    members = {name: ms.hookimpl(hook) for name, hook in (SOUND | hooks).items()}
    ms.register("mine", type("Mine", (), members))
    with pytest.raises(ms.MsadaptError, match=f"(?s)hypothesis 'mine'.*{message}"):
        analyse("mine")


def test_a_plugins_refusal_of_its_options_keeps_its_key(analyse):
    class Refusing:
        @ms.hookimpl
        def describe(self):
            raise ms.DesignError("does not suit this model", "margin")

    ms.register("mine", Refusing())
    with pytest.raises(ms.DesignError, match=r"hypothesis\.margin: does not suit this model"):
        analyse("mine")


def test_a_hook_argument_with_a_default_gets_the_real_value(analyse):
    class Keys(ms.Options):
        side: str = "less"

    other = Keys(side="greater")
    describers = {
        "plain": lambda self, options: ms.Description("x", options.side),
        "with_default": lambda self, options=other: ms.Description("x", options.side),
    }
    for name, describe in describers.items():
        hooks = SOUND | {"declare_options": lambda self: Keys, "describe": describe}
        ms.register(name, type("Mine", (), {key: ms.hookimpl(hook) for key, hook in hooks.items()}))
    plain, with_default = (analyse(name).to_dict()["z1"] for name in describers)
    assert plain == with_default < 0


def test_a_default_that_is_no_argument_of_the_hook_is_the_plugins_own(analyse):
    hooks = SOUND | {"functional": lambda self, *, state="event_free": ms.Functional({state: 1})}
    for name, each in ("own", hooks), ("plain", SOUND):
        ms.register(name, type("Mine", (), {key: ms.hookimpl(hook) for key, hook in each.items()}))
    assert analyse("own").z1 == analyse("plain").z1
