"""A commented starting design for any hypothesis, made from the plugin's own hooks."""

import tomllib
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

from msadapt.design.design import Design, resolved
from msadapt.design.serialise import _pair, plain, to_toml
from msadapt.errors import DesignError
from msadapt.model.assumed import Medians, parse_arm, process_of
from msadapt.model.graph import Model
from msadapt.planning.plan import plan
from msadapt.plugin import registry
from msadapt.plugin.contract import Options
from msadapt.plugin.hooks import Hooks
from msadapt.report.terminal import wrap

_INTERIM = {"at": 20, "horizon": 12}
_FALLBACK_RULE = {"name": "fixed", "plan": {"accrual_end": 40, "final_at": 64, "horizon": 24}}
_ILLNESS_DEATH = (0.05, 0.01, 0.15)
_OTHER_HAZARD = 0.05
_RATIO = 0.7
_CONVINCING_POWER = 0.3

_TEST = """\
[test]
# delayed_entry allows any adaptation. The manual compares the other methods.
method = "delayed_entry"
alpha = 0.025                # one-sided
alpha1 = 0.001               # the part of alpha that the interim may spend
boundary = "inverse_normal"  # or "fisher" or "constant"
stage1_share = 0.3           # of the combined z's variance; `msadapt plan` suggests one
# futility_z = 0.0           # stop at the interim if z is below this

[interim]
at = {at}       # since the trial's start
horizon = {horizon}  # since each patient's enrolment: when the interim measures the outcome
"""

_DATA = """\
[data]
# Where PFS is censored before OS follow-up ends, "event_free" assumes no progression in between.
# "censor" ends follow-up at the earlier time, which loses later deaths and biases OS.
pfs_gap = "event_free"
"""


_EVENT_DRIVEN = """\
# A starting design for {name}: timed by events, with the option to enlarge it on PFS.
# Every number is a placeholder: put in your own.
#   msadapt plan FILE --scenario benefit --power 0.9
#   msadapt simulate FILE --scenario null --worst-rule

time_unit = "months"  # of every time and rate here, and of numbers in the data
{model}{hypothesis}
arms = {{ experimental = "experimental", control = "control" }}  # as the data label them
# With several plans, cumulative guards its boundary. The guard is msadapt's own derivation: it is
# checked by simulation, and is not peer reviewed. With one plan it is the classical test.
test = {{ method = "cumulative", alpha = 0.025, family = "asOF" }}
interim = {{ events = 200 }}
accrual = {{ rate = 20 }}  # patients a month, over all arms
# PFS censored before OS follow-up ends: "event_free" until then, or "censor" PFS there.
data = {{ pfs_gap = "censor" }}

[rule]  # more patients and events if PFS is promising but OS is not yet
name = "threshold"
max_pfs_hr = 0.8
max_z = 1.5
met = {{ patients = 640, events = 480 }}
otherwise = {{ patients = 540, events = 380 }}

# What is assumed for planning. An arm that is left out equals the other.
{scenarios}"""


def starting_design(name: str) -> str:
    """The text of a design that `plan` and `simulate` accept as it is."""
    if name == "claims":
        return resources.files(__package__).joinpath("claims.toml").read_text("utf-8")
    hooks = Hooks(name, registry.load("hypotheses", name))
    example = hooks.call("example") or {}
    if not isinstance(example, Mapping):
        raise hooks.fault("example", "must return a dict of design tables")
    try:
        if text := _by_events(hooks, example):
            return text
        design = _example_design(hooks, example)
    except DesignError as error:
        raise hooks.fault("example", f"does not give a working design: {error}") from None
    return "\n".join(_lines(design, hooks, plain(example.get("hypothesis", {})))).rstrip() + "\n"


def _by_events(hooks: Hooks, example: Mapping[str, Any]) -> str | None:
    """For a test of the hazard ratio, which has no horizons."""
    model, options = Model(**plain(example.get("model", {}))), plain(example.get("hypothesis", {}))
    description = hooks.call("describe", options=hooks.options_class()(**options), model=model)
    if getattr(description, "scale", None) != "hazard_ratio":
        return None
    control = _usual_hazards(model)
    usual = {
        "null": {"control": control},
        "benefit": {"control": control, "experimental": next(_effects(control, model))},
    }
    text = _EVENT_DRIVEN.format(
        name=hooks.name,
        model=f"{_pair('model', plain(model))}\n" if plain(model) else "",
        hypothesis=_pair("hypothesis", {"name": hooks.name, **options}),
        scenarios=to_toml({"scenarios": plain(example.get("scenarios", usual))}).lstrip(),
    )
    Design(**tomllib.loads(text))
    return text


