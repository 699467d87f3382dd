"""Requests and replies of OpenAI's Responses API. Nothing is stored on the server."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from runner.errors import FailureKind, TrialError
from runner.hosts.tool_loop.conversation import ModelReply, Prompt, ToolMessage, ToolRequest
from runner.hosts.tool_loop.providers.base import ApiFault
from runner.hosts.tool_loop.providers.openai_common import (
    Json,
    function_of,
    parse_call,
    result_text,
    with_images_apart,
)
from runner.llm.openai_endpoint import data_url
from runner.text import one_line
from runner.trace import Usage

_STOPS = {"max_output_tokens": "max_tokens", "content_filter": "refusal"}


@dataclass(frozen=True)
class Responses:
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
                {"type": "function", **function_of(tool), "strict": False} for tool in prompt.tools
            ]
        return body

    def parse(self, body: Json) -> ModelReply:
        if body.get("status") == "failed":
            message = f"The API failed to answer: {one_line(body['error']['message'], 300)}"
            raise ApiFault(TrialError(FailureKind.API_ERROR, message))
        output, counts = body["output"], body.get("usage") or {}
        parts = [part for item in output if item["type"] == "message" for part in item["content"]]
        refused = any(part["type"] == "refusal" for part in parts)
        cut_by = (body.get("incomplete_details") or {}).get("reason", "")
        cached = (counts.get("input_tokens_details") or {}).get("cached_tokens") or 0
        return ModelReply(
            text="\n\n".join(part.get("text") or part.get("refusal", "") for part in parts),
            calls=tuple(
                parse_call(item.get("call_id"), item)
                for item in output
                if item["type"] == "function_call"
            ),
            stop="refusal" if refused else _STOPS.get(cut_by),
            usage=Usage(
                input_tokens=(counts.get("input_tokens") or 0) - cached,
                output_tokens=counts.get("output_tokens") or 0,
                cache_read_tokens=cached,
            ),
            raw=body,
        )


def _items(prompt: Prompt) -> Iterator[Json]:
    for message in with_images_apart(prompt.messages):
        if isinstance(message, ModelReply):
            yield from _reply_items(message)
        elif isinstance(message, ToolMessage):
            output = result_text(message)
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
