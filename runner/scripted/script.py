"""Defines a script, a function from Request to Reply, and helpers for writing one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Call:
    name: str
    input: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Reply:
    text: str = ""
    calls: tuple[Call, ...] = ()
    status: int = 200
    """Anything else makes `text` the message of an API error."""
    headers: dict[str, str] = field(default_factory=dict)
    delay: float = 0
    error_code: str | None = None
    """For an API error, such as `enforced_spend_limit_reached`."""
    refusal: str | None = None
    """The category under which the model refuses, such as `cyber`."""
    cut: bool = False
    """Drop the connection in the middle of an event."""


def call(tool: str, /, **arguments: Any) -> Reply:
    return Reply(calls=(Call(tool, arguments),))


def blocks_of(content: Any) -> list[dict[str, Any]]:
    return [{"type": "text", "text": content}] if isinstance(content, str) else content or []


def text_of(content: Any) -> str:
    return "\n".join(block["text"] for block in blocks_of(content) if block["type"] == "text")


@dataclass(frozen=True)
class Request:
    """One call to the model. On OpenAI's APIs, `body` is translated and `raw` is as it came."""

    path: str
    headers: dict[str, str]
    body: dict[str, Any]
    raw: bytes

    def _from(self, role: str) -> list[Any]:
        return [message["content"] for message in self.body["messages"] if message["role"] == role]

    @property
    def step(self) -> int:
        """How many times the model has already answered in this conversation."""
        return len(self._from("assistant"))

    @property
    def prompt(self) -> str:
        """The user's first message, less what Claude Code puts before it."""
        texts = [block["text"] for block in blocks_of(self._from("user")[0]) if "text" in block]
        return str(texts[-1]) if texts else ""

    @property
    def tools(self) -> list[str]:
        return [tool["name"] for tool in self.body.get("tools", [])]

    @property
    def tool_results(self) -> list[str]:
        return [
            text_of(block.get("content"))
            for content in self._from("user")
            for block in blocks_of(content)
            if block["type"] == "tool_result"
        ]

    @property
    def skills(self) -> dict[str, str]:
        """The descriptions of the skills that the model is shown, by name."""
        lines = "\n".join(map(text_of, self._from("system"))).splitlines()
        entries = (line[2:].partition(": ") for line in lines if line.startswith("- "))
        return {name.partition(" (")[0]: description for name, _, description in entries}


Script = Callable[[Request], Reply]


def steps(*replies: Reply | str) -> Script:
    """Give each conversation these replies in turn, and then the last one again."""

    def script(request: Request) -> Reply:
        reply = replies[min(request.step, len(replies) - 1)]
        return Reply(reply) if isinstance(reply, str) else reply

    return script
