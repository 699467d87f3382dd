"""The agent's steps, as the judge reads them."""

from typing import assert_never

from runner import trace as events
from runner.grading.checks.outcome import compact


def steps_of(trace: events.Trace) -> list[str]:
    steps = [_step(event) for event in trace.events]
    return [*steps, "[stopped at the turn limit]"] if trace.termination == "max_steps" else steps


def _step(event: events.Event) -> str:
    match event:
        case events.UserEvent() | events.AssistantEvent() | events.ErrorEvent():
            label, text = str(event.type), event.content
        case events.ToolCall():
            label, text = f"call {event.tool_call_id}", f"{event.tool} {compact(event.params)}"
        case events.ToolResult():
            label = f"{'error from' if event.is_error else 'result of'} {event.tool_call_id}"
            label += "" if event.screenshot is None else f", screenshot {event.screenshot}"
            text = "\n".join(filter(None, (event.result, _structured(event), event.remark)))
        case events.Delegation():
            label, text = "delegation", event.instruction
        case events.DelegationResult():
            label, text = f"delegation ended: {event.status}", event.summary
        case _:
            assert_never(event)
    executor = f"executor {event.executor_id}, " if event.executor_id else ""
    # Indented, so that no text can pass for a step of its own.
    return f"[{executor}{label}] " + "\n  ".join(text.splitlines())


def _structured(event: events.ToolResult) -> str | None:
    """The structured content, which an agent reads, unless the result's text is the same."""
    if event.structured is None:
        return None
    as_json = compact(event.structured)
    return None if "".join(as_json.split()) == "".join(event.result.split()) else as_json
