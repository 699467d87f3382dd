"""The `Surface` interface, and the tools and results that pass through it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any

from runner.llm.model import Image
from runner.sandbox.artifacts import StoredFiles
from runner.trace import Note
from runner.trial import Workspace


@dataclass(frozen=True)
class Tool:
    name: str
    """The surface's own name for it. The loop rewrites one that a model's API would reject."""
    description: str
    schema: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """The outcome of a tool call."""

    text: str
    """Must make sense without `images`, since some models are shown none."""
    images: tuple[Image, ...] = ()
    is_error: bool = False
    structured: Any = None
    """JSON for checks and the trace, with no base64 in it. The model does not see it."""
    refusal: str | None = None
    """Why a guard or the user did not allow the call. It goes into the trace's denials."""
    notes: tuple[Note, ...] = ()
    """For the trace's warnings."""
    for_model: str | None = None
    """What the model reads in place of `text`, exactly as it is. Checks still see `text`."""
    remark: str | None = None
    """What evalrun tells the model after the result. Checks on the result do not see it."""
    delivered: bool = True
    """False where the call never reached the tool, so that it earns nothing in a check."""

    @property
    def text_for_model(self) -> str:
        text = self.text if self.for_model is None else self.for_model
        return f"{text}\n{self.remark}" if self.remark else text

    @classmethod
    def error(cls, text: str) -> "Result":
        return cls(text, is_error=True)

    @classmethod
    def undelivered(cls, reason: str) -> "Result":
        return cls(reason, is_error=True, delivered=False)

    @classmethod
    def refused(cls, reason: str) -> "Result":
        return cls(reason, is_error=True, refusal=reason)


class Surface(ABC):
    """One trial's own server, page or desktop.

    All trials of a run share one event loop, so no method may block, and any may be cancelled.
    One call and its screenshot end before the next call on the same surface starts. A fault that
    the model can act on is an error Result; TrialError ends the trial as not measured.
    """

    guidance: str = ""
    """For the system prompt of every agent that is given the tools."""
    workspace: Workspace | None = None
    """The files that checks inspect, from another thread, before the surface is closed."""

    @abstractmethod
    async def tools(self) -> Sequence[Tool]:
        """List the tools. Called before each model turn, since they may change."""

    @abstractmethod
    async def call(self, name: str, arguments: dict[str, Any]) -> Result:
        """Call a tool. The arguments are unchecked: see `validation.argument_error`."""

    async def screenshot(self) -> bytes | None:
        """A PNG for the record, or None where there is no screen. An exception is a warning."""
        return None

    async def keep_files(self) -> StoredFiles:
        """Once the agent has ended: copy what it left in `workspace` to the trial's artifacts/."""
        return StoredFiles()

    @property
    def url(self) -> str | None:
        return None

    def fork(self) -> "AbstractAsyncContextManager[Surface] | None":
        """Open a second surface for a parallel executor. With None, executors take turns."""
        return None
