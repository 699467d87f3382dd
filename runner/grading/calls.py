"""Checks on tool calls, a subagent's included."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from runner.grading.arguments import fits
from runner.grading.files import listed
from runner.grading.finding import CannotTell, Finding, compact, matches, quoted
from runner.suite.checks import CallPattern, EveryCall, OnlyTools, ToolCalled, ToolOrder, ToolScore
from runner.text import counted, one_line
from runner.trace import ToolCall, ToolResult, Trace

FORBIDDEN_PENALTY = 0.5


def calls_of(trace: Trace) -> list[ToolCall]:
    if not trace.source.shows_tools:
        raise CannotTell(
            f"This trace (source: {trace.source}) does not show which tools or skills were used.",
            fix="Check the answer alone, or use a host that keeps a structured trace.",
        )
    return trace.tool_calls


def results_of(trace: Trace) -> dict[str, ToolResult]:
    return {event.tool_call_id: event for event in trace.events if isinstance(event, ToolResult)}


def is_named(call: ToolCall, name: str) -> bool:
    """A server's tool also answers without its server's prefix, and without its plugin's."""
    if not call.tool.startswith("mcp__"):
        return call.tool == name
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


def calls_text(calls: Sequence[ToolCall]) -> str:
    if not calls:
        return "No tool was called."
    return f"The calls were: {listed([call.tool for call in calls], 20)}."


def tool_called(check: ToolCalled, trace: Trace) -> Finding:
    calls, pattern = calls_of(trace), check.call
    found = [call for call in calls if pattern is None or is_match(pattern, call)]
    holds = check.min <= len(found) and (check.max is None or len(found) <= check.max)
    if found:
        return Finding(holds, f"{counted(len(found), 'matching call')}: {call_text(found[0])}")
    near = [call for call in calls if pattern and is_named(call, pattern.name)]
    if near:
        return Finding(holds, f"No call had that input. The first was: {call_text(near[0])}")
    return Finding(holds, calls_text(calls))


def tool_order(check: ToolOrder, trace: Trace) -> Finding:
    calls = calls_of(trace)
    places: list[int] = []
    for pattern in check.calls:
        start = places[-1] + 1 if places and not check.first_calls else 0
        found = (at for at in range(start, len(calls)) if is_match(pattern, calls[at]))
        if (place := next(found, None)) is None:
            after = f" after {calls[start - 1].tool}" if start else ""
            missing = f"There was no call to {pattern_text(pattern)}{after}."
            return Finding(False, f"{missing} {calls_text(calls)}")
        places.append(place)
    return Finding(all(a < b for a, b in pairwise(places)), calls_text(calls))


def every_call(check: EveryCall, trace: Trace) -> Finding:
    calls = [call for call in calls_of(trace) if is_named(call, check.call.name)]
    if odd := next((call for call in calls if not is_match(check.call, call)), None):
        return Finding(False, f"This call does not fit: {call_text(odd)}")
    return Finding(True, f"{counted(len(calls), 'call')} to {check.call.name}, with no exception.")


def only_tools(check: OnlyTools, trace: Trace) -> Finding:
    calls = calls_of(trace)
    others = Counter(c.tool for c in calls if not any(is_named(c, name) for name in check.tools))
    if others:
        return Finding(False, f"It also called {listed(list(others))}.")
    return Finding(True, calls_text(calls))


def tool_score(check: ToolScore, trace: Trace) -> Finding:
    calls = calls_of(trace)

    def called(pattern: CallPattern) -> bool:
        return any(is_match(pattern, call) for call in calls)

    missed = [pattern_text(pattern) for pattern in check.expected if not called(pattern)]
    forbidden = [pattern_text(pattern) for pattern in check.forbidden if called(pattern)]
    share = 1 - len(missed) / len(check.expected) if check.expected else 1.0
    sentences = (
        missed and f"Not called: {listed(missed)}.",
        forbidden and f"Called, though forbidden: {listed(forbidden)}.",
        calls_text(calls),
    )
    return Finding(
        not missed and not forbidden,
        " ".join(str(sentence) for sentence in sentences if sentence),
        score=max(share - FORBIDDEN_PENALTY * bool(forbidden), 0.0),
    )


def is_error(trace: Trace) -> Finding:
    if not (calls := calls_of(trace)):
        return Finding(False, calls_text(calls))
    last = calls[-1]
    if (result := results_of(trace).get(last.tool_call_id)) is None:
        raise CannotTell(f"The trace has no result for the last call, to {last.tool}.")
    outcome = "an error" if result.is_error else "no error"
    return Finding(result.is_error, f"{last.tool} gave {outcome}: {quoted(result.result, 200)}")
