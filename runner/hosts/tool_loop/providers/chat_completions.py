"""Requests and replies of Chat Completions, as OpenAI, Gemini, Ollama and vLLM serve it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from runner.hosts.tool_loop.conversation import ModelReply, Prompt, ToolMessage
from runner.hosts.tool_loop.providers.openai_common import (
    Json,
    function_of,
    parse_call,
    result_text,
    with_images_apart,
)
from runner.llm.openai_endpoint import data_url
from runner.trace import Usage

_STOPS = {"length": "max_tokens", "content_filter": "refusal"}
# Reasoning that DeepSeek, OpenRouter and Gemini want back with the turn that it belongs to.
_SENT_BACK = ("reasoning_content", "reasoning_details", "extra_content")
# Google's documented stand-in for the signature of a call that the model did not make.
_UNSIGNED = {"google": {"thought_signature": "skip_thought_signature_validator"}}


@dataclass(frozen=True)
class ChatCompletions:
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
            body["tools"] = [{"type": "function", "function": function_of(t)} for t in prompt.tools]
        return body

    def parse(self, body: Json) -> ModelReply:
        choice, counts = body["choices"][0], body.get("usage") or {}
        message = choice["message"]
        text = message.get("content") or message.get("refusal") or ""
        calls = message.get("tool_calls") or ()
        cached = (counts.get("prompt_tokens_details") or {}).get("cached_tokens") or 0
        return ModelReply(
            text=text if isinstance(text, str) else "".join(part.get("text", "") for part in text),
            calls=tuple(parse_call(call.get("id"), call["function"]) for call in calls),
            stop="refusal" if message.get("refusal") else _STOPS.get(choice.get("finish_reason")),
            usage=Usage(
                input_tokens=(counts.get("prompt_tokens") or 0) - cached,
                output_tokens=counts.get("completion_tokens") or 0,
                cache_read_tokens=cached,
            ),
            raw=body,
        )

    def _messages(self, prompt: Prompt) -> Iterator[Json]:
        for message in with_images_apart(prompt.messages):
            if isinstance(message, ModelReply):
                yield self._assistant(message)
            elif isinstance(message, ToolMessage):
                text = result_text(message)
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


def _reasoning_of(received: Json) -> dict[str, Any]:
    return {key: received[key] for key in _SENT_BACK if received.get(key)}
