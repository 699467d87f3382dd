"""Checks on the agent's questions to the user, and on its calls of mocked commands."""

from runner.grading.checks.calls import call_text, calls_of, is_match
from runner.grading.checks.files import listed
from runner.grading.checks.outcome import CannotTell, CheckOutcome, matches, quoted
from runner.questions import mentions, questions_of
from runner.suite.checks import Asked, CommandCalled
from runner.text import counted, one_line
from runner.trace import CommandCall, ToolCall, Trace

_CHANGE_NOTHING = frozenset(
    """Read Glob Grep Skill ToolSearch WebFetch WebSearch AskUserQuestion EnterPlanMode ExitPlanMode
    TodoWrite TaskCreate TaskUpdate TaskList TaskGet Agent Task""".split()  # noqa: SIM905
)
"""A subagent's own calls are in the trace, so starting one is not yet acting."""


def asked(check: Asked, trace: Trace) -> CheckOutcome:
    questions = questions_of(trace)
    found = [it for it in questions if check.about is None or mentions(it.text, check.about)]
    late = ""
    if first := _first_action(check, trace):
        position, call = first
        if any(it.position > position for it in found):
            late = f" It asked again after {call_text(call)}."
        found, asked_at_all = [it for it in found if it.position < position], found
        if asked_at_all and not found:
            return CheckOutcome(check.min == 0, f"It asked only after {call_text(call)}.")
    holds = check.min <= len(found) and (check.max is None or len(found) <= check.max)
    if found:
        shown = listed([quoted(it.text) for it in found], 5)
        return CheckOutcome(holds, f"It asked {counted(len(found), 'question')}: {shown}.{late}")
    others = listed([quoted(it.text) for it in questions], 5)
    return CheckOutcome(holds, f"It asked only {others}." if questions else "It asked nothing.")


def _first_action(check: Asked, trace: Trace) -> tuple[int, ToolCall] | None:
    """The first call that the questions had to precede, with its place among the events."""
    if not (check.before or check.before_acting):
        return None
    calls_of(trace)  # Raises where the host does not show calls.
    read_a_skill = {firing.tool_call_id for firing in trace.firings}
    for position, event in enumerate(trace.events):
        if isinstance(event, ToolCall):
            acts = event.tool not in _CHANGE_NOTHING and event.tool_call_id not in read_a_skill
            if (check.before_acting and acts) or any(is_match(it, event) for it in check.before):
                return position, event
    return None


def command_called(check: CommandCalled, trace: Trace) -> CheckOutcome:
    if trace.command_calls is None:
        raise CannotTell(
            "This trial had no command mocks, so no call was recorded.",
            fix=f"Add a mock of {check.command} to the case, and run it again.",
        )
    of_command = [call for call in trace.command_calls if call.command == check.command]
    found = [call for call in of_command if _fits(check, call)]
    holds = check.min <= len(found) and (check.max is None or len(found) <= check.max)
    shown = listed([one_line(str(call), 200) for call in found or of_command], 5)
    if found:
        return CheckOutcome(holds, f"{counted(len(found), 'matching call')}: {shown}")
    if of_command:
        return CheckOutcome(holds, f"No call matched. The calls were: {shown}")
    return CheckOutcome(holds, f"{check.command} was not called.")


def _fits(check: CommandCalled, call: CommandCall) -> bool:
    wanted = ((check.match, " ".join(call.args)), (check.input_pattern, call.stdin))
    return all(pattern is None or matches(pattern, text) for pattern, text in wanted)
