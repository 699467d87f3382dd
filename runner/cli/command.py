"""What every command adds to typer's own: defaults from evalrun.yaml, and plainer help."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption

from runner.cli import output
from runner.cli.defaults import find_defaults, keys_for


class Command(TyperCommand):
    @property
    def options(self) -> list[TyperOption]:
        return [each for each in self.params if isinstance(each, TyperOption) and not each.hidden]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:  # Which it is while the shell asks for completions.
            self._take_defaults(ctx, args)
        return super().parse_args(ctx, args)

    def _take_defaults(self, ctx: Any, args: list[str]) -> None:
        names = {option.opts[0].removeprefix("--"): option.name for option in self.options}
        keys = keys_for(ctx.command_path.partition(" ")[2], names)
        if not keys or not (file := find_defaults(Path())):
            return
        given = self.make_parser(ctx).parse_args(list(args))[0]
        if given.get("help"):
            return
        from runner.cli.defaults_file import read_defaults

        typed = {key for key, name in names.items() if given.get(name) is not None}
        if typed & {"runs", "adaptive"}:  # Either one settles how often a query runs.
            typed |= {"runs", "adaptive"}
        used = {key: value for key, value in read_defaults(file).items() if key in keys - typed}
        if used:
            shown = ", ".join(f"{key}: {_as_written(value)}" for key, value in used.items())
            output.note(f"Using {file} ({shown}).")
        ctx.default_map = {names[key]: value for key, value in used.items()}

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self.get_params(ctx))
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _name_values(parameters: Iterable[object]) -> None:
    for option in parameters:
        if isinstance(option, TyperOption):
            option.metavar = placeholder(option)


def _as_written(value: object) -> str:
    if isinstance(value, tuple):
        return " and ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def placeholder(option: TyperOption) -> str:
    """What stands for its value, where typer would show `<bool>` or `<list[str]>`."""
    if option.metavar or option.is_flag:
        return option.metavar or ""
    if choices := option.type_descriptor.choices:
        return "|".join(map(str, choices))
    return "PATH" if option.type_descriptor.is_path else option.opts[0].split("-")[-1].upper()


def commands_in(group: TyperGroup) -> Iterator[tuple[str, Command]]:
    """Every command, under the words that call it: `run`, `suites import`."""
    for name, command in group.commands.items():
        if isinstance(command, TyperGroup):
            yield from ((f"{name} {inner}", found) for inner, found in commands_in(command))
        elif isinstance(command, Command):
            yield name, command
