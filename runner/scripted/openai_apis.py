"""OpenAI's two APIs for the scripted model.

A request is translated into the Messages form, so that one script answers on every API.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import orjson

from runner.scripted import rules
from runner.scripted.rules import Json
from runner.scripted.script import text_of

CODE_TOOL = "exec"
"""Codex's free-form tool, whose `input` is JavaScript that calls its other tools."""


@dataclass(frozen=True)
class OpenAiRoute:
    translate_request: Callable[[Json], Json]
    faults: Callable[[Json], Iterator[str]]
    """Yields the reasons to reject a request, given the untranslated body."""
    translate_reply: Callable[[Json], Json]
    stream: Callable[[Json], list[Json]]
    """Splits a translated reply into server-sent events."""


def _blocks(content: Any) -> list[Json]:
    if not isinstance(content, list):
        return [{"type": "text", "text": content}] if content else []
    return [_block(part) for part in content]


def _block(part: Json) -> Json:
    if "text" in part:
        return {"type": "text", "text": part["text"]}
    url = part["image_url"] if isinstance(part["image_url"], str) else part["image_url"]["url"]
    media_type, _, data = url.removeprefix("data:").partition(";base64,")
    return {"type": "image", "source": {"type": "base64", "media_type": media_type, "data": data}}


def _use(call_id: str, function: Json) -> Json:
    arguments = orjson.loads(function["arguments"])
    return {"type": "tool_use", "id": call_id, "name": function["name"], "input": arguments}


def _result(call_id: str, content: Any) -> Json:
    return {"type": "tool_result", "tool_use_id": call_id, "content": _blocks(content)}


def _request(
    body: Json, functions: Iterable[Json], blocks: list[tuple[str, Json]], answer_format: Json
) -> Json:
    """`blocks` pairs each content block with its role."""
    conversation = (pair for pair in blocks if pair[0] not in ("system", "developer"))
    request = {
        "model": body["model"],
        "system": [block for role, block in blocks if role in ("system", "developer")],
        "messages": [
            {"role": role, "content": [block for _, block in turn]}
            for role, turn in groupby(conversation, lambda pair: pair[0])
        ],
        "tools": [
            {
                "name": f["name"],
                "description": f.get("description"),
                "input_schema": f.get("parameters") or {"type": "object"},
            }
            for f in functions
        ],
    }
    if schema := answer_format.get("schema"):
        request["output_config"] = {"format": {"type": "json_schema", "schema": schema}}
    return request


def _chat_request(body: Json) -> Json:
    blocks = []
    for message in body["messages"]:
        if message["role"] == "tool":
            blocks.append(("user", _result(message["tool_call_id"], message["content"])))
        else:
            calls = [_use(call["id"], call["function"]) for call in message.get("tool_calls") or ()]
            blocks += [
                (message["role"], block) for block in _blocks(message.get("content")) + calls
            ]
    functions = (tool["function"] for tool in body.get("tools") or ())
    return _request(
        body, functions, blocks, (body.get("response_format") or {}).get("json_schema", {})
    )


def _responses_request(body: Json) -> Json:
    blocks = [("system", block) for block in _blocks(body.get("instructions"))]
    given = body["input"]
    items = given if isinstance(given, list) else [{"role": "user", "content": given}]
    for item in items:
        match item.get("type", "message"):
            case "function_call":
                blocks.append(("assistant", _use(item["call_id"], item)))
            case "custom_tool_call":
                as_function = item | {"arguments": orjson.dumps({"input": item["input"]})}
                blocks.append(("assistant", _use(item["call_id"], as_function)))
            case "function_call_output" | "custom_tool_call_output":
                blocks.append(("user", _result(item["call_id"], item["output"])))
            case "message":
                blocks += [(item["role"], block) for block in _blocks(item["content"])]
    # Newer models get their tools in an input item, and in namespaces.
    declared = (tool for holder in (body, *items) for tool in holder.get("tools", ()))
    tools = [inner for tool in declared for inner in tool.get("tools", [tool]) if "name" in inner]
    return _request(body, tools, blocks, body.get("text", {}).get("format", {}))


def _functions(message: Json) -> Iterator[tuple[str, Json]]:
    for block in message["content"]:
        if block["type"] == "tool_use":
            arguments = orjson.dumps(block["input"]).decode()
            yield block["id"], {"name": block["name"], "arguments": arguments}


def _chat_completion(message: Json) -> Json:
    calls: list[Json] = [
        {"id": call_id, "type": "function", "function": function}
        for call_id, function in _functions(message)
    ]
    if calls and rules.signs_its_calls(message["model"]):
        calls[0]["extra_content"] = {"google": {"thought_signature": f"signed-{message['id']}"}}
    reply = {"role": "assistant", "content": text_of(message["content"]) or None}
    choice = {
        "index": 0,
        "message": reply | ({"tool_calls": calls} if calls else {}),
        "finish_reason": "tool_calls" if calls else "stop",
    }
    usage = message["usage"]
    return {
        "id": message["id"],
        "object": "chat.completion",
        "model": message["model"],
        "choices": [choice],
        "usage": {
            "prompt_tokens": usage["input_tokens"],
            "completion_tokens": usage["output_tokens"],
        },
    }


def _response(message: Json) -> Json:
    name = message["id"]
    output = [{"type": "reasoning", "id": f"rs_{name}", "summary": [], "encrypted_content": name}]
    if text := text_of(message["content"]):
        content = [{"type": "output_text", "text": text, "annotations": []}]
        output.append({"type": "message", "id": name, "role": "assistant", "content": content})
    output += [
        {"type": "function_call", "id": f"fc_{call_id}", "call_id": call_id, **function}
        if function["name"] != CODE_TOOL
        else {"type": "custom_tool_call", "call_id": call_id, "name": CODE_TOOL}
        | orjson.loads(function["arguments"])
        for call_id, function in _functions(message)
    ]
    return {
        "id": f"resp_{name}",
        "object": "response",
        "status": "completed",
        "model": message["model"],
        "output": output,
        "usage": message["usage"] | {"total_tokens": sum(message["usage"].values())},
    }


def _chat_chunks(completion: Json) -> list[Json]:
    (choice,) = completion["choices"]
    delta = choice.pop("message")
    for index, call in enumerate(delta.get("tool_calls", ())):
        call["index"] = index
    chunk = {"object": "chat.completion.chunk", "choices": [choice | {"delta": delta}]}
    return [completion | chunk]


def _response_events(response: Json) -> list[Json]:
    items = ({"type": "response.output_item.done", "item": item} for item in response["output"])
    return [*items, {"type": "response.completed", "response": response}]


OPENAI_APIS = {
    "/v1/chat/completions": OpenAiRoute(
        _chat_request, rules.chat_faults, _chat_completion, _chat_chunks
    ),
    "/v1/responses": OpenAiRoute(
        _responses_request, rules.responses_faults, _response, _response_events
    ),
}
