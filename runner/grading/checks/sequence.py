"""Matching all of a trial's calls against nested steps, ordered or not."""

from contextlib import suppress
from typing import Any

import orjson

from runner.grading.checks.arguments import fits
from runner.grading.checks.calls import call_text, calls_of, calls_text, is_match, results_of
from runner.grading.checks.outcome import CannotTell, CheckOutcome, compact, quoted
from runner.suite.checks import CallGroup, CallSequence, ExpectedCall
from runner.text import one_line
from runner.trace import ToolResult, Trace

MOST_STATES = 200_000

Step = ExpectedCall | CallGroup


def call_sequence(check: CallSequence, trace: Trace) -> CheckOutcome:
    matcher = _Matcher(trace)
    calls = matcher.calls
    if len(calls) in matcher.ends(CallGroup(steps=check.steps), 0):
        return CheckOutcome(True, calls_text(trace))
    if (at := matcher.furthest) < len(calls):
        fault = matcher.near_misses.get(at, "was not expected")
        fault = f"Call {at + 1}, {call_text(calls[at])}, {fault}."
    else:
        fault = "An expected call is missing."
    return CheckOutcome(False, f"{fault} {calls_text(trace)}")


def _readings(result: ToolResult) -> list[Any]:
    """The forms in which a step may state a result. Chrome's runner makes an error an object."""
    readings = [result.result, result.structured]
    with suppress(orjson.JSONDecodeError):
        readings.append(orjson.loads(result.result))
    if result.is_error:
        readings.append({"error": result.result})
    return [reading for reading in readings if reading is not None]


class _Matcher:
    """Tries every reading, since the first step that could take a call may be the wrong one."""

    def __init__(self, trace: Trace) -> None:
        self.calls = calls_of(trace)
        self.furthest = 0
        self.near_misses: dict[int, str] = {}
        """By a call's place, why a step that matches its name and input did not take it."""
        self._results = results_of(trace)
        self._known: dict[tuple[int, int], set[int]] = {}

    def ends(self, step: Step, start: int) -> set[int]:
        """Every place among the calls at which `step` can end, if it begins at `start`."""
        if (key := (id(step), start)) not in self._known:
            if isinstance(step, ExpectedCall):
                self._known[key] = self._one(step, start)
            elif step.ordered:
                self._known[key] = self._in_order(step.steps, start)
            else:
                self._known[key] = self._in_any_order(step.steps, start)
        return self._known[key]

    def _one(self, step: ExpectedCall, start: int) -> set[int]:
        ends = {start} if step.optional else set()
        if start < len(self.calls) and self._takes(step, start):
            ends.add(start + 1)
            self.furthest = max(self.furthest, start + 1)
        return ends

    def _takes(self, step: ExpectedCall, at: int) -> bool:
        if not is_match(step.call, self.calls[at]):
            return False
        result = self._results.get(self.calls[at].tool_call_id)
        if result and result.undelivered and not step.optional:
            self.near_misses[at] = "never reached its tool"
            return False
        if step.result is None:
            return True
        if result and any(fits(step.result, reading) for reading in _readings(result)):
            return True
        given = quoted(result.result, 300) if result else "nothing"
        wanted = one_line(compact(step.result), 300)
        self.near_misses[at] = f"returned {given}, where {wanted} was expected"
        return False

    def _in_order(self, steps: tuple[Step, ...], start: int) -> set[int]:
        reached = {start}
        for step in steps:
            reached = {end for at in reached for end in self.ends(step, at)}
        return reached

    def _in_any_order(self, steps: tuple[Step, ...], start: int) -> set[int]:
        # Equal steps share a number, so that the order among them is not explored.
        numbers = tuple(sorted(steps.index(step) for step in steps))
        seen = {(start, numbers)}
        pending, ends = list(seen), set()
        while pending:
            at, left = pending.pop()
            if all(at in self.ends(steps[number], at) for number in left):
                ends.add(at)
            for place, number in enumerate(left):
                rest = left[:place] + left[place + 1 :]
                found = {(end, rest) for end in self.ends(steps[number], at) if end > at} - seen
                seen |= found
                pending += found
            if len(seen) > MOST_STATES:
                raise CannotTell(
                    "An unordered group can match these calls in too many ways to try.",
                    fix="Split the group, or give its steps arguments that tell them apart.",
                )
        return ends
