"""The `evalrun` command. Each command's module imports what is heavy only when it runs."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from runner.cli import (
    check,
    compare,
    demo,
    image,
    login,
    merge,
    output,
    regrade,
    report,
    resume,
    run,
    runs,
    schema,
    suites,
    trace,
    triggers,
)
from runner.errors import EvalrunError

app = typer.Typer(
    help="Does your skill fire when it should, and does it do the job?",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Run": {
        "run": run.run,
        "docker": run.docker,
        "local": run.local,
        "triggers": triggers.triggers,
        "resume": resume.resume,
    },
    "Results": {
        "runs": runs.runs,
        "report": report.report,
        "compare": compare.compare,
        "regrade": regrade.regrade,
        "merge": merge.merge,
        "trace": trace.trace,
    },
    "Suites": {
        "check": check.check,
        "schema": schema.schema,
        "suites": suites.app,
    },
    "Set up": {
        "demo": demo.demo,
        "login": login.login,
        "image": image.app,
    },
}
for panel, commands in _COMMANDS.items():
    for name, command in commands.items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(command)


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
