"""The provider-neutral types of an agent's conversation."""

from dataclasses import dataclass, field
from typing import Any

from runner.llm.model import Image
from runner.surfaces.base import Tool
from runner.trace import Usage


@dataclass(frozen=True)
class ToolRequest:
    id: str
    name: str
    arguments: dict[str, Any]
    fault: str | None = None
    """Why it cannot be carried out, such as arguments that are not JSON."""


@dataclass(frozen=True)
class UserMessage:
    """A message from the user, or from the orchestrator to an executor."""

    text: str


@dataclass(frozen=True)
class ModelReply:
    text: str = ""
    calls: tuple[ToolRequest, ...] = ()
    stop: str | None = None
    """`max_tokens` or `refusal`, where the model did not end its turn by choice."""
    usage: Usage | None = None
    cost_usd: float | None = None
    raw: dict[str, Any] = field(default_factory=dict)
    """As the provider sent it: for the transcript, and for reasoning that must be sent back."""
    context_digest: bytes = b""
    """A hash of the prompt that this answers, for a provider that ties reasoning to it."""


@dataclass
class ToolMessage:
    """A tool call's result. It is shortened in place as the context fills."""

    call_id: str
    text: str
    images: tuple[Image, ...] = ()
    is_error: bool = False


Message = UserMessage | ModelReply | ToolMessage


@dataclass(frozen=True)
class Prompt:
    """Everything that the model is shown for one turn."""

    system: str
    tools: tuple[Tool, ...]
    messages: list[Message]

    @property
    def results(self) -> list[ToolMessage]:
        return [message for message in self.messages if isinstance(message, ToolMessage)]
