"""How a status looks in a terminal, and how other people's text gets there."""

import re
from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from runner.report.words import MARKS
from runner.results.trial import Status
from runner.text import one_line, printable

STYLES = {
    Status.PASSED: "green",
    Status.FAILED: "red",
    Status.ERROR: "yellow",
    Status.UNGRADED: "magenta",
    Status.SKIPPED: "dim",
}

# In a job's log, GitHub Actions and Azure Pipelines take these for commands.
_CI_COMMAND = re.compile(r"^(\s*:)(?=:)|(#)(?=#(?:vso)?\[)", re.MULTILINE)


def mark(status: Status) -> Text:
    return Text(MARKS[status], STYLES[status])


def plain(text: str, style: str = "") -> Text:
    """No markup, escape code or command to a CI system takes effect."""
    return Text(_CI_COMMAND.sub(r"\g<0>\\", printable(text)), style)


def cell(text: str, style: str = "", *, width: int = 200, pad: bool = False) -> Text:
    """Plain text on one line, cut to `width` columns."""
    line = plain(one_line(text, width), style)
    line.truncate(width, overflow="ellipsis", pad=pad)
    return line


def print_columns(console: Console, rows: Sequence[Sequence[Text]], indent: int = 0) -> None:
    """Aligned, and a line a row whatever the width, so that a log can be searched.

    A row's last cell is not padded, and so may run across the columns that the row lacks.
    """
    widths: dict[int, int] = {}
    for row in rows:
        for column, text in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), text.cell_len)
    for row in rows:
        line = Text(" " * indent)
        for column, text in enumerate(row[:-1]):
            line.append(text).append(" " * (widths[column] - text.cell_len + 2))
        line.append(row[-1]).rstrip()
        if console.is_terminal:
            line.truncate(console.width, overflow="ellipsis")
        console.print(line, soft_wrap=True)


def print_wrapped(
    console: Console, text: Text, indent: int = 0, bullet: Text | None = None
) -> None:
    """Wrapped to a terminal's width under its indent. Elsewhere lines stay whole."""
    room = max(20, console.width - indent)
    lines = text.wrap(console, room) if console.is_terminal else text.split()
    for place, line in enumerate(lines):
        margin = bullet.copy() if bullet and not place else Text()
        margin.pad_right(indent - margin.cell_len)
        line = Text.assemble(margin, line)
        line.rstrip()
        console.print(line, soft_wrap=True)


def print_heading(console: Console, title: str, style: str = "") -> None:
    console.print()
    print_wrapped(console, cell(title, f"bold {style}"))
