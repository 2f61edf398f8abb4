"""Whatever a release offered is still there. Additions pass; a loss or a new demand fails.

`public_surface.txt` has one fact a line, as `surface` found them. A release appends its new lines,
and adds its entry to `RELEASES`. No line is ever taken out. Objects are named by the way a user
reaches them, never by their class, so internal names are free to change.
"""

import dataclasses
import hashlib
import inspect
import json
import shutil
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path

import pytest
from pydantic import BaseModel
from typer.main import get_command
from typer.testing import CliRunner

import msadapt as ms
from msadapt.cli import app
from msadapt.plugin import hookspecs
from tests.support import COLON, by_events, colon_design, design, fixed, hazards, plan

RELEASED = Path(__file__).with_name("public_surface.txt")
# By version: how many lines the list had, and their SHA-256.
RELEASES = {"0.2.0": (5813, "2e862050a45ba63be97cb845d63677e733457f050950781e426db844febfffad")}
REQUIRED = " is required"
# Results are only handed out. These are also built by users.
BUILT_BY_USERS = {"Description", "Functional", "Linearised"}
COMMANDS = [
    "demo",
    "init os_two_arm",
    "plugins",
    "plan planned.toml --scenario benefit --power 0.8",
    "simulate planned.toml --scenario benefit --trials 20 --jobs 1 --log-rank --coverage",
    "bounds --family OF --information 0.5,1",
    "check data.csv",
    "estimate data.csv --times 365 --by arm",
    "hazards data.csv --control Obs --experimental Lev+5FU",
    "crosscheck data.csv",
    "interim colon.toml data.csv --out record.json --effect null",
    "final colon.toml data.csv --interim record.json",
    "analyze colon.toml data.csv",
]
# Kinds of trial whose results have keys of their own. Each is analysed from its released design.
RECORDS = Path(__file__).parent / "runner" / "released"
TRIALS = ["v2_guard", "v2_three_arms", "v2_increments", "v2_closed_test", "v2_three_looks"]


def parameters(name, function):
    given = inspect.signature(function).parameters
    for position, p in enumerate(p for p in given.values() if p.name not in ("self", "cls")):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name}({'*' if p.kind == p.VAR_POSITIONAL else '**'})"
        elif not p.name.startswith("_"):
            if p.kind != p.POSITIONAL_ONLY:
                yield f"{name}({p.name}) by keyword"
            if p.kind != p.KEYWORD_ONLY:
                yield f"{name}({p.name}) at position {position}"
            default = REQUIRED if p.default is p.empty else f" = {p.default!r}"
            yield f"{name}({p.name}){default}"


def members(name, thing, depth=3):
    """The attributes and methods of a class or object, and of the objects that it hands out."""
    kind = thing if isinstance(thing, type) else type(thing)
    names = {*dir(thing), *getattr(kind, "model_fields", ())}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for key in names - {*dir(BaseModel), *dir(Exception), *dir(tuple)}:
        if key.startswith("_") or key.isupper():
            continue
        yield f"{name}.{key}"
        if callable(method := getattr(kind, key, None)):
            yield from parameters(f"{name}.{key}", method)
        elif thing is not kind and depth:
            yield from handed_out(f"{name}.{key}", getattr(thing, key), depth - 1)


def handed_out(name, value, depth):
    if isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from handed_out(f"{name}[]", item, depth)
    elif type(value).__module__.startswith("msadapt"):
        public = [key for key in ms.__all__ if type(value) is getattr(ms, key)]
        yield from [f"{name} is a {public[0]}"] if public else members(name, value, depth)


def library():
    for prefix, module in (("", ms), ("testing.", ms.testing)):
        for key in module.__all__:
            name, thing = prefix + key, getattr(module, key)
            yield name
            if isinstance(thing, type):
                yield from members(name, thing)
            if inspect.isfunction(thing) or key in BUILT_BY_USERS:
                yield from parameters(name, thing)


def data_of(trial):
    several = isinstance(trial.arms.experimental, tuple)
    return Path(__file__).parents[1] / "examples" / "colon_three_arms.csv" if several else COLON


def results():
    looks = []
    chosen = plan(1240, 3100, 365)
    rule = {"function": lambda look: looks.append(look) or chosen, "plans": [chosen]}
    trial, patients = colon_design(rule=rule), ms.read(COLON)
    planned = design(rule=fixed(36, 48, 12))
    interim = ms.interim(trial, patients, effect="null")
    for result in (
        patients,
        interim,
        interim.record,
        ms.final(trial, patients, interim),
        looks[0],
        ms.check(COLON),
        ms.aalen_johansen(patients),
        ms.estimate(patients, [365], by="arm"),
        ms.crosscheck(patients),
        ms.markov_check(patients),
        ms.plan(planned, "benefit", power=0.8),
        ms.simulate(planned, "benefit", trials=20, jobs=1, log_rank=True, coverage=True),
        ms.plugins(),
    ):
        (name,) = (key for key in ms.__all__ if type(result) is getattr(ms, key))
        yield from members(name, result)
    for name in TRIALS:
        trial = ms.Design.from_toml(RECORDS / f"{name}.toml")
        yield from members("FinalResult", ms.analyze(trial, data_of(trial)))
    yield from members("Planning", ms.plan(by_events(), "benefit"))
    yield from members("Bounds", ms.bounds("OF", information=[0.5, 1]))
    yield from members("AalenJohansen.os[]", ms.aalen_johansen(patients).os([365]))
    process = planned.scenarios["null"].processes(until=60)["control"]
    yield from members("Scenario.processes[]", process, depth=0)


