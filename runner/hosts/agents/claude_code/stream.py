"""The one parser from Claude Code's stream, or a stored session, to a trace."""

from collections import Counter
from contextlib import suppress
from datetime import datetime
from typing import Literal

from runner.errors import FailureKind
from runner.hosts import lenient_json
from runner.hosts.agents.claude_code import problems
from runner.hosts.agents.claude_code.background import BackgroundTask, running_tasks
from runner.hosts.agents.claude_code.failures import FailureDetector
from runner.hosts.agents.claude_code.questions import QuestionLog
from runner.hosts.agents.claude_code.trigger_hook import CARRY_ON
from runner.hosts.lenient_json import Json, count, mapping, mappings, number, text
from runner.hosts.sandboxed.firings import FiringDetector
from runner.text import counted
from runner.trace import (
    AssistantEvent,
    Delegation,
    DelegationResult,
    Denial,
    ErrorEvent,
    Event,
    Failure,
    Firing,
    Loaded,
    Note,
    Source,
    ToolCall,
    ToolResult,
    Trace,
    Usage,
    UserEvent,
)

_API_NAMES = (
    *("input_tokens", "output_tokens"),
    *("cache_read_input_tokens", "cache_creation_input_tokens"),
)
_MODEL_NAMES = ("inputTokens", "outputTokens", "cacheReadInputTokens", "cacheCreationInputTokens")


def _usage(counts: Json, keys: tuple[str, ...]) -> Usage:
    values = (count(counts.get(key)) for key in keys)
    return Usage(**dict(zip(Usage.model_fields, values, strict=True)))


class UsageTotals:
    def __init__(self) -> None:
        self.cost_usd: float | None = None
        self._by_message: dict[str, Usage] = {}
        self._main_messages: set[str] = set()
        self._by_result: list[Usage] = []
        self._by_model: list[Usage] = []
        self._reported_turns = 0

    def add_message(self, message: Json, *, main: bool) -> None:
        """Record a message's usage once, though the event for each of its blocks repeats it."""
        key = text(message.get("id")) or f"#{len(self._main_messages)}.{len(self._by_message)}"
        if main:
            self._main_messages.add(key)
        if usage := mapping(message.get("usage")):
            self._by_message[key] = _usage(usage, _API_NAMES)

    def add_result(self, result: Json) -> None:
        """Record a result. Cost and `modelUsage` span all turns and subagents; `usage` does not."""
        if (cost := number(result.get("total_cost_usd"))) is not None:
            self.cost_usd = cost
        if models := mapping(result.get("modelUsage")):
            self._by_model = [_usage(mapping(used), _MODEL_NAMES) for used in models.values()]
        if usage := mapping(result.get("usage")):
            self._by_result.append(_usage(usage, _API_NAMES))
        self._reported_turns += count(result.get("num_turns"))

    @property
    def usage(self) -> Usage | None:
        parts = self._by_model or self._by_result or list(self._by_message.values())
        return sum(parts, Usage()) if parts else None

    @property
    def turns(self) -> int:
        """The model's answers. `num_turns` also counts a skill's body and each parallel result."""
        return len(self._main_messages) or self._reported_turns


_NO_SUCH_TOOL = "<tool_use_error>Error: No such tool available"
_SUBAGENT_TOOLS = ("Agent", "Task")


