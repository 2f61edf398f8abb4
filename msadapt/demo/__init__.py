"""The colon cancer trial, analysed from patient file to report."""

import itertools
import os
import tempfile
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from msadapt.analysis.analyses import final, interim
from msadapt.analysis.results import FinalResult, InterimResult
from msadapt.design.design import Design
from msadapt.errors import MsadaptError
from msadapt.files import write_file
from msadapt.report.views import report

CREDIT = (
    "Real outcomes of the adjuvant colon cancer trial (R's survival::colon, LGPL 2 or later; "
    "Laurie et al. 1989, Moertel et al. 1990). They have no enrolment dates, so those are "
    "assigned. The design was written afterwards, as an illustration."
)


@dataclass(frozen=True)
class Demo:
    """Both analyses, and the paths of the "data", "design", "record" and "report"."""

    interim: InterimResult
    final: FinalResult
    files: dict[str, Path]


def run(folder: Path, effect: str | None = None) -> Demo:
    """Write the example into `folder` and analyse it. No file that is there is changed.

    `effect` adds conditional power, for which more has to be compiled.
    """
    folder = folder.expanduser()
    if folder.exists() and not folder.is_dir():
        raise MsadaptError(f"{folder} is not a folder; choose another name")
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        role: _place(folder / name, resources.files(__name__).joinpath(name).read_bytes())
        for role, name in (("data", "colon_trial.csv"), ("design", "design.toml"))
    }
    design = Design.from_toml(files["design"])
    patients = design.read(files["data"])
    first = interim(design, patients, effect=effect)
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "interim.json")
        first.save(draft)
        files["record"] = _place(folder / draft.name, draft.read_bytes())
    last = final(design, patients, files["record"])
    files["report"] = _place(folder / "report.html", report(last, note=CREDIT).encode())
    return Demo(first, last, files)


def _place(wanted: Path, content: bytes) -> Path:
    """The first of NAME, NAME-2 and so on that is free, or that holds this content already."""
    path, numbers = wanted, itertools.count(2)
    while os.path.lexists(path):
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            return path
        path = wanted.with_stem(f"{wanted.stem}-{next(numbers)}")
    write_file(path, content)
    return path
