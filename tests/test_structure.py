"""The shape of the source, as docs/architecture.md describes it."""

import ast
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import msadapt as ms
from msadapt.design.methods import METHODS

SOURCE = Path(ms.__file__).parent
TREES = {path: ast.parse(path.read_text("utf-8")) for path in sorted(SOURCE.rglob("*.py"))}


def package(path):
    return path.relative_to(SOURCE).parts[0]


def place(path, node):
    return f"{path.relative_to(SOURCE)}:{node.lineno}"


def private_names(tree):
    """The attributes that a module's classes define."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            yield getattr(member, "name", None) or getattr(getattr(member, "target", 0), "id", "")


def test_no_package_reaches_into_anothers_private_names():
    owners = defaultdict(set)
    for path, tree in TREES.items():
        for name in private_names(tree):
            owners[name].add(package(path))
    found = [
        f"{place(path, node)} {name}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute | ast.keyword)
        and (name := getattr(node, "attr", None) or getattr(node, "arg", None) or "")[:1] == "_"
        and name not in dir(NamedTuple("Any", []))
        and owners[name]
        and package(path) not in owners[name]
    ]
    assert not found, "\n".join(found)


def test_nothing_asks_for_a_methods_name():
    names = set(METHODS)
    found = [
        place(path, node)
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(part, ast.Constant) and part.value in names for part in ast.walk(node))
    ]
    assert not found


def test_no_folder_holds_more_than_16_modules():
    assert max(Counter(path.parent for path in TREES).values()) <= 16
