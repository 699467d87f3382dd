"""A check's raw result, before negation and weight, and helpers that all checks share."""

import json
from dataclasses import dataclass
from itertools import islice
from typing import Any

import regex

from runner.errors import FailureKind, TrialError
from runner.results.trial import SingleTest
from runner.suite.patterns import compile_pattern
from runner.text import one_line

REGEX_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class CheckOutcome:
    holds: bool
    evidence: str
    """What was seen, worded so that it serves the check and its negation alike."""
    score: float | None = None
    """Partial credit. None scores 1 or 0 by the verdict."""
    fails_either_way: bool = False
    """The agent left nothing to look at, so the negation does not pass either."""
    tests: tuple[SingleTest, ...] = ()


class CannotTell(TrialError):
    """Raised when a check cannot be measured, so that neither it nor its negation passes."""

    def __init__(self, message: str, *, fix: str = "") -> None:
        super().__init__(FailureKind.GRADING_FAILED, message, fix=fix)


def matches(
    pattern: str, text: str, flags: str = "", limit: int | None = 1
) -> list[regex.Match[str]]:
    """The first `limit` matches of a suite's regex, or all of them for None."""
    try:
        found = compile_pattern(pattern, flags).finditer(
            text, timeout=REGEX_TIMEOUT_S, concurrent=True
        )
        return list(islice(found, limit))
    except (TimeoutError, MemoryError):
        raise CannotTell(
            f"The regex /{one_line(pattern, 80)}/ was stopped after {REGEX_TIMEOUT_S:g} seconds.",
            fix="Rewrite it without nested or overlapping repeats.",
        ) from None
    except ValueError as error:
        raise CannotTell(f"/{one_line(pattern, 80)}/: {error}.") from None


def quoted(text: str, limit: int = 120) -> str:
    return f"“{one_line(text, limit)}”"


def compact(value: Any) -> str:
    """Serialise JSON as JavaScript does, which is what suites' patterns assume."""
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False, default=str)
