"""The client's side of the protocol: records the agent's updates, and decides its permissions."""

import asyncio
from dataclasses import dataclass, field
from typing import Any

from acp.schema import (
    AllowedOutcome,
    DeniedOutcome,
    PermissionOption,
    RequestPermissionResponse,
    ToolCallUpdate,
)

from runner.errors import FailureKind
from runner.hosts.lenient_json import Json, content_text, count, mapping, mappings, number, text
from runner.hosts.sandboxed.responder import BUDGET_USED_UP
from runner.hosts.sandboxed.trace_builder import TraceBuilder
from runner.hosts.sandboxed.turns import TurnTaking, stop
from runner.sandbox.base import Process
from runner.trace import Usage

_BY_KIND = {"execute": "Bash", "read": "Read", "search": "Grep", "fetch": "WebFetch"}
_CHANGES = ("edit", "delete", "move")
TOOLS = frozenset({*_BY_KIND.values(), "Write", "Edit", "Skill"})


@dataclass
class UpdateLog:
    """Turns `session/update` notifications into a trace's events, in the order that they came."""

    builder: TraceBuilder
    budget_usd: float | None = None
    usage: Usage | None = None
    cost_usd: float | None = None
    calls: dict[str, tuple[str, Json]] = field(default_factory=dict)
    _updates: dict[str, Json] = field(default_factory=dict)
    _chunks: list[str] = field(default_factory=list)

    def add(self, update: Json) -> None:
        match update.get("sessionUpdate"):
            case "agent_message_chunk":
                self._chunks.append(text(mapping(update.get("content")).get("text")))
            case "tool_call" | "tool_call_update":
                self.add_call(update)
            case "usage_update" if mapping(update.get("cost")).get("currency") == "USD":
                self.cost_usd = number(update["cost"].get("amount"))

    def end_message(self) -> None:
        self.builder.add_message("".join(self._chunks))
        self._chunks.clear()

    def add_usage(self, counts: Json) -> None:
        """The protocol's counts are those of the whole session so far."""
        if counts:
            read = count(counts.get("cachedReadTokens"))
            sent, output = count(counts.get("inputTokens")), count(counts.get("outputTokens"))
            self.usage = Usage(input_tokens=sent, output_tokens=output, cache_read_tokens=read)

    def add_call(self, update: Json, *, is_about_to_run: bool = False) -> None:
        """Record a call once its input is known, which may be after it is announced."""
        call_id = text(update.get("toolCallId"))
        call = self._updates[call_id] = self._updates.get(call_id, {}) | update
        has_ended = update.get("status") in ("completed", "failed")
        if call_id not in self.calls and (call.get("rawInput") or has_ended or is_about_to_run):
            self.end_message()
            self.calls[call_id] = _named(call)
            self.builder.add_call(call_id, *self.calls[call_id])
        if has_ended:
            parts = [mapping(part.get("content")) for part in mappings(call.get("content"))]
            output = content_text([it for it in parts if it]) or text(
                mapping(call.get("rawOutput")).get("stdout")
            )
            self.builder.add_result(call_id, output, failed=update["status"] == "failed")


def _named(call: Json) -> tuple[str, Json]:
    """The protocol has kinds of tool, but none for skills: those show in the title and input."""
    params, kind, title = mapping(call.get("rawInput")), call.get("kind"), text(call.get("title"))
    skill = text(params.get("skill")) or (
        text(params.get("name")) if "skill" in title.lower() else ""
    )
    if skill and kind != "execute":
        return "Skill", params | {"skill": skill}
    places = (params.get("path"), *(it.get("path") for it in mappings(call.get("locations"))))
    if kind in ("read", *_CHANGES) and (path := next(filter(None, map(text, places)), None)):
        params = {"file_path": path} | params
    if kind in _CHANGES:
        return "Write" if params.keys() & {"content", "file_text"} else "Edit", params
    return _BY_KIND.get(text(kind), title or "unknown"), params


@dataclass
class ProcessTransport:
    """Carries the library's messages over a sandboxed process's standard streams."""

    process: Process
    turns: TurnTaking
    log: UpdateLog
    stopped: Exception | None = None
    """What broke off the reading, such as the time limit."""
    _awaited: set[object] = field(default_factory=set)
    _has_work: asyncio.Event = field(default_factory=asyncio.Event)

    async def send(self, message: Json) -> None:
        if "method" in message and "id" in message:
            self._awaited.add(message["id"])
            self._has_work.set()
        self.process.write(self.turns.note_sent(message))

    async def receive(self) -> Json | None:
        # Between turns nothing is read, so that no time limit runs while the user replies.
        await self._has_work.wait()
        try:
            message = await asyncio.to_thread(self.turns.next_event, self.process)
        except Exception as error:
            self.stopped, message = error, None
        if message and "method" not in message:
            self._awaited.discard(message.get("id"))
            if not self._awaited:
                self._has_work.clear()
        elif message and message["method"] == "session/update":
            self.log.add(mapping(mapping(message.get("params")).get("update")))
            if self.log.budget_usd is not None and (self.log.cost_usd or 0) > self.log.budget_usd:
                self.stopped = stop(FailureKind.COST_LIMIT, BUDGET_USED_UP)
                return None
        return message

    async def close(self) -> None:
        pass


@dataclass
class PermissionClient:
    log: UpdateLog

    async def session_update(self, session_id: str, update: Any, **_: Any) -> None:
        """The transport has logged it already, also if the library's schema does not know it."""

    async def request_permission(
        self, session_id: str, tool_call: ToolCallUpdate, options: list[PermissionOption], **_: Any
    ) -> RequestPermissionResponse:
        update = tool_call.model_dump(mode="json", by_alias=True, exclude_none=True)
        self.log.add_call(update, is_about_to_run=True)
        wanted = (
            "allow"
            if self.log.builder.may_run(*self.log.calls[tool_call.tool_call_id])
            else "reject"
        )
        fitting = sorted(
            (it for it in options if it.kind.startswith(wanted)), key=lambda it: it.kind
        )
        if not fitting:
            return RequestPermissionResponse(outcome=DeniedOutcome(outcome="cancelled"))
        once = fitting[-1].option_id  # "..._once" sorts after "..._always".
        return RequestPermissionResponse(outcome=AllowedOutcome(outcome="selected", option_id=once))
