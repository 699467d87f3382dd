"""A trial's events, cut to fit a page."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, assert_never

import orjson

from runner.report.formatting import excerpt
from runner.report.trial_files import EventLines
from runner.text import one_line, printable
from runner.trace import (
    AssistantEvent,
    Delegation,
    DelegationResult,
    ErrorEvent,
    Event,
    ToolCall,
    ToolResult,
    UserEvent,
)

STEP_OVERHEAD = 200
"""About what a step takes on the page besides its text."""


@dataclass(frozen=True)
class TimelineStep:
    type: str
    at: datetime
    executor: str | None
    text: str
    title: str = ""
    gist: str = ""
    call: str | None = None
    failed: bool = False
    screenshot: int | None = None

    @property
    def size(self) -> int:
        return STEP_OVERHEAD + len(self.text) + len(self.gist)


@dataclass(frozen=True)
class OmittedEvents:
    events: int
    type: Literal["gap"] = "gap"


def timeline(
    lines: EventLines, *, budget: int, text_limit: int
) -> list[TimelineStep | OmittedEvents]:
    """Build the steps. If they exceed `budget` characters, the middle ones are omitted."""
    unread = deque(range(len(lines)))

    def take(next_line: Callable[[], int], share: int) -> Iterator[TimelineStep]:
        while unread and share > 0:
            event = lines.event(next_line())
            step = event and _step(event, text_limit)
            share -= step.size if step else STEP_OVERHEAD
            if step:
                yield step

    head = list(take(unread.popleft, budget * 3 // 4))
    tail = list(take(unread.pop, budget // 4))
    return [*head, *([OmittedEvents(len(unread))] if unread else []), *reversed(tail)]


def _step(event: Event, limit: int) -> TimelineStep:
    title = gist = ""
    failed = False
    match event:
        case UserEvent() | AssistantEvent():
            text = event.content
        case ToolCall():
            title, gist, text = event.tool, _gist(event), _arguments(event)
        case ToolResult():
            text, failed = event.result or _json(event.structured), event.is_error
            text += f"\n{event.remark}" if event.remark else ""
        case ErrorEvent():
            title, text, failed = event.error_code or "", event.content, True
        case Delegation():
            text = event.instruction
        case DelegationResult():
            title, text, failed = event.status, event.summary, event.status != "done"
        case _:
            assert_never(event)
    return TimelineStep(
        type=event.type,
        at=event.timestamp,
        executor=event.executor_id,
        text=excerpt(text, limit),
        title=printable(one_line(title)),
        gist=printable(gist),
        call=event.tool_call_id if isinstance(event, ToolCall | ToolResult) else None,
        failed=failed,
        screenshot=event.screenshot if isinstance(event, ToolResult) else None,
    )


def _arguments(call: ToolCall) -> str:
    """Format a call's arguments. Strings are shown raw, since JSON escapes are hard to read."""
    values = {name: _json(value) for name, value in call.params.items()}
    return "\n".join(
        f"{name}:\n{value}" if "\n" in value else f"{name}: {value}"
        for name, value in values.items()
    )


def _gist(call: ToolCall) -> str:
    """Summarise a call by its first argument and any short ones. Numbers keep their names."""
    values = [
        f"{name} {value}" if isinstance(value, int | float) else _json(value)
        for name, value in call.params.items()
        if not isinstance(value, bool)
    ]
    short = [value for value in values[1:] if len(value) <= 40 and "\n" not in value]
    return one_line(" · ".join([*values[:1], *short]))


def _json(value: object) -> str:
    if isinstance(value, str):
        return value
    try:
        return "" if value is None else orjson.dumps(value).decode()
    except orjson.JSONEncodeError:  # An integer past 64 bits, or very deep nesting.
        return repr(value)