def _example_design(hooks: Hooks, example: Mapping[str, Any]) -> Design:
    stated = example.get("model", {})
    model = stated if isinstance(stated, Model) else Model(**stated)
    options, scenarios = example.get("hypothesis", {}), plain(example.get("scenarios", {}))
    hazards = _reference_hazards(hooks, options, model) or _usual_hazards(model)
    first: dict[str, Any] = next(iter(scenarios.values()), {})
    control = scenarios.get("null", first).get("control", hazards)

    def with_benefit(experimental: Any) -> Design:
        benefit = {"control": control, "experimental": experimental}
        tables: dict[str, Any] = {
            "time_unit": "months",
            "model": model,
            "hypothesis": {**options, "name": hooks.name},
            "test": {"alpha1": 0.001, "stage1_share": 0.3},
            "interim": _INTERIM,
            "accrual": {"rate": 12},
            "scenarios": {"null": {"control": control}, "benefit": benefit} | scenarios,
        }
        try:
            return Design(**tables)
        except DesignError as error:
            if [key for key, _ in error.problems] != ["rule"]:
                raise
        tables["rule"] = _FALLBACK_RULE
        return Design(**tables)

    if "benefit" in scenarios:
        return with_benefit(control)
    # Only the plugin knows which way is favourable, so try effects until one gives it power.
    tried = []
    for experimental in _effects(control, model):
        design = with_benefit(experimental)
        tried.append((plan(design, "benefit").scenarios["benefit"].reject, design))
        if tried[-1][0] >= _CONVINCING_POWER:
            break
    return max(tried, key=lambda pair: pair[0])[1]


def _usual_hazards(model: Model) -> dict[str, float]:
    if not model.is_illness_death:
        return dict.fromkeys(model.transition_names, _OTHER_HAZARD)
    positions = zip(model.transition_names, model.sources + model.targets - 1, strict=True)
    return {name: _ILLNESS_DEATH[position] for name, position in positions}


def _reference_hazards(hooks: Hooks, options: Mapping[str, Any], model: Model) -> Any:
    """A single arm's null is its reference, where that determines the hazards."""
    checked = hooks.options_class()(**options)
    description = hooks.call("describe", options=checked, model=model)
    reference = getattr(description, "reference", None)
    return plain(reference) if isinstance(reference, Mapping | Medians) else None


def _effects(control: Any, model: Model) -> Iterator[dict[str, Any]]:
    """Lower hazards throughout or out of the initial state, then higher, then each on its own."""
    names = model.transition_names
    hazards = dict(zip(names, process_of(parse_arm(control), model).hazards, strict=True))
    initial = [name for name, source in zip(names, model.sources, strict=True) if source == 0]
    for changed in (names, initial, *([name] for name in names)):
        for ratio in (_RATIO, 1 / _RATIO):
            yield {
                name: _rounded(plain(hazard.scaled(ratio if name in changed else 1)))
                for name, hazard in hazards.items()
            }


def _rounded(value: Any) -> Any:
    return float(f"{value:.3g}") if isinstance(value, float) else value


def _comment(text: str) -> list[str]:
    return wrap(text, 98, "# ", "# ")


def _lines(design: Design, hooks: Hooks, options: Mapping[str, Any]) -> Iterator[str]:
    hypothesis, tables = resolved(design).lead.hypothesis, design.to_dict()
    yield from _comment(
        f"A starting design for {hooks.name}, which tests {hypothesis.description.quantity}. "
        "Every number is a placeholder: put in your own."
    )
    yield "#   msadapt plan FILE --scenario benefit --power 0.8"
    yield "#   msadapt simulate FILE --scenario null"
    yield '\ntime_unit = "months"  # of every time and rate here, and of numbers in the data\n'
    if "model" in tables:
        yield "# The first state is the initial one."
        yield to_toml({"model": tables["model"]}).lstrip()
    yield f"[hypothesis]\n{_pair('name', hooks.name)}"
    yield from _options(hooks, options)
    yield "\n[arms]  # as the data label them"
    yield 'experimental = "experimental"'
    if hypothesis.reference is None:
        yield 'control = "control"\nratio = 1  # experimental patients for each control'
    yield "\n" + _DATA
    yield _TEST.format(**_INTERIM)
    yield from _comment(
        "How the trial goes on after the interim. A plan says when recruitment ends, when the "
        "final analysis is, and at what horizon. `msadapt plugins` lists the other rules."
    )
    rule = {key: _rounded(value) for key, value in plain(resolved(design).rules[0]).items()}
    yield to_toml({"rule": rule}).lstrip()
    yield "[accrual]\nrate = 12  # patients a month, over all arms\n# dropout = 0.005  # a hazard\n"
    yield from _comment(
        'What is assumed for planning. Each arm has hazards by "from->to", which `msadapt hazards` '
        "fits to earlier data. An arm that is left out equals the other."
    )
    if hypothesis.reference is not None:
        yield "# This trial has only the experimental arm. Keep the null equal to the reference."
    yield to_toml({"scenarios": tables["scenarios"]}).lstrip()


def _options(hooks: Hooks, stated: Mapping[str, Any]) -> Iterator[str]:
    """The example's keys, and then the others as comments, with their defaults."""
    fields = hooks.options_class().model_fields
    own_first = sorted(fields, key=lambda name: name in Options.model_fields)
    optional = []
    for name in own_first:
        field = fields[name]
        key, remark = field.alias or name, " ".join((field.description or "").split())
        remark = f"  # {remark}" if remark else ""
        if key in stated or name in stated:
            yield _pair(key, stated[key if key in stated else name]) + remark
        else:
            default = plain(field.get_default(call_default_factory=True))
            optional.append(
                f"# {f'{key} = ...' if default is None else _pair(key, default)}{remark}"
            )
    yield from optional
