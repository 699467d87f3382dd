"""What happened in a trial, in one event model for every host."""

import shlex
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, ConfigDict, Field
from pydantic.alias_generators import to_camel

from runner.errors import RUN_STOPPING, THROTTLED, FailureKind, TrialError
from runner.record import Record


def now() -> datetime:
    return datetime.now(UTC)


class _Event(Record):
    """One line of messages.jsonl, where the keys are in camel case."""

    model_config = ConfigDict(
        alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True
    )

    timestamp: datetime = Field(default_factory=now)
    executor_id: str | None = None
    """The subagent or executor that this event belongs to; None for the main agent."""


class UserEvent(_Event):
    type: Literal["user"] = "user"
    content: str


class AssistantEvent(_Event):
    type: Literal["assistant"] = "assistant"
    content: str


class ToolCall(_Event):
    type: Literal["tool_call"] = "tool_call"
    tool: str
    tool_call_id: str
    params: dict[str, Any] = {}
    counts_as: tuple[str, ...] | None = None
    """Other tools whose work it does, as `cat` does Read's in an agent that has only a shell."""


class ToolResult(_Event):
    type: Literal["tool_result"] = "tool_result"
    tool_call_id: str
    result: str
    is_error: bool = False
    structured: Any = None
    screenshot: int | None = None
    remark: str | None = None
    """What evalrun told the model after the result, such as a page's new address."""
    undelivered: Literal[True] | None = None
    """Set where the call never reached the tool. `result` then says why."""


class ErrorEvent(_Event):
    type: Literal["error"] = "error"
    content: str
    error_code: str | None = None


class Delegation(_Event):
    """Work handed to the executor named by `executor_id`."""

    type: Literal["delegation"] = "delegation"
    instruction: str
    max_steps: int | None = None


class DelegationResult(_Event):
    type: Literal["delegation_result"] = "delegation_result"
    summary: str
    status: Literal["done", "blocked", "max_steps"]
    steps_used: int = 0
    current_url: str | None = None


Event = Annotated[
    UserEvent | AssistantEvent | ToolCall | ToolResult | ErrorEvent | Delegation | DelegationResult,
    Field(discriminator="type"),
]


HowFired = Literal["skill_call", "read", "invoked"]


class Firing(Record):
    """The agent chose a skill. `loaded` is false where the call was denied or failed."""

    skill: str
    how: HowFired
    loaded: bool = True
    tool_call_id: str | None = None
    installed: bool | None = None
    """Whether `skill` is the identity of one of the arm's skills. None where that is not known."""


class Denial(Record):
    tool: str
    tool_call_id: str = ""
    reason: str = ""


class AgentQuestion(Record):
    """Something that the agent asked the user."""

    text: str
    how: Literal["tool", "plan", "message"]
    """Through its tool for questions, as a plan to approve, or by ending its turn on it."""
    reply: str | None = None
    """None where nothing answered it."""
    position: int = 0
    """How many of the trace's events came before it."""


class CommandCall(Record):
    """One call of a mocked command."""

    command: str
    args: tuple[str, ...]
    stdin: str = ""
    exit_code: int = 0
    matched: bool = True
    """False where no mock matched its arguments, so that it failed."""

    def __str__(self) -> str:
        return shlex.join([self.command, *self.args])


class Usage(Record):
    input_tokens: int = 0
    output_tokens: int = 0
    cache_read_tokens: int = 0
    cache_creation_tokens: int = 0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(**{name: count + getattr(other, name) for name, count in self})

    @property
    def total(self) -> int:
        return sum(count for _, count in self)


class Failure(Record):
    model_config = ConfigDict(serialize_by_alias=True)

    kind: FailureKind
    message: str
    transient: bool = Field(
        default=False,
        validation_alias=AliasChoices("transient", "passing"),
        serialization_alias="passing",
    )
    """Whether a retry may succeed, as after an overloaded API. Its JSON key is `passing`."""
    retry_after_s: float | None = None
    lasting: bool = False
    """True of a fault that every other trial would meet too, such as an unknown model."""

    @property
    def stops_run(self) -> bool:
        return self.lasting or self.kind in RUN_STOPPING

    @classmethod
    def of(cls, error: TrialError) -> "Failure":
        transient = (*THROTTLED, FailureKind.SANDBOX_LOST)
        return cls(
            kind=error.kind,
            message=str(error),
            transient=error.kind in transient,
            lasting=error.lasting,
        )


class Loaded(Record):
    """What the host says it had loaded: the evidence that a trial was clean."""

    version: str | None = None
    skills: tuple[str, ...] = ()
    commands: tuple[str, ...] = ()
    agents: tuple[str, ...] = ()
    tools: tuple[str, ...] = ()
    plugins: tuple[str, ...] = ()
    mcp_servers: dict[str, str] = {}
    """Each server's status, by name."""


class Note(Record):
    """Something that went wrong without spoiling the trial."""

    source: str
    message: str
    timestamp: datetime = Field(default_factory=now)


class Source(StrEnum):
    STDOUT = "stdout"
    TOOL_LOOP = "tool-loop"
    HOST_LOCAL_TRANSCRIPT = "host-local-transcript"
    MANUAL_IMPORT = "manual-import"
    ACCESSIBILITY = "accessibility"
    NONE = "none"

    @property
    def shows_tools(self) -> bool:
        """Text read off a screen cannot tell which tools or skills were used."""
        return self not in (Source.ACCESSIBILITY, Source.NONE)


Confidence = Literal["high", "medium", "low", "unknown"]
Termination = Literal["completed", "max_steps", "error", "timeout"]


class Trace(Record):
    source: Source = Source.NONE
    confidence: Confidence = "unknown"
    events: tuple[Event, ...] = ()
    final_answer: str | None = None
    firings: tuple[Firing, ...] = ()
    skill_files_used: tuple[tuple[str, str], ...] | None = None
    """Each skill's identity with a file of it that was read or run. None where not recorded."""
    denials: tuple[Denial, ...] = ()
    tool_questions: tuple[AgentQuestion, ...] = ()
    """Those that it asked through a tool. `runner.questions` adds those in its messages."""
    command_calls: tuple[CommandCall, ...] | None = None
    """None where the trial had no command mocks."""
    failure: Failure | None = None
    doubt: Failure | None = None
    """Something around the skill went wrong, so a failed check cannot be put down to the skill."""
    usage: Usage | None = None
    cost_usd: float | None = None
    user_cost_usd: float | None = None
    """What the model that played the user cost."""
    turns: int | None = None
    model: str | None = None
    session_id: str | None = None
    loaded: Loaded | None = None
    refused_hosts: tuple[str, ...] = ()
    throttled: int = 0
    """How often the API answered 429 or 529 along the way."""
    warnings: tuple[Note, ...] = ()
    agent_config: dict[str, Any] = {}

    @property
    def tool_calls(self) -> list[ToolCall]:
        return [event for event in self.events if isinstance(event, ToolCall)]

    @property
    def skills_fired(self) -> list[str]:
        return list(dict.fromkeys(firing.skill for firing in self.firings))

    @property
    def measured(self) -> bool:
        """Whether the trial can be graded. A turn limit or giving up is the agent's doing."""
        own_doing = (FailureKind.MAX_TURNS, FailureKind.GAVE_UP)
        return self.failure is None or self.failure.kind in own_doing

    @property
    def termination(self) -> Termination:
        match self.failure and self.failure.kind:
            case None:
                return "completed"
            case FailureKind.MAX_TURNS:
                return "max_steps"
            case FailureKind.TIMEOUT:
                return "timeout"
            case _:
                return "error"
