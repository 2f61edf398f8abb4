"""The commands that a new user starts with."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import msadapt as ms
from msadapt.cli import flags
from msadapt.cli.console import remark, say, show, show_blocks, show_json, warn
from msadapt.cli.outputs import check_outputs, require_new, wrote
from msadapt.report.blocks import Block, Code, Heading, Paragraph, Verdict


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to write the example into.")
    ] = Path("msadapt-demo"),
    as_json: flags.AsJson = False,
) -> None:
    """Write an example trial into a folder, and analyse it."""
    from msadapt.demo import CREDIT, run
    from msadapt.report.describe import describe

    found = run(folder, "null" if as_json else None)  # only the JSON shows conditional power
    files = {role: str(path) for role, path in found.files.items()}
    if as_json:
        extras = {"interim": found.interim.to_dict(), "files": files, "note": CREDIT}
        # Released keys, which this design's method does not fill.
        show_json(found.final.to_dict() | extras | {"z_increment": None, "z_cohort2": None})
        warn(found.final.warnings)
        return
    (verdict, *_), last = (describe(result)[1:-1] for result in (found.interim, found.final))
    assert isinstance(verdict, Verdict)
    blocks: list[Block] = [Paragraph(CREDIT), Paragraph(f"Interim analysis. {verdict.text}")]
    ending = Code(f"Report: {files['report']}\nNext: msadapt init log_rank my-design.toml")
    show_blocks([*blocks, Heading("Final analysis"), *last, ending])


def init(
    hypothesis: Annotated[
        str, typer.Argument(metavar="HYPOTHESIS", help="A name from `msadapt plugins`, or claims.")
    ],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Where to write it. Default: standard output."),
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Write a commented starting design for a hypothesis."""
    from msadapt.cli.starter import starting_design
    from msadapt.files import write_file

    check_outputs({"FILE": file}, [])
    require_new(file, "choose another name")
    text = starting_design(hypothesis)
    if file is not None:
        write_file(file, text)
        wrote(file)
    if as_json:
        written = {"hypothesis": hypothesis, "file": file and str(file), "text": text}
        show_json(written | {"warnings": [], "notices": []})
    elif file is None:
        say(text.rstrip())
    else:
        remark(f"Edit it, then run: {shlex.join(['msadapt', 'plan', str(file)])}")


def plugins(as_json: flags.AsJson = False) -> None:
    """List the installed hypotheses and rules."""
    show(ms.plugins(), as_json)