def keys(name, table):
    """The keys of a table of the design file, with their defaults."""
    for key, field in type(table).model_fields.items():
        path, value = f"{name}.{field.alias or key}", getattr(table, key)
        yield path
        if field.is_required():
            yield path + REQUIRED
        elif not isinstance(default := field.get_default(call_default_factory=True), BaseModel):
            yield f"{path} = {default!r}"
        named = isinstance(value, Mapping)
        for item in value.values() if named else [value]:
            if isinstance(item, BaseModel):
                yield from keys(f"{path}.NAME" if named else path, item)


def design_file():
    yield from keys("design", design(strata={"weights": {"a": 0.5, "b": 0.5}}, scenarios={}))
    yield from keys("design", ms.Design.from_toml(RECORDS / "v2_three_arms.toml"))
    medians = {"median_pfs": 6, "median_os": 14, "direct_deaths": 0.1}
    for form, arms in {
        "weibull": {"control": hazards(0.1, 0.1, {"rate": 0.1, "shape": 2})},
        "piecewise": {"control": {"a->b": {"breaks": [1], "rates": [0.1, 0.2]}}},
        "summaries": {"control": medians, "experimental": {"hr_pfs": 0.7, "hr_os": 0.8}},
    }.items():
        yield from keys(f"design.scenarios[{form}]", ms.Scenario(**arms))
    curves = {"pfs": {"median": 6}, "os": {"times": [24], "survival": [0.5]}}
    single = design(hypothesis={"name": "pfs_os", "reference": curves}, rule=fixed(36, 48, 12))
    yield from keys("design.hypothesis.reference", single.hypothesis.options.reference)
    for name in (p.name for p in ms.plugins().hypotheses if p.distribution == "msadapt"):
        Path(f"{name}.toml").write_text(run(f"init {name}")["text"])
        options = ms.Design.from_toml(f"{name}.toml").hypothesis.options
        yield from keys(f"design.hypothesis[{name}]", options)
    powered = {"name": "conditional_power", "plans": [plan(36, 48, 24)], "target": 0.8}
    for rule in (colon_design().rule, design(rule=powered, test={"planning": "null"}).rule):
        yield from keys(f"design.rule[{rule.name}]", rule)


def hooks():
    for name, hook in vars(hookspecs).items():
        if hasattr(hook, "msadapt_spec"):
            yield f"hook {name}"
            yield from (f"hook {name}({key})" for key in inspect.signature(hook).parameters)


def flags():
    group = get_command(app)
    for command in (group, *group.commands.values()):
        name = "msadapt" if command is group else f"msadapt {command.name}"
        yield name
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            for flag in [f"argument {arguments.index(p) + 1}"] if p in arguments else p.opts:
                kind = "a switch" if getattr(p, "is_flag", False) else "a value"
                yield f"{name} {flag}: {kind}{', repeatable' if p.multiple else ''}"
                yield f"{name} {flag}" + (REQUIRED if p.required else f" = {p.default}")


def run(line):
    result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def paths(name, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from paths(f"{name}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from paths(f"{name}[]", item)


def json_keys():
    shutil.copy(COLON, "data.csv")
    Path("colon.toml").write_text(colon_design(rule=fixed(1240, 3100, 365)).to_toml())
    Path("planned.toml").write_text(design(rule=fixed(36, 48, 12)).to_toml())
    for line in COMMANDS:
        yield from paths(f"json {line.split()[0]}", run(line))
    for name in TRIALS:
        shutil.copy(RECORDS / f"{name}.toml", "trial.toml")
        trial = ms.Design.from_toml("trial.toml")
        shutil.copy(data_of(trial), "data.csv")
        *_, scenario = trial.scenarios
        for line in (
            f"plan trial.toml --scenario {scenario}",
            f"simulate trial.toml --scenario {scenario} --trials 20 --jobs 1",
            "interim trial.toml data.csv --out record.json --overwrite",
            "analyze trial.toml data.csv",
        ):
            yield from paths(f"json {line.split()[0]}[{name}]", run(line))


def surface(folder):
    with chdir(folder):
        return {*library(), *results(), *design_file(), *hooks(), *flags(), *json_keys()}


def owner(fact):
    """The function, table or command that demands something."""
    if fact.startswith("msadapt "):
        return " ".join(fact.split()[:2])
    return fact.partition("(")[0] if "(" in fact else fact.rpartition(".")[0]


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.fixture(scope="module")
def released():
    return set(RELEASED.read_text(encoding="utf-8").splitlines())


def test_nothing_released_has_gone(released, today):
    gone = sorted(fact for fact in released - today if not fact.endswith(REQUIRED))
    assert not gone, "\n".join(gone)


def test_nothing_released_demands_more(released, today):
    known = released | {owner(fact) for fact in released}
    demands = sorted(f for f in today - released if f.endswith(REQUIRED) and owner(f) in known)
    assert not demands, "\n".join(demands)


@pytest.mark.parametrize("version", RELEASES)
def test_no_line_has_left_the_list(version):
    count, digest = RELEASES[version]
    lines = RELEASED.read_text(encoding="utf-8").splitlines()[:count]
    assert hashlib.sha256("\n".join(lines).encode()).hexdigest() == digest
