"""The `evalrun` command. Each command's module imports what is heavy only when it runs."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from runner.cli import (
    check,
    compare,
    computer,
    demo,
    desktop,
    doctor,
    image,
    init,
    login,
    mcp,
    merge,
    optimize,
    output,
    regrade,
    report,
    resume,
    run,
    runs,
    schema,
    shell,
    suites,
    trace,
    triggers,
)
from runner.cli.command import Command, Group
from runner.errors import EvalrunError

app = typer.Typer(
    cls=Group,
    help="Does your skill fire when it should, and does it do the job?",
    epilog="Start with: evalrun demo",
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
        "optimize": optimize.optimize,
        "computer": computer.app,
        "desktop": desktop.desktop,
        "mcp": mcp.mcp,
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
        "init": init.init,
        "check": check.check,
        "shell": shell.shell,
        "schema": schema.schema,
        "suites": suites.app,
    },
    "Set up": {
        "demo": demo.demo,
        "doctor": doctor.doctor,
        "login": login.login,
        "image": image.app,
    },
}
for panel, commands in _COMMANDS.items():
    for name, command in commands.items():
        if isinstance(command, typer.Typer):
            for inner in command.registered_commands:
                inner.cls = Command
            app.add_typer(command, name=name, cls=Group, rich_help_panel=panel)
        else:
            app.command(name, cls=Command, rich_help_panel=panel)(command)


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
