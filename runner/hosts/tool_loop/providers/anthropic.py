"""The client for Anthropic's Messages API."""

import hashlib
import json
from collections.abc import Iterator
from itertools import groupby

import anthropic

from runner.auth.credentials import Credentials, find_credentials
from runner.auth.redaction import Redactor
from runner.errors import CredentialError
from runner.hosts.lenient_json import Json
from runner.hosts.tool_loop.conversation import (
    Message,
    ModelReply,
    Prompt,
    ToolMessage,
    ToolRequest,
    UserMessage,
    well_formed,
)
from runner.hosts.tool_loop.providers.base import ApiFault
from runner.hosts.tool_loop.tool_schemas import anthropic_fault
from runner.llm.anthropic_model import client_settings, content_block
from runner.llm.api_errors import NotTheApi, trial_error
from runner.llm.claude_models import cost_of
from runner.trace import Usage

_THOUGHTS = ("thinking", "redacted_thinking")
_STOPS = {
    "max_tokens": "max_tokens",
    "model_context_window_exceeded": "max_tokens",
    "refusal": "refusal",
}
_NEEDS_A_KEY = (
    "Set ANTHROPIC_API_KEY or save a key with `evalrun login`. For a local model, set "
    "OPENAI_BASE_URL and pass --provider openai --model NAME."
)


class AnthropicApi:
    context_tokens: int | None = 200_000
    schema_fault = staticmethod(anthropic_fault)

    def __init__(self, redactor: Redactor) -> None:
        self._credentials = _find_key()
        key = self._credentials.current()
        redactor.add(*key.secrets)
        self.credential = key.label
        # The trial's own limit ends a long wait.
        settings = client_settings(key, timeout_s=None, asynchronous=True)
        self._client = anthropic.AsyncAnthropic(**settings, max_retries=0)
        # The library imports this on first use, which should not be on a trial's time.
        self._messages = self._client.messages.with_raw_response

    def route(self, model: str) -> str:
        return "messages"

    async def reply(self, model: str, prompt: Prompt, max_tokens: int) -> ModelReply:
        body, digest = request_body(prompt)
        try:
            response = await self._messages.create(model=model, max_tokens=max_tokens, **body)
            content = await response.http_response.aread()
        except anthropic.APIStatusError as error:
            rejected = error.status_code == 401
            meaning = self._credentials.rejected() if rejected else trial_error(error)
            raise ApiFault(meaning, error.status_code, error.response.headers) from error
        except anthropic.AnthropicError as error:
            raise ApiFault(trial_error(error)) from error
        try:
            return _reply(well_formed(json.loads(content)), model, digest)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise NotTheApi from None

    async def aclose(self) -> None:
        await self._client.close()


def _find_key() -> Credentials:
    try:
        credentials = find_credentials()
    except CredentialError as error:
        message = f"The tool loop needs an API key. {error.message}"
        raise CredentialError(message, fix=_NEEDS_A_KEY) from error
    if not (found := credentials.current()).for_own_calls:
        raise CredentialError(
            f"The tool loop needs an API key, and found only {found.label}. "
            "A subscription works through Claude Code alone.",
            fix=_NEEDS_A_KEY,
        )
    return credentials


def request_body(prompt: Prompt) -> tuple[Json, bytes]:
    """Return the request's body and a digest of it.

    The API ties a thinking block to everything before it, and rejects one whose prefix has changed,
    as when a tool appears or an old image is dropped. Such blocks are left out.
    """
    body: Json = {"system": [content_block(prompt.system)], "messages": []}
    if prompt.tools:
        body["tools"] = [
            {"name": tool.name, "description": tool.description, "input_schema": tool.schema}
            for tool in prompt.tools
        ]
    digest = hashlib.sha256(json.dumps(body).encode())
    spoken = (
        m for m in prompt.messages if not isinstance(m, ModelReply) or m.text.strip() or m.calls
    )
    for by_model, run in groupby(spoken, lambda message: isinstance(message, ModelReply)):
        content = [block for message in run for block in _blocks(message, digest.digest())]
        body["messages"].append({"role": "assistant" if by_model else "user", "content": content})
        digest.update(json.dumps(content).encode())
    for block in _cache_points(body):
        block["cache_control"] = {"type": "ephemeral"}
    return body, digest.digest()


def _blocks(message: Message, past: bytes) -> list[Json]:
    if isinstance(message, UserMessage):
        return [content_block(message.text)]
    if isinstance(message, ToolMessage):
        text = message.text if message.text.strip() else "(no output)"
        is_error = message.is_error
        if is_error and message.images:  # An error may hold only text, so the text says it.
            text, is_error = f"This tool call failed.\n{text}", False
        result = {"type": "tool_result", "tool_use_id": message.call_id}
        content = [content_block(text), *map(content_block, message.images)]
        return [{**result, "content": content, "is_error": is_error}]
    sent: list[Json] = message.raw.get("content", [])
    if message.context_digest == past and any(block["type"] in _THOUGHTS for block in sent):
        return [dict(block) for block in sent if block["type"] != "text" or block["text"].strip()]
    calls = [
        {"type": "tool_use", "id": call.id, "name": call.name, "input": call.arguments}
        for call in message.calls
    ]
    return [content_block(message.text), *calls] if message.text.strip() else calls


def _cache_points(body: Json) -> Iterator[Json]:
    """Yield cache breakpoints: the system prompt, before the oldest image, and the last block."""
    yield body["system"][-1]
    from_user = [b for m in body["messages"] if m["role"] == "user" for b in m["content"]]
    has_image = (n for n, block in enumerate(from_user) if len(block.get("content", ())) > 1)
    if oldest := next(has_image, None):
        yield from_user[oldest - 1]
    yield from_user[-1]


def _reply(message: Json, model: str, digest: bytes) -> ModelReply:
    counts = message["usage"]
    usage = Usage(
        input_tokens=counts["input_tokens"],
        output_tokens=counts["output_tokens"],
        cache_read_tokens=counts.get("cache_read_input_tokens") or 0,
        cache_creation_tokens=counts.get("cache_creation_input_tokens") or 0,
    )
    blocks = message["content"]
    return ModelReply(
        text="".join(block["text"] for block in blocks if block["type"] == "text"),
        calls=tuple(
            ToolRequest(block["id"], block["name"], dict(block["input"]))
            for block in blocks
            if block["type"] == "tool_use"
        ),
        stop=_STOPS.get(message.get("stop_reason", "")),
        usage=usage,
        cost_usd=cost_of(model, usage),
        raw=message,
        context_digest=digest,
    )
