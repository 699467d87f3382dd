"""How a status looks in a terminal, and how other people's text gets there."""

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


def mark(status: Status) -> Text:
    return Text(MARKS[status], STYLES[status])


def plain(text: str, style: str = "") -> Text:
    """Neither markup nor escape codes take effect."""
    return Text(printable(text), style)


def cell(text: str, style: str = "", *, width: int = 200, pad: bool = False) -> Text:
    """Plain text on one line, cut to `width` columns."""
    line = plain(one_line(text, width), style)
    line.truncate(width, overflow="ellipsis", pad=pad)
    return line
