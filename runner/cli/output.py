"""What commands print. Results go to standard output; everything else to standard error."""

import io
import sys
from functools import cache
from typing import TYPE_CHECKING, Any

from runner.errors import EvalrunError
from runner.text import printable

if TYPE_CHECKING:
    from rich.console import Console


def use_utf8() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


@cache
def console(*, stderr: bool = False) -> "Console":
    """A console that reads no markup, so that text from suites and models stays text."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str, style: str | None = None) -> None:
    console().print(printable(text), style=style, soft_wrap=True)


def note(text: str, style: str | None = None) -> None:
    console(stderr=True).print(printable(text), style=style, soft_wrap=True)


def warn(text: str) -> None:
    note(f"Warning: {text}", "yellow")


def error(problem: EvalrunError) -> None:
    note(f"Error: {problem.message}", "red")
    if problem.fix:
        note(problem.fix)


def print_json(value: Any) -> None:
    import orjson

    print(orjson.dumps(value, option=orjson.OPT_INDENT_2).decode())
