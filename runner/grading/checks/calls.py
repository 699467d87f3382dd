"""Checks on tool calls, including a subagent's: counts, order, arguments and sequences."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import orjson

from runner.grading.checks.arguments import fits
from runner.grading.checks.files import listed
from runner.grading.checks.outcome import CannotTell, CheckOutcome, compact, matches, quoted
from runner.suite.checks import (
    CallGroup,
    CallPattern,
    CallSequence,
    EveryCall,
    ExpectedCall,
    OnlyTools,
    ToolCalled,
    ToolOrder,
    ToolScore,
)
from runner.text import counted, one_line
from runner.trace import ToolCall, ToolResult, Trace

FORBIDDEN_PENALTY = 0.5
MAX_STATES = 200_000

Step = ExpectedCall | CallGroup


def calls_of(trace: Trace) -> list[ToolCall]:
    """Return the trace's tool calls. Raises CannotTell if the host does not record them."""
    if not trace.source.shows_tools:
        raise CannotTell(
            f"This trace (source: {trace.source}) does not show which tools or skills were used.",
            fix="Check the answer alone, or use a host that keeps a structured trace.",
        )
    return trace.tool_calls


def results_of(trace: Trace) -> dict[str, ToolResult]:
    return {event.tool_call_id: event for event in trace.events if isinstance(event, ToolResult)}


def delivered_calls(trace: Trace) -> list[ToolCall]:
    """Return the calls that reached their tool. Others earn no credit, but count against limits."""
    lost = {key for key, result in results_of(trace).items() if result.undelivered}
    return [call for call in calls_of(trace) if call.tool_call_id not in lost]


def is_named(call: ToolCall, name: str) -> bool:
    """Whether the call is to `name`. An MCP tool's server or plugin prefix is optional."""
    if not call.tool.startswith("mcp__"):
        return name in (call.tool, *(call.counts_as or ()))
    server, _, tool = call.tool.removeprefix("mcp__").partition("__")
    in_plugin = server.startswith("plugin_") and name.startswith("mcp__")
    return name in (call.tool, tool) or (
        in_plugin and call.tool.endswith(f"_{name.removeprefix('mcp__')}")
    )


def is_match(pattern: CallPattern, call: ToolCall) -> bool:
    if not is_named(call, pattern.name):
        return False
    if pattern.arguments is not None and not fits(pattern.arguments, call.params):
        return False
    wanted = pattern.input_pattern
    return wanted is None or bool(matches(wanted, compact(call.params)))


def pattern_text(pattern: CallPattern) -> str:
    return f"{pattern.name} {input_text(pattern)}".strip()


def input_text(pattern: CallPattern) -> str:
    words = []
    if pattern.arguments:
        words.append(f"with {one_line(compact(pattern.arguments))}")
    if pattern.input_pattern is not None:
        words.append(f"with input matching /{one_line(pattern.input_pattern)}/")
    return " ".join(words)


def call_text(call: ToolCall) -> str:
    return f"{call.tool} {one_line(compact(call.params), 160)}" if call.params else call.tool


def calls_text(trace: Trace) -> str:
    if not (calls := calls_of(trace)):
        return "No tool was called."
    listing = f"The calls were: {listed([call.tool for call in calls], 20)}."
    return f"{listing} {_undelivered_text(calls, trace)}".rstrip()


def _undelivered_text(calls: Sequence[ToolCall], trace: Trace) -> str:
    """Explain the first of `calls` that never reached its tool, or return ""."""
    results = results_of(trace)
    for call in calls:
        if (result := results.get(call.tool_call_id)) and result.undelivered:
            return f"A call to {call.tool} was not delivered: {one_line(result.result, 200)}"
    return ""


