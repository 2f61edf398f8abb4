"""The commands that a new user starts with."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import msadapt as ms
from msadapt.cli import flags
from msadapt.cli.console import reassure, remark, say, show, show_blocks, show_json, warn
from msadapt.cli.outputs import check_outputs, require_new, wrote
from msadapt.report.blocks import Block, Code, Heading, Paragraph, Title, facts


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to write the example into.")
    ] = Path("msadapt-demo"),
    as_json: flags.AsJson = False,
) -> None:
    """Write an example trial into a folder, and analyse it."""
    reassure("Analysing. The first run after installing also compiles, for about half a minute.")
    from msadapt.demo import CREDIT, run
    from msadapt.report.describe import describe

    found = run(folder)
    files = {role: str(path) for role, path in found.files.items()}
    if as_json:
        extras = {"interim": found.interim.to_dict(), "files": files, "note": CREDIT}
        show_json(found.final.to_dict() | extras)
        warn(found.final.warnings)
        return
    again = ["msadapt", "final", files["design"], files["data"], "--interim", files["record"]]
    blocks: list[Block] = [Title("Example: the colon cancer trial"), Paragraph(CREDIT)]
    blocks += [*describe(found.interim), *describe(found.final), Heading("Files")]
    blocks += [facts({role.capitalize(): path for role, path in files.items()})]
    show_blocks([*blocks, Paragraph("To repeat the final analysis:"), Code(shlex.join(again))])


def init(
    hypothesis: Annotated[
        str, typer.Argument(metavar="HYPOTHESIS", help="A name from `msadapt plugins`.")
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
        show_json({"hypothesis": hypothesis, "file": file and str(file), "text": text})
    elif file is None:
        say(text.rstrip())
    else:
        remark(f"Edit it, then run: {shlex.join(['msadapt', 'plan', str(file)])}")


def plugins(as_json: flags.AsJson = False) -> None:
    """List the installed hypotheses and rules."""
    show(ms.plugins(), as_json)
