"""The files that a command writes: checked before the work, and written after it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from msadapt.cli.console import remark, show
from msadapt.errors import DesignError

_PAGES = (".html", ".htm")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse any path, by its flag, that cannot be written or that another file has."""
    taken = {path: "an input of this command" for path in inputs if path is not None}
    for flag, path in outputs.items():
        if path is None:
            continue
        for other, role in taken.items():
            if _same_file(path, other):
                raise DesignError(f"{path} is {role}; choose another name", flag)
        if fault := _fault(flag, path.expanduser()):
            raise DesignError(f"cannot write {path}: {fault}", flag)
        taken[path] = f"also given to {flag}"


def require_new(
    path: Path | None, remedy: str = "choose another name, or pass --overwrite"
) -> None:
    """Refuse to replace a file that cannot be made again."""
    if path is not None and os.path.lexists(path.expanduser()):
        raise DesignError(f"{path} exists; {remedy}")


def output(
    result: Any,
    as_json: bool,
    table: Path | None,
    report: Path | None = None,
    details: bool = False,
) -> None:
    """Write a result's report and table, where they were asked for, and then print it."""
    if report is not None:
        result.write_report(report)
        wrote(report)
    if table is not None:
        from msadapt.data.write import write_table

        write_table(result.to_frame(), table)
        wrote(table)
    show(result, as_json, details)


def wrote(path: Path) -> None:
    """Say that a file was written."""
    remark(f"Wrote {path}")


def _same_file(one: Path, other: Path) -> bool:
    one, other = one.expanduser(), other.expanduser()
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def _fault(flag: str, path: Path) -> str | None:
    if path.exists() and not path.is_file():
        return "it is a folder" if path.is_dir() else "it is not an ordinary file"
    folder = (Path(os.path.realpath(path)) if path.is_symlink() else path).parent
    if not folder.is_dir():
        return f"there is no folder {folder}"
    if not os.access(folder, os.W_OK | os.X_OK):
        return "its folder is not writable"
    suffixes: tuple[str, ...] = _PAGES if flag.endswith("report") else ("",)
    if flag in ("--table", "--export"):
        from msadapt.data.write import TABLE_SUFFIXES

        suffixes = TABLE_SUFFIXES
    if not path.name.lower().endswith(suffixes):
        return f"end its name in {' or '.join(suffixes)}"
    return None
