"""Chat Completions, as OpenAI, Ollama, vLLM and many others serve it."""

import base64
import json
import os
import uuid
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import httpx2

from runner.access.api_errors import status_error
from runner.access.credential import fits_a_header
from runner.access.model import Image
from runner.access.network import client_options
from runner.access.redaction import Redactor
from runner.errors import CredentialError, FailureKind, TrialError, UsageError
from runner.hosts.api.conversation import Call, Prompt, Reply, Returned
from runner.hosts.api.providers.base import ApiFault
from runner.hosts.api.values import well_formed
from runner.surfaces.addresses import is_http_url
from runner.text import one_line
from runner.trace import Usage

Json = dict[str, Any]

DEFAULT_BASE_URL = "https://api.openai.com/v1"
_STOPS = {"length": "max_tokens", "content_filter": "refusal"}
_CHECK_URL = "Check OPENAI_BASE_URL, which mostly ends in /v1."


class OpenAiApi:
    context_tokens = 32_000

    def __init__(self, redactor: Redactor) -> None:
        url, key = _base_url(), os.environ.get("OPENAI_API_KEY", "").strip()
        if not url and not key:
            raise CredentialError(
                "The provider openai has no key and no address.",
                fix="Set OPENAI_API_KEY, or for a local server such as Ollama set "
                "OPENAI_BASE_URL=http://localhost:11434/v1.",
            )
        if key and not fits_a_header(key):
            raise CredentialError(
                "OPENAI_API_KEY holds a space or a character that no key has.", fix="Copy it again."
            )
        redactor.add(key)
        self.credential = (
            "an API key from OPENAI_API_KEY" if key else "OPENAI_BASE_URL, with no key"
        )
        # OpenAI's newer models refuse the older name, which is the only one that Ollama reads.
        self._limit_name = "max_tokens"
        self._client = httpx2.AsyncClient(
            base_url=url or DEFAULT_BASE_URL,
            headers={"authorization": f"Bearer {key}"} if key else {},
            timeout=httpx2.Timeout(None, connect=10),
            **client_options(url or DEFAULT_BASE_URL),
        )

    async def reply(self, model: str, prompt: Prompt, max_tokens: int) -> Reply:
        body = {"model": model, self._limit_name: max_tokens, **request_body(prompt)}
        try:
            response = await self._client.post("chat/completions", json=body)
        except httpx2.RequestError as error:
            cause = one_line(str(error) or type(error).__name__, 200).rstrip(".")
            message = f"The API cannot be reached: {cause}."
            raise ApiFault(TrialError(FailureKind.API_ERROR, message, fix=_CHECK_URL)) from error
        if not response.is_success:
            if "max_tokens" in body and "'max_completion_tokens' instead" in response.text:
                self._limit_name = "max_completion_tokens"
                return await self.reply(model, prompt, max_tokens)
            raise ApiFault(_meaning(response), response.status_code, response.headers)
        try:
            return _reply(well_formed(response.json()))
        except (ValueError, LookupError, TypeError, AttributeError):
            message = f"What answered is not a chat completion: {one_line(response.text)!r}."
            raise TrialError(FailureKind.API_ERROR, message, fix=_CHECK_URL) from None

    async def aclose(self) -> None:
        await self._client.aclose()


def _base_url() -> str:
    url = os.environ.get("OPENAI_BASE_URL", "").strip()
    if url and not is_http_url(url):
        # The value is not quoted, as it may hold a password.
        fix = "Give one such as http://localhost:11434/v1, or unset it."
        raise UsageError("OPENAI_BASE_URL is not an http:// or https:// address.", fix=fix)
    return url


def _meaning(response: httpx2.Response) -> TrialError:
    try:
        body = well_formed(response.json())
    except ValueError:
        body = None
    match body:
        case {"error": {"message": str(said)}} | {"error": str(said)} | {"message": str(said)}:
            pass
        case _:
            said = response.text
    error = status_error(response.status_code, said)
    if response.status_code == 401:
        return CredentialError(error.message, fix="Set OPENAI_API_KEY to a valid key.")
    if "insufficient_quota" in response.text:
        return TrialError(FailureKind.USAGE_LIMIT, error.message)
    fix = f"Check the model's name. {_CHECK_URL}" if response.status_code == 404 else ""
    return TrialError(error.kind, error.message, fix=fix)


def request_body(prompt: Prompt) -> Json:
    body: Json = {"messages": [{"role": "system", "content": prompt.system}, *_messages(prompt)]}
    if prompt.tools:
        functions = (
            {"name": tool.name, "description": tool.description, "parameters": tool.schema}
            for tool in prompt.tools
        )
        body["tools"] = [{"type": "function", "function": function} for function in functions]
    return body


def _messages(prompt: Prompt) -> Iterator[Json]:
    for _, run in groupby(prompt.messages, type):
        # A tool's message holds only text, so images follow the last of them, as the user's.
        images: list[Json] = []
        for message in run:
            if isinstance(message, Reply):
                yield _assistant(message)
            elif isinstance(message, Returned):
                text = f"Error: {message.text}" if message.is_error else message.text
                yield {"role": "tool", "tool_call_id": message.call_id, "content": text}
                if message.images:
                    label = {"type": "text", "text": f"From the tool call {message.call_id}:"}
                    images += [label, *map(_image, message.images)]
            else:
                yield {"role": "user", "content": message.text}
        if images:
            yield {"role": "user", "content": images}


def _image(image: Image) -> Json:
    url = f"data:{image.media_type};base64,{base64.b64encode(image.data).decode()}"
    return {"type": "image_url", "image_url": {"url": url}}


def _assistant(reply: Reply) -> Json:
    message: Json = {"role": "assistant", "content": reply.text}
    if reply.calls:
        message["tool_calls"] = [
            {
                "id": call.id,
                "type": "function",
                "function": {"name": call.name, "arguments": json.dumps(call.arguments)},
            }
            for call in reply.calls
        ]
    if reply.raw and (reasoning := reply.raw["choices"][0]["message"].get("reasoning_content")):
        message["reasoning_content"] = reasoning
    return message


def _reply(completion: Json) -> Reply:
    choice, counts = completion["choices"][0], completion.get("usage") or {}
    message = choice["message"]
    text = message.get("content") or message.get("refusal") or ""
    cached = (counts.get("prompt_tokens_details") or {}).get("cached_tokens") or 0
    return Reply(
        text=text if isinstance(text, str) else "".join(part.get("text", "") for part in text),
        calls=tuple(map(_call, message.get("tool_calls") or ())),
        stop="refusal" if message.get("refusal") else _STOPS.get(choice.get("finish_reason")),
        usage=Usage(
            input_tokens=(counts.get("prompt_tokens") or 0) - cached,
            output_tokens=counts.get("completion_tokens") or 0,
            cache_read_tokens=cached,
        ),
        raw=completion,
    )


def _call(sent: Json) -> Call:
    """Small servers leave out the id, or send the arguments as an object, or as nothing."""
    call_id, name = sent.get("id") or f"call_{uuid.uuid4().hex[:12]}", sent["function"]["name"]
    written = sent["function"].get("arguments") or {}
    try:
        arguments = json.loads(written) if isinstance(written, str) else written
    except (ValueError, RecursionError):
        arguments = None
    if isinstance(arguments, dict):
        return Call(str(call_id), str(name), well_formed(arguments))
    fault = f"The arguments must be a JSON object, and were: {one_line(str(written), 300)}"
    return Call(str(call_id), str(name), {}, fault)
