"""A client for OpenAI and for the servers that are compatible with it."""

from dataclasses import replace

import httpx2

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.hosts.tool_loop.conversation import ModelReply, Prompt
from runner.hosts.tool_loop.providers.base import ApiFault
from runner.hosts.tool_loop.providers.openai_dialects import ChatCompletions, Responses
from runner.hosts.tool_loop.tool_schemas import schema_error
from runner.hosts.tool_loop.values import well_formed
from runner.llm.openai_endpoint import (
    CHECK_URL,
    OpenAiEndpoint,
    connection_error,
    response_error,
)
from runner.text import one_line

Dialect = ChatCompletions | Responses


class OpenAiApi:
    """Starts each model on Chat Completions, and switches dialect when an error asks for it."""

    # A model's name says nothing reliable about its window, so that is learnt from the server.
    context_tokens: int | None = None
    schema_fault = staticmethod(schema_error)
    _first_dialect: Dialect = ChatCompletions()

    def __init__(self, redactor: Redactor) -> None:
        endpoint = OpenAiEndpoint.from_environment()
        redactor.add(endpoint.key)
        self.credential = endpoint.label
        self._dialects: dict[str, Dialect] = {}
        timeout = httpx2.Timeout(None, connect=10)
        self._client = httpx2.AsyncClient(**endpoint.client_settings(), timeout=timeout)

    def route(self, model: str) -> str:
        return self._dialect(model).path

    async def reply(self, model: str, prompt: Prompt, max_tokens: int) -> ModelReply:
        dialect = self._dialect(model)
        body = {"model": model, **dialect.request(prompt, max_tokens)}
        try:
            response = await self._client.post(dialect.path, json=body)
        except httpx2.RequestError as error:
            raise ApiFault(connection_error(error)) from error
        if not response.is_success:
            if (wanted := _dialect_after_error(dialect, response.text)) != dialect:
                if self._dialect(model) == dialect:  # Another trial may have learnt more since.
                    self._dialects[model] = wanted
                return await self.reply(model, prompt, max_tokens)
            raise ApiFault(response_error(response), response.status_code, response.headers)
        try:
            return dialect.parse(well_formed(response.json()))
        except (ValueError, LookupError, TypeError, AttributeError):
            message = f"What answered is not a {dialect.reply_name}: {one_line(response.text)!r}."
            raise TrialError(FailureKind.API_ERROR, message, fix=CHECK_URL) from None

    async def aclose(self) -> None:
        await self._client.aclose()

    def _dialect(self, model: str) -> Dialect:
        return self._dialects.get(model, self._first_dialect)


class OpenAiResponsesApi(OpenAiApi):
    """Uses the Responses API from the first request."""

    _first_dialect = Responses()


def _dialect_after_error(dialect: Dialect, refusal: str) -> Dialect:
    """Return the dialect that an error asks for. No switch is undone, so retries terminate."""
    if isinstance(dialect, Responses):
        return Responses(reasons=False) if "Encrypted content is not" in refusal else dialect
    if "v1/responses" in refusal:
        return Responses()
    if "'max_completion_tokens' instead" in refusal:
        return replace(dialect, limit_name="max_completion_tokens")
    return replace(dialect, signs_calls=True) if "thought_signature" in refusal else dialect
