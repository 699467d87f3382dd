"""Terminal colours and layout helpers, which also make untrusted text safe to print."""

import re
from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from runner.report.formatting import MARKS, pasteable
from runner.results.trial import Status
from runner.text import one_line, printable

STYLES = {
    Status.PASSED: "green",
    Status.FAILED: "red",
    Status.ERROR: "yellow",
    Status.UNGRADED: "magenta",
    Status.SKIPPED: "dim",
}

ID_WIDTH = 100

# In a job's log, GitHub Actions and Azure Pipelines take these for commands.
_CI_COMMAND = re.compile(r"^(\s*:)(?=:)|(#)(?=#(?:vso)?\[)", re.MULTILINE)


def mark(status: Status) -> Text:
    return Text(MARKS[status], STYLES[status])


def plain(text: str, style: str = "") -> Text:
    """Return literal text, in which no markup, escape code or CI command takes effect."""
    return Text(_CI_COMMAND.sub(r"\g<0>\\", printable(text)), style)


def cell(text: str, style: str = "", *, width: int = 200) -> Text:
    """Plain text on one line, cut to `width` columns."""
    line = plain(one_line(text, width), style)
    line.truncate(width, overflow="ellipsis")
    return line


def id_cell(case_id: str, width: int = 0) -> Text:
    """Return a quoted case id, padded to `width` columns and never cut."""
    text = plain(pasteable(case_id))
    text.pad_right(max(0, width - text.cell_len))
    return text


def id_width(case_ids: Iterable[str]) -> int:
    """Return the id column's width. Very long ids overflow it instead of widening every row."""
    lengths = (id_cell(case_id).cell_len for case_id in case_ids)
    return max((length for length in lengths if length <= ID_WIDTH), default=0)


def print_columns(console: Console, rows: Sequence[Sequence[Text]], indent: int = 0) -> None:
    """Aligned, and a line a row whatever the width, so that a log can be searched.

    A row's last cell is not padded, and so may run across the columns that the row lacks. It is
    the only one that is cut to fit a terminal.
    """
    widths: dict[int, int] = {}
    for row in rows:
        for column, text in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), min(text.cell_len, ID_WIDTH + 2))
    for row in rows:
        line = Text(" " * indent)
        for column, text in enumerate(row[:-1]):
            line.append(text).append(" " * (max(0, widths[column] - text.cell_len) + 2))
        kept = line.cell_len
        line.append(row[-1]).rstrip()
        if console.is_terminal:
            line.truncate(max(console.width, kept), overflow="ellipsis")
        console.print(line, soft_wrap=True)


def print_wrapped(
    console: Console, text: Text, indent: int = 0, bullet: Text | None = None
) -> None:
    """Print indented text, wrapped on a terminal and unwrapped elsewhere."""
    room = max(20, console.width - indent)
    # A word that is too long for a line, such as an id or a path, is left for the terminal to fold.
    lines = _wrapped(text, room) if console.is_terminal else text.split()
    for place, line in enumerate(lines):
        margin = bullet.copy() if bullet and not place else Text()
        margin.pad_right(indent - margin.cell_len)
        line = Text.assemble(margin, line)
        line.rstrip()
        console.print(line, soft_wrap=True)


def _wrapped(text: Text, width: int) -> Iterator[Text]:
    for line in text.split():
        breaks, used = [], 0
        for word in re.finditer(r"\s*\S+\s*", line.plain):
            if used and used + cell_len(word[0].rstrip()) > width:
                breaks.append(word.start())
                used = 0
            used += cell_len(word[0])
        yield from line.divide(breaks)


def print_heading(console: Console, title: str, style: str = "") -> None:
    console.print()
    print_wrapped(console, cell(title, f"bold {style}"))
