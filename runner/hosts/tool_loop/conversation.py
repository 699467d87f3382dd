"""The provider-neutral types of a conversation, and the sanitizing of the JSON in them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from runner.llm.model import Image
from runner.surfaces.base import Tool
from runner.trace import Usage

_MAX_DEPTH = 60
_SURROGATE = re.compile("[\ud800-\udfff]")
# A data URL, or the start of a PNG, JPEG, GIF, WebP or PDF.
_BASE64 = re.compile(
    r"(?:(?<=;base64,)|(?<![A-Za-z0-9+/])(?=iVBORw0KGgo|/9j/|R0lGOD|UklGR|JVBERi0))"
    r"[A-Za-z0-9+/]{64,}={0,2}"
)


@dataclass(frozen=True)
class ToolRequest:
    """A tool call that the model asked for."""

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


def well_formed(value: Any) -> Any:
    """Replace what strict JSON forbids: lone surrogates, NaN and infinities."""
    return _mapped(value, lambda text: _SURROGATE.sub("\ufffd", text))


def without_base64(value: Any) -> Any:
    def summary(found: re.Match[str]) -> str:
        return f"[{len(found[0]):,} characters of base64]"

    return _mapped(value, lambda text: _BASE64.sub(summary, text))


def _mapped(value: Any, change: Callable[[str], str], depth: int = 0) -> Any:
    match value:
        case str():
            return change(value)
        case float() if not math.isfinite(value):
            return None
        case dict() | list() if depth > _MAX_DEPTH:
            return "[nested too deeply]"
        case dict():
            return {change(str(k)): _mapped(v, change, depth + 1) for k, v in value.items()}
        case list():
            return [_mapped(item, change, depth + 1) for item in value]
    return value
