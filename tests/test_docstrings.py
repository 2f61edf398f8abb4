"""The public docstrings are complete, and their examples run."""

import dataclasses
import doctest
import inspect
import re
import shutil

import pytest
from pydantic import BaseModel

import msadapt as ms
from msadapt.plugin import registry


def methods(cls):
    """The public methods that the package defines, inherited ones included."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name, None)
        member = getattr(member, "__func__", member)
        is_public = inspect.isfunction(member) and not name.startswith("_")
        if is_public and member.__module__.startswith("msadapt."):
            yield member


# This leaves out `Reference` and `hookimpl`, a type alias and a pluggy marker.
NAMED = [getattr(module, name) for module in (ms, ms.testing) for name in module.__all__]
FUNCTIONS = [item for item in NAMED if inspect.isfunction(item)]
CLASSES = [item for item in NAMED if inspect.isclass(item)]
METHODS = list(dict.fromkeys(method for cls in CLASSES for method in methods(cls)))


def each(items):
    return pytest.mark.parametrize("item", items, ids=lambda item: item.__qualname__)


def docstring(item):
    return inspect.cleandoc(item.__doc__ or "")


def sections(item):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring(item), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(item, section):
    """The names in a section that have a description under them."""
    entries = re.findall(r"^(\S.*)\n +\S", sections(item).get(section, ""), flags=re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(" :")[0].split(",")}


def parameters(function):
    names = inspect.signature(function).parameters
    return {name for name in names if not name.startswith("_")} - {"self", "cls"}


def fields(cls):
    if issubclass(cls, BaseModel):
        names = cls.model_fields
    elif dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    elif issubclass(cls, tuple):
        names = cls._fields
    else:
        names = parameters(cls.__init__) if inspect.isfunction(cls.__init__) else ()
    return {name for name in names if not name.startswith("_")}


@each(FUNCTIONS + METHODS)
def test_parameters_and_returns_are_described(item):
    assert docstring(item)
    assert described(item, "Parameters") == parameters(item)
    if inspect.signature(item).return_annotation not in (None, "None"):
        assert described(item, "Returns")


@each(CLASSES)
def test_fields_are_described(item):
    assert fields(item) <= described(item, "Parameters") | described(item, "Attributes")


@each(FUNCTIONS + CLASSES)
def test_there_is_an_example(item):
    assert ">>>" in sections(item).get("Examples", "")


@each([item for item in FUNCTIONS + CLASSES + METHODS if ">>>" in docstring(item)])
def test_the_example_runs(item, colon_file, tmp_path, monkeypatch):
    for path in (colon_file, colon_file.with_name("design.toml")):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    # What an example registers must not reach other tests.
    monkeypatch.setattr(registry, "_registered", {kind: [] for kind in registry._registered})
    test = doctest.DocTestParser().get_doctest(
        docstring(item), {"__name__": "__main__"}, item.__qualname__, None, None
    )
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
