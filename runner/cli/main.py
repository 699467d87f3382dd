"""The `evalrun` command. Each command's module imports what is heavy only when it runs."""

import os
import sys
from collections.abc import Container
from importlib import import_module
from typing import Annotated, Any

import typer

from runner.cli import output
from runner.cli.command_classes import CommandGroup, EvalrunCommand
from runner.cli.tuning import tune_process
from runner.errors import EvalrunError, Exit

_COMMANDS = {
    "Run": "run docker local triggers optimize computer desktop mcp browser resume",
    "Results": "runs report compare regrade merge trace",
    "Suites": "init check prove shell schema suites",
    "Set up": "demo doctor login image",
}
"""The commands under each heading of the help."""


def _load(name: str) -> Any:
    """Return the function of that name in its module, or the module's `app` of subcommands."""
    module = import_module(f"runner.cli.commands.{'run' if name in ('docker', 'local') else name}")
    return getattr(module, "app", None) or getattr(module, name)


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
    """Build the app. Commands not in `wanted` get only a stub, as building options is slow."""
    app = typer.Typer(
        cls=CommandGroup,
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for panel, names in _COMMANDS.items():
        for name in names.split():
            command = _load(name)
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
