"""The one interface through which evalrun asks a model something of its own."""

from dataclasses import dataclass
from typing import Any, Protocol

from runner.trace import Usage


@dataclass(frozen=True)
class Image:
    media_type: str
    data: bytes


@dataclass(frozen=True)
class Question:
    system: str
    parts: tuple[str | Image, ...]
    schema: dict[str, Any]
    """The JSON Schema of the answer, an object."""


@dataclass(frozen=True)
class Answer:
    data: dict[str, Any]
    usage: Usage
    cost_usd: float | None


class Model(Protocol):
    @property
    def name(self) -> str: ...

    def ask(self, question: Question) -> Answer:
        """Raises TrialError where there is no answer. Safe to call from several threads."""
