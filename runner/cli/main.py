"""The `evalrun` command. Each command's module imports what is heavy only when it runs."""

import sys
from typing import Annotated

import typer

from runner.cli import output
from runner.errors import EvalrunError

app = typer.Typer(
    help="Does your skill fire when it should, and does it do the job?",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"evalrun {version('evalrun-skills')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    output.use_utf8()
    try:
        app(prog_name="evalrun")
    except EvalrunError as error:
        output.error(error)
        sys.exit(error.exit_code)
