"""The client for OpenAI and compatible servers, in two dialects: Chat Completions and Responses."""

import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import httpx2

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.hosts.lenient_json import Json
from runner.hosts.tool_loop.conversation import (
    Message,
    ModelReply,
    Prompt,
    ToolMessage,
    ToolRequest,
    well_formed,
)
from runner.hosts.tool_loop.providers.base import ApiFault
from runner.hosts.tool_loop.tool_schemas import for_openai, schema_error
from runner.llm.model import Image
from runner.llm.openai_endpoint import (
    CHECK_URL,
    OpenAiEndpoint,
    connection_error,
    data_url,
    response_error,
)
from runner.surfaces.base import Tool
from runner.text import one_line
from runner.trace import Usage

_CHAT_STOPS = {"length": "max_tokens", "content_filter": "refusal"}
# Reasoning that DeepSeek, OpenRouter and Gemini want back with the turn that it belongs to.
_SENT_BACK = ("reasoning_content", "reasoning_details", "extra_content")
# Google's documented stand-in for the signature of a call that the model did not make.
_UNSIGNED = {"google": {"thought_signature": "skip_thought_signature_validator"}}
_RESPONSES_STOPS = {"max_output_tokens": "max_tokens", "content_filter": "refusal"}


@dataclass(frozen=True)
class ChatCompletions:
    """Chat Completions, as OpenAI, Gemini, Ollama and vLLM serve it."""

    path = "chat/completions"
    reply_name = "chat completion"

    limit_name: str = "max_tokens"
    """OpenAI's newer models refuse this older name, which is the only one that Ollama reads."""
    signs_calls: bool = False
    """Gemini 3 refuses a turn whose first call has no thought signature."""

    def request(self, prompt: Prompt, max_tokens: int) -> Json:
        messages = [{"role": "system", "content": prompt.system}, *self._messages(prompt)]
        body: Json = {self.limit_name: max_tokens, "messages": messages}
        if prompt.tools:
            body["tools"] = [
                {"type": "function", "function": _function_of(t)} for t in prompt.tools
            ]
        return body

    def parse(self, body: Json) -> ModelReply:
        choice = body["choices"][0]
        message = choice["message"]
        text = message.get("content") or message.get("refusal") or ""
        calls = message.get("tool_calls") or ()
        return ModelReply(
            text=text if isinstance(text, str) else "".join(part.get("text", "") for part in text),
            calls=tuple(_parse_call(call.get("id"), call["function"]) for call in calls),
            stop="refusal"
            if message.get("refusal")
            else _CHAT_STOPS.get(choice.get("finish_reason")),
            usage=_usage(body, "prompt_tokens", "completion_tokens"),
            raw=body,
        )

    def _messages(self, prompt: Prompt) -> Iterator[Json]:
        for message in _with_images_apart(prompt.messages):
            if isinstance(message, ModelReply):
                yield self._assistant(message)
            elif isinstance(message, ToolMessage):
                text = _result_text(message)
                yield {"role": "tool", "tool_call_id": message.call_id, "content": text}
            elif isinstance(message, list):
                content = [
                    {"type": "text", "text": part}
                    if isinstance(part, str)
                    else {"type": "image_url", "image_url": {"url": data_url(part)}}
                    for part in message
                ]
                yield {"role": "user", "content": content}
            else:
                yield {"role": "user", "content": message.text}

    def _assistant(self, reply: ModelReply) -> Json:
        received = reply.raw["choices"][0]["message"] if "choices" in reply.raw else {}
        calls: list[Json] = [
            {
                "id": call.id,
                "type": "function",
                "function": {"name": call.name, "arguments": json.dumps(call.arguments)},
            }
            for call in reply.calls
        ]
        for call, original in zip(calls, received.get("tool_calls") or (), strict=False):
            call.update(_reasoning_of(original))
        if calls and self.signs_calls:
            calls[0].setdefault("extra_content", _UNSIGNED)
        message = {"role": "assistant", "content": reply.text, **_reasoning_of(received)}
        return message | {"tool_calls": calls} if calls else message


def _reasoning_of(received: Json) -> Json:
    return {key: received[key] for key in _SENT_BACK if received.get(key)}


