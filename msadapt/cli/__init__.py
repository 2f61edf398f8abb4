"""The `msadapt` command. Each subcommand imports the library only when it runs."""

import gc
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import msadapt as ms
from msadapt.cli import analysing, describing, planning, starting
from msadapt.cli.console import fail, say
from msadapt.errors import MsadaptError


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except MsadaptError as error:
            fail(str(error))
        except BrokenPipeError:
            raise
        except OSError as error:
            fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    # Plain help starts faster, and reads no markup in a user's text.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"msadapt {ms.__version__}")
        raise typer.Exit


@app.callback()
def _msadapt(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Confirmatory adaptive clinical trials in Markov multi-state models.

    Start with `msadapt demo`, or with `msadapt init` for a trial of your own.
    """


for _command in (
    starting.demo,
    starting.init,
    starting.plugins,
    planning.plan,
    planning.simulate,
    planning.bounds,
    describing.check,
    describing.estimate,
    describing.hazards,
    describing.crosscheck,
    analysing.interim,
    analysing.final,
    analysing.analyze,
):
    app.command()(_command)


def main() -> None:
    """Run the command line."""
    # Importing the numerical libraries makes a great many objects that stay. Searching
    # them time and again, and once more on exit, would take a quarter of a short run.
    gc.set_threshold(200_000)
    try:
        app(prog_name="msadapt")
    finally:
        gc.freeze()