def tool_called(check: ToolCalled, trace: Trace) -> CheckOutcome:
    calls, pattern = calls_of(trace), check.call
    found = [call for call in calls if pattern is None or is_match(pattern, call)]
    holds = check.min <= len(found) and (check.max is None or len(found) <= check.max)
    if holds and sum(call in found for call in delivered_calls(trace)) < check.min:
        return CheckOutcome(False, _undelivered_text(found, trace), fails_either_way=True)
    if found:
        return CheckOutcome(holds, f"{counted(len(found), 'matching call')}: {call_text(found[0])}")
    near = [call for call in calls if pattern and is_named(call, pattern.name)]
    if near:
        return CheckOutcome(holds, f"No call had that input. The first was: {call_text(near[0])}")
    return CheckOutcome(holds, calls_text(trace))


def tool_order(check: ToolOrder, trace: Trace) -> CheckOutcome:
    tried = _in_order(check, calls_of(trace), trace)
    delivered = _in_order(check, delivered_calls(trace), trace)
    return replace(delivered, fails_either_way=tried.holds and not delivered.holds)


def _in_order(check: ToolOrder, calls: Sequence[ToolCall], trace: Trace) -> CheckOutcome:
    places: list[int] = []
    for pattern in check.calls:
        start = places[-1] + 1 if places and not check.first_calls else 0
        found = (at for at in range(start, len(calls)) if is_match(pattern, calls[at]))
        if (place := next(found, None)) is None:
            after = f" after {calls[start - 1].tool}" if start else ""
            missing = f"There was no call to {pattern_text(pattern)}{after}."
            return CheckOutcome(False, f"{missing} {calls_text(trace)}")
        places.append(place)
    return CheckOutcome(all(a < b for a, b in pairwise(places)), calls_text(trace))


def every_call(check: EveryCall, trace: Trace) -> CheckOutcome:
    calls = [call for call in calls_of(trace) if is_named(call, check.call.name)]
    if odd := next((call for call in calls if not is_match(check.call, call)), None):
        return CheckOutcome(False, f"This call does not fit: {call_text(odd)}")
    return CheckOutcome(
        True, f"{counted(len(calls), 'call')} to {check.call.name}, with no exception."
    )


def only_tools(check: OnlyTools, trace: Trace) -> CheckOutcome:
    calls = calls_of(trace)
    others = Counter(c.tool for c in calls if not any(is_named(c, name) for name in check.tools))
    if others:
        return CheckOutcome(False, f"It also called {listed(list(others))}.")
    return CheckOutcome(True, calls_text(trace))


def tool_score(check: ToolScore, trace: Trace) -> CheckOutcome:
    tried, delivered = calls_of(trace), delivered_calls(trace)

    def among(calls: Sequence[ToolCall], pattern: CallPattern) -> bool:
        return any(is_match(pattern, call) for call in calls)

    missed = [pattern_text(each) for each in check.expected if not among(delivered, each)]
    forbidden = [pattern_text(each) for each in check.forbidden if among(tried, each)]
    share = 1 - len(missed) / len(check.expected) if check.expected else 1.0
    sentences = (
        missed and f"Not called: {listed(missed)}.",
        forbidden and f"Called, though forbidden: {listed(forbidden)}.",
        calls_text(trace),
    )
    return CheckOutcome(
        not missed and not forbidden,
        " ".join(str(sentence) for sentence in sentences if sentence),
        score=max(share - FORBIDDEN_PENALTY * bool(forbidden), 0.0),
    )


def is_error(trace: Trace) -> CheckOutcome:
    if not (calls := calls_of(trace)):
        return CheckOutcome(False, calls_text(trace))
    last = calls[-1]
    if (result := results_of(trace).get(last.tool_call_id)) is None:
        raise CannotTell(f"The trace has no result for the last call, to {last.tool}.")
    outcome = "an error" if result.is_error else "no error"
    return CheckOutcome(
        result.is_error, f"{last.tool} gave {outcome}: {quoted(result.result, 200)}"
    )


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
    """Matches calls to nested steps. Tries every assignment, as a greedy match can be wrong."""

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
            if len(seen) > MAX_STATES:
                raise CannotTell(
                    "An unordered group can match these calls in too many ways to try.",
                    fix="Split the group, or give its steps arguments that tell them apart.",
                )
        return ends