@dataclass(frozen=True)
class Responses:
    """The Responses API, with nothing stored on the server."""

    path = "responses"
    reply_name = "reply of the Responses API"

    reasons: bool = True
    """Ask for the model's encrypted reasoning, which must go back with the next request."""

    def request(self, prompt: Prompt, max_tokens: int) -> Json:
        body: Json = {
            "max_output_tokens": max_tokens,
            "store": False,
            "instructions": prompt.system,
            "input": list(_items(prompt)),
        }
        if self.reasons:
            body["include"] = ["reasoning.encrypted_content"]
        if prompt.tools:
            # Strict mode, which is the default here, would make every argument required.
            body["tools"] = [
                {"type": "function", **_function_of(tool), "strict": False} for tool in prompt.tools
            ]
        return body

    def parse(self, body: Json) -> ModelReply:
        if body.get("status") == "failed":
            message = f"The API failed to answer: {one_line(body['error']['message'], 300)}"
            raise ApiFault(TrialError(FailureKind.API_ERROR, message))
        output = body["output"]
        parts = [part for item in output if item["type"] == "message" for part in item["content"]]
        refused = any(part["type"] == "refusal" for part in parts)
        cut_by = (body.get("incomplete_details") or {}).get("reason", "")
        return ModelReply(
            text="\n\n".join(part.get("text") or part.get("refusal", "") for part in parts),
            calls=tuple(
                _parse_call(item.get("call_id"), item)
                for item in output
                if item["type"] == "function_call"
            ),
            stop="refusal" if refused else _RESPONSES_STOPS.get(cut_by),
            usage=_usage(body, "input_tokens", "output_tokens"),
            raw=body,
        )


def _items(prompt: Prompt) -> Iterator[Json]:
    for message in _with_images_apart(prompt.messages):
        if isinstance(message, ModelReply):
            yield from _reply_items(message)
        elif isinstance(message, ToolMessage):
            output = _result_text(message)
            yield {"type": "function_call_output", "call_id": message.call_id, "output": output}
        elif isinstance(message, list):
            content = [
                {"type": "input_text", "text": part}
                if isinstance(part, str)
                else {"type": "input_image", "image_url": data_url(part), "detail": "auto"}
                for part in message
            ]
            yield {"role": "user", "content": content}
        else:
            yield {"role": "user", "content": message.text}


def _reply_items(reply: ModelReply) -> Iterator[Json]:
    """The model's own items go back as they came, so that its reasoning carries over."""
    if not (reply.text or reply.calls):
        return  # The API refuses reasoning that nothing follows.
    if "output" in reply.raw:
        calls = map(_call_item, reply.calls)
        for item in reply.raw["output"]:
            yield item | next(calls) if item["type"] == "function_call" else item
        return
    if reply.text:
        content = [{"type": "output_text", "text": reply.text}]
        yield {"type": "message", "role": "assistant", "content": content}
    yield from map(_call_item, reply.calls)


def _call_item(call: ToolRequest) -> Json:
    arguments = json.dumps(call.arguments)
    return {"type": "function_call", "call_id": call.id, "name": call.name, "arguments": arguments}


def _function_of(tool: Tool) -> Json:
    parameters = for_openai(tool.schema)
    return {"name": tool.name, "description": tool.description, "parameters": parameters}


def _usage(body: Json, input_key: str, output_key: str) -> Usage:
    counts = body.get("usage") or {}
    cached = (counts.get(f"{input_key}_details") or {}).get("cached_tokens") or 0
    uncached, output = (counts.get(input_key) or 0) - cached, counts.get(output_key) or 0
    return Usage(input_tokens=uncached, output_tokens=output, cache_read_tokens=cached)


def _result_text(result: ToolMessage) -> str:
    """Prefix an error's text, since neither API has a field that marks errors."""
    return f"Error: {result.text}" if result.is_error else result.text


def _with_images_apart(messages: Sequence[Message]) -> Iterator[Message | list[str | Image]]:
    """Follow each turn's results with their labelled images, to be sent as the user's message.

    Most servers take only text in a tool's result.
    """
    for _, run in groupby(messages, type):
        parts: list[str | Image] = []
        for message in run:
            yield message
            if isinstance(message, ToolMessage) and message.images:
                parts += [f"From the tool call {message.call_id}:", *message.images]
        if parts:
            yield parts


def _parse_call(given_id: object, function: Json) -> ToolRequest:
    """Parse a tool call. Small servers omit the id, and may send arguments as an object or none."""
    call_id, name = str(given_id or f"call_{uuid.uuid4().hex[:12]}"), str(function["name"])
    written = function.get("arguments") or {}
    try:
        arguments = json.loads(written) if isinstance(written, str) else written
    except (ValueError, RecursionError):
        arguments = None
    if isinstance(arguments, dict):
        return ToolRequest(call_id, name, well_formed(arguments))
    fault = f"The arguments must be a JSON object, and were: {one_line(str(written), 300)}"
    return ToolRequest(call_id, name, {}, fault)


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
