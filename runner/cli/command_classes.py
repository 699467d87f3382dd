"""What every command adds to typer's own: evalrun.yaml's defaults, --verbose and plain help."""

import os
import signal
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from runner.cli import output
from runner.cli.flags.defaults import find_defaults, keys_for
from runner.cli.help import placeholder_for, write_help
from runner.errors import EvalrunError, Exit, UsageError


def _print_debug_log(asked: bool) -> None:
    if asked:
        from runner.store.debug_log import log_to_stderr

        log_to_stderr()


@cache
def _verbose_option() -> Any:
    """Build --verbose through a throwaway command, as typer makes options only from signatures."""
    text = "Print a debug log on standard error."
    option = typer.Option("--verbose", help=text, callback=_print_debug_log, expose_value=False)
    app = typer.Typer(add_completion=False)

    @app.command()
    def placeholder(verbose: Annotated[bool, option] = False) -> None: ...

    return typer.main.get_command(app).params[0]


class EvalrunCommand(TyperCommand):
    """A command that takes --verbose and reads its defaults from evalrun.yaml."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        annotations = get_type_hints(self.callback)
        for option in self.options:
            if not option.metavar and not option.is_flag:
                option.metavar = placeholder_for(option.opts[0], annotations[option.name])
        self.params.append(_verbose_option())

    @property
    def options(self) -> list[TyperOption]:
        return [each for each in self.params if isinstance(each, TyperOption) and not each.hidden]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:  # It is set during shell completion.
            self._apply_defaults(ctx, args)
        return super().parse_args(ctx, args)

    def _apply_defaults(self, ctx: Any, args: list[str]) -> None:
        flags = {option.opts[0].removeprefix("--"): option for option in self.options}
        keys = keys_for(ctx.command_path.partition(" ")[2], flags)
        if not keys or not (file := find_defaults(Path())):
            return
        given = self.make_parser(ctx).parse_args(list(args))[0]
        if given.get("help"):
            return
        from runner.cli.flags.defaults_file import read_defaults

        typed = {key for key, flag in flags.items() if given.get(flag.name) is not None}
        if typed & {"runs", "adaptive"}:  # Either one settles how often a query runs.
            typed |= {"runs", "adaptive"}
        if given.get("paths") and flags.get("suite"):  # A PATH is the same as --suite.
            typed.add("suite")
        used = {key: value for key, value in read_defaults(file).items() if key in keys - typed}
        if "model" in used and not flags["model"].multiple:
            used["model"] = _one_model(used["model"], file)
        if used:
            shown = ", ".join(f"{key}: {_format_value(value)}" for key, value in used.items())
            output.note(f"Using {file} ({shown}).")
        if "suite" in used and flags["suite"].multiple:
            used["suite"] = [used["suite"]]
        ctx.default_map = {flags[key].name: value for key, value in used.items()}

    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_help(self, ctx, formatter)


class CommandGroup(TyperGroup):
    """A group of commands with plain help and evalrun's exit codes."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_help(self, ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        """Give a closed pipe, an abort and EOF their own exit codes: typer's 1 means "failed"."""
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()  # Or a closed pipe is found only as Python exits.
        except (BrokenPipeError, SystemExit) as error:
            # Rich answers a closed pipe by exiting.
            if not any(isinstance(e, BrokenPipeError) for e in (error, error.__context__)):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Or Python complains as it exits.
            raise typer.Exit(128 + signal.SIGPIPE) from None
        except typer.Abort:
            raise typer.Exit(Exit.INTERRUPTED) from None
        except EOFError as error:
            raise EvalrunError("An input ended before it was complete.") from error


def _one_model(models: object, file: Path) -> str:
    assert isinstance(models, tuple)
    if len(models) > 1:
        raise UsageError(
            f"{file} names several models, and this command takes one.", fix="Pass --model."
        )
    return str(models[0])


def _format_value(value: object) -> str:
    if isinstance(value, tuple):
        return " and ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def commands_in(group: TyperGroup) -> Iterator[tuple[str, EvalrunCommand]]:
    """Yield every command with its full name, such as `run` or `suites import`."""
    for name, command in group.commands.items():
        if isinstance(command, TyperGroup):
            yield from ((f"{name} {inner}", found) for inner, found in commands_in(command))
        elif isinstance(command, EvalrunCommand):
            yield name, command
