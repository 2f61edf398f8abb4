"""Confirmatory adaptive clinical trials in Markov multi-state models.

The names in `__all__` and in `msadapt.testing` are the public interface. Each is listed in
`__init__.pyi` and imported on first use, which keeps the command quick to start.
"""

import ast
from importlib import import_module
from pkgutil import get_data
from typing import Any

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(get_data(__name__, "__init__.pyi")).body
    if isinstance(statement, ast.ImportFrom) and statement.module != __name__
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("msadapt")
    if name == "testing":
        return import_module("msadapt.testing")
    if name not in _HOMES:
        raise AttributeError(f"module 'msadapt' has no attribute '{name}'")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "testing"]
