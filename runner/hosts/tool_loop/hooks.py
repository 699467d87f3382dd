"""What the loop tells as it goes. Any agent pattern that is built on it is captured alike."""

from collections.abc import Sequence
from typing import Protocol

from runner.errors import TrialError
from runner.hosts.tool_loop.conversation import ModelReply, ToolRequest
from runner.surfaces.base import Result, Surface, Tool
from runner.trace import Delegation, DelegationResult


class Hooks(Protocol):
    """`executor` is None for the main agent."""

    def prompted(self, text: str) -> None: ...

    def listed(self, tools: Sequence[Tool]) -> None: ...

    def withheld(self, tool: Tool, reason: str) -> None:
        """The model is not offered the tool. It may raise TrialError to end the trial."""

    def asking(self) -> None:
        """Before each of the model's turns. It may raise TrialError to end the trial."""

    def throttled(self, retry_after_s: float | None) -> None: ...

    def replied(self, reply: ModelReply, executor: str | None) -> None: ...

    def calling(self, call: ToolRequest, executor: str | None) -> str:
        """Gives the call an id that no other in the trial has."""

    async def called(
        self, call_id: str, result: Result, surface: Surface, executor: str | None
    ) -> None: ...

    def delegated(self, event: Delegation | DelegationResult) -> None: ...

    def warned(self, source: str, message: str) -> None: ...

    def failed(self, error: TrialError) -> None:
        """Records why the trial did not reach its natural end."""