class StreamParser:
    """Parses stream-json from arbitrary chunks. Unknown and repeated events are ignored."""

    def __init__(self, firings: FiringDetector | None = None) -> None:
        self.loaded: Loaded | None = None
        self.result: Json | None = None
        """The latest `result` event."""
        self.answered = 0
        """How many of the user's turns have had their result."""
        self.at_rest = False
        """True while nothing has been said or done since the latest result."""
        self.failures = FailureDetector()
        self.began_with: str | None = None
        """The model that the session was opened with. The trace has the last one that answered."""
        self.fell_back = False
        self.problems: list[problems.ComponentProblem] = []
        self.background: tuple[BackgroundTask, ...] = ()
        """The commands and subagents that are running in the background."""
        self.replies: set[str] = set()
        """The ids of the model's messages, to subagents too."""
        self.responses: dict[str, Json] = {}
        """The answers to control requests, by request id."""
        self.permission_requests: list[Json] = []
        """The `can_use_tool` requests that still wait for a response."""
        self._questions = QuestionLog()
        self._firings = firings or FiringDetector(None)
        self._withheld: set[str] = set()
        self._was_asked = False
        self._totals = UsageTotals()
        self._partial: list[bytes] = []
        self._bad_lines = 0
        self._seen: set[tuple[str, str]] = set()
        self._events: list[Event] = []
        self._denials: dict[str, Denial] = {}
        self._delegated: set[str] = set()
        self._steps: Counter[str | None] = Counter()
        self._last_text: str | None = None
        self._model: str | None = None
        self._session_id: str | None = None

    def feed(self, chunk: bytes) -> None:
        *whole, rest = chunk.split(b"\n")
        for end in whole:
            line, self._partial = b"".join([*self._partial, end]), []
            self._add_line(line)
        self._partial.append(rest)

    def close(self) -> None:
        """The input has ended: read a last line that had no line break."""
        self.feed(b"\n")

    def add_prompt(self, prompt: str) -> None:
        """The stream does not repeat what the user sent."""
        self.at_rest = False
        self._events.append(UserEvent(content=prompt))
        self._firings.add_prompt(prompt)

    @property
    def firings(self) -> tuple[Firing, ...]:
        return self._firings.all(self.loaded.skills if self.loaded else None)

    @property
    def never_asked(self) -> bool:
        """Whether every result so far came from Claude Code alone, as a built-in command's does."""
        return self.result is not None and not (self._was_asked or self.replies)

    def trace(self, source: Source = Source.STDOUT) -> Trace:
        failure = self.failures.failure
        if failure is None and not self.at_rest:
            cut_off = "The stream ends before Claude Code's result."
            failure = Failure(kind=FailureKind.PARSE_FAILURE, message=cut_off)
        answer = None if self.failures.failure else text((self.result or {}).get("result"))
        unread = f"{counted(self._bad_lines, 'line')} of the stream could not be read."
        return Trace(
            source=source,
            confidence="high" if self.at_rest and not self._bad_lines else "medium",
            events=tuple(self._events),
            final_answer=answer if answer and self.at_rest else self._last_text,
            firings=self.firings,
            skill_files_used=self._firings.files_used(self.firings),
            denials=tuple(self._denials.values()),
            tool_questions=self._questions.questions,
            failure=failure,
            usage=self._totals.usage,
            cost_usd=self._totals.cost_usd,
            turns=self._totals.turns,
            model=self._model or self.began_with,
            session_id=self._session_id,
            loaded=self.loaded,
            throttled=self.failures.throttled,
            warnings=(Note(source="message_logging", message=unread),) if self._bad_lines else (),
        )

    def _add_line(self, line: bytes) -> None:
        if line := line.removeprefix(b"\xef\xbb\xbf").strip():
            event = lenient_json.parse_line(line)
            if event is None:
                self._bad_lines += 1
            else:
                self.add_event(event)

    def add_event(self, event: Json) -> None:
        if not self._is_new("event", text(event.get("uuid"))):
            return
        session = event.get("session_id") or event.get("sessionId")
        self._session_id = self._session_id or text(session) or None
        match event.get("type"):
            case "assistant":
                self._add_assistant(event)
            case "user":
                self._add_user(event)
            case "system":
                self._add_system(event)
            case "result":
                self._add_result(event)
            case "rate_limit_event":
                self.failures.add_rate_limit(event)
            case "control_request":
                self.permission_requests.append(event)
            case "control_response":
                response = mapping(event.get("response"))
                self.responses[text(response.get("request_id"))] = mapping(response.get("response"))

    def _is_new(self, kind: str, key: str) -> bool:
        is_new = not key or (kind, key) not in self._seen
        self._seen.add((kind, key))
        return is_new

    def _add_system(self, event: Json) -> None:
        call_id = text(event.get("tool_use_id"))
        match event.get("subtype"):
            case "init":
                self._add_init(event)
            case "background_tasks_changed":
                self.background = running_tasks(event)
            case "hook_response":
                self.problems += problems.of_hook(event, at_rest=self.at_rest)
            case "informational" if event.get("prompt_submit_outcome"):
                if event.get("prevent_continuation"):
                    self.failures.add_unasked(text(event.get("content")))
            case "model_refusal_fallback" | "model_fallback":
                self.fell_back = True
            case "api_retry":
                self.failures.add_retry(event)
            case "permission_denied":
                self._add_denial(event)
            case "task_notification":
                done = event.get("status") == "completed"
                self._end_delegation(call_id, text(event.get("summary")), done, event)

    def _add_init(self, init: Json) -> None:
        """Handle `init`, which opens every turn, even one that a background task started."""
        self.at_rest = False
        if self.loaded is None:
            self.loaded = _loaded(init)
            self.problems += problems.of_init(init)
            self._firings.reported = {*self.loaded.skills, *self.loaded.commands}
            self.began_with = text(init.get("model")) or None

    def _add_denial(self, denial: Json) -> None:
        call_id = text(denial.get("tool_use_id"))
        if call_id in self._withheld or call_id in self._questions:
            return
        tool, reason = text(denial.get("tool_name")), text(denial.get("decision_reason_type"))
        self._denials.setdefault(call_id, Denial(tool=tool, tool_call_id=call_id, reason=reason))
        self._firings.add_error(call_id)

    def _add_assistant(self, event: Json) -> None:
        message, place = mapping(event.get("message")), _place(event)
        if event.get("error") or event.get("isApiErrorMessage"):
            self.failures.add_api_error(event)
            body, code = lenient_json.content_text(message.get("content")), text(event.get("error"))
            self._events.append(ErrorEvent(content=body, error_code=code or None, **place))
            return
        main = place["executor_id"] is None
        if message.get("model") != "<synthetic>":
            self._totals.add_message(message, main=main)
            self.replies.add(text(message.get("id")))
            self._model = (main and text(message.get("model"))) or self._model
        elif text(event.get("local_command_source")).startswith("<local-command-stderr>"):
            self.failures.add_unasked(lenient_json.content_text(message.get("content")))
        for block in lenient_json.blocks(message.get("content")):
            if block.get("type") == "tool_use":
                self._add_call(block, place)
            elif block.get("type") == "text" and (body := text(block.get("text"))):
                message_id = text(message.get("id"))
                if self._is_new("text", message_id and f"{message_id} {hash(body)}"):
                    self._events.append(AssistantEvent(content=body, **place))
                    self._last_text = body if main else self._last_text
                    self.at_rest &= not main

    def _add_call(self, block: Json, place: Json) -> None:
        call_id = text(block.get("id"))
        if not self._is_new("call", call_id):
            return
        call = ToolCall(
            tool=text(block.get("name")),
            tool_call_id=call_id or f"call-{len(self._events)}",
            params=mapping(block.get("input")),
            **place,
        )
        self.at_rest &= call.executor_id is not None
        self._questions.add_call(call, len(self._events))
        self._events.append(call)
        self._firings.add_call(call)
        self._steps[call.executor_id] += 1
        if call.tool in _SUBAGENT_TOOLS:
            self._delegated.add(call.tool_call_id)
            instruction = text(call.params.get("prompt"))
            own_place: Json = place | {"executor_id": call.tool_call_id}
            self._events.append(Delegation(instruction=instruction, **own_place))

    def _add_user(self, event: Json) -> None:
        content, place = mapping(event.get("message")).get("content"), _place(event)
        results = [block for block in mappings(content) if block.get("type") == "tool_result"]
        for block in results:
            self._add_tool_result(block, event)
        by_a_person = not (event.get("isSynthetic") or event.get("isMeta") or place["executor_id"])
        if by_a_person and not results and (body := lenient_json.content_text(content)):
            self._events.append(UserEvent(content=body, **place))
            self._firings.add_prompt(body)
        elif not results:
            self._firings.add_body(lenient_json.content_text(content), place["executor_id"])

    def _add_tool_result(self, block: Json, event: Json) -> None:
        call_id, failed = text(block.get("tool_use_id")), bool(block.get("is_error"))
        if not self._is_new("result", call_id):
            return
        body = lenient_json.content_text(block.get("content"))
        details = mapping(event.get("tool_use_result") or event.get("toolUseResult"))
        # A subagent in the background has only just started; a notification ends it.
        if not details.get("isAsync"):
            self._end_delegation(call_id, body, not failed, event)
        result = ToolResult(tool_call_id=call_id, result=body, is_error=failed, **_place(event))
        is_unavailable = failed and body.startswith(_NO_SUCH_TOOL)
        self._events.append(result.replace(undelivered=True) if is_unavailable else result)
        self._questions.add_result(call_id, body, details, failed=failed)
        if failed and body.endswith(CARRY_ON):
            self._withheld.add(call_id)  # A trigger check's own doing, and so no denial.
            return
        self._firings.add_result(call_id, body, failed=failed)
        if failed:
            self.problems += problems.of_skill_call(event, body, self.firings, call_id)

    def _end_delegation(self, call_id: str, summary: str, done: bool, event: Json) -> None:
        if call_id in self._delegated:
            self._delegated.remove(call_id)
            place: Json = _place(event) | {"executor_id": call_id}
            status: Literal["done", "blocked"] = "done" if done else "blocked"
            steps = self._steps[call_id]
            result = DelegationResult(summary=summary, status=status, steps_used=steps, **place)
            self._events.append(result)

    def _add_result(self, event: Json) -> None:
        self.result, self.at_rest = event, True
        # One with an origin answers a background task's notification, not the user.
        self.answered += "origin" not in event
        # A forked skill's requests are in no turn, but they have their usage.
        self._was_asked |= event.get("num_turns") != 0 or bool(event.get("modelUsage"))
        self._totals.add_result(event)
        self.failures.add_result(event)
        for denial in mappings(event.get("permission_denials")):
            self._add_denial(denial)


def _place(event: Json) -> Json:
    """When an event happened, and in which subagent."""
    sidechain = event.get("isSidechain") and (text(event.get("agentId")) or "subagent")
    place: Json = {"executor_id": text(event.get("parent_tool_use_id")) or sidechain or None}
    with suppress(ValueError):
        stamp = event.get("timestamp") or event.get("_audit_timestamp") or event.get("written_at")
        place["timestamp"] = datetime.fromisoformat(text(stamp))
    return place


def _loaded(init: Json) -> Loaded:
    plugins = [p for p in mappings(init.get("plugins")) if p.get("path") != "builtin"]
    servers = mappings(init.get("mcp_servers"))
    return Loaded(
        version=text(init.get("claude_code_version")) or None,
        skills=lenient_json.names(init.get("skills")),
        commands=lenient_json.names(init.get("slash_commands")),
        agents=lenient_json.names(init.get("agents")),
        tools=lenient_json.names(init.get("tools")),
        plugins=lenient_json.names(plugins),
        mcp_servers={text(server.get("name")): text(server.get("status")) for server in servers},
    )
