"""A design as plain values: for records, for comparing two designs, and for writing TOML."""

import datetime
import json
import math
import re
from collections.abc import Iterator, Mapping
from enum import Enum
from typing import Any

import numpy as np
from pydantic import BaseModel

from msadapt.design.tables import HypothesisSpec
from msadapt.errors import DesignError
from msadapt.model.hazards import Weibull
from msadapt.model.reference import SurvivalFunction

PYTHON = "python"


def plain(value: Any) -> Any:
    """JSON values. Defaults are left out, so that a key added later does not change a design."""
    if isinstance(value, HypothesisSpec):
        return {"name": value.name, **plain(value.options)}
    if isinstance(value, Weibull) and value.shape == 1:
        return value.rate
    if isinstance(value, BaseModel):
        table = {}
        for name, field in type(value).model_fields.items():
            stated = plain(getattr(value, name))
            if field.is_required() or stated != plain(field.get_default(call_default_factory=True)):
                table[field.alias or name] = stated
        return table
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(plain(item) for item in value)
    if isinstance(value, Enum):
        return plain(value.value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    source = value.source if isinstance(value, SurvivalFunction) else value
    return {PYTHON: getattr(source, "__name__", type(source).__name__)}


def differences(before: Any, after: Any, key: str = "") -> Iterator[str]:
    """Each key whose value differs, with both values."""
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after) > 1:
        before, after = (dict(enumerate(items, 1)) for items in (before, after))
    tables = [side for side in (before, after) if side is not None]
    if tables and all(isinstance(side, dict) for side in tables):
        before, after = before or {}, after or {}
        for name in {**before, **after}:
            inner = f"{key}.{name}" if key else name
            yield from differences(before.get(name), after.get(name), inner)
    elif before != after:
        was, now = ("the default" if v is None else f"{json.dumps(v):.80}" for v in (before, after))
        yield f"{key} was {was} and is now {now}"


def to_toml(tables: Mapping[str, Any]) -> str:
    """A design file that reads back as the same design."""
    lines = []

    def section(header: str, table: Mapping[str, Any]) -> None:
        lines.extend(["", header, *(_pair(key, item) for key, item in table.items())])

    for name, value in tables.items():
        if name == "scenarios":
            for label, scenario in value.items():
                section(f"[scenarios.{_key(label)}]", scenario)
        elif isinstance(value, list):
            for table in value:
                section(f"[[{name}]]", table)
        elif isinstance(value, dict):
            section(f"[{name}]", value)
        else:
            lines.insert(0, _pair(name, value))
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        if set(value) == {PYTHON}:
            raise DesignError(f"a design file cannot hold the Python object {value[PYTHON]}")
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
