"""The paths and names that a command works on."""

from typing import Annotated

import typer

from runner.cli.options import flag

Paths = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[PATH]...",
        help="A suite, skill, plugin or repository, or the name of one. Default: this folder.",
    ),
]
MoreSuites = Annotated[
    list[str] | None, flag(None, "The same as a PATH. Repeatable.", "--suite", metavar="X")
]


def named_paths(paths: list[str] | None, suites: list[str] | None) -> list[str]:
    return [*(paths or ()), *(suites or ())] or ["."]
