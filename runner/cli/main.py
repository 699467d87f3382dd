"""The `evalrun` command. Each command's module imports what is heavy only when it runs."""

import os
import sys
from collections.abc import Callable, Container
from typing import Annotated

import typer

from runner.cli import output
from runner.cli.base import CommandGroup, EvalrunCommand
from runner.cli.commands import (
    browser,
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
    prove,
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
from runner.cli.tuning import tune_process
from runner.errors import EvalrunError, Exit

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
        "browser": browser.browser,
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
        "prove": prove.prove,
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


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"evalrun {version('evalrun-skills')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Does your skill fire when it should, and does it do the job?

    Example: evalrun demo
    """


def build(wanted: Container[str] | None = None) -> typer.Typer:
    """Commands that are not `wanted` are only listed: building their options takes a while."""
    app = typer.Typer(
        cls=CommandGroup,
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for panel, commands in _COMMANDS.items():
        for name, command in commands.items():
            if wanted is not None and name not in wanted:
                about = command.info.help if isinstance(command, typer.Typer) else command.__doc__
                app.command(name, help=about, rich_help_panel=panel)(lambda: None)
            elif isinstance(command, typer.Typer):
                for inner in command.registered_commands:
                    inner.cls = EvalrunCommand
                app.add_typer(command, name=name, cls=CommandGroup, rich_help_panel=panel)
            else:
                app.command(name, cls=EvalrunCommand, rich_help_panel=panel)(command)
    return app


def main() -> None:
    tune_process()
    output.use_utf8()
    completing = "_EVALRUN_COMPLETE" in os.environ  # The words are then not in argv.
    try:
        build(None if completing else sys.argv[1:])(prog_name="evalrun")
    except EvalrunError as error:
        output.error(error)
        sys.exit(error.exit_code)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        output.error(EvalrunError(f"{place}{error.strerror or error}."))
        sys.exit(Exit.NOT_MEASURED)
    except Exception:  # Python would exit with 1, which means that a case failed.
        import traceback

        output.note(traceback.format_exc())
        output.error(EvalrunError("That is a bug in evalrun.", fix="Please report it."))
        sys.exit(Exit.NOT_MEASURED)
