"""What `evalrun compare` finds between two runs."""

from enum import StrEnum

from runner.errors import Exit
from runner.record import Record
from runner.results.analysis import Difference
from runner.results.trial import Status


class ChangeKind(StrEnum):
    """How a case changed between two runs. Reports list the kinds in this order."""

    REGRESSED = "regressed"
    NOT_MEASURED = "not_measured"
    FIXED = "fixed"
    IMPROVED = "improved"
    """Better beyond noise, but it still fails, or it passed already."""
    NOISE = "noise"
    REMOVED = "removed"
    ADDED = "added"
    UNCHANGED = "unchanged"


class Side(Record):
    """A case in one of the two runs. A query's trial passes where it fired as it should."""

    status: Status
    passed: int
    measured: int
    score: float | None = None


class CaseChange(Record):
    id: str
    prompt: str
    change: ChangeKind
    before: Side | None = None
    after: Side | None = None
    p_value: float | None = None
    """The chance of so large a change in this case by luck alone."""
    note: str = ""
    """In a line, what a reader should know: that the prompt was edited, or why this is noise."""


class SetupChange(Record):
    label: str
    before: str | None
    after: str | None


class RunComparison(Record):
    before: str
    after: str
    """The two run ids."""
    exit_code: Exit
    regressed: bool
    """Beyond noise, in one case or across the suite."""
    suite_regressed: bool
    sentence: str
    """The outcome, in words."""
    differences: tuple[Difference, ...] = ()
    setup: tuple[SetupChange, ...] = ()
    cases: tuple[CaseChange, ...] = ()
    """In the order of `ChangeKind`."""
