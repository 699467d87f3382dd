"""Records the steps of a trial as a trace, a transcript and screenshots."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import anyio

from runner.errors import FailureKind, TrialError
from runner.hosts.base import RunContext
from runner.hosts.tool_loop.conversation import ModelReply, ToolRequest, well_formed, without_base64
from runner.record import Record
from runner.results.trial import Artifact
from runner.suite.checks import CallPattern
from runner.surfaces.base import Result, Surface, Tool
from runner.text import one_line
from runner.trace import (
    AssistantEvent,
    Delegation,
    DelegationResult,
    Denial,
    ErrorEvent,
    Event,
    Failure,
    Loaded,
    Note,
    Source,
    ToolCall,
    ToolResult,
    Trace,
    Usage,
    UserEvent,
)
from runner.trial import Trial

SCREENSHOT_TIMEOUT_S = 20


@dataclass
class Capture:
    """Receives every step of one trial, from any agent. `executor` is None for the main agent."""

    folder: Path
    context: RunContext
    trial: Trial
    artifacts: list[Artifact] = field(default_factory=list)
    failure: Failure | None = None
    _events: list[Event] = field(default_factory=list)
    _replies: list[ModelReply] = field(default_factory=list)
    _calls: dict[str, ToolCall] = field(default_factory=dict)
    _tools: dict[str, None] = field(default_factory=dict)
    _denials: list[Denial] = field(default_factory=list)
    _warnings: dict[str, Note] = field(default_factory=dict)
    _waits: list[float | None] = field(default_factory=list)
    _screenshots: int = 0

    def prompted(self, text: str) -> None:
        self._add(UserEvent(content=text))

    def listed(self, tools: Sequence[Tool]) -> None:
        if new := [vars(tool) for tool in tools if tool.name not in self._tools]:
            self._transcribe({"type": "tools", "tools": new})
        self._tools |= dict.fromkeys(tool.name for tool in tools)

    def withheld(self, tool: Tool, reason: str) -> None:
        """Warn that a tool is not offered. Raises TrialError if the case's checks name it."""
        message = f"The model's API would reject the tool {one_line(tool.name)}: {reason}."
        if tool.name in _tools_named_in(self.trial.case.checks):
            fix = "This case's checks name it. Correct its schema, or pass --verbatim to send it."
            raise TrialError(FailureKind.SURFACE_FAILED, message, fix=fix)
        message += " The model is not offered it."
        self.warned("tool_schema", message)
        self.context.warn(message)

    def asking(self) -> None:
        """Called before each model request. Raises TrialError once the cost budget is spent."""
        if (budget := self.trial.budget_usd) is None:
            return
        if self._replies and self._cost() is None:
            self.context.warn("--max-cost cannot stop a trial whose model has no known price.")
        if sum(reply.cost_usd or 0 for reply in self._replies) >= budget:
            message = f"The trial has spent its share of --max-cost, ${budget:.4g}."
            raise TrialError(FailureKind.COST_LIMIT, message)

    def throttled(self, retry_after_s: float | None) -> None:
        self._waits.append(retry_after_s)

    def replied(self, reply: ModelReply, executor: str | None) -> None:
        self._replies.append(reply)
        self._transcribe({"type": "response", "executorId": executor, "response": reply.raw})
        if reply.text.strip():
            content = without_base64(reply.text)
            self._events.append(AssistantEvent(content=content, executor_id=executor))

    def calling(self, call: ToolRequest, executor: str | None) -> str:
        """Record a tool call, and return an id for it that is unique in the trial."""
        # Some servers count their ids from the start in every turn.
        call_id = f"{call.id}-{len(self._calls)}" if call.id in self._calls else call.id
        params = without_base64(call.arguments)
        event = ToolCall(tool=call.name, tool_call_id=call_id, params=params, executor_id=executor)
        self._calls[call_id] = event
        self._add(event)
        return call_id

    async def called(
        self, call_id: str, result: Result, surface: Surface, executor: str | None
    ) -> None:
        tool = self._calls[call_id].tool
        if result.refusal:
            self._denials.append(Denial(tool=tool, tool_call_id=call_id, reason=result.refusal))
        elif result.is_error:
            detail = one_line(without_base64(result.text), 300)
            self.warned("mcp_tool", f"The tool {one_line(tool)} returned an error: {detail}")
        for note in result.notes:
            self.warned(note.source, note.message)
        number = None
        try:
            number = await self._screenshot(surface)
        finally:
            # No wait lies between numbering and this, so numbers rise with the events.
            event = ToolResult(
                tool_call_id=call_id,
                result=without_base64(result.text),
                is_error=result.is_error,
                structured=without_base64(result.structured),
                screenshot=number,
                remark=without_base64(result.remark),
                undelivered=None if result.delivered else True,
                executor_id=executor,
            )
            self._add(event)
        if result.for_model not in (None, result.text):
            self._transcribe({"type": "shown", "toolCallId": call_id, "text": result.for_model})
        if number is None and surface.workspace is None:
            self._keep_images(result)

    def delegated(self, event: Delegation | DelegationResult) -> None:
        self._add(event)

    def warned(self, source: str, message: str) -> None:
        message = well_formed(message)
        self._warnings.setdefault(message, Note(source=source, message=message))

    def failed(self, error: TrialError) -> None:
        """Record why the trial ended early. Only the first error is kept: the rest follow it."""
        if self.failure is None:
            failure = Failure.of(error).replace(message=well_formed(str(error)))
            wait = self._waits[-1] if self._waits and failure.transient else None
            self.failure = failure.replace(retry_after_s=wait)
            self._add(ErrorEvent(content=failure.message, error_code=failure.kind))

    @property
    def awaited(self) -> str:
        """What the trial is waiting for."""
        answered = {event.tool_call_id for event in self._events if isinstance(event, ToolResult)}
        open_calls = [call.tool for key, call in self._calls.items() if key not in answered]
        return f"the tool {open_calls[0]}" if open_calls else "the model"

    def trace(self, answer: str | None, config: dict[str, Any]) -> Trace:
        usages = [reply.usage for reply in self._replies if reply.usage]
        return Trace(
            source=Source.TOOL_LOOP,
            confidence="high",
            events=tuple(self._events),
            final_answer=without_base64(answer),
            denials=tuple(self._denials),
            failure=self.failure,
            usage=sum(usages, Usage()) if usages else None,
            cost_usd=self._cost(),
            turns=len(self._replies) or None,
            model=config.get("model"),
            loaded=Loaded(tools=tuple(self._tools)),
            throttled=len(self._waits),
            warnings=tuple(self._warnings.values()),
            agent_config=config,
        )

    def _cost(self) -> float | None:
        costs = [reply.cost_usd for reply in self._replies]
        return None if None in costs or not costs else sum(filter(None, costs))

    async def _screenshot(self, surface: Surface) -> int | None:
        try:
            with anyio.fail_after(SCREENSHOT_TIMEOUT_S):
                png = await surface.screenshot()
            if png is None:
                return None
            (self.folder / "screenshots").mkdir(exist_ok=True)
            (self.folder / "screenshots" / f"{self._screenshots + 1}.png").write_bytes(png)
        except Exception as error:
            cause = one_line(str(error), 200) or type(error).__name__
            self.warned("screenshot", f"No screenshot of step {len(self._calls)}: {cause}")
            return None
        self._screenshots += 1
        return self._screenshots

    def _keep_images(self, result: Result) -> None:
        """Save a tool's images for the judge and the report, where there is no screenshot."""
        for image in result.images:
            name = f"image-{len(self.artifacts) + 1}.{image.media_type.removeprefix('image/')}"
            (self.folder / "artifacts").mkdir(exist_ok=True)
            (self.folder / "artifacts" / name).write_bytes(image.data)
            self.artifacts.append(Artifact(path=name, change="created", size=len(image.data)))

    def _add(self, event: Event) -> None:
        self._events.append(event)
        self._transcribe(event.model_dump(mode="json", exclude_none=True))

    def _transcribe(self, line: dict[str, Any]) -> None:
        """Append a line to the transcript at once, so that a running trial can be followed."""
        data = json.dumps(without_base64(line), ensure_ascii=False).encode() + b"\n"
        with (self.folder / "transcript.jsonl").open("ab") as transcript:
            transcript.write(self.context.redactor.data(data))


def _tools_named_in(part: object) -> Iterator[str]:
    """The tools whose calls these checks look for, at any depth."""
    if isinstance(part, CallPattern):
        yield part.name
    elif isinstance(part, Record | tuple):
        for inner in dict(part).values() if isinstance(part, Record) else part:
            yield from _tools_named_in(inner)
