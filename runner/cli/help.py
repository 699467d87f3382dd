"""Help as plain text. Typer's own takes several times longer to draw than evalrun to start."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, get_args

from typer.core import TyperArgument, TyperGroup, TyperOption

_WIDEST_TERM = 26


@dataclass(frozen=True)
class HelpEntry:
    section: str
    term: str
    text: str


def write_help(command: Any, ctx: Any, formatter: Any) -> None:
    about, example = split_example(command.help or "")
    formatter.write_usage(ctx.command_path, usage_of(command))
    formatter.write_paragraph()
    formatter.write_text(about)
    _write_sections(_command_entries(command), formatter)
    _write_sections(entries_of(command.get_params(ctx)), formatter)
    if example:
        formatter.write(f"\nExample: {example}\n")  # Last, where it stays on the screen.


def _write_sections(entries: list[HelpEntry], formatter: Any) -> None:
    width = max((len(e.term) for e in entries if len(e.term) <= _WIDEST_TERM), default=0)
    for section in dict.fromkeys(entry.section for entry in entries):
        with formatter.section(section):
            rows = [(e.term.ljust(width), e.text) for e in entries if e.section == section]
            formatter.write_dl(rows, col_max=width)


def usage_of(command: Any) -> str:
    if isinstance(command, TyperGroup):
        return "COMMAND [OPTIONS]"
    words = []
    for each in command.params:
        if isinstance(each, TyperArgument) and not each.hidden:
            name = _argument_name(each) + "..." * (each.nargs != 1 and not each.metavar)
            words.append(name if each.required else f"[{name}]")
    return " ".join([*words, "[OPTIONS]"])


def split_example(help_text: str) -> tuple[str, str]:
    about, _, example = help_text.partition("Example: ")
    return about.strip(), " ".join(example.split())


def entries_of(parameters: Iterable[object]) -> list[HelpEntry]:
    entries = []
    for each in parameters:
        if isinstance(each, TyperArgument) and not each.hidden:
            entries.append(HelpEntry("Arguments", _argument_name(each), _text(each)))
        elif isinstance(each, TyperOption) and not each.hidden:
            term = f"{', '.join(_names(each))} {each.metavar or ''}".strip()
            entries.append(HelpEntry(_section(each, "Options"), term, _text(each)))
    return entries


def _command_entries(group: object) -> list[HelpEntry]:
    commands = group.commands if isinstance(group, TyperGroup) else {}
    return [
        HelpEntry(_section(command, "Commands"), name, (command.help or "").partition("\n\n")[0])
        for name, command in commands.items()
    ]


def _section(member: object, otherwise: str) -> str:
    panel = getattr(member, "rich_help_panel", None)
    return panel if isinstance(panel, str) else otherwise


def _names(option: TyperOption) -> list[str]:
    if option.secondary_opts == [f"--no-{option.opts[0][2:]}"]:
        return [f"--[no-]{option.opts[0][2:]}"]
    return sorted([*option.opts, *option.secondary_opts], key=len)


def _argument_name(argument: TyperArgument) -> str:
    return (argument.metavar or argument.name).upper()


def placeholder_for(flag: str, annotation: Any) -> str:
    """Return what the help shows after a flag: its choices, PATH, or the flag's last word."""
    while inner := get_args(annotation):  # Unwraps `X | None` and `list[X]`.
        annotation = inner[0]
    if issubclass(annotation, StrEnum):
        return "|".join(annotation)
    return "PATH" if annotation is Path else flag.split("-")[-1].upper()


def _text(parameter: TyperArgument | TyperOption) -> str:
    text, default = parameter.help or "", parameter.default
    if parameter.required and isinstance(parameter, TyperOption):
        return f"{text} Required."
    if default is None or default is False or "Default:" in text:
        return text
    return f"{text} Default: {'on' if default is True else default}.".strip()
