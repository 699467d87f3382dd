"""What the loop needs from a model's API."""

from collections.abc import Mapping
from typing import Protocol

from runner.errors import TrialError
from runner.hosts.tool_loop.conversation import ModelReply, Prompt
from runner.hosts.tool_loop.tool_schemas import Schema
from runner.llm.api_errors import seconds_to_wait

_MAX_WAIT_S = 3600


class ApiFault(Exception):
    """A failed request. `error` is what the trial reports if no retry succeeds."""

    def __init__(
        self, error: TrialError, status: int | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        """With no `status`, the connection failed."""
        super().__init__(str(error))
        self.error = error
        self.status = status
        wait = seconds_to_wait((headers or {}).get("retry-after", ""))
        self.retry_after_s = wait and min(wait, _MAX_WAIT_S)


class ModelApi(Protocol):
    context_tokens: int | None
    """The window to assume where the user gives none, or None to assume no limit."""
    credential: str
    """A label for the kind of credential in use, never its value."""

    def schema_fault(self, schema: Schema) -> str | None:
        """Why the API would reject a tool with this input schema, if it would."""

    def route(self, model: str) -> str:
        """The path under /v1 at which the model is asked."""

    async def reply(self, model: str, prompt: Prompt, max_tokens: int) -> ModelReply:
        """One request. Raises ApiFault."""

    async def aclose(self) -> None: ...
